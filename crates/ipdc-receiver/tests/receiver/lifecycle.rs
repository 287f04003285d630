//! The states, timers and actions of 6.3, row by row of table 3.

use Action::{Cancel, Fetch, Launch, Remove};

use super::*;

fn active() -> Bench {
    let mut bench = Bench::new(Config::new());
    bench
        .act(1, Launch, r#"active_time="10000" life_time="20000""#)
        .expect(&["0 loaded", "0 active"]);
    bench
}

#[test]
fn a_launch_runs_through_both_timers_and_repeats_restart_neither() {
    let mut bench = active();
    assert_eq!(bench.receiver.poll_timeout(), Some(at(10.0)));
    for second in 1..30 {
        bench.until(second.into()).act(1, Launch, r#"active_time="10000" life_time="20000""#);
    }
    bench.expect(&["10 cancelled active-time", "20 removed life-time"]);
    assert_eq!(bench.receiver.poll_timeout(), None);
}

#[test]
fn timers_default_to_the_init_container_and_then_to_an_hour_and_a_day() {
    Bench::new(Config::new()).act(1, Launch, "").until(1e5).expect(&[
        "0 loaded",
        "0 active",
        "3600 cancelled active-time",
        "86400 removed life-time",
    ]);

    let mut bench = Bench::new(Config::new());
    bench.act(1, Launch, r#"life_time="9000""#).until(1.0).log();
    let timers = r#"<InitFragment InitFragmentID="urn:dvb:ipdc:2008:Notification:NIC:timers" active_time="3000" life_time="6000"/>"#;
    bench.receiver.handle_message(at(1.0), &MediaType::INIT, init(300, timers));
    bench.until(10.0).expect(&["3 cancelled active-time", "9 removed life-time"]);
}

#[test]
fn active_time_counts_from_the_intended_launch() {
    let launch = |bench: &mut Bench| {
        bench
            .act(1, Launch, &format!(r#"launch_time="{}" active_time="4000""#, ntp(5)))
            .until(60.0)
            .log()
    };
    assert_eq!(
        launch(&mut Bench::new(Config::new())),
        ["0 loaded", "0 waiting", "5 active", "9 cancelled active-time"]
    );
    assert_eq!(
        launch(Bench::new(Config::new()).until(7.0)),
        ["7 loaded", "7 active", "9 cancelled active-time"]
    );
    assert_eq!(launch(Bench::new(Config::new()).until(9.0)), ["9 loaded"]);
}

#[test]
fn a_launch_time_is_read_across_the_ntp_wrap_of_2036() {
    let now: Timestamp = "2036-02-07T06:28:10Z".parse().unwrap();
    let mut receiver = Receiver::new(Config::new(), now);
    receiver.handle_message(
        now,
        &MediaType::GENERIC,
        generic(&version(1, Launch), r#"<TimingInformation launch_time="4"/>"#),
    );
    assert_eq!(receiver.poll_timeout(), Some(now + Duration::from_secs(10)));
}

#[test]
fn cancel_is_immediate_and_may_update_the_life_time() {
    active()
        .until(2.0)
        .act(2, Cancel, "")
        .until(30.0)
        .expect(&["2 cancelled action", "20 removed life-time"]);
    active()
        .until(2.0)
        .act(2, Cancel, r#"life_time="5000""#)
        .until(30.0)
        .expect(&["2 cancelled action", "5 removed life-time"]);
}

#[test]
fn cancel_with_an_active_time_only_sets_timers() {
    active()
        .until(2.0)
        .act(2, Cancel, r#"active_time="4000" life_time="6000""#)
        .until(30.0)
        .expect(&["4 cancelled active-time", "6 removed life-time"]);
    active()
        .until(5.0)
        .act(2, Cancel, r#"active_time="4000""#)
        .expect(&["5 cancelled active-time"]);
}

#[test]
fn remove_is_immediate_unless_it_has_a_life_time() {
    active().until(2.0).act(2, Remove, "").expect(&["2 removed action"]);
    active()
        .until(2.0)
        .act(2, Remove, r#"life_time="4000""#)
        .until(30.0)
        .expect(&["4 removed life-time"]);
    active()
        .until(2.0)
        .act(2, Remove, r#"active_time="3000" life_time="4000""#)
        .until(30.0)
        .expect(&["3 cancelled active-time", "4 removed life-time"]);
}

#[test]
fn fetch_loads_and_its_timing_serves_the_launch() {
    let mut bench = Bench::new(Config::new());
    bench
        .act(1, Fetch, &format!(r#"launch_time="{}" active_time="2000" life_time="9000""#, ntp(5)))
        .until(3.0)
        .expect(&["0 loaded"]);
    bench.act(2, Launch, "").until(30.0).expect(&[
        "3 waiting",
        "5 active",
        "7 cancelled active-time",
        "9 removed life-time",
    ]);
    active()
        .until(2.0)
        .act(2, Fetch, r#"active_time="3000""#)
        .until(5.0)
        .expect(&["3 cancelled active-time"]);
}

#[test]
fn a_waiting_object_can_be_cancelled_or_outlive_its_life_time() {
    let timing = format!(r#"launch_time="{}" life_time="4000""#, ntp(5));
    Bench::new(Config::new()).act(1, Launch, &timing).until(30.0).expect(&[
        "0 loaded",
        "0 waiting",
        "4 removed life-time",
    ]);
    Bench::new(Config::new())
        .act(1, Launch, &timing)
        .act(2, Cancel, r#"life_time="9000""#)
        .until(8.0)
        .expect(&["0 loaded", "0 waiting", "0 cancelled action"]);
}

#[test]
fn one_version_takes_each_action_once() {
    let mut bench = Bench::new(Config::new());
    for action in [Fetch, Launch, Fetch, Cancel, Launch, Cancel, Remove, Fetch, Launch] {
        bench.act(1, action, "");
    }
    bench.expect(&["0 loaded", "0 active", "0 cancelled action", "0 removed action"]);
}

#[test]
fn versions_wrap_and_older_ones_are_ignored() {
    let mut bench = Bench::new(Config::new());
    bench
        .act(255, Launch, "")
        .act(0, Cancel, "")
        .act(255, Launch, "")
        .act(200, Remove, "")
        .act(1, Launch, "");
    bench.expect(&["0 loaded", "0 active", "0 cancelled action", "0 active"]);
}

#[test]
fn a_cancel_or_remove_that_overtakes_its_launch_is_remembered() {
    for action in [Cancel, Remove] {
        let mut bench = Bench::new(Config::new());
        bench.act(2, action, "").act(1, Launch, "").act(2, Launch, "").expect(&[]);
        bench.act(3, Launch, "").expect(&["0 loaded", "0 active"]);
    }
}

#[test]
fn a_newer_version_keeps_the_payload_unless_it_brings_one() {
    let mut bench = Bench::new(Config::new());
    let with_payload = |bench: &mut Bench, number, text| {
        bench.receiver.handle_message(
            START,
            &MediaType::CONTAINER,
            container(&generic(&version(number, Launch), ""), text),
        );
    };
    with_payload(&mut bench, 1, "rising");
    with_payload(&mut bench, 2, "rising");
    bench.act(3, Launch, "").expect(&["0 loaded rising", "0 active"]);
    let (message, state) = bench.receiver.object(MessageKey::new(300, 1)).unwrap();
    assert_eq!(
        (message.version, message.payload_data(), state),
        (Version(3), Some(&b"rising"[..]), State::Active)
    );
    with_payload(&mut bench, 4, "falling");
    bench.expect(&["0 updated falling"]);
}

#[test]
fn a_dismissed_alert_returns_only_with_a_newer_version() {
    let mut bench = active();
    bench.receiver.dismiss(at(0.0), MessageKey::new(300, 1));
    bench
        .act(1, Launch, "")
        .expect(&["0 cancelled dismissed"])
        .act(2, Launch, "")
        .expect(&["0 active"]);
}

#[test]
fn a_jump_of_the_wall_clock_moves_launch_times_and_no_relative_timer() {
    let clocks = |wall: f64, uptime: u64| Now::new(at(wall), Duration::from_secs(uptime));
    let state = |receiver: &Receiver, id| receiver.object(MessageKey::new(3, id)).unwrap().1;
    let mut receiver = Receiver::new(Config::new(), clocks(5000.0, 7));
    for (id, timing) in
        [(1, r#"active_time="10000""#.to_owned()), (2, format!(r#"launch_time="{}""#, ntp(6000)))]
    {
        let xml = generic(
            &format!(r#"NotificationType="3" MessageID="{id}" Version="1""#),
            &format!("<TimingInformation {timing}/>"),
        );
        receiver.handle_message(clocks(5000.0, 7), &MediaType::GENERIC, xml);
    }
    receiver.handle_timeout(clocks(0.0, 8));
    assert_eq!(receiver.poll_timeout(), Some(at(9.0)));
    receiver.handle_timeout(clocks(6001.0, 16));
    assert_eq!([1, 2].map(|id| state(&receiver, id)), [State::Active; 2]);
    receiver.handle_timeout(clocks(6002.0, 17));
    assert_eq!([1, 2].map(|id| state(&receiver, id)), [State::Loaded, State::Active]);
}

#[test]
fn the_oldest_object_that_is_no_emergency_is_evicted_first_and_stays_away() {
    let mut limits = Limits::default();
    limits.memory = 64 << 10;
    let mut bench = Bench::new(Config::new().limits(limits));
    let mut send = |second: u16, notification_type: u16, id: u16| {
        let xml = generic(
            &format!(r#"NotificationType="{notification_type}" MessageID="{id}" Version="1""#),
            "",
        );
        bench.receiver.handle_message(
            at(second.into()),
            &MediaType::CONTAINER,
            container(&xml, &"x".repeat(9000)),
        );
    };
    send(0, 3, 0);
    (1..10).for_each(|id| send(id, 300, id));
    send(10, 300, 1);
    let held: Vec<_> = bench.receiver.objects().map(|(message, _)| message.key.id.0).collect();
    assert_eq!(held, [7, 8, 9, 0]);
    assert_eq!(bench.log().iter().filter(|line| line.ends_with("removed evicted")).count(), 6);
}

#[test]
fn a_fetched_time_that_has_long_passed_does_not_swallow_a_launch() {
    let mut bench = Bench::new(Config::new());
    bench
        .act(1, Fetch, &format!(r#"launch_time="{}" active_time="2000""#, ntp(5)))
        .until(60.0)
        .act(2, Launch, "");
    bench.expect(&["0 loaded", "60 active"]);
}

#[test]
fn a_cancel_that_only_sets_timers_does_not_end_the_launch_of_its_version() {
    Bench::new(Config::new())
        .act(1, Cancel, r#"active_time="9000""#)
        .act(1, Launch, "")
        .expect(&["0 loaded", "0 active"]);
}
