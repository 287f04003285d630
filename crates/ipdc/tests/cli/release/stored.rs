//! The `sent.json` and the receiver's snapshot that the release wrote. `record` says what they hold.

use super::*;

/// A sender and a receiver that were stopped under the release.
fn upgraded() -> Air {
    let air = Air::new();
    air.desk.copy_fixture("sent.json").copy_fixture("receiver.state");
    air
}

const RESTORED: [&str; 2] = [
    "30 restores 3/1: Flood: leave the river banks",
    "30 restores 3/30208: Example: strong shaking",
];

/// What the restarted receiver does once it has restored its alerts.
#[track_caller]
fn after_restoring(air: &Air) -> Vec<String> {
    let mut changes = air.on_todays_receiver("--state receiver.state").changes;
    let later = changes.split_off(RESTORED.len().min(changes.len()));
    changes.sort();
    assert_eq!(changes, RESTORED);
    later
}

#[test]
fn unchanged_messages_are_repeats_and_sound_nothing_again() {
    let mut air = upgraded();
    let printed = air.send(30, "release/messages/river.toml release/messages/quake.cap");
    for key in ["3/1", "3/30208"] {
        assert!(printed.contains(&format!("{key} version 1 (unchanged")), "{printed}");
    }
    assert_eq!(after_restoring(&air), [""; 0]);
}

#[test]
fn versions_and_ids_go_on_counting() {
    let mut air = upgraded();
    air.desk.write("news.txt", "The bridge is closed");
    air.desk.write("cancel.cap", follow_up("Cancel", 40, "It is over"));
    for (second, arguments, expected) in [
        (30, "news.txt --id 1", "launch 3/1 version 2,"),
        (35, "--id 2 --action launch", "launch 3/2 version 3,"),
        (40, "cancel.cap", "cancel 3/30208 version 2,"),
        (45, "news.txt", "launch 3/30209 version 1,"),
    ] {
        let printed = air.send(second, arguments);
        assert!(printed.contains(expected), "{printed}");
    }
    assert_eq!(
        after_restoring(&air),
        [
            "30 changes 3/1: The bridge is closed",
            "35 sounds 3/2: This is a drill",
            "40 ends 3/30208",
            "45 sounds 3/30209: The bridge is closed",
        ]
    );
}

#[test]
fn the_sender_still_has_the_content_and_the_filters() {
    let mut air = upgraded();
    air.send(30, "--id 1 --action launch");
    let screen = air.on_todays_receiver("--filter 1=7");
    assert_eq!(screen.changes, ["30 sounds 3/1: Flood: leave the river banks"]);
    assert_eq!(screen.held["3/1"].media, [air.desk.read("release/messages/map.svg")]);
    assert_eq!(air.on_todays_receiver("--filter 1=8").changes, [""; 0]);
}

#[test]
fn the_receiver_still_has_the_content_and_the_timers() {
    let mut air = upgraded();
    // Any traffic will do to move the capture's clock on.
    air.send(30, "release/messages/quiz.toml --id 9 --duration 2m");
    let screen = air.on_todays_receiver("--state receiver.state");
    assert_eq!(screen.changes[RESTORED.len()..], ["120 sounds 300/2: Vote now", "130 ends 300/2"]);

    let message = |name: &str| air.desk.read(&format!("release/messages/{name}"));
    assert_eq!(screen.held["3/1"].media, [message("map.svg")]);
    assert_eq!(screen.held["3/2"].text, "This is a drill");
    assert_eq!(screen.held["3/30208"].payload, message("quake.cap"));
    assert_eq!(screen.held["300/1"].payload, message("map.svg"));
}

#[test]
fn the_receiver_does_not_sound_an_old_version_of_a_cancelled_alert() {
    let air = Air::new();
    air.desk.copy_fixture("air.pcap");
    let without_state = air.on_todays_receiver("").changes;
    assert!(
        without_state.contains(&"0 sounds 3/2: This is a drill".to_owned()),
        "{without_state:?}"
    );
    air.desk.copy_fixture("receiver.state");
    let changes = air.on_todays_receiver("--state receiver.state").changes;
    assert!(changes.iter().all(|change| change.contains("restores")), "{changes:?}");
}
