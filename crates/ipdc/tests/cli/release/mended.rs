//! Faults that today's headend mends for the released receiver too.
//!
//! A run that is not sent into the capture is one that the handset has missed.

use super::*;

const TRANSPORTS: [(&str, &str); 2] =
    [("", ""), ("--transport rtp --sdp-out air.sdp", "--sdp air.sdp")];

impl Air {
    fn with_texts() -> Self {
        let air = Self::new();
        air.desk.write("a.txt", "Flood").write("b.txt", "Evacuate");
        air
    }

    #[track_caller]
    fn miss(&mut self, second: u8, arguments: &str) {
        let heard = self.capture.clone();
        self.send(second, arguments);
        self.capture = heard;
    }

    #[track_caller]
    fn expect_on_both_receivers(&self, options: &str, changes: &[&str]) {
        assert_eq!(self.on_released_receiver(options).changes, changes, "{options}");
        assert_eq!(self.on_todays_receiver(options).changes, changes, "{options}");
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_sounds_a_fresh_launch_though_it_missed_the_cancel() {
    for (send, receive) in TRANSPORTS {
        let mut air = Air::with_texts();
        air.send(0, &format!("a.txt --id 1 --duration 3s {send}"));
        air.miss(10, &format!("--id 1 --action cancel {send}"));
        air.send(20, &format!("b.txt --id 1 --active 10s --duration 15s {send}"));
        air.expect_on_both_receivers(
            receive,
            &["0 sounds 3/1: Flood", "20 ends 3/1", "20 sounds 3/1: Evacuate", "30 ends 3/1"],
        );
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_loses_no_launch_and_no_cancel_to_a_later_change() {
    for (send, receive) in TRANSPORTS {
        for change in ["fetch", "cancel --active 1h", "remove --life 2h"] {
            let mut air = Air::with_texts();
            air.miss(0, &format!("a.txt --id 1 {send}"));
            air.send(10, &format!("--id 1 --action {change} --duration 3s {send}"));
            air.miss(20, &format!("--id 1 --action cancel {send}"));
            air.send(30, &format!("--id 1 --action {change} --duration 3s {send}"));
            air.expect_on_both_receivers(receive, &["10 sounds 3/1: Flood", "30 ends 3/1"]);
        }
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_ends_an_alert_that_is_moved_to_another_district() {
    for (send, receive) in TRANSPORTS {
        let mut air = Air::with_texts();
        air.send(0, &format!("a.txt --id 1 --filter 1=7 --duration 3s {send}"));
        air.send(10, &format!("a.txt --id 1 --filter 1=8 --duration 3s {send}"));
        air.expect_on_both_receivers(
            &format!("{receive} --filter 1=7"),
            &["0 sounds 3/1: Flood", "10 ends 3/1"],
        );
        air.expect_on_both_receivers(&format!("{receive} --filter 1=8"), &["10 sounds 3/1: Flood"]);
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_returns_from_a_second_sender_while_an_emergency_is_on_air() {
    let mut air = Air::with_texts();
    air.desk.write("other.toml", "source = '127.0.0.2'");
    air.desk.write("later.toml", "id = 1\ntext = 'Flood'\nlaunch_at = '2080-01-01T00:00:40Z'");
    air.send(0, "later.toml --duration 45s");
    air.desk.run("send b.txt --type 300 --config other.toml --output other.pcap --start-at 2080-01-01T00:00:02Z");
    // The first sender's bootstrap session, the second's, and then the first's channel from 12 s on.
    let merge = "tshark -r air.pcap -Y udp.port==9214||frame.time_relative>12 -w first.pcap";
    for line in [merge, "mergecap -w air.pcap first.pcap other.pcap"] {
        let (program, arguments) = line.split_once(' ').unwrap();
        stdout(air.desk.program(program, arguments).output().unwrap());
    }
    air.expect_on_both_receivers("--type 3", &["40 sounds 3/1: Flood"]);
}

#[test]
fn a_change_of_timers_repeats_a_message_that_is_too_large_for_the_state_file() {
    let mut air = Air::new();
    air.desk.write("large.bin", noise(100_000));
    air.miss(0, "large.bin --id 1");
    air.send(10, "--id 1 --action cancel --active 2h");
    assert_eq!(air.on_todays_receiver("").held["3/1"].payload, noise(100_000));
    assert_eq!(air.desk.path("sent.json.content").read_dir().unwrap().count(), 1);
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_never_sounds_a_drill() {
    for (send, receive) in TRANSPORTS {
        let mut air = Air::with_texts();
        air.send(0, &format!("a.txt --id 1 --drill --launch-at +1s --duration 3s {send}"));
        air.send(5, &format!("--id 1 --action launch --duration 3s {send}"));
        air.send(10, &format!("--id 1 --action cancel {send}"));
        air.send(20, &format!("b.txt --id 1 --duration 3s {send}"));
        air.expect_on_both_receivers(receive, &["20 sounds 3/1: Evacuate"]);
        assert_eq!(
            air.on_todays_receiver(&format!("{receive} --drills")).changes[0],
            "1 sounds 3/1: Flood"
        );
    }
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_receiver_gets_a_large_alert_with_an_area_and_nothing_of_its_brief() {
    let mut air = Air::new();
    let more = format!(
        "<description>{:x?}</description><area><polygon>1,1 1,2 2,2</polygon></area></info>",
        noise(8000)
    );
    let alert =
        std::fs::read_to_string(fixture("messages/quake.cap")).unwrap().replace("</info>", &more);
    air.desk.write("a.cap", &alert);
    air.send(0, "a.cap --duration 3s");
    let events = json_lines(air.desk.released(&Air::receive("")));
    assert_eq!(
        Vec::from_iter(events.iter().map(|each| each["event"].as_str().unwrap())),
        ["loaded", "active"]
    );
    assert_eq!(air.desk.read(events[0]["payload"]["path"].as_str().unwrap()), alert.as_bytes());
    assert_eq!(air.desk.json("receive --input air.pcap --early")[1]["brief"], true);
}
