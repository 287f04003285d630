//! Frames that hold several datagrams, and frames that only seem to. The packets are laid out by hand.

use ipdc_net::{CaptureReader, CaptureWriter, Datagram, Timestamp};

type Packet = Vec<u8>;

/// Session 2, Compact No-Code.
fn flute(toi: u8, extensions: &[u8], esi: u8, symbol: &[u8]) -> Packet {
    let words = 3 + extensions.len() as u8 / 4;
    [&[0x10, 0x10, words, 0, 0, 0, 0, 0, 0, 2, 0, toi], extensions, &[0, 0, 0, esi], symbol]
        .concat()
}

fn data(toi: u8, esi: u8, length: usize) -> Packet {
    flute(toi, &[], esi, &vec![b'x'; length])
}

/// Announces object 1 of 2,300 bytes and object 2 of 40, in symbols of 1,000.
fn fdt() -> Packet {
    let xml = r#"<FDT-Instance Expires="4000000000" FEC-OTI-Encoding-Symbol-Length="1000">
        <File TOI="1" Content-Location="a" Transfer-Length="2300"/>
        <File TOI="2" Content-Location="b" Content-Length="40"/></FDT-Instance>"#;
    let ext_fdt = [192, 0x10, 0, 1];
    let ext_fti = [64, 4, 0, 0, 0, 0, 0, xml.len() as u8, 0, 0, 0x03, 0xE8, 0, 0, 0, 64];
    flute(0, &[&ext_fdt[..], &ext_fti].concat(), 0, xml.as_bytes())
}

fn rtp(sequence: u16, payload: &[u8]) -> Packet {
    [&[0x80, 110][..], &sequence.to_be_bytes(), &[0, 0, 0, 9, 0xA, 0xB, 0xC, 0xD], payload].concat()
}

/// `length` bytes that end in `packet`.
fn ending_in(length: usize, packet: &[u8]) -> Vec<u8> {
    [&vec![b'x'; length - packet.len()], packet].concat()
}

/// `packet` as it stands in a capture of its own flow.
fn behind_udp_header(packet: &[u8]) -> Vec<u8> {
    [&[0xC0, 0, 0x0F, 0xA1, 0, 8 + packet.len() as u8, 0, 0], packet].concat()
}

/// Joins each list of packets into one frame, and expects to read the packets back.
#[track_caller]
fn assert_read_back(frames: &[&[Packet]]) {
    for (source, group) in [("127.0.0.1", "239.255.0.1:4001"), ("::1", "[ff15::1]:4001")] {
        let (source, group) = (source.parse().unwrap(), group.parse().unwrap());
        let mut writer = CaptureWriter::new(Vec::new()).unwrap();
        let mut expected = Vec::new();
        for (second, packets) in (1_790_000_000..).zip(frames) {
            let time = Timestamp::from_unix_seconds(second);
            writer.write(time, Datagram::new(source, group, &packets.concat())).unwrap();
            expected.extend(packets.iter().map(|packet| (time, source, group, packet.clone())));
        }
        let capture = writer.finish().unwrap();
        let (mut reader, mut read) = (CaptureReader::new(&capture[..]).unwrap(), Vec::new());
        let mut take = |time, each: Datagram<'_>| {
            read.push((time, each.source, each.destination, each.payload.to_vec()));
        };
        while reader.read(&mut take).unwrap() {}
        assert_eq!(read, expected);
    }
}

#[test]
fn flute_is_split_where_the_fdt_says_that_a_packet_ends() {
    assert_read_back(&[&[fdt()], &[data(1, 0, 1000), data(1, 1, 1000), data(1, 2, 300)]]);
    assert_read_back(&[&[fdt()], &[data(1, 1, 1000), fdt()], &[data(1, 2, 300), data(2, 0, 40)]]);
    assert_read_back(&[&[fdt(), fdt(), data(2, 0, 40)], &[data(2, 0, 40), data(2, 0, 40)]]);
}

#[test]
fn flute_without_its_fdt_is_split_where_the_next_symbol_follows() {
    assert_read_back(&[&[data(1, 0, 1000), data(1, 1, 1000)]]);
    assert_read_back(&[&[data(1, 4, 100), data(1, 5, 100), data(1, 6, 7)]]);
}

#[test]
fn a_symbol_that_holds_packets_stays_whole() {
    for inner in [data(1, 1, 50), data(2, 0, 40), fdt(), behind_udp_header(&data(1, 1, 50))] {
        let full = flute(1, &[], 0, &ending_in(1000, &inner));
        let last = flute(1, &[], 2, &ending_in(300, &inner));
        assert_read_back(&[&[fdt()], std::slice::from_ref(&full), std::slice::from_ref(&last)]);
        assert_read_back(&[&[fdt()], &[full.clone(), full.clone(), last.clone()]]);
        assert_read_back(&[&[full], &[last]]);
    }
    let jumbo = flute(1, &[], 0, &ending_in(8000, &behind_udp_header(&data(1, 1, 50))));
    assert_read_back(&[&[jumbo]]);
}

#[test]
fn rtp_is_split_where_the_sequence_goes_on() {
    assert_read_back(&[&[rtp(65_534, &[1; 300]), rtp(65_535, &[2; 300]), rtp(0, &[3; 9])]]);
    assert_read_back(&[&[rtp(7, &[1; 8]), rtp(8, &[2; 8])]]);
}

#[test]
fn an_rtp_payload_that_holds_packets_stays_whole() {
    let mut other_stream = rtp(8, &[1; 20]);
    other_stream[11] = 0xE;
    for inner in [rtp(3, &[1; 20]), other_stream, behind_udp_header(&rtp(8, &[1; 20]))] {
        let outer = rtp(7, &ending_in(300, &inner));
        assert_read_back(&[std::slice::from_ref(&outer)]);
        assert_read_back(&[&[outer, rtp(8, &[2; 300])]]);
    }
}
