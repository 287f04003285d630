//! The receiver on packets that are built here, byte by byte, and owe nothing to the sender.

use ipdc_flute::{Compression, FileEntry, Limits, Selection};

use super::*;

/// V = 1, H = 1, a zero CCI, Compact No-Code.
fn packet(tsi: u8, toi: u8, extensions: &[u8], (block, esi): (u8, u8), symbols: &[u8]) -> Vec<u8> {
    let words = 3 + extensions.len() as u8 / 4;
    let header = [0x10, 0x10, words, 0, 0, 0, 0, 0, 0, tsi, 0, toi];
    [&header, extensions, &[0, block, 0, esi], symbols].concat()
}

fn fti(length: u64, symbol_length: u16, block_length: u32) -> Vec<u8> {
    [
        &[64, 4],
        &length.to_be_bytes()[2..],
        &[0, 0],
        &symbol_length.to_be_bytes(),
        &block_length.to_be_bytes(),
    ]
    .concat()
}

fn data(toi: u8, esi: u8, symbols: &str) -> Vec<u8> {
    packet(1, toi, &[], (0, esi), symbols.as_bytes())
}

/// An instance that gives symbols of four bytes and expires `seconds` after the start.
fn xml(seconds: u64, files: &str) -> String {
    let oti = r#"FEC-OTI-Encoding-Symbol-Length="4" FEC-OTI-Maximum-Source-Block-Length="64""#;
    format!(
        r#"<FDT-Instance xmlns="x" Expires="{}" {oti}>{files}</FDT-Instance>"#,
        3_998_988_800 + seconds
    )
}

fn fdt_bytes(tsi: u8, id: u32, more_extensions: &[u8], bytes: &[u8]) -> Vec<u8> {
    let ext_fdt = (0xC010_0000 | id).to_be_bytes();
    let extensions = [&ext_fdt, more_extensions, &fti(bytes.len() as u64, 60_000, 1)].concat();
    packet(tsi, 0, &extensions, (0, 0), bytes)
}

fn fdt(id: u32, files: &str) -> Vec<u8> {
    fdt_bytes(1, id, &[], xml(3600, files).as_bytes())
}

fn entry(toi: u8, location: &str, length: usize) -> String {
    format!(r#"<File TOI="{toi}" Content-Location="{location}" Content-Length="{length}"/>"#)
}

fn failures(events: &[Event]) -> Vec<String> {
    let text = |event: &Event| {
        if let Event::Failed(failure) = event { Some(failure.to_string()) } else { None }
    };
    events.iter().filter_map(text).collect()
}

#[test]
fn packets_come_in_any_order_twice_and_before_their_fdt() {
    let once =
        [fdt(0, &entry(1, "a", 10)), data(1, 0, "0123"), data(1, 1, "4567"), data(1, 2, "89")];
    for seed in 0..50 {
        let mut packets = [once.clone(), once.clone()].concat();
        fastrand::Rng::with_seed(seed).shuffle(&mut packets);
        assert_eq!(receive(&mut Receiver::default(), START, &packets), [file("a", "0123456789")]);
    }
}

#[test]
fn symbols_add_up_across_rounds_and_renewed_instances() {
    let receiver = &mut Receiver::default();
    let announce = |id, until| fdt_bytes(1, id, &[], xml(until, &entry(1, "a", 8)).as_bytes());
    assert_eq!(receive(receiver, at(0), &[announce(0, 60), data(1, 1, "4567")]), []);
    assert_eq!(receiver.unfinished().map(|each| each.symbols).collect::<Vec<_>>(), [Some((1, 2))]);
    assert_eq!(
        receive(receiver, at(100), &[announce(1, 160), data(1, 0, "0123")]),
        [file("a", "01234567")]
    );
}

#[test]
fn a_packet_may_hold_several_symbols_and_a_file_none() {
    let files = entry(1, "a", 14) + &entry(2, "empty", 0);
    let packets = [fdt(0, &files), data(1, 2, "89abcd"), data(1, 0, "01234567")];
    assert_eq!(
        receive(&mut Receiver::default(), START, &packets),
        [file("a", "0123456789abcd"), file("empty", "")]
    );
}

#[test]
fn a_cut_off_symbol_is_not_taken_for_whole() {
    let receiver = &mut Receiver::default();
    assert_eq!(
        receive(
            receiver,
            START,
            &[fdt(0, &entry(1, "a", 8)), data(1, 0, "01"), data(1, 1, "4567")]
        ),
        []
    );
    assert_eq!(receive(receiver, START, &[data(1, 0, "0123")]), [file("a", "01234567")]);
}

#[test]
fn ext_fti_serves_where_the_fdt_gives_no_length() {
    let packets = [
        fdt(0, r#"<File TOI="1" Content-Location="a"/>"#),
        packet(1, 1, &[], (1, 0), b"de"),
        packet(1, 1, &fti(5, 3, 1), (0, 0), b"abc"),
    ];
    assert_eq!(receive(&mut Receiver::default(), START, &packets), [file("a", "abcde")]);
}

#[test]
fn files_and_fdts_come_in_three_compressions() {
    for (code, encoding) in
        [(1, Compression::Zlib), (2, Compression::Deflate), (3, Compression::Gzip)]
    {
        let packed = encoding.compress(b"hello");
        let files = format!(
            r#"<File TOI="1" Content-Location="a" Content-Length="5" Transfer-Length="{}"
                Content-Encoding="{}" Content-MD5="XUFAKrxLKna5cZ2REBfFkg=="/>"#,
            packed.len(),
            encoding.name().to_uppercase(),
        );
        let table =
            fdt_bytes(1, 0, &[193, code, 0, 0], &encoding.compress(xml(60, &files).as_bytes()));
        let packets = [table, packet(1, 1, &[], (0, 0), &packed)];
        assert_eq!(receive(&mut Receiver::default(), START, &packets), [file("a", "hello")]);
    }
}

#[test]
fn a_wrong_digest_is_reported_and_the_next_round_mends_it() {
    let table = fdt(
        0,
        r#"<File TOI="1" Content-Location="a" Content-Length="5" Content-MD5="XUFAKrxLKna5cZ2REBfFkg=="/>"#,
    );
    let receiver = &mut Receiver::default();
    let damaged = events(receiver, START, &[table.clone(), data(1, 0, "jello")]);
    assert_eq!(
        failures(&damaged),
        ["a (TOI 1): Content-MD5: differs from the digest of what was received"]
    );
    assert_eq!(receive(receiver, START, &[table, data(1, 0, "hello")]), [file("a", "hello")]);
}

#[test]
fn sessions_on_one_group_stay_apart() {
    let table = |tsi, name| fdt_bytes(tsi, 0, &[], xml(60, &entry(1, name, 1)).as_bytes());
    let packets =
        [table(1, "one"), table(2, "two"), packet(2, 1, &[], (0, 0), b"2"), data(1, 0, "1")];
    assert_eq!(
        receive(&mut Receiver::default(), START, &packets),
        [file("one", "1"), file("two", "2")]
    );
}

#[test]
fn instance_ids_may_wrap_or_be_reused_and_instances_be_partial() {
    let tables =
        [fdt(0xF_FFFF, &entry(1, "a", 1)), fdt(0, &entry(2, "b", 1)), fdt(0, &entry(3, "c", 1))];
    let packets = [&tables[..], &[data(1, 0, "a"), data(2, 0, "b"), data(3, 0, "c")]].concat();
    assert_eq!(
        receive(&mut Receiver::default(), START, &packets),
        [file("a", "a"), file("b", "b"), file("c", "c")]
    );
}

#[test]
fn a_reused_toi_is_a_new_file_and_inherits_no_symbols() {
    let receiver = &mut Receiver::default();
    assert_eq!(receive(receiver, START, &[fdt(0, &entry(1, "old", 8)), data(1, 0, "old-")]), []);
    assert_eq!(receive(receiver, START, &[fdt(1, &entry(1, "new", 8)), data(1, 1, "file")]), []);
    assert_eq!(receive(receiver, START, &[data(1, 0, "new-")]), [file("new", "new-file")]);
    assert_eq!(
        receive(receiver, START, &[fdt(1, &entry(1, "third", 1)), data(1, 0, "3")]),
        [file("third", "3")]
    );
}

#[test]
fn a_later_instance_may_add_to_an_entry() {
    let bare = r#"<File TOI="1" Content-Location="a"/>"#;
    let packets = [
        fdt(0, &entry(1, "a", 8)),
        data(1, 0, "0123"),
        fdt(1, bare),
        data(1, 1, "4567"),
        fdt(2, bare),
    ];
    let twice = [packets.clone(), packets].concat();
    assert_eq!(receive(&mut Receiver::default(), START, &twice), [file("a", "01234567")]);
}

#[test]
fn an_expired_instance_explains_no_packet() {
    let table = fdt_bytes(1, 0, &[], xml(10, &entry(1, "a", 1)).as_bytes());
    let receiver = &mut Receiver::default();
    assert_eq!(receive(receiver, at(0), std::slice::from_ref(&table)), []);
    let late = [table, data(1, 0, "a")];
    assert_eq!(receive(receiver, at(10), &late), []);
    assert_eq!(
        receive(&mut Receiver::default().accept_expired_fdts(), at(10), &late),
        [file("a", "a")]
    );
}

#[test]
fn expiry_goes_by_the_senders_clock_where_it_gives_one() {
    let ext_time = [&[2, 2, 0x80, 0][..], &3_998_988_800u32.to_be_bytes()].concat();
    let packets =
        [fdt_bytes(1, 0, &ext_time, xml(10, &entry(1, "a", 1)).as_bytes()), data(1, 0, "a")];
    assert_eq!(receive(&mut Receiver::default(), at(86_400), &packets), [file("a", "a")]);
}

#[test]
fn a_closed_session_finishes_and_may_start_afresh() {
    let mut closing = data(1, 1, "5");
    closing[1] |= 0b11;
    let receiver = &mut Receiver::default();
    let heard = events(receiver, at(0), &[fdt(0, &entry(1, "a", 5)), closing, data(1, 0, "1234")]);
    assert!(matches!(heard[..], [Event::Closed(_), Event::Received(_)]), "{heard:?}");
    assert_eq!(
        receive(receiver, at(5), &[fdt(0, &entry(1, "a", 5)), data(1, 0, "again")]),
        [file("a", "again")]
    );
}

#[test]
fn a_skipped_file_is_never_buffered_until_it_is_reconsidered() {
    let mut receiver = Receiver::default();
    let packets = [fdt(0, &entry(1, "a", 8)), data(1, 0, "0123"), data(1, 1, "4567")];
    let mut memory = Vec::new();
    for packet in &packets {
        let datagram = Datagram::new(SOURCE, GROUP, packet);
        receiver
            .handle_datagram_with(START, datagram, &mut |_: &FileEntry<'_>| Selection::Skip)
            .unwrap();
        memory.push(receiver.memory());
    }
    assert_eq!(memory, [memory[0]; 3]);
    assert_eq!(receive(&mut receiver, START, &packets), []);
    receiver.reconsider();
    assert_eq!(receive(&mut receiver, START, &packets), [file("a", "01234567")]);
}

#[test]
fn a_declared_length_past_the_limit_is_refused_by_name() {
    let huge = r#"<File TOI="1" Content-Location="a" Content-Length="281474976710656"/><File TOI="2" Content-Location="b"/>"#;
    let receiver = &mut Receiver::default();
    let heard = events(
        receiver,
        START,
        &[fdt(0, huge), packet(1, 2, &fti((1 << 48) - 1, 4, 64), (0, 0), b"0123")],
    );
    assert_eq!(
        failures(&heard),
        ["a (TOI 1)", "b (TOI 2)"]
            .map(|name| format!("{name}: object: exceeds the limit object_size = 67108864")),
    );
    assert!(receiver.memory() < 1000);
}

#[test]
fn a_flood_stays_within_the_budget_and_spares_an_urgent_file() {
    let mut limits = Limits::default();
    (limits.memory, limits.sessions) = (64 << 10, 8);
    let mut receiver = Receiver::new(limits);
    let mut feed = |packet: Vec<u8>| {
        let mut policy = |entry: &FileEntry<'_>| {
            if entry.location == "alert" { Selection::Urgent } else { Selection::Receive }
        };
        receiver
            .handle_datagram_with(START, Datagram::new(SOURCE, GROUP, &packet), &mut policy)
            .unwrap();
        assert!(receiver.memory() <= 64 << 10);
    };
    feed(fdt(0, &entry(1, "alert", 8)));
    feed(data(1, 0, "0123"));
    for n in 0..3000u32 {
        let toi = 2 + (n % 250) as u8;
        feed(fdt(n, &entry(toi, &format!("junk{n}"), 9000)));
        feed(data(toi, 0, "junk"));
        feed(packet(toi, toi, &[], (0, n as u8), &[0; 1000]));
    }
    assert_eq!(receive(&mut receiver, START, &[data(1, 1, "4567")]), [file("alert", "01234567")]);
}

#[test]
fn what_has_expired_is_forgotten() {
    let receiver = &mut Receiver::default();
    receive(receiver, at(0), &[fdt(0, &entry(1, "a", 8)), data(1, 0, "0123"), data(9, 0, "stray")]);
    assert!(receiver.memory() > 0);
    let close_only = vec![0x10, 0x82, 3, 0, 0, 0, 0, 0, 0, 0, 0, 7];
    receive(receiver, at(5000), &[close_only]);
    assert_eq!(receiver.memory(), 0);
}
