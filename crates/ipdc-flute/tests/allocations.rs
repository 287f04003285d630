//! The claims of no allocation, held by a counting allocator.

use std::time::Duration;

use allocation_counter::measure;
use ipdc_flute::{
    Datagram, FdtReader, File, FileEntry, ParseContext, Receiver, Selection, Sender, SenderConfig,
    Timestamp, Tsi,
};

const NOW: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);

fn sender() -> Sender {
    let mut sender = Sender::new(SenderConfig::new(Tsi(1)), NOW).unwrap();
    sender.insert(File::new("large", vec![1; 1 << 20])).unwrap();
    (0..50).for_each(|n| {
        _ = sender.insert(File::new(format!("{n}"), vec![2; 100]).extensions("<a b='c'/>")).unwrap()
    });
    sender
}

fn round(sender: &mut Sender) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| {
        Some(Vec::new())
            .and_then(|mut packet| sender.poll_transmit(NOW, &mut packet).map(|_| packet))
    })
    .collect()
}

fn allocations(receiver: &mut Receiver, packets: &[Vec<u8>], selection: Selection) -> u64 {
    let (source, group) = ([127, 0, 0, 1].into(), ([239, 255, 0, 1], 4001).into());
    let mut feed = |packet: &Vec<u8>| {
        receiver.handle_datagram_with(
            NOW,
            Datagram::new(source, group, packet),
            &mut |_: &FileEntry<'_>| selection,
        )
    };
    measure(|| packets.iter().try_for_each(&mut feed).unwrap()).count_total
}

#[test]
fn a_repeated_round_is_sent_without_allocating() {
    let mut sender = sender();
    let (expected, mut buffer, mut count) = (round(&mut sender).len(), Vec::with_capacity(1500), 0);
    let counted = measure(|| {
        while sender.poll_transmit(NOW + Duration::from_secs(1), &mut buffer).is_some() {
            buffer.clear();
            count += 1;
        }
    });
    assert_eq!((count, counted.count_total), (expected, 0));
}

#[test]
fn packets_within_an_object_and_repeats_are_received_without_allocating() {
    let packets = round(&mut sender());
    for selection in [Selection::Receive, Selection::Skip] {
        let receiver = &mut Receiver::default();
        assert!(allocations(receiver, &packets[..2], selection) > 0);
        assert_eq!(allocations(receiver, &packets[2..700], selection), 0);
        allocations(receiver, &packets[700..], selection);
        assert_eq!(allocations(receiver, &packets, selection), 0);
    }
}

#[test]
fn an_fdt_is_read_without_allocating() {
    let file = r#"<File TOI="1" Content-Location="a" Content-MD5="XUFAKrxLKna5cZ2REBfFkg=="><x:a b="c"><d/></x:a></File>"#;
    let (xml, context, mut count) = (
        format!(r#"<FDT-Instance xmlns="x" Expires="1">{}</FDT-Instance>"#, file.repeat(100)),
        &mut ParseContext::default(),
        0,
    );
    let counted = measure(|| {
        let mut reader = FdtReader::new(&xml, context).unwrap();
        count = std::iter::from_fn(|| reader.next_file(context).unwrap()).count();
    });
    assert_eq!((count, counted.count_total), (100, 0));
}
