//! Captures whose frames are laid out here by hand.

use ipdc_net::{CaptureReader, CaptureWriter, Datagram, Timestamp};

const PAYLOAD: &[u8] = b"twenty-four bytes of UDP";

fn udp() -> Vec<u8> {
    [&[0xC0, 0, 0x0F, 0xA1, 0, 32, 0, 0], PAYLOAD].concat()
}

fn ipv4(flags_and_offset: u16, body: &[u8]) -> Vec<u8> {
    let [high, low] = flags_and_offset.to_be_bytes();
    let options = [1, 1, 1, 0];
    [
        &[
            0x46,
            0,
            0,
            24 + body.len() as u8,
            0,
            9,
            high,
            low,
            1,
            17,
            0,
            0,
            127,
            0,
            0,
            1,
            239,
            255,
            0,
            1,
        ][..],
        &options,
        body,
    ]
    .concat()
}

fn ipv6(next: u8, body: &[u8]) -> Vec<u8> {
    [
        &[0x60, 0, 0, 0, 0, body.len() as u8, next, 1][..],
        &1u128.to_be_bytes(),
        &(0xFF15 << 112 | 1u128).to_be_bytes(),
        body,
    ]
    .concat()
}

/// Big-endian, with nanoseconds.
fn pcap(link: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let record = |frame: &Vec<u8>| {
        [words(&[5, 7, frame.len() as u32, frame.len() as u32]), frame.clone()].concat()
    };
    [
        words(&[0xA1B2_3C4D, 0x0002_0004, 0, 0, 65_535, link]),
        frames.iter().flat_map(record).collect(),
    ]
    .concat()
}

/// Little-endian, with microseconds.
fn pcapng(link: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind: u32, fields: &[u32], data: &[u8]| {
        let length = (12 + 4 * fields.len() + data.len().next_multiple_of(4)) as u32;
        let mut block: Vec<u8> = [kind, length]
            .iter()
            .chain(fields)
            .flat_map(|word| word.to_le_bytes())
            .chain(data.iter().copied())
            .collect();
        block.resize(length as usize - 4, 0);
        [block, length.to_le_bytes().into()].concat()
    };
    let packets = frames.iter().flat_map(|frame| {
        block(6, &[0, 0, 5_000_000, frame.len() as u32, frame.len() as u32], frame)
    });
    [
        block(0x0A0D_0D0A, &[0x1A2B_3C4D, 1, u32::MAX, u32::MAX], &[]),
        block(1, &[link, 0], &[]),
        packets.collect(),
    ]
    .concat()
}

/// Each datagram's destination, and the warnings.
fn read(capture: &[u8]) -> (Vec<String>, Vec<String>) {
    let (mut reader, mut destinations) = (CaptureReader::new(capture).unwrap(), Vec::new());
    let mut take = |time: Timestamp, datagram: Datagram<'_>| {
        assert_eq!(
            (time.unix_seconds(), datagram.payload, datagram.source.is_loopback()),
            (5, PAYLOAD, true)
        );
        destinations.push(datagram.destination.to_string());
    };
    while reader.read(&mut take).unwrap() {}
    (destinations, reader.damage().warnings())
}

#[test]
fn every_link_type_is_read_in_both_file_formats_and_both_ip_versions() {
    let hop_by_hop = [&[17, 0, 1, 4, 0, 0, 0, 0], &udp()[..]].concat();
    for (packet, ethertype, destination) in [
        (ipv4(0x4000, &udp()), [8, 0], "239.255.0.1:4001"),
        (ipv6(0, &hop_by_hop), [0x86, 0xDD], "[ff15::1]:4001"),
    ] {
        for (link, header) in [
            (1, [&[0; 12][..], &ethertype].concat()),
            (1, [&[0; 12][..], &[0x88, 0xA8, 0, 1, 0x81, 0, 0, 2], &ethertype].concat()),
            (113, [&[0; 14][..], &ethertype].concat()),
            (276, [&ethertype[..], &[0; 18]].concat()),
            (0, vec![2, 0, 0, 0]),
            (101, vec![]),
        ] {
            let frames = [[&header[..], &packet, b"trailer"].concat()];
            for capture in [pcap(link, &frames), pcapng(link, &frames)] {
                assert_eq!(
                    read(&capture),
                    (vec![destination.to_owned()], vec![]),
                    "link type {link}"
                );
            }
        }
    }
}

#[test]
fn ip_fragments_are_joined_in_any_order_and_only_when_all_are_there() {
    let udp = udp();
    let v4 = [ipv4(0x2000, &udp[..16]), ipv4(0x2002, &udp[16..24]), ipv4(3, &udp[24..])];
    let fragment = |offset_and_more: u8, body: &[u8]| {
        ipv6(44, &[&[17, 0, 0, offset_and_more, 0, 0, 0, 9], body].concat())
    };
    let v6 = [fragment(1, &udp[..16]), fragment(17, &udp[16..24]), fragment(24, &udp[24..])];
    for pieces in [v4, v6] {
        let count = |order: &[usize]| {
            read(&pcap(101, &order.iter().map(|&n| pieces[n].clone()).collect::<Vec<_>>())).0.len()
        };
        assert_eq!([count(&[0, 1, 2]), count(&[2, 2, 0, 1]), count(&[0, 2, 2, 0])], [1, 1, 0]);
    }
}

#[test]
fn a_cut_off_file_gives_what_it_has_and_a_warning() {
    let frames = [ipv4(0, &udp()), ipv4(0, &udp())];
    for capture in [pcap(101, &frames), pcapng(101, &frames)] {
        for cut in 1..60 {
            let (destinations, warnings) = read(&capture[..capture.len() - cut]);
            assert_eq!(
                (destinations.len(), warnings),
                (1, vec!["the capture is cut off after 1 packets".to_owned()])
            );
        }
    }
}

#[test]
fn short_snapshots_unknown_links_and_other_files_are_named() {
    assert_eq!(
        read(&pcap(101, &[ipv4(0, &udp())[..40].to_vec()])).1,
        ["1 packets were captured only in part, and are left out"]
    );
    assert_eq!(read(&pcap(105, &[udp()])).1, ["1 packets of link type 105 are left out"]);
    assert_eq!(
        CaptureReader::new(&b"<?xml"[..]).unwrap_err().to_string(),
        "not a pcap or pcapng capture: it begins with [3C, 3F, 78, 6D]"
    );
}

#[test]
fn a_written_capture_is_little_endian_ethernet() {
    let mut writer = CaptureWriter::new(Vec::new()).unwrap();
    for (source, destination) in [("127.0.0.1", "239.255.0.1:4001"), ("::1", "[ff15::1]:4001")] {
        writer
            .write(
                Timestamp::from_unix_seconds(5),
                Datagram::new(source.parse().unwrap(), destination.parse().unwrap(), PAYLOAD),
            )
            .unwrap();
    }
    let capture = writer.finish().unwrap();
    assert_eq!(
        (&capture[..4], &capture[20..24], &capture[40..46]),
        (&[0xD4, 0xC3, 0xB2, 0xA1][..], &[1, 0, 0, 0][..], &[1, 0, 0x5E, 0x7F, 0, 1][..])
    );
    assert_eq!(read(&capture).0, ["239.255.0.1:4001", "[ff15::1]:4001"]);
}
