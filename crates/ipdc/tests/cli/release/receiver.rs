//! Handsets are not updated with the headend: the released receiver shows what today's sends.

use super::*;

/// Each way to send, and what a receiver needs to hear it.
const BEARERS: [(&str, &str); 5] = [
    ("", ""),
    ("--ipv6", ""),
    ("--fec raptor", ""),
    ("--fec raptorq", ""),
    ("--transport rtp --sdp-out air.sdp", "--sdp air.sdp"),
];

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_shows_an_alert_its_update_its_cancel_and_a_new_launch() {
    for (send, receive) in BEARERS {
        let mut air = Air::new();
        air.desk.write("first.txt", "Flood").write("second.txt", "The bridge is closed");
        air.send(0, &format!("first.txt --id 1 --duration 3s {send}"));
        air.send(10, &format!("second.txt --id 1 --duration 3s {send}"));
        air.send(20, &format!("--id 1 --action cancel --duration 3s {send}"));
        air.send(30, &format!("--id 1 --action launch --duration 3s {send}"));
        air.send(40, &format!("--id 1 --action remove --duration 3s {send}"));
        assert_eq!(
            air.on_released_receiver(receive).changes,
            [
                "0 sounds 3/1: Flood",
                "10 changes 3/1: The bridge is closed",
                "20 ends 3/1",
                "30 sounds 3/1: The bridge is closed",
                "40 ends 3/1",
            ],
            "{send}"
        );
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_shows_a_cap_alert_its_update_and_its_cancel() {
    for (send, receive) in BEARERS {
        let mut air = Air::new();
        air.desk.write("update.cap", follow_up("Update", 10, "Aftershocks"));
        let names_update =
            " quakes@example.org,quake-Update,2080-01-01T00:00:10+00:00</references>";
        air.desk.write(
            "cancel.cap",
            follow_up("Cancel", 20, "It is over").replace("</references>", names_update),
        );
        air.send(0, &format!("release/messages/quake.cap --duration 3s {send}"));
        air.send(10, &format!("update.cap --duration 3s {send}"));
        air.send(20, &format!("cancel.cap --duration 3s {send}"));

        let screen = air.on_released_receiver(receive);
        let (key, content) = screen.held.first_key_value().unwrap();
        assert_eq!(
            screen.changes,
            [
                format!("0 sounds {key}: Example: strong shaking"),
                format!("10 changes {key}: Aftershocks"),
                format!("20 ends {key}"),
            ],
            "{send}"
        );
        assert_eq!(content.payload, air.desk.read("update.cap"), "{send}");
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_shows_a_fetched_message_only_once_it_is_launched() {
    for (send, receive) in BEARERS {
        let mut air = Air::new();
        air.send(0, &format!("release/messages/quiz.toml --duration 3s {send}"));
        air.send(10, &format!("--type 300 --id 1 --action launch --duration 3s {send}"));
        assert_eq!(
            air.on_released_receiver(receive).changes,
            ["10 sounds 300/1: Which river is the longest?"],
            "{send}"
        );
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_keeps_to_the_launch_time_and_the_active_time() {
    for (send, receive) in BEARERS {
        let mut air = Air::new();
        let times = "--launch-at +3s --active 4s --duration 10s";
        air.send(0, &format!("release/messages/drill.toml {times} {send}"));
        assert_eq!(
            air.on_released_receiver(receive).changes,
            ["3 sounds 3/2: This is a drill", "7 ends 3/2"],
            "{send}"
        );
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_shows_a_signed_broadcast() {
    for (send, receive) in BEARERS {
        let mut air = Air { desk: Desk::with_fixtures().with_keys(), ..Air::new() };
        air.desk.write("alert.txt", "Flood").write("map.png", noise(9000));
        let options =
            format!("--id 1 --key working.key --certificate working.cert --duration 3s {send}");
        air.send(0, &format!("alert.txt --media map.png {options}"));
        air.send(10, &format!("--action cancel {options}"));
        let screen = air.on_released_receiver(receive);
        assert_eq!(screen.changes, ["0 sounds 3/1: Flood", "10 ends 3/1"], "{send}");
        assert!(screen.held["3/1"].media == [noise(9000)], "{send}");
    }
}

/// An alert with a large picture sounds once, with its text, and the picture arrives whole.
#[track_caller]
fn assert_text_and_picture(send: &str, receive: &str) {
    let mut air = Air::new();
    air.desk.write("alert.txt", "Flood").write("map.png", noise(70_000));
    air.send(0, &format!("alert.txt --id 1 --media map.png --bitrate 2M --duration 2s {send}"));

    let screen = air.on_released_receiver(receive);
    assert_eq!(screen.changes, ["0 sounds 3/1: Flood"], "{send}");
    assert!(screen.held["3/1"].media == [noise(70_000)], "{send}");
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_gets_large_media_inline_and_apart() {
    for (send, receive) in BEARERS {
        for apart in ["", "--apart none", "--apart media"] {
            assert_text_and_picture(&format!("{apart} {send}"), receive);
        }
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_has_a_payload_that_travels_apart_when_it_sounds() {
    for (send, receive) in BEARERS {
        assert_text_and_picture(&format!("--apart all {send}"), receive);
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_shows_each_message_of_an_aggregate() {
    for (send, receive) in BEARERS {
        let mut air = Air::new();
        air.desk.write("a.txt", "Rain").write("b.txt", "Wind").write("c.txt", "Sun");
        air.send(0, &format!("a.txt b.txt c.txt --type 300 --id 1 --duration 3s {send}"));
        let report = air.desk.json("inspect air.pcap")[0].to_string();
        assert!(report.contains(r#""aggregate":true"#), "{send}: nothing was aggregated");

        let mut changes = air.on_released_receiver(receive).changes;
        changes.sort();
        assert_eq!(
            changes,
            ["0 sounds 300/1: Rain", "0 sounds 300/2: Wind", "0 sounds 300/3: Sun"],
            "{send}"
        );
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_makes_up_for_loss_with_repair_symbols() {
    for fec in ["raptor", "raptorq"] {
        let mut air = Air::new();
        air.desk.write("alert.bin", noise(70_000));
        air.send(0, &format!("alert.bin --id 1 --fec {fec} --repair 50 --bitrate 2M"));

        // The capture has one cycle, so a lost symbol never comes again.
        let mut reader = ipdc_net::CaptureReader::new(&air.capture[..]).unwrap();
        let mut writer = ipdc_net::CaptureWriter::new(Vec::new()).unwrap();
        let mut lost = 0;
        let mut pass_on = |time, datagram: ipdc_net::Datagram<'_>| {
            let symbol = ipdc_flute::Packet::parse(datagram.payload).unwrap().symbol_id();
            if symbol.is_some_and(|(_, symbol)| symbol % 10 == 9) {
                lost += 1;
            } else {
                writer.write(time, datagram).unwrap();
            }
        };
        while reader.read(&mut pass_on).unwrap() {}
        assert!(lost >= 5, "{fec}");
        air.desk.write("air.pcap", writer.finish().unwrap());

        let content = &air.on_released_receiver("").held["3/1"];
        assert!(content.is_showing && content.payload == noise(70_000), "{fec}");
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_finds_services_and_filters_by_name() {
    let mut air = Air::new();
    let platform = "--config examples/headend.toml --duration 3s";
    air.send(0, &format!("release/messages/drill.toml --filter region=south {platform}"));
    air.send(10, &format!("release/messages/quiz.toml --action launch --channel quiz {platform}"));
    assert_eq!(
        air.on_released_receiver("--filter region=south").changes,
        ["0 sounds 3/2: This is a drill"]
    );
    assert_eq!(
        air.on_released_receiver("--filter region=north --service urn:example:tv").changes,
        ["10 sounds 300/1: Which river is the longest?"]
    );
}
