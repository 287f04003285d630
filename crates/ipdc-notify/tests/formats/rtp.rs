use ipdc_notify::rtp::*;

use super::*;

const NOW: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);

#[test]
fn the_header_with_all_five_extensions_goes_both_ways() {
    let bytes = vector("rtp-all-extensions.hex");
    let mut header =
        PayloadHeader::new(MessageKey::new(300, 1048), Version(7), PayloadFormat::ActionOnly);
    (header.action, header.filters, header.payload_id) =
        (Action::Fetch, list(&[(1, 7), (2, 256)]), Some(PayloadId(42)));
    (header.timing.launch_time, header.timing.active_time, header.timing.life_time) =
        (Some(LaunchTime(124_456)), Some(Millis(5000)), Some(Millis(600_000)));
    let rtp = Header::new(100, 65_534, 123_456, Ssrc(0xDEAD_BEEF));

    let mut written = Vec::new();
    Fragments::new(&header, Default::default(), 1400).write(0, &rtp, &mut written);
    assert_eq!(written, bytes);
    assert_eq!(Header::parse(&bytes), Ok((rtp, &bytes[12..])));
    assert_eq!(read(|context| PayloadHeader::parse(&bytes[12..], context)).0, (header, &[][..]));
    assert_eq!(PayloadId(42).location(), "dvb-ipdc_Notification_payload_42");
}

#[test]
fn npf_straddles_two_bytes() {
    use PayloadFormat::*;
    let formats = [ActionOnly, Generic, ExternalMedia, Complete, Aggregate, Init];
    for (format, bytes) in
        formats.into_iter().zip([[0, 0x90], [1, 0x10], [1, 0x90], [2, 0x10], [2, 0x90], [3, 0x10]])
    {
        let mut header = PayloadHeader::new(MessageKey::new(1, 0), Version(0), format);
        header.compressed = true;
        assert_eq!(header.emit(), [0, 1, 0, 0, 0, bytes[0], bytes[1], 2]);
    }
}

#[test]
fn csrcs_header_extensions_padding_and_unknown_extensions_are_read_past() {
    let rtp = [&[0xB2, 0xE4, 0, 1][..], &[0; 8], &[7; 8], &[0xBE, 0xDE, 0, 1, 7, 7, 7, 7]].concat();
    let header = [0, 3, 0, 1, 1, 0x01, 0x60, 6, 99, 1, 4, 0, 0, 4, 4, 0, 0, 0, 9, 0, 0, 0, 0, 0];
    let packet = [&rtp[..], &header, b"xy", &[0, 0, 3]].concat();
    let (rtp, payload) = Header::parse(&packet).unwrap();
    let ((header, payload), _) = read(|context| PayloadHeader::parse(payload, context));
    assert_eq!(
        (rtp.payload_type, header.timing.active_time, payload),
        (100, Some(Millis(9)), &b"xy"[..])
    );
}

#[test]
fn reserved_values_and_bad_lengths_are_refused() {
    for (bytes, field) in [
        (&[0, 3, 0, 1, 1, 0x01, 0x04, 2][..], "RTP packet type"),
        (&[0, 3, 0, 1, 1, 0x00, 0x00, 2], "NPF"),
        (&[0, 3, 0, 1, 1, 0x03, 0x80, 2], "NPF"),
        (&[0, 3, 0, 1, 1, 0x41, 0x00, 2], "Action"),
        (&[0, 3, 0, 1, 1, 0x01, 0x00, 1], "HL"),
        (&[0, 3, 0, 1, 1, 0x01, 0x00, 3], "HL"),
        (&[0, 3, 0, 1, 1, 0x01, 0x00, 3, 4, 4, 0, 0], "EHL"),
    ] {
        assert_eq!(
            PayloadHeader::parse(bytes, &mut ParseContext::default()).unwrap_err().field(),
            field
        );
    }
}

#[test]
fn a_sender_report_goes_both_ways_and_maps_across_the_wrap() {
    let mut report = SenderReport::new(Ssrc(77), NOW.shifted(500_000_000), 50_000);
    (report.packets, report.octets) = (3, 256);
    let mut written = Vec::new();
    report.emit("ipdc", &mut written);
    assert_eq!(written, vector("rtcp-report.hex"));
    assert_eq!(SenderReport::parse(&written, NOW), Ok(Some(report)));

    let timeline = Timeline::new(NOW, u32::MAX - 44_999, 90_000.try_into().unwrap());
    assert_eq!(timeline.time_of(45_000), NOW.shifted(1_000_000_000));
    assert_eq!(timeline.timestamp_at(timeline.time_of(45_001)), 45_001);
}

/// The packets of message `id`, without their sequence numbers.
fn fragments(id: u16, length: usize) -> (Vec<u8>, Vec<Vec<u8>>) {
    let mut payload = vec![0; length];
    fastrand::Rng::with_seed(id.into()).fill(&mut payload);
    let mut header =
        PayloadHeader::new(MessageKey::new(300, id), Version(1), PayloadFormat::Complete);
    header.timing.active_time = Some(Millis(1));
    let fragments = Fragments::new(&header, payload.clone().into(), 400);
    let packet = |index| {
        let mut packet = Vec::new();
        fragments.write(index, &Header::new(100, 0, 5, Ssrc(1)), &mut packet);
        assert!(packet.len() <= 400);
        packet
    };
    (payload, (0..fragments.packets()).map(packet).collect())
}

fn numbered(mut packets: Vec<Vec<u8>>, first: u16) -> Vec<Vec<u8>> {
    for (n, packet) in packets.iter_mut().enumerate() {
        packet[2..4].copy_from_slice(&first.wrapping_add(n as u16).to_be_bytes());
    }
    packets
}

fn reassemble(packets: &[Vec<u8>], memory: usize) -> Vec<(u16, Vec<u8>)> {
    let (mut reassembler, mut whole) = (Reassembler::default(), Vec::new());
    for packet in packets {
        let (header, payload) = Header::parse(packet).unwrap();
        reassembler.push(NOW, &header, payload, memory, &mut ParseContext::default()).ok();
        assert!(reassembler.memory() <= memory);
        whole.extend(
            std::iter::from_fn(|| reassembler.poll())
                .map(|each| (each.header.key.id.0, each.payload.to_vec())),
        );
    }
    whole
}

#[test]
fn a_message_that_lacks_any_fragment_waits_for_its_repeat() {
    let (payload, once) = fragments(1, 1500);
    for lost in 0..once.len() {
        let mut packets = numbered([once.clone(), once.clone()].concat(), 65_533);
        packets.remove(lost);
        assert_eq!(reassemble(&packets[..packets.len() - 1], 1 << 20), []);
        assert_eq!(reassemble(&packets, 1 << 20), [(1, payload.clone())]);
    }
}

#[test]
fn the_halves_of_two_repeats_or_two_senders_make_no_message() {
    let once = fragments(1, 1000).1;
    let twice = numbered([once.clone(), once.clone()].concat(), 0);
    assert_eq!(reassemble(&[&twice[..2], &twice[4..]].concat(), 1 << 20), []);
    for (byte, value) in [(11, 2), (18, 0x07)] {
        let mut packets = numbered(once.clone(), 0);
        packets[1][byte] = value;
        assert_eq!(reassemble(&packets, 1 << 20), [], "another SSRC, or a reserved packet type");
    }
}

#[test]
fn a_flood_of_first_fragments_stays_in_bounds() {
    let (payload, good) = fragments(0, 3000);
    let flood = (1..2000).map(|id| fragments(id, 500).1.remove(0));
    assert_eq!(reassemble(&numbered(flood.chain(good).collect(), 0), 64 << 10), [(0, payload)]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn interleaved_messages_come_whole_or_not_at_all(lengths in prop::collection::vec(0..3000usize, 1..5), first: u16, seed: u64, tight: bool) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (payloads, mut queues): (Vec<_>, Vec<_>) = (0..).zip(lengths).map(|(id, length)| fragments(id, length)).unzip();
        let mut sent = Vec::new();
        while let Some(queue) = rng.choice(queues.iter_mut().filter(|queue| !queue.is_empty()).collect::<Vec<_>>()) {
            sent.push(queue.remove(0));
        }
        let sent = numbered(sent, first);
        let mut heard = [sent.clone(), sent].concat();
        rng.shuffle(&mut heard);
        let mut all = reassemble(&heard, 1 << 20);
        all.sort();
        all.dedup();
        prop_assert_eq!(all, (0..).zip(payloads.clone()).collect::<Vec<_>>());

        heard.retain(|_| rng.f64() > 0.3);
        for (id, payload) in reassemble(&heard, if tight { 8000 } else { 1 << 20 }) {
            prop_assert_eq!(&payload, &payloads[usize::from(id)]);
        }
    }
}
