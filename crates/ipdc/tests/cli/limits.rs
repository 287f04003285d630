//! Each limit, tried on a receiver whose memory and processor time are capped. The packets are made
//! by hand. A good message comes in the middle of each attack, and another after it.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipdc_net::{CaptureWriter, Datagram, Timestamp};
use ipdc_wire::Compression;

use super::*;

/// Twice the default of `memory`, in KiB, and seconds that a debug build needs a tenth of.
const CAPS: &str = "ulimit -d 262144; ulimit -t 120";
const SDP: &str = "v=0\nc=IN IP4 239.255.0.1\na=flute-tsi:1\nm=application 4001 FLUTE/UDP 0\n\
                   m=application 5004 RTP/AVP 100\na=rtpmap:100 NOTIF/90000\n";
const CONTAINER: &str = "application/vnd.dvb.notif-container+xml";
const GENERIC: &str = "application/vnd.dvb.notif-generic+xml";
const SYMBOL: usize = 1400;

/// The last part of its source address, its port, and its bytes.
struct Packet(u16, u16, Vec<u8>);

/// LCT with a 16-bit TSI of 1 and a 16-bit TOI (RFC 3451, 5.1), then the FEC payload ID of block 0.
fn alc(toi: u16, extensions: &[u8], symbol: u16, data: &[u8]) -> Packet {
    let head = [0x10, 0x10, 3 + extensions.len() as u8 / 4, 0, 0, 0, 0, 0, 0, 1];
    Packet(
        1,
        4001,
        [&head[..], &toi.to_be_bytes(), extensions, &[0, 0], &symbol.to_be_bytes(), data].concat(),
    )
}

/// With EXT_FDT, EXT_CENC, and an EXT_FTI that declares `length`.
fn fdt_packets(id: u16, encoding: u8, length: u64, data: &[u8]) -> Vec<Packet> {
    let ([high, low], symbol) = (id.to_be_bytes(), (SYMBOL as u16).to_be_bytes());
    let fixed = [192, 0x10, high, low, 193, encoding, 0, 0, 64, 4];
    let extensions =
        [&fixed[..], &length.to_be_bytes()[2..], &[0, 0], &symbol, &[0, 0, 0xFF, 0xFF]].concat();
    (0..)
        .zip(data.chunks(SYMBOL))
        .map(|(number, chunk)| alc(0, &extensions, number, chunk))
        .collect()
}

fn fdt(id: u16, prolog: &str, content: &str) -> Vec<Packet> {
    let xml = format!(
        "{prolog}<FDT-Instance Expires='4100000000' FEC-OTI-FEC-Encoding-ID='0' \
         FEC-OTI-Encoding-Symbol-Length='{SYMBOL}' FEC-OTI-Maximum-Source-Block-Length='65535'>{content}</FDT-Instance>"
    );
    fdt_packets(id, 0, xml.len() as u64, xml.as_bytes())
}

fn file(toi: u16, content_type: &str, attributes: &str, data: &[u8]) -> Vec<Packet> {
    let entry = format!(
        "<File TOI='{toi}' Content-Location='{toi}' Content-Type='{content_type}' {attributes}/>"
    );
    let symbols =
        (0..).zip(data.chunks(SYMBOL)).map(|(number, chunk)| alc(toi, &[], number, chunk));
    fdt(toi, "", &entry).into_iter().chain(symbols).collect()
}

fn whole_file(toi: u16, content_type: &str, text: &str) -> Vec<Packet> {
    file(toi, content_type, &format!("Content-Length='{}'", text.len()), text.as_bytes())
}

fn description(id: usize, content: &str) -> String {
    format!(
        "<NotificationDescription NotificationType='3' MessageID='{id}' Version='1'>{content}</NotificationDescription>"
    )
}

/// `flags` are the two bytes of ACT, NPF, R, C and T (6.2.2.2).
fn rtp(ssrc: u32, sequence: u16, id: u16, flags: [u8; 2], payload: &[u8]) -> Packet {
    let head = [&[0x80, 100][..], &sequence.to_be_bytes(), &[0; 4], &ssrc.to_be_bytes()].concat();
    Packet(1, 5004, [&head[..], &[0, 3], &id.to_be_bytes(), &[1], &flags, &[2], payload].concat())
}

/// All that the receiver says, once it has shown both good messages.
#[track_caller]
fn survive(mut attack: Vec<Packet>) -> String {
    let good = |id: u16| whole_file(id, GENERIC, &description(id.into(), ""));
    let middle = attack.len() / 2;
    attack.splice(middle..middle, good(60_001));
    attack.extend(good(60_002));

    let (desk, start) = (Desk::new(), START.parse::<Timestamp>().unwrap());
    let mut capture = CaptureWriter::new(std::io::BufWriter::new(
        std::fs::File::create(desk.path("air.pcap")).unwrap(),
    ))
    .unwrap();
    for (number, Packet(source, port, bytes)) in (0..).zip(attack) {
        let source = IpAddr::from([10, 0, (source >> 8) as u8, source as u8]);
        let datagram = Datagram::new(source, SocketAddr::from(([239, 255, 0, 1], port)), &bytes);
        capture.write(start + Duration::from_micros(number), datagram).unwrap();
    }
    capture.finish().unwrap();
    let mut command = desk.write("air.sdp", SDP).program("sh", "-c");
    command
        .arg(format!("{CAPS}; exec \"$0\" receive --input air.pcap --sdp air.sdp 2>&1"))
        .arg(env!("CARGO_BIN_EXE_ipdc"));
    let said = stdout(command.output().unwrap());
    for id in [60_001, 60_002] {
        let is_shown = |line: &str| line.contains(" active ") && line.contains(&format!("3/{id} "));
        assert!(said.lines().any(is_shown), "{id} is missing from {said:.2000}");
    }
    said
}

#[track_caller]
fn refused(cause: &str, attack: Vec<Packet>) {
    let said = survive(attack);
    assert!(said.contains(cause), "{cause} is missing from {said:.2000}");
}

/// A gigabyte of zeros, in members of a megabyte.
fn bomb() -> Vec<u8> {
    Compression::Gzip.compress(&vec![0; 1 << 20]).repeat(1024)
}

#[test]
fn gzip_bombs() {
    let bomb = bomb();
    let attributes = format!("Content-Encoding='gzip' Transfer-Length='{}'", bomb.len());
    refused("limit object_size", file(1, CONTAINER, &attributes, &bomb));
    refused("limit fdt_size", fdt_packets(1, 3, bomb.len() as u64, &bomb));
    let last = bomb.len().div_ceil(SYMBOL) - 1;
    let fragment = |(number, chunk)| {
        let position = if number == 0 { 1 } else { 2 + u8::from(number == last) };
        rtp(7, number as u16, 1, [0x02, 0x10 | position], chunk)
    };
    refused("limit object_size", bomb.chunks(SYMBOL).enumerate().map(fragment).collect());
}

#[test]
fn declared_lengths_of_2_to_the_48() {
    refused(
        "limit object_size",
        file(1, CONTAINER, &format!("Content-Length='{}'", 1u64 << 48), &[0; SYMBOL]),
    );
    refused("limit fdt_size", fdt_packets(1, 0, (1 << 48) - 1, &[0; SYMBOL]));
}

#[test]
fn entity_expansion() {
    let entity =
        |level: usize| format!("<!ENTITY e{} '{}'>", level + 1, format!("&e{level};").repeat(10));
    let prolog =
        format!("<!DOCTYPE a [<!ENTITY e0 'x'>{}]>", (0..12).map(entity).collect::<String>());
    refused("entities", fdt(1, &prolog, "&e12;"));
    refused("entities", whole_file(1, GENERIC, &format!("{prolog}{}", description(1, "&e12;"))));
}

#[test]
fn deep_nesting() {
    let deep = "<a>".repeat(200_000);
    refused("limit nesting", fdt(1, "", &deep));
    refused("limit nesting", whole_file(1, GENERIC, &description(1, &deep)));
    // A part is opaque, so MIME within MIME is never entered.
    let inner = (0..20_000).map(|level| {
        format!("--{level}\r\nContent-Type: multipart/related; boundary={}\r\n\r\n", level + 1)
    });
    survive(whole_file(1, CONTAINER, &format!("{}\r\n--0--", inner.collect::<String>())));
}

#[test]
fn too_many_parts_and_messages() {
    let part = |content_type: &str, body: &str| {
        format!("--b\r\nContent-Type: {content_type}\r\n\r\n{body}\r\n")
    };
    let parts = part(GENERIC, &description(1, "")) + &part("text/plain", "a").repeat(1024);
    refused("limit message_parts", whole_file(1, CONTAINER, &format!("{parts}--b--")));
    let index = format!(
        "<MultipartIndex>{}</MultipartIndex>",
        (0..=10_000)
            .map(|id| format!("<MessagePart MessageID='{id}' Content-Position='{}'/>", id + 1))
            .collect::<String>()
    );
    let aggregate = part("application/vnd.dvb.notif-aggregate-root+xml", &index)
        + &part("text/plain", "a").repeat(10_001);
    refused("limit aggregate_messages", whole_file(1, CONTAINER, &format!("{aggregate}--b--")));
}

#[test]
fn a_flood_of_sessions() {
    let session =
        |source| Packet(source, 4001, fdt_packets(1, 0, 1 << 20, &[0; SYMBOL]).remove(0).2);
    refused("limit sessions", (2..20_000).map(session).collect());
}

#[test]
fn a_flood_of_unfinished_objects() {
    // 400 MB in all, of which each lacks its end.
    let object = |toi| file(toi, CONTAINER, "Content-Length='1000000'", &[0; 50 * SYMBOL]);
    let large = |toi| file(toi, CONTAINER, "Content-Length='60000000'", &[0; SYMBOL]);
    refused(
        "limit memory",
        (1..3000).flat_map(object).chain((3000..6000).flat_map(large)).collect(),
    );
}

#[test]
fn a_flood_of_fragments() {
    let first = |number: u32| {
        rtp(number % 50, (number / 50) as u16, number as u16, [0x02, 1], &[0; 60_000])
    };
    survive((0..6000).map(first).collect());
    let endless = |number: u16| rtp(7, number, 1, [0x02, 1 + u8::from(number > 0)], &[0; 60_000]);
    refused("limit memory", (0..6000).map(endless).collect());
}
