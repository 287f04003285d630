//! Our output in the hands of programs from others, and their files in ours.

use std::collections::BTreeSet;

use ipdc_flute::{Packet, Toi};
use ipdc_net::CaptureReader;

use super::*;

/// Captures that hold every kind of packet and document.
fn broadcasts(desk: &Desk) -> Vec<String> {
    let config = String::from_utf8(desk.read("examples/headend.toml")).unwrap();
    desk.write(
        "c.toml",
        config.replace(
            "name = \"news\"",
            "name = \"news\"\npoll_url = 'http://a/?b&c'\npush_url = 'http://d/'",
        ),
    );
    desk.write("big.bin", noise(30_000));
    let sends = [
        "examples/flood.toml big.bin --media big.bin --apart media --launch-at +1s",
        "examples/alert.xml examples/flood.toml examples/alert.xml --type 300 --channel edn --ipv6",
        "big.bin --fec raptorq",
        "big.bin examples/alert.xml --type 300 --channel quiz --duration 3s",
    ];
    let send = |(n, options)| {
        Some(format!("{n}.pcap")).inspect(|name| {
            _ = desk.run(&format!("send --config c.toml {options} --output {name}"))
        })
    };
    sends.into_iter().enumerate().filter_map(send).collect()
}

#[track_caller]
pub(crate) fn tshark(desk: &Desk, capture: &str, options: &str) -> Vec<String> {
    // tshark takes each packet of an FDT for a whole document; xmllint checks the XML instead.
    let checksums = "-o ip.check_checksum:TRUE -o udp.check_checksum:TRUE --disable-protocol xml";
    let line = format!("-n -r {capture} {checksums} {options}");
    stdout(desk.program("tshark", &line).output().unwrap()).lines().map(str::to_owned).collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_flute_rtp_and_rtcp_with_nothing_malformed() {
    let (desk, mut protocols) = (Desk::new(), BTreeSet::new());
    let ports = "-d udp.port==4001-4006,alc -d udp.port==9214,alc -d udp.port==5004,rtp -d udp.port==5005,rtcp";
    for capture in broadcasts(&desk) {
        assert_eq!(
            tshark(
                &desk,
                &capture,
                &format!(
                    "{ports} -Y _ws.malformed||_ws.expert.severity>=warning||!(alc||rtp||rtcp)"
                )
            ),
            [""; 0]
        );
        protocols.extend(tshark(
            &desk,
            &capture,
            &format!("{ports} -T fields -e _ws.col.Protocol"),
        ));
    }
    assert_eq!(protocols, ["ALC", "RTCP", "RTP"].map(String::from).into());
    let fields = tshark(
        &desk,
        "0.pcap",
        &format!(
            "{ports} -c 1 -T fields -e rmt-lct.tsi -e rmt-lct.toi -e rmt-lct.flute_version -e rmt-fec.fti.encoding_symbol_length"
        ),
    );
    assert_eq!(fields, ["1\t0\t1\t1400"]);
}

#[test]
#[ignore = "needs editcap, which comes with tshark"]
fn a_capture_that_wireshark_has_converted_to_pcapng_reads_the_same() {
    let desk = Desk::new();
    let events = desk.round_trip("examples/flood.toml", "");
    stdout(desk.program("editcap", "-F pcapng air.pcap air.pcapng").output().unwrap());
    assert_eq!(
        (desk.json("receive --input air.pcapng --out out"), 2),
        (events.clone(), events.len())
    );
}

/// The documents in `bytes` that begin with our XML declaration, each with its root's name.
pub(crate) fn documents(bytes: &[u8]) -> Vec<(String, String)> {
    const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?><"#;
    let document = |rest: &str| {
        let root = rest.split([' ', '>']).next().unwrap().to_owned();
        let is_empty = rest[..rest.find('>').unwrap()].ends_with('/');
        let closing = if is_empty { "/>".to_owned() } else { format!("</{root}>") };
        (root, format!("{DECLARATION}{}", &rest[..rest.find(&closing).unwrap() + closing.len()]))
    };
    String::from_utf8_lossy(bytes).split(DECLARATION).skip(1).map(document).collect()
}

/// Has xmllint check each document, and returns the names of their roots.
pub(crate) fn validate(
    desk: &Desk,
    documents: impl IntoIterator<Item = (String, String)>,
) -> Vec<String> {
    let xmllint = |xml: &str| {
        desk.write("d.xml", xml)
            .program("xmllint", "--noout d.xml --schema")
            .arg(repository("schemas/all.xsd"))
            .output()
            .unwrap()
    };
    let mut roots = BTreeSet::new();
    for (root, xml) in BTreeSet::from_iter(documents) {
        stdout(xmllint(&xml));
        assert!(
            !xmllint(&xml.replacen(" xmlns=", " stray='1' xmlns=", 1)).status.success(),
            "the schema lets anything pass as {root}"
        );
        roots.insert(root);
    }
    roots.into_iter().collect()
}

#[test]
#[ignore = "needs xmllint"]
fn every_document_on_air_is_valid_by_its_schema() {
    let (desk, mut all) = (Desk::new(), Vec::new());
    for capture in broadcasts(&desk) {
        for file in desk.json(&format!("extract {capture} --out out")) {
            all.extend(documents(&desk.read(file["path"].as_str().unwrap())));
        }
        let (bytes, mut fdts) =
            (desk.read(&capture), std::collections::BTreeMap::<_, Vec<u8>>::new());
        let mut reader = CaptureReader::new(&bytes[..]).unwrap();
        let mut take = |_, datagram: ipdc_net::Datagram<'_>| {
            if Packet::parse(datagram.payload).is_ok_and(|packet| packet.toi() == Some(Toi::FDT))
                && datagram.destination.port() != 4002
            {
                fdts.entry(datagram.destination)
                    .or_default()
                    .extend(&datagram.payload[4 * usize::from(datagram.payload[2]) + 4..]);
            }
        };
        while reader.read(&mut take).unwrap() {}
        all.extend(fdts.values().flat_map(|bytes| documents(bytes)));
    }
    let roots = [
        "Acquisition",
        "ESGProviderDiscovery",
        "FDT-Instance",
        "MultipartIndex",
        "NotificationDescription",
        "NotificationInitContainer",
        "ScheduleEvent",
        "Service",
    ];
    assert_eq!(validate(&desk, all), roots);
}

#[test]
#[ignore = "needs the reference material in ../shared"]
fn shared_fdts_sdps_and_esg_files_are_explained() {
    for (folder, list) in [("fdt", "files"), ("sdp", "media"), ("esg", "providers")] {
        for path in files_in(&format!("../shared/inputs/{folder}"), "") {
            let report =
                &Desk::new().write("f", std::fs::read(&path).unwrap()).json("inspect f")[0];
            assert!(!report[list].as_array().unwrap().is_empty(), "{path:?}");
        }
    }
}
