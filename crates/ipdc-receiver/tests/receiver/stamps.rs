//! Telling new from old: by stamps, written here by hand, and by versions alone.

use Action::{Cancel, Fetch, Launch};

use super::*;

/// `START` in milliseconds.
const T: i64 = 1_790_000_000_000;

impl Bench {
    /// Message 300/1 with a stamp whose times are given in seconds from the start.
    fn stamped(&mut self, number: u8, action: Action, times: &[i64], text: &str) -> &mut Self {
        let stamp: Vec<_> = times.iter().map(|second| (T + 1000 * second).to_string()).collect();
        let attributes =
            format!(r#"{} x-ipdc-stamp="{}""#, version(number, action), stamp.join(" "));
        let body = container(&generic(&attributes, ""), text);
        self.receiver.handle_server_time(self.now, self.now);
        self.receiver.handle_message(self.now, &MediaType::CONTAINER, body);
        self
    }
}

#[test]
fn a_stamp_orders_versions_whatever_their_numbers() {
    let mut bench = Bench::new(Config::new());
    bench.stamped(9, Launch, &[0], "a").until(5.0).stamped(9, Launch, &[5, 0], "b");
    bench.until(6.0).stamped(3, Cancel, &[6], "").stamped(10, Launch, &[4, 0], "late");
    bench.expect(&["0 loaded a", "0 active", "5 updated b", "6 updated", "6 cancelled action"]);
}

#[test]
fn a_launch_sounds_once_and_another_sounds_again() {
    let mut bench = Bench::new(Config::new());
    bench.stamped(1, Launch, &[0], "a").until(5.0).stamped(2, Launch, &[5, 0], "a").log();
    bench.until(9.0).stamped(5, Launch, &[9, 7], "a").expect(&["9 cancelled action", "9 active"]);
}

#[test]
fn a_dismissed_launch_returns_only_with_other_content() {
    let mut bench = Bench::new(Config::new());
    bench.stamped(1, Launch, &[0], "a").receiver.dismiss(START, MessageKey::new(300, 1));
    bench.log();
    bench.until(5.0).stamped(2, Launch, &[5, 0], "a").expect(&[]);
    bench.until(6.0).stamped(3, Launch, &[6, 0], "b").expect(&["6 updated b", "6 active"]);
}

#[test]
fn a_fetch_ends_the_launch_that_its_stamp_names() {
    for (times, events) in [(&[5][..], &[][..]), (&[5, 0], &["5 cancelled action"])] {
        let mut bench = Bench::new(Config::new());
        bench.stamped(1, Launch, &[0], "a").log();
        bench.until(5.0).stamped(3, Fetch, times, "a").expect(events);
    }
}

#[test]
fn a_fallback_is_passed_over_and_a_broken_stamp_costs_nothing() {
    let with_stamp =
        |number, action, stamp| format!(r#"{} x-ipdc-stamp="{stamp}""#, version(number, action));
    let mut bench = Bench::new(Config::new());
    bench.message(&with_stamp(1, Launch, "soon"), "").message(&with_stamp(2, Cancel, "0"), "");
    bench.expect(&["0 loaded", "0 active"]);
}

#[test]
fn without_stamps_a_version_far_behind_is_new_once_there_was_time_to_count_that_far() {
    for (number, second, is_new) in
        [(130, 59.0, false), (130, 60.0, true), (224, 600.0, true), (225, 600.0, false)]
    {
        let mut bench = Bench::new(Config::new());
        bench.act(1, Launch, "").log();
        let log = bench.until(second).act(number, Launch, "").log();
        let anew = [format!("{second} cancelled action"), format!("{second} active")];
        assert_eq!(log, if is_new { &anew[..] } else { &[] }, "{number}");
    }
}

#[test]
fn the_first_init_container_takes_down_what_its_names_rule_out() {
    let mut bench = Bench::new(Config::new().filter("region=north".parse().unwrap()));
    // 1=8, in base64.
    bench.message(&version(1, Action::Launch), "<FilterElementList>AQAI</FilterElementList>");
    let mut init = InitContainer::new(NotificationType(300));
    let items = [(7, "north".to_owned()), (8, "south".to_owned())];
    init.filters.push(ipdc_notify::FilterDefinition::new(FilterId(1), "region", items));
    assert_eq!(bench.receiver.objects().count(), 1);
    bench.receiver.handle_message(bench.now, &MediaType::INIT, init.emit());
    assert_eq!(bench.receiver.objects().count(), 0);
}
