//! Changes as a handset sees them that has missed some, or joins late.

use super::*;

fn alert(words: &str) -> Draft {
    text(ALERT, words).id(MessageId(1))
}

#[test]
fn a_fresh_launch_sounds_and_runs_its_full_time_on_a_handset_that_missed_the_cancel() {
    for (config, handset) in transports() {
        let mut air = Air::new(config);
        let key = air.publish(alert("watch"));
        air.until(10.0).publish(Draft::act(key, Action::Cancel));
        air.until(30.0).publish(alert("evacuate").active_time(seconds(20.0)));
        let events = air.until(60.0).heard_in(&[0.0..5.0, 30.0..35.0], handset);
        assert_eq!(screen(&events), ["0 sounds watch", "30 ends", "30 sounds evacuate", "50 ends"]);
    }
}

#[test]
fn no_number_of_missed_versions_hides_a_fresh_launch() {
    for missed in [126, 127, 128, 254, 255, 256, 511] {
        for (config, handset) in transports() {
            let mut air = Air::new(config);
            let key = air.publish(alert("old"));
            air.until(5.0);
            for _ in 0..missed {
                air.publish(Draft::act(key, Action::Cancel));
            }
            air.until(6.0).publish(alert("new"));
            let events = air.until(9.0).heard_in(&[0.0..4.0, 6.0..9.0], handset);
            assert_eq!(screen(&events), ["0 sounds old", "6 ends", "6 sounds new"], "{missed}");
        }
    }
}

#[test]
fn a_headend_that_has_lost_its_state_is_heard_under_a_used_id() {
    for clock_error in [0, -26 * 365 * 86_400] {
        let mut air = Air::new("");
        let key = air.publish(alert("old"));
        air.until(2.0).publish(Draft::act(key, Action::Cancel));
        let wall = air.until(4.0).set_clock(clock_error).read_clock();
        air.headend = Headend::new(Config::default(), wall).unwrap();
        air.publish(alert("new"));
        let events = air.until(6.0).heard_from(0.0, Default::default());
        assert_eq!(screen(&events), ["0 sounds old", "2 ends", "4 sounds new"]);
    }
}

/// Each change that neither launches nor ends at once.
fn lesser_changes(key: MessageKey) -> [Draft; 3] {
    [
        Draft::act(key, Action::Fetch),
        Draft::act(key, Action::Cancel).active_time(seconds(600.0)),
        Draft::act(key, Action::Remove).life_time(seconds(600.0)),
    ]
}

#[test]
fn no_later_change_undoes_a_cancel_or_takes_a_launch_from_a_late_joiner() {
    let key = MessageKey::new(3, 1);
    for (config, handset) in transports() {
        for change in lesser_changes(key) {
            let mut air = Air::new(config);
            air.publish(alert("flood"));
            air.until(5.0).publish(change.clone());
            let late = air.until(10.0).heard_from(6.0, handset.clone());
            assert_eq!(screen(&late), ["6 sounds flood"], "{change:?}");

            air.publish(Draft::act(key, Action::Cancel));
            air.until(15.0).publish(change.clone());
            let away = air.until(20.0).heard_in(&[0.0..9.0, 16.0..20.0], handset.clone());
            assert_eq!(screen(&away), ["0 sounds flood", "16 ends"], "{change:?}");
        }
    }
}

#[test]
fn a_launch_that_ends_before_an_earlier_one_would_have_leaves_a_cancel_on_air() {
    for (config, handset) in transports() {
        let mut air = Air::new(config);
        air.publish(alert("flood").active_time(seconds(100.0)));
        air.until(5.0).publish(alert("over soon").active_time(seconds(10.0)));
        let events = air.until(40.0).heard_in(&[0.0..4.0, 30.0..40.0], handset.clone());
        assert_eq!(screen(&events), ["0 sounds flood", "30 ends"]);
        assert_eq!(screen(&air.heard_from(11.0, handset)), [""; 0]);
        assert_eq!(air.until(101.0).headend.on_air().count(), 0);
    }
}

#[test]
fn a_late_joiner_ends_at_most_ten_seconds_after_the_first() {
    let mut air = Air::new("");
    air.publish(alert("flood").active_time(seconds(60.0)));
    air.until(120.0);
    for (joins, ends) in [(0.0, "60 ends"), (5.0, "65 ends"), (50.0, "70 ends")] {
        assert_eq!(screen(&air.heard_from(joins, Default::default()))[1], ends);
    }
}

#[test]
fn a_launch_that_is_extended_after_a_handset_has_ended_it_returns_without_a_sound() {
    let mut air = Air::new("");
    let key = air.publish(alert("flood").active_time(seconds(10.0)));
    air.until(5.0).publish(Draft::act(key, Action::Launch).active_time(seconds(30.0)));
    let events = air.until(40.0).heard_in(&[0.0..4.0, 20.0..40.0], Default::default());
    assert_eq!(screen(&events), ["0 sounds flood", "10 ends", "20 shows flood", "30 ends"]);
}

#[test]
fn a_corrected_district_ends_the_alert_in_one_and_sounds_it_in_the_other() {
    for (config, handset) in transports() {
        let mut air = Air::new(config);
        air.publish(alert("evacuate").filter("1=7".parse().unwrap()));
        air.until(5.0).publish(alert("evacuate").filter("1=8".parse().unwrap()));
        air.until(9.0);
        let seen_in = |district: &str| {
            screen(&air.heard_from(0.0, handset.clone().filter(district.parse().unwrap())))
        };
        assert_eq!(seen_in("1=7"), ["0 sounds evacuate", "5 ends"]);
        assert_eq!(seen_in("1=8"), ["5 sounds evacuate"]);
        assert_eq!(seen_in("1=7,8"), ["0 sounds evacuate"]);
    }
}

#[test]
fn a_scheduled_cancel_outlasts_a_restart_and_a_later_change() {
    let [_, (config, handset)] = transports();
    let mut air = Air::new(config);
    let key = air.publish(alert("flood"));
    air.until(1.0).publish(Draft::act(key, Action::Cancel).launch_at(START + seconds(30.5)));
    air.until(2.0).restart(key).until(8.0).publish(alert("rising"));
    let events = air.until(40.0).heard_from(4.0, handset);
    assert_eq!(screen(&events), ["4 sounds flood", "8 shows rising", "30 ends"]);
}

#[test]
fn a_scheduled_cancel_of_a_launch_that_is_over_takes_effect_at_once() {
    let [_, (config, handset)] = transports();
    let mut air = Air::new(config);
    let key = air.publish(alert("flood"));
    air.until(5.0).publish(Draft::act(key, Action::Cancel));
    air.until(10.0).publish(Draft::act(key, Action::Cancel).launch_at(START + seconds(14.0)));
    let events = air.until(20.0).heard_in(&[0.0..4.0, 10.0..20.0], handset);
    assert_eq!(screen(&events), ["0 sounds flood", "10 ends"]);
}

#[test]
fn a_trigger_finds_its_payload_from_a_successor() {
    let [_, (config, handset)] = transports();
    let mut air = Air::new(config);
    let key = air.publish(alert("flood").placement(Placement::AllApart));
    air.until(2.0).sent.retain(|each| each.destination.port() != 4002);
    let events = air.restart(key).until(4.0).heard_from(0.0, handset);
    assert_eq!(screen(&events), ["0 sounds ", "2 shows flood"]);
}

#[test]
fn a_version_that_waits_for_its_parts_does_not_leave_the_old_one_standing() {
    let mut air = Air::new("");
    let key = air.publish(text(QUIZ, "question"));
    let update = text(QUIZ, "last call").id(key.id).active_time(seconds(8.0));
    air.until(5.0).publish(update.media(noise(900_000)).placement(Placement::MediaApart));
    let events = air.until(20.0).heard_from(0.0, Default::default());
    assert_eq!(screen(&events), ["0 sounds question", "8 ends"]);
}

#[test]
fn an_update_of_a_waiting_launch_keeps_the_life_time_that_was_given() {
    let mut air = Air::new("");
    air.publish(alert("a").launch_at(START + seconds(10.0)).life_time(seconds(15.0)));
    air.until(5.0).publish(alert("b"));
    assert_eq!(
        screen(&air.until(30.0).heard_from(0.0, Default::default())),
        ["10 sounds b", "15 ends"]
    );
}

#[test]
fn a_smartcard_message_is_one_container_with_an_octet_stream() {
    let mut air = Air::new("");
    let apdu = || Draft::new(NotificationType::SMARTCARD).payload(noise(20));
    for (draft, field) in [
        (apdu().placement(Placement::AllApart), "apart"),
        (apdu().media(noise(9)), "media"),
        (text(NotificationType::SMARTCARD, "<a/>"), "payload"),
        (Draft::new(NotificationType::SMARTCARD).payload(Part::reference("http://a/")), "payload"),
    ] {
        assert_eq!(air.headend.publish(START, draft).unwrap_err().field(), field);
    }
    air.publish(apdu());
    air.publish(apdu());
    let fdt =
        String::from_utf8_lossy(&air.until(0.5).to_port(4001).next().unwrap().payload).into_owned();
    assert_eq!(fdt.matches("Content-Location=\"message-2-").count(), 2, "{fdt}");
}

#[test]
fn the_stamps_are_those_of_the_manual() {
    let (mut headend, key) = (Air::new("").headend, MessageKey::new(3, 1));
    let relaunch = Draft::act(key, Action::Launch).launch_at(START + seconds(240.0));
    let changes = [alert("flood"), alert("rising"), Draft::act(key, Action::Cancel), relaunch];
    let rows =
        include_str!("../../../../docs/stamps.md").lines().filter(|line| line.contains("| `179"));
    let stamps: Vec<_> = rows.map(|row| row.split('`').nth(1).unwrap()).collect();
    assert_eq!(stamps.len(), changes.len());
    for ((minute, draft), stamp) in (0..).zip(changes).zip(stamps) {
        let edition = headend.publish(START + seconds(60.0) * minute, draft).unwrap();
        let text = String::from_utf8(edition.to_message().emit().1).unwrap();
        assert!(text.contains(&format!(r#" x-ipdc-stamp="{stamp}""#)), "{text}");
    }
}

#[test]
fn a_longer_life_keeps_the_content_for_a_later_launch() {
    let mut air = Air::new("");
    let key = air.publish(alert("flood").active_time(seconds(5.0)).life_time(seconds(30.0)));
    air.until(20.0).publish(Draft::act(key, Action::Remove).life_time(seconds(200.0)));
    air.until(150.0).publish(Draft::act(key, Action::Launch));
    let late = air.until(152.0).heard_from(149.0, Default::default());
    assert_eq!(screen(&late), ["150 sounds flood"]);
}

#[test]
fn a_late_joiner_learns_the_filter_names_before_another_districts_alert() {
    const DISTRICTS: &str = "[[init]]\ntype = 3\n[[init.filter]]\nid = 1\nname = 'region'\nitems = { north = 7, south = 8 }";
    let mut air = Air::new(DISTRICTS);
    air.publish(alert("flood").filter("region=south".parse().unwrap()));
    air.until(12.0);
    let living_in = |rule: &str| ipdc_receiver::Config::new().filter(rule.parse().unwrap());
    for joined in (0..200).map(|step| 3.0 + f64::from(step) * 0.031) {
        assert_eq!(air.heard_from(joined, living_in("region=north")), [], "{joined}");
        let south = air.heard_from(joined, living_in("region=south"));
        assert!(south[1].time.since(START) < seconds(joined + 0.5), "{joined}");
    }
}

#[test]
fn a_payload_of_256_versions_ago_is_not_taken_for_a_new_launchs() {
    let [_, (config, handset)] = transports();
    let mut air = Air::new(config);
    let key = air.publish(alert("old").placement(Placement::AllApart));
    air.until(5.0);
    for _ in 0..255 {
        air.publish(Draft::act(key, Action::Cancel));
    }
    air.until(6.0).publish(alert("new").placement(Placement::AllApart));
    // The new payload's first transmission is lost, and its trigger is not.
    air.until(9.0).sent.retain(|each| {
        let is_first = (6.0..6.2).contains(&each.time.since(START).as_secs_f64());
        !is_first || each.destination.port() == 5004
    });
    let events = air.heard_in(&[0.0..4.0, 6.0..9.0], handset);
    assert_eq!(screen(&events), ["0 sounds old", "6 ends", "6 sounds new"]);
}

#[test]
fn a_cancel_that_is_due_before_its_launch_takes_effect_at_once() {
    let mut air = Air::new(transports()[1].0);
    let key = air.publish(alert("flood").launch_at(START + seconds(100.0)));
    air.publish(Draft::act(key, Action::Cancel).launch_at(START + seconds(50.0)));
    assert!(!air.headend.edition(key).unwrap().schedule.is_launched);
}
