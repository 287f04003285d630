//! True messages and times that come again later.

use super::*;

#[test]
fn a_recorded_launch_undoes_no_cancel_also_after_a_restart() {
    for bearer in Bearer::ALL {
        for has_heard_launch in [true, false] {
            let (mut bench, recording) = (Bench::new(trusting()), launch(1, 0.0, "Flood"));
            if has_heard_launch {
                bench.send(bearer, &recording);
            }
            bench.until(60.0).send(bearer, &cancel(1, 60.0)).story();
            bench.send(bearer, &recording).tells(&["has been replaced"]);
            bench.restart_with(trusting()).story();
            bench.send(bearer, &recording).tells(&["has been replaced"]);
        }
    }
}

#[test]
fn a_recorded_cancel_ends_no_later_launch() {
    let mut bench = Bench::new(trusting());
    let again = signed_by(&authority(), alert(1, 3, Action::Launch, 120.0, "Again"));
    bench.until(120.0).push(&again).tells(&["active"]);
    bench.push(&cancel(1, 60.0)).tells(&["has been replaced"]);
}

#[test]
fn an_alert_that_is_void_by_the_signed_time_does_not_sound_whatever_the_handsets_clock_says() {
    let mut bench = Bench::new(trusting());
    bench.tell_time(&authority(), 2.0 * HOUR).push(&launch(1, 0.0, "Flood")).tells(&["is void"]);
    bench.tell_time(&authority(), 1.0).push(&launch(1, 0.0, "Flood")).tells(&["is void"]);
    bench.restart_with(trusting()).push(&launch(1, 0.0, "Flood")).tells(&["is void"]);
    assert!(bench.push(&launch(2, 2.0 * HOUR, "Quake")).story() == ["active 3/2"]);
}

#[test]
fn no_unsigned_time_moves_the_clock() {
    let mut bench = Bench::new(trusting());
    bench.tell_time(&authority(), 0.0).tell_time(&Signer::new(key(9)), DAY).report(86_400, 0);
    bench.receiver.handle_server_time(START, at(DAY));
    bench.push(&launch(1, 0.0, "Flood")).until(HOUR - 1.0).tells(&["active"]);
    assert_eq!(bench.receiver.signed_time(), Some(START));
}

#[test]
fn without_a_history_the_handsets_own_clock_refuses_what_was_void_over_a_day_ago() {
    let story = |config: Config, second: f64| {
        Bench::new(config).until(second).push(&launch(1, 0.0, "Flood")).story().concat()
    };
    assert_eq!(story(trusting(), HOUR + DAY), "active 3/1");
    assert!(story(trusting(), HOUR + DAY + 20.0).contains("max_age"));
    assert!(story(trusting().max_age(Duration::from_secs(60)), HOUR + 80.0).contains("max_age"));
}

#[test]
fn a_clock_that_is_years_behind_loses_nothing() {
    let later = 9.0 * 365.0 * DAY;
    let mut bench = Bench::new(trusting());
    bench.push(&launch(1, later, "Flood")).until(2.0 * HOUR);
    bench.expect(&["0 loaded Flood", "0 active", "3600 cancelled active-time"]);
}

#[test]
fn a_clock_that_is_set_ahead_once_the_time_is_signed_loses_nothing() {
    let mut receiver = Receiver::new(trusting(), Now::new(START, Duration::ZERO));
    receiver.handle_signed_time(
        Now::new(START, Duration::ZERO),
        &authority().sign_time(START).unwrap().to_string(),
    );
    let set_ahead = Now::new(at(400.0 * DAY), Duration::from_secs(1));
    receiver.handle_message(
        set_ahead,
        &MediaType::CONTAINER,
        launch(1, 1.0, "Flood").emit_container(),
    );
    assert_eq!(receiver.object(MessageKey::new(3, 1)).unwrap().1, State::Active);
}

#[test]
fn a_recording_that_was_shown_for_lack_of_the_time_ends_when_that_comes() {
    let mut bench = Bench::new(trusting());
    bench
        .until(5.0 * HOUR)
        .tell_time(&authority(), 0.0)
        .push(&launch(1, 0.0, "Flood"))
        .tells(&["active"]);
    bench
        .tell_time(&authority(), 5.0 * HOUR)
        .push(&launch(2, 5.0 * HOUR, "Quake"))
        .tells(&["active 3/2"]);
    bench
        .until(5.0 * HOUR + 2.0)
        .tell_time(&authority(), 5.0 * HOUR + 2.0)
        .tells(&["cancelled 3/1"]);
}

#[test]
fn a_recording_from_while_the_senders_clock_was_set_back_does_not_shorten_an_alert() {
    let set_back = authority().with_lead(Duration::from_secs(7200));
    let mut early = alert(1, 1, Action::Launch, 2.0 * HOUR, "Flood");
    early.stamp.as_mut().map(|stamp| (stamp.start, stamp.loaded) = (START, START)).unwrap();

    let mut bench = Bench::new(trusting());
    bench
        .until(2.0 * HOUR)
        .tell_time(&authority(), 2.0 * HOUR)
        .push(&launch(1, 2.0 * HOUR, "Flood"))
        .tells(&["active"]);
    bench.push(&signed_by(&set_back, early)).until(3.0 * HOUR - 1.0).tells(&[]);
    bench.until(3.0 * HOUR).tells(&["cancelled"]);
}

#[test]
fn a_servers_clock_that_jumps_ahead_and_back_ends_no_alert() {
    let mut bench = Bench::new(trusting());
    bench.push(&launch(1, 0.0, "Flood")).tells(&["active"]);
    for (second, lead, error) in [(1.0, 0, 2.0 * HOUR), (7.0, 7200, 0.0), (20.0, 7200, 0.0)] {
        let time =
            authority().with_lead(Duration::from_secs(lead)).sign_time(at(second + error)).unwrap();
        bench.receiver.handle_signed_time(at(second), &time.to_string());
    }
    bench.tells(&[]);
}
