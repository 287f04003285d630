//! Each tool says why an object of a capture cannot be recovered. The packets are laid out by hand.

use ipdc_net::{CaptureWriter, Datagram};

use super::*;

type Packet = Vec<u8>;

const SDP: &str = "v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nt=0 0\na=flute-tsi:1\n\
                   m=application 4001 FLUTE/UDP 0\nc=IN IP4 239.255.0.1/1\n";
const FEC: &str = "FEC-OTI-Encoding-Symbol-Length='4' FEC-OTI-Maximum-Source-Block-Length='64'";

fn packet(toi: u8, codepoint: u8, extensions: &[u8], symbol: &[u8]) -> Packet {
    let words = 3 + extensions.len() as u8 / 4;
    [&[0x10, 0x10, words, codepoint, 0, 0, 0, 0, 0, 1, 0, toi], extensions, &[0; 4], symbol]
        .concat()
}

/// For `length` bytes in symbols of 1,024.
fn ext_fti(length: usize) -> Vec<u8> {
    [&[64, 4, 0, 0][..], &(length as u32).to_be_bytes(), &[0, 0, 4, 0, 0, 0, 1, 0]].concat()
}

/// An instance that expires a minute into the capture.
fn fdt_of(files: &str) -> Packet {
    let xml = format!("<FDT-Instance Expires='4007750460'>{files}</FDT-Instance>");
    packet(0, 0, &[&[192, 0x10, 0, 1], &ext_fti(xml.len())[..]].concat(), xml.as_bytes())
}

fn fdt(attributes: &str) -> Packet {
    fdt_of(&format!("<File TOI='1' Content-Location='m' {attributes}/>"))
}

fn first_symbol() -> Packet {
    packet(1, 0, &[], b"abcd")
}

/// The packets come `gap` seconds apart.
#[track_caller]
fn assert_cause_with(options: &str, gap: u64, packets: &[Packet], cause: &str) {
    let (desk, start) = (Desk::new(), START.parse::<ipdc_net::Timestamp>().unwrap());
    let mut capture = CaptureWriter::new(Vec::new()).unwrap();
    for (number, packet) in (0..).zip(packets) {
        let datagram =
            Datagram::new([127, 0, 0, 1].into(), ([239, 255, 0, 1], 4001).into(), packet);
        capture.write(start + std::time::Duration::from_secs(number * gap), datagram).unwrap();
    }
    desk.write("air.pcap", capture.finish().unwrap()).write("air.sdp", SDP);
    for tool in ["extract --out out", "inspect", "receive --sdp air.sdp --input"] {
        let output = desk.command(&format!("{tool} air.pcap {options}")).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr).into_owned() + &stdout(output);
        assert!(said.contains(cause), "{tool}: {said}");
    }
}

#[track_caller]
fn assert_cause(packets: &[Packet], cause: &str) {
    assert_cause_with("", 0, packets, cause);
}

#[test]
fn no_transfer_length() {
    let fdt = fdt(&format!("Content-Length='9' Content-Encoding='gzip' {FEC}"));
    assert_cause(&[fdt.clone(), first_symbol()], "no Transfer-Length");
    assert_cause(&[first_symbol(), fdt], "no Transfer-Length");
}

#[test]
fn no_fec_parameters() {
    assert_cause(&[fdt("Content-Length='9'"), first_symbol()], "lacks its FEC parameters");
    let short = packet(1, 0, &[64, 1, 0, 0], b"abcd");
    assert_cause(&[fdt("Content-Length='9'"), short], "EXT_FTI is too short");
}

#[test]
fn an_unsupported_fec_scheme() {
    let cause = "FEC Encoding ID 3 is not supported";
    let coded = packet(1, 3, &ext_fti(9), b"abcd");
    assert_cause(&[fdt("Content-Length='9'"), coded.clone()], cause);
    assert_cause(&[coded, fdt("Content-Length='9'")], cause);
    assert_cause(&[fdt("FEC-OTI-FEC-Encoding-ID='3'"), first_symbol()], cause);
    assert_cause(&[fdt("Content-Length='9'"), packet(1, 3, &[], b"abcd")], "3 is not supported");
}

#[test]
fn no_fdt_or_an_expired_one() {
    assert_cause(&[first_symbol()], "no FDT instance names it");
    let packets = [fdt(&format!("Content-Length='4' {FEC}")), first_symbol()];
    assert_cause_with("", 90, &packets, "after its FDT instance had expired");
}

#[test]
fn past_a_limit() {
    let packets = [fdt(&format!("Content-Length='9000' {FEC}")), first_symbol()];
    assert_cause_with("--limit object_size=8000", 0, &packets, "limit object_size");
    assert_cause_with("--limit fdt_size=100", 0, &packets, "limit fdt_size");

    let fdt = fdt_of("<File TOI='1' Content-Location='m'/><File TOI='2' Content-Location='n'/>");
    let [one, other] = [1, 2].map(|toi| packet(toi, 0, &ext_fti(60_000), &[0; 1024]));
    let cause = "the limit memory";
    assert_cause_with("--limit memory=100000", 0, &[fdt, one, other], cause);
}

#[test]
fn packets_that_have_not_come() {
    let fdt = fdt(&format!("Content-Length='9' {FEC}"));
    assert_cause(&[fdt.clone(), first_symbol()], "symbols are missing");
    assert_cause(&[fdt], "none of its packets has come");
}
