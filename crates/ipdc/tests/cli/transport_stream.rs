//! DVB-H transport streams: in files, through pipes, and by UDP on loopback.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::UdpSocket;
use std::process::Stdio;

use ipdc_link::Recording;
use ipdc_net::{CaptureReader, Timestamp};
use sha2::{Digest, Sha256};

use super::live::{Running, free_port};
use super::peers::tshark;
use super::*;

fn summary(desk: &Desk, file: &str) -> String {
    desk.json(&format!("inspect {file}"))[0]["summary"].to_string()
}

/// The payloads in a transport stream or a capture, without the empty ones of idle bursts.
fn payloads(bytes: &[u8]) -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    if let Ok(mut reader) = CaptureReader::new(bytes) {
        while reader.read(|_, datagram| all.push(datagram.payload.to_vec())).unwrap() {}
    } else {
        let mut recording = Recording::new(Timestamp::default(), usize::MAX);
        let keep = &mut |_, ip: &[u8]| all.push(ipdc_link::udp_in(ip).unwrap().payload.to_vec());
        recording.push(bytes, keep);
        recording.finish(keep);
    }
    all.retain(|each| !each.is_empty());
    all
}

/// Options with ports of a test's own.
fn own_groups(desk: &Desk, link: &str) -> String {
    desk.write(
        "c.toml",
        format!("[[channel]]\nname = 'a'\nflute = '239.255.73.1:{}'\n{link}", free_port()),
    );
    format!("--bootstrap 224.0.23.14:{}", free_port())
}

#[test]
fn a_file_needs_no_configuration_and_keeps_its_time() {
    let desk = Desk::new();
    for options in ["", "--ipv6", "--fec raptor", "--transport rtp"] {
        desk.run(&format!("send examples/alert.xml --active 2s {options} --output air.ts --start-at {START} --duration 4s"));
        let events = desk.json("receive --input air.ts --service urn:x-ipdc:service:rtp");
        let names = Vec::from_iter(
            brief(&events).into_iter().map(|each| each.split(" 3/").next().unwrap().to_owned()),
        );
        // The alert is whole in the first burst, or on RTP in the second.
        assert!(
            matches!(
                &names.join(", ")[..],
                "0 loaded, 0 active, 2 cancelled" | "1 loaded, 1 active, 2 cancelled"
            ),
            "{options}: {names:?}"
        );
        assert!(events[0]["time"].as_str().unwrap().starts_with("2027-01-01T00:00:0"));
        let summary = summary(&desk, "air.ts");
        assert!(
            summary.contains("tables: PAT, PMT, SDT, NIT, TDT, INT")
                && summary.contains("\"0 departures"),
            "{summary}"
        );
    }
    assert_eq!(
        desk.write("notes.ts", "let x = 1;").fail("send examples/alert.xml --output notes.ts").0,
        1
    );
}

#[test]
fn a_sticks_recording_with_parity_bytes_and_damage_gives_the_file() {
    let (desk, mut rng) = (Desk::new(), fastrand::Rng::with_seed(1));
    desk.write("big.bin", noise(90_000))
        .run(&format!("send big.bin --apart all --type 300 --output air.ts --start-at {START}"));
    let mut recording = noise(77);
    for (index, packet) in desk.read("air.ts").chunks(188).enumerate() {
        let mut packet = [packet, &noise(16)].concat();
        let copies = match index % 150 {
            100 => 0,
            101 => 2,
            _ => 1,
        };
        if index % 150 == 99 {
            packet[1] |= 0x80;
            rng.fill(&mut packet[2..]);
        }
        recording.extend(packet.repeat(copies));
    }
    let mut extract = desk
        .command("extract - --out out --json")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    extract.stdin.take().unwrap().write_all(&recording).unwrap();
    let listed = stdout(extract.wait_with_output().unwrap());
    let file = listed
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .find(|each| each["size"] == 90_000)
        .unwrap();
    assert!(desk.read(file["path"].as_str().unwrap()) == noise(90_000));

    let stream =
        desk.write("stick.bin", recording).json("inspect stick.bin").remove(0)["transport_stream"]
            .take();
    assert_eq!(
        (&stream["packet_size"], &stream["streams"][0]["lost_frames"]),
        (&204.into(), &0.into())
    );
    assert!(stream["streams"][0]["repaired_frames"].as_u64() >= Some(3), "{stream}");
}

#[test]
fn a_capture_is_encapsulated_whole_with_a_stream_for_each_group() {
    let desk = Desk::new();
    desk.write("big.bin", noise(300_000))
        .run(&format!("send big.bin --bitrate 900k --output air.pcap --start-at {START}"));
    let sorted = |name| BTreeSet::from_iter(payloads(&desk.read(name)));
    for options in ["", "--period 0s", "--period 250ms"] {
        desk.run(&format!("encapsulate --input air.pcap --output air.ts {options}"));
        assert!(sorted("air.ts") == sorted("air.pcap"), "{options}");
        assert!(
            summary(&desk, "air.ts").contains("PID 0x0103")
                && summary(&desk, "air.ts").contains("\"0 departures")
        );
    }
    let (status, error) = desk.fail("encapsulate --input air.pcap --output air.ts --bitrate 100k");
    assert!(status == 1 && error.contains("faster than their stream's bitrate"), "{error}");
    assert_eq!(desk.fail("encapsulate --input air.pcap --output air.pcap").0, 2);
}

#[test]
fn the_summary_of_a_capture_comes_first() {
    let printed =
        Desk::new().run(&format!("inspect {}", repository("captures/rtp-trigger.pcap").display()));
    let lines = Vec::from_iter(printed.lines().skip(1).take(4));
    assert!(
        lines[0] == "summary:"
            && lines[1].contains("1 RTP stream")
            && lines[3].contains("0 departures"),
        "{lines:?}"
    );
}

#[test]
fn a_modulator_gets_seven_packets_a_datagram_in_udp_or_rtp() {
    for (scheme, header) in [("udp", 0), ("rtp", 12)] {
        let (desk, socket) = (Desk::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
        let options = own_groups(
            &desk,
            &format!(
                "[link]\nbitrate = '1M'\noutput = '{scheme}://{}'",
                socket.local_addr().unwrap()
            ),
        );
        let _sender =
            Running::start(desk.command(&format!(
                "send examples/flood.cap --config c.toml --duration 60s {options}"
            )));
        socket.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        let (mut stream, mut datagram) = (Vec::new(), [0; 2000]);
        // Two seconds.
        for _ in 0..190 {
            assert_eq!(socket.recv(&mut datagram).unwrap(), header + 1316);
            assert!(datagram.starts_with(if header > 0 { &[0x80, 33] } else { &[0x47] }));
            stream.extend(&datagram[header..header + 1316]);
        }
        assert_eq!(
            desk.write("air.ts", stream).json(&format!("receive --input air.ts {options}"))[1]["event"],
            "active"
        );
    }
}

#[test]
fn an_alert_goes_from_the_groups_through_encapsulate_to_a_live_receiver() {
    let desk = Desk::new();
    let (options, output) = (own_groups(&desk, ""), format!("rtp://239.255.73.9:{}", free_port()));
    let channel =
        String::from_utf8(desk.read("c.toml")).unwrap().rsplit('\'').nth(1).unwrap().to_owned();
    let mut receiver = Running::start(
        desk.command(&format!("receive --input {output} --json --duration 60s {options}")),
    );
    let groups = format!("{},{channel}", options.split(' ').nth(1).unwrap());
    let _encapsulator =
        Running::start(desk.command(&format!(
            "encapsulate {groups} --period 200ms --output {output} --duration 60s"
        )));
    let _sender = Running::start(
        desk.command(&format!("send examples/flood.cap --config c.toml --duration 60s {options}")),
    );
    assert!(receiver.lines().nth(1).unwrap().unwrap().contains("\"active\""));
}

#[test]
fn other_groups_share_a_senders_multiplex_on_standard_output() {
    let (desk, television) =
        (Desk::new(), std::net::SocketAddr::from(([127, 0, 0, 1], free_port())));
    let options =
        own_groups(&desk, &format!("[[link.stream]]\ngroups = ['{television}']\nperiod = '200ms'"));
    let mut sender = Running::start(desk.command(&format!(
        "send examples/flood.cap --config c.toml --link - --duration 60s {options}"
    )));
    let (mut pipe, mut stream, socket) =
        (sender.0.stdout.take().unwrap(), Vec::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    while !payloads(&stream).contains(&b"picture".to_vec()) {
        socket.send_to(b"picture", television).unwrap();
        assert!(pipe.by_ref().take(100_000).read_to_end(&mut stream).unwrap() > 0);
    }
    sender.signal("INT");
    pipe.read_to_end(&mut stream).unwrap();
    assert!(
        stream.chunks(188).all(|packet| packet[0] == 0x47) && sender.0.wait().unwrap().success()
    );
}

#[test]
fn a_pipe_runs_on_its_own_clock_if_it_is_poured_and_on_this_machines_if_it_stays_open() {
    let desk = Desk::new();
    desk.run(&format!(
        "send examples/alert.xml --launch-at +3s --active 1s --output air.ts --start-at {START}"
    ));
    let mut receiver = Running(
        desk.command("receive --input - --json --duration 60s")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    // As from a tuner that then loses its signal.
    let mut pipe = receiver.0.stdin.take().unwrap();
    pipe.write_all(&desk.read("air.ts")).unwrap();
    let mut events = receiver
        .lines()
        .map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap()["event"].take());
    assert_eq!(
        Vec::from_iter(events.by_ref().take(4)),
        ["loaded", "waiting", "active", "cancelled"]
    );
    drop(pipe);
    assert_eq!((events.next(), receiver.0.wait().unwrap().code()), (None, Some(0)));

    let poured = desk
        .program("sh", "-c")
        .args(["cat air.ts | \"$0\" receive --input -", env!("CARGO_BIN_EXE_ipdc")])
        .output();
    assert!(stdout(poured.unwrap()).starts_with("2027-01-01T00:00:00.0"));
}

#[test]
fn a_stream_that_has_not_got_out_is_a_failure_and_a_closed_pipe_ends_it() {
    let desk = Desk::new();
    let send = format!(
        "send examples/alert.xml --config c.toml {}",
        own_groups(&desk, "[link]\nname = 'a'")
    );
    assert!(desk.run("check c.toml").contains("valid; channels: a"));
    let (status, error) = desk.fail(&format!("{send} --link /dev/full --duration 200ms"));
    assert!(status == 1 && error.contains("No space left"), "{error}");
    let mut sender = Running::start(desk.command(&format!("{send} --link -")));
    sender.0.stdout.take().unwrap().read_exact(&mut [0; 1000]).unwrap();
    assert!(sender.0.wait().unwrap().success());
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_same_datagrams_with_every_crc_good() {
    let desk = Desk::new();
    desk.write("big.bin", noise(100_000));
    for options in ["", "--ipv6"] {
        desk.run(&format!("send big.bin {options} --output air.pcap"));
        for period in ["1s", "0s"] {
            desk.run(&format!("encapsulate --input air.pcap --output air.ts --period {period}"));
            let checks = "-o mpeg_sect.verify_crc:TRUE --disable-protocol alc";
            let fields = |file, field| {
                let lines = tshark(&desk, file, &format!("{checks} -T fields -e {field}"));
                Vec::from_iter(
                    lines
                        .iter()
                        .flat_map(|line| line.split(','))
                        .filter(|each| !each.is_empty())
                        .map(str::to_owned),
                )
            };
            assert!(
                BTreeSet::from_iter(fields("air.ts", "udp.payload"))
                    == BTreeSet::from_iter(fields("air.pcap", "udp.payload"))
            );
            let (crcs, checksums) =
                (fields("air.ts", "mpeg_sect.crc.status"), fields("air.ts", "udp.checksum.status"));
            assert!(
                checksums.len() > 70
                    && crcs.len() > checksums.len()
                    && crcs.iter().chain(&checksums).all(|each| each == "1")
            );
            assert_eq!(
                tshark(&desk, "air.ts", &format!("{checks} -Y _ws.malformed||mp2t.cc.drop")),
                [""; 0]
            );
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn shared_streams_and_tables_of_others_are_read_as_their_judges_read_them() {
    let (desk, folder) = (Desk::new(), repository("../shared/inputs/link"));
    let inspect =
        |name: &str| desk.json(&format!("inspect {}", folder.join(name).display())).remove(0);
    let count = |report: &Value, text: &str| report.to_string().matches(text).count();

    for int in [
        inspect("eutelsat-int.bin")["sections"][0].take(),
        inspect("eutelsat-int.ts")["transport_stream"]["tables"][0].take(),
    ] {
        assert_eq!((&int["platform_id"], &int["version"]), (&4.into(), &6.into()));
        assert_eq!([count(&int, "\"location\""), count(&int, "/32")], [7, 29]);
    }
    assert_eq!(inspect("eutelsat-psi.bin")["sections"].as_array().unwrap().len(), 6);
    assert_eq!(
        inspect("tsduck-int-descriptors.ts")["transport_stream"]["tables"][0]["table"],
        "INT"
    );
    let parity =
        inspect("tsduck-mpe-fec.ts")["transport_stream"]["streams"][0]["odd_sections"].take();
    let fields = |each: &Value| {
        ["delta_t", "table_boundary", "frame_boundary", "address", "padding_columns"]
            .map(|name| each[name].to_string())
            .join(" ")
    };
    assert_eq!(
        Vec::from_iter(parity.as_array().unwrap().iter().map(fields)),
        ["1234 true false 98765 45", "2345 false true 147 45", "852 true false 963 45"]
    );

    let stream = inspect("synthetic-dvbh.ts")["transport_stream"]["streams"][0].take();
    let burst = |each: &Value| {
        ["first_packet", "last_packet", "datagram_sections", "parity_columns"]
            .map(|name| each[name].as_u64().unwrap())
    };
    assert_eq!(
        Vec::from_iter(stream["bursts"].as_array().unwrap().iter().map(burst)),
        [[10, 143, 8, 64], [610, 726, 13, 16], [1210, 1218, 4, 0]]
    );
    let digest = Sha256::digest(
        payloads(&std::fs::read(folder.join("synthetic-dvbh.ts")).unwrap()).concat(),
    );
    assert_eq!(
        String::from_iter(digest.iter().map(|byte| format!("{byte:02x}"))),
        "80a7513903e49a3366aa6363290849c7e40047c369f849ff35e804ec8d8e08dd"
    );
}
