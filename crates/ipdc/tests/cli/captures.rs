//! `receive --input`, `extract` and `inspect`.

use ipdc_flute::{File, Sender, SenderConfig, Tsi};
use ipdc_net::{CaptureWriter, Datagram, Timestamp};
use serde_json::json;

use super::*;

#[test]
fn each_kept_capture_gives_its_events_and_so_does_a_new_one_like_it() {
    for path in files_in("captures", ".pcap") {
        let case: Value =
            serde_json::from_slice(&std::fs::read(path.with_extension("json")).unwrap()).unwrap();
        let (desk, [send, receive]) =
            (Desk::new(), ["send", "receive"].map(|name| case[name].as_str().unwrap()));
        desk.write("kept.pcap", std::fs::read(&path).unwrap());
        assert_eq!(
            json!(brief(&desk.json(&format!("receive --input kept.pcap {receive}")))),
            case["events"],
            "{path:?}"
        );
        assert_eq!(json!(brief(&desk.round_trip(send, receive))), case["events"], "{path:?}");
        assert_eq!(desk.json("inspect air.pcap")[0]["departures"], json!([]), "{path:?}");
    }
}

#[test]
fn each_vector_is_explained_as_its_json_says() {
    let desk = Desk::new();
    for path in
        [".hex", ".xml", ".mime", ".sdp"].iter().flat_map(|suffix| files_in("testvectors", suffix))
    {
        let expected: Value =
            serde_json::from_slice(&std::fs::read(path.with_extension("json")).unwrap()).unwrap();
        desk.write("vector", vector(path.file_name().unwrap().to_str().unwrap()));
        assert_eq!(desk.json("inspect vector"), [expected], "{path:?}");
    }
}

#[test]
fn events_have_the_promised_fields_and_payloads_are_saved() {
    let desk = Desk::new();
    desk.write("map.png", noise(70_000));
    let events =
        desk.round_trip("examples/flood.toml --media map.png --active 1s --duration 4s", "");
    let size = desk.read("examples/alert.xml").len();
    assert_eq!(
        events[0]["payload"],
        json!({ "content_type": "text/xml", "size": size, "path": "out/3-1048-1.xml" })
    );
    assert_eq!(events[0]["filters"], json!([{ "id": 1, "value": 7 }]));
    assert_eq!(
        (&events[2]["event"], &events[2]["reason"]),
        (&json!("cancelled"), &json!("active-time"))
    );
    assert_eq!(
        (desk.read("out/3-1048-1.xml"), desk.read("out/3-1048-1.media-1.png")),
        (desk.read("examples/alert.xml"), noise(70_000))
    );
}

#[test]
fn filters_types_and_services_choose_what_is_printed() {
    let desk = Desk::new();
    let events = desk.round_trip(
        "examples/alert.xml --config examples/headend.toml --filter region=south",
        "--filter region=north",
    );
    assert_eq!(events.len(), 0);
    for (options, count) in [
        ("--filter Region=South", 2),
        ("--filter 1=7 --filter 2=1 --filter-mode any", 0),
        ("--type 300", 0),
        ("--type text/xml", 2),
    ] {
        assert_eq!(
            desk.json(&format!("receive --input air.pcap {options}")).len(),
            count,
            "{options}"
        );
    }
    let services = desk.json("receive --input air.pcap --list-services");
    assert_eq!(
        services.iter().map(|each| each["kind"].as_str().unwrap()).collect::<Vec<_>>(),
        ["standalone", "component", "related"]
    );
}

#[test]
fn an_sdp_that_send_writes_leads_receive_to_the_stream() {
    let events = Desk::new().round_trip(
        "examples/alert.xml --id 1 --transport rtp --apart all --sdp-out a.sdp",
        "--sdp a.sdp",
    );
    assert_eq!(brief(&events), ["0 loaded 3/1", "0 active 3/1"]);
    assert!(events[0]["payload"]["size"].is_number());
}

#[test]
fn a_cut_off_capture_gives_what_it_has_and_a_warning() {
    let desk = Desk::new();
    desk.round_trip("examples/alert.xml --duration 1s", "");
    let whole = desk.read("air.pcap");
    let output = desk
        .write("cut.pcap", &whole[..whole.len() - 9])
        .command("receive --input cut.pcap")
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&output.stderr)
            .contains("warning: cut.pcap: the capture is cut off")
    );
    assert_eq!(stdout(output).lines().count(), 2);
}

/// Two rounds of a plain FLUTE session on an unusual port, without the packets that `lost` picks.
fn capture_of(files: &[File], lost: impl Fn(usize) -> bool) -> Vec<u8> {
    let start: Timestamp = START.parse().unwrap();
    let (mut sender, mut writer) = (
        Sender::new(SenderConfig::new(Tsi(9)), start).unwrap(),
        CaptureWriter::new(Vec::new()).unwrap(),
    );
    sender.insert_together(files).unwrap();
    let (mut packet, mut count) = (Vec::new(), 0);
    for now in [start, start.shifted(2_000_000_000)] {
        while sender.poll_transmit(now, &mut packet).is_some() {
            if !lost(count) {
                writer
                    .write(
                        now,
                        Datagram::new(
                            [127, 0, 0, 1].into(),
                            "239.255.0.9:1234".parse().unwrap(),
                            &packet,
                        ),
                    )
                    .unwrap();
            }
            (count, _) = (count + 1, packet.clear());
        }
    }
    writer.finish().unwrap()
}

#[test]
fn extract_stays_in_its_folder_and_overwrites_nothing() {
    let desk = Desk::new();
    let names =
        ["../../escape", "link/through", "link", "same.txt", "same.txt", "same.txt/below", "mine"];
    let files: Vec<_> = (0u8..).zip(names).map(|(n, name)| File::new(name, vec![n])).collect();
    desk.write("a.pcap", capture_of(&files, |_| false))
        .write("outside/keep", "kept")
        .write("deep/out/mine", "mine");
    std::os::unix::fs::symlink(desk.path("outside"), desk.path("deep/out/link")).unwrap();

    let saved = desk.json("extract a.pcap --out deep/out");
    assert_eq!(saved.len(), names.len());
    for (n, each) in (0u8..).zip(&saved) {
        let path = desk.path(each["path"].as_str().unwrap()).canonicalize().unwrap();
        assert!(
            path.starts_with(desk.path("deep/out").canonicalize().unwrap())
                && std::fs::read(&path).unwrap() == [n],
            "{each}"
        );
    }
    assert_eq!(
        (std::fs::read_dir(desk.path("outside")).unwrap().count(), desk.read("deep/out/mine")),
        (1, b"mine".into())
    );
    assert_eq!(desk.json("extract a.pcap --out deep/out"), saved);
}

#[test]
fn inspect_measures_loss_period_and_bitrate() {
    let desk = Desk::new();
    desk.write(
        "a.pcap",
        capture_of(&[File::new("a", noise(28_000))], |n| [5, 6, 20, 26].contains(&n)),
    );
    let session = &desk.json("inspect a.pcap")[0]["sessions"][0];
    assert_eq!([&session["lost_packets"], &session["carousel_period_s"]], [&json!(4), &json!(2.0)]);
    assert_eq!(session["objects"][0]["missing_symbols"], "1 of 20");

    desk.write("big", noise(99_000)).round_trip("big --bitrate 1M --transport rtp", "");
    let report = &desk.json("inspect air.pcap")[0];
    assert!(report["bitrate"].as_u64().unwrap().abs_diff(1_000_000) < 100, "{}", report["bitrate"]);
    assert_eq!(
        report["sessions"][2]["messages"][0]["content"]["messages"][0]["payload"]["size"],
        99_000
    );
}

#[test]
fn a_closed_pipe_ends_it_cleanly() {
    let desk = Desk::new();
    desk.round_trip("examples/alert.xml", "");
    for line in [
        "receive --input air.pcap",
        "inspect air.pcap",
        "extract air.pcap --out x",
        "send examples/alert.xml --output - --duration 9s",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        assert_eq!(
            desk.command(line).stdout(writer).output().unwrap().status.code(),
            Some(0),
            "{line}"
        );
    }
}
