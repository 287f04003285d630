//! The link models against their own statistics, and the scenarios against their targets.

use std::time::Duration;

use ipdc_rig::{Channel, Expectation, Link, Report, Scenario, TimeSlice, simulate};
use ipdc_wire::Timestamp;

fn scenario(name: &str) -> Scenario {
    let path = format!("{}/../../examples/scenarios/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    toml::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

/// The arrivals, in milliseconds, of packets of 1,250 bytes that are sent 10 ms apart.
fn fates(link: Link, count: i64) -> Vec<Vec<i64>> {
    let mut channel = Channel::new(link, 1).unwrap();
    (1..=count)
        .map(|n| {
            channel
                .arrivals(Timestamp::from_unix_millis(10 * n), 1250)
                .map(Timestamp::unix_millis)
                .collect()
        })
        .collect()
}

#[test]
fn loss_has_its_share_and_its_burst_length() {
    for (burst, mean_run) in [(None, 1.0 / 0.7), (Some(8.0), 8.0)] {
        let mut link = Link::default();
        (link.loss, link.burst) = (0.3, burst);
        let fates = fates(link, 200_000);
        let lost = fates.iter().filter(|each| each.is_empty()).count() as f64;
        let runs = fates.windows(2).filter(|pair| !pair[0].is_empty() && pair[1].is_empty()).count()
            as f64;
        assert!(
            (lost / 200_000.0 - 0.3).abs() < 0.01 && (lost / runs / mean_run - 1.0).abs() < 0.03,
            "{lost} {runs}"
        );
    }
}

#[test]
fn reordering_and_duplicates_have_their_shares() {
    let mut link = Link::default();
    (link.reorder, link.duplicate) = (0.1, 0.2);
    let fates = fates(link, 50_000);
    let late = (1..).zip(&fates).filter(|(n, each)| each[0] > 10 * n).count();
    assert!(
        late.abs_diff(5000) < 250
            && fates.iter().filter(|each| each.len() == 2).count().abs_diff(10_000) < 300
    );
}

#[test]
fn time_slicing_holds_packets_for_the_next_burst() {
    let mut link = Link::default();
    link.time_slice = Some(TimeSlice::new(Duration::from_millis(30)));
    assert_eq!(fates(link, 5).concat(), [31, 32, 33, 61, 62]);
}

#[test]
fn a_seed_gives_the_same_outcome_and_another_seed_another() {
    let mut scenario = scenario("time-sliced");
    scenario.audience.receivers = 10;
    let first = simulate(&scenario, |_| {}).unwrap();
    assert_eq!(simulate(&scenario, |_| {}).unwrap(), first);
    scenario.seed += 1;
    assert_ne!(simulate(&scenario, |_| {}).unwrap().time_to_active, first.time_to_active);
}

#[test]
fn the_scenarios_meet_their_targets_with_a_smaller_audience() {
    for (name, receivers) in
        [("priority", 1), ("late-join", 150), ("hostile", 10), ("ten-minutes", 2)]
    {
        let mut scenario = scenario(name);
        scenario.audience.receivers = receivers;
        let outcome = simulate(&scenario, |_| {}).unwrap();
        let report = Report::new(scenario, outcome, []);
        assert!(
            report.verdicts().count() > 1 && report.verdicts().all(|(_, is_met)| is_met),
            "{report}"
        );
    }
}

#[test]
fn a_dead_link_misses_its_expectations_and_the_report_says_so_in_plain_text() {
    let mut scenario = Scenario::default();
    (scenario.link.loss, scenario.name) = (1.0, "<script>".into());
    scenario.expect = ["delivery>0", "p99<1h", "faults=0"]
        .map(|each| each.parse::<Expectation>().unwrap())
        .into();
    let report = Report::new(scenario.clone(), simulate(&scenario, |_| {}).unwrap(), []);
    assert_eq!(
        report.verdicts().map(|(_, is_met)| is_met).collect::<Vec<_>>(),
        [false, false, true]
    );
    let html = report.html();
    assert!(
        html.contains("MISSED: delivery&gt;0 (0.00%)")
            && !html.contains("<script")
            && html.matches("<svg").count() == 2
    );
}

#[tokio::test]
async fn a_live_run_delivers_through_real_sockets() {
    let port = std::net::UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let text = format!(
        "duration = '2s'\nlink.loss = 0.1\naudience.receivers = 5\n[headend]\nbitrate = '2M'\n\
        bootstrap = {{ address = '239.255.72.1:{port}', repeat = '50ms' }}\n\
        channel = [{{ name = 'a', flute = '239.255.72.2:{port}', emergency_repeat = '20ms' }}]"
    );
    let outcome = ipdc_rig::run_live(&toml::from_str(&text).unwrap(), |_| {}).await.unwrap();
    assert_eq!((outcome.delivered, outcome.faults.total()), (5, 0));
}

#[test]
fn handsets_on_a_map_are_warned_inside_and_soonest_by_the_brief() {
    let mut scenario = Scenario::default();
    (scenario.traffic[0].polygons, scenario.traffic[0].size) = (Some(4), 60_000);
    (scenario.duration, scenario.audience.receivers) = (std::time::Duration::from_secs(4), 60);
    let plain = simulate(&scenario, |_| {}).unwrap();
    scenario.audience.early = true;
    let early = simulate(&scenario, |_| {}).unwrap();
    for outcome in [&plain, &early] {
        let inside = outcome.spots.iter().filter(|spot| spot.distance <= 0.0).count() as u64;
        assert!((5..55).contains(&inside));
        assert_eq!(
            (outcome.expected, outcome.delivered, outcome.faults.total()),
            (inside, inside, 0)
        );
    }
    assert!(
        early.deep_time_to_active.unwrap()[2] < 0.5 && plain.deep_time_to_active.unwrap()[0] > 1.0
    );
    let map = ipdc_rig::Report::new(scenario, early, []).map_plot().unwrap();
    assert!(map.contains("inside, not warned: 0") && map.matches("<circle").count() >= 60);
}

#[test]
fn a_longer_period_saves_battery_and_costs_time_and_parity_wins_some_back() {
    let scenario: Scenario = toml::from_str(
        "duration = '24s'\nperiods = ['500ms', '2s']\nlink = { loss = 0.05, burst = 5 }\naudience.receivers = 6
        traffic = [{ size = '8KiB', count = 4, at = '2s', every = '3370ms', active = '12s' }]",
    )
    .unwrap();
    let outcomes =
        Vec::from_iter(scenario.trade_off().iter().map(|each| simulate(each, |_| {}).unwrap()));
    assert!(
        outcomes.iter().all(|each| each.delivery_ratio == 1.0 && each.faults.total() == 0),
        "{outcomes:?}"
    );
    let figures = |index: usize| {
        (outcomes[index].slicing.unwrap().radio_on, outcomes[index].time_to_active.unwrap().mean)
    };
    let ((short_on, short_time), (long_on, long_time)) = (figures(2), figures(3));
    // A radio that takes 250 ms to wake is on for at least that much of each period.
    assert!(
        (0.5..0.7).contains(&short_on) && (0.125..0.25).contains(&long_on),
        "{short_on}, {long_on}"
    );
    assert!(
        short_time < 0.5 && (0.5..2.0).contains(&long_time) && long_time < figures(1).1,
        "{short_time}, {long_time}"
    );

    let report = Report::new(scenario, outcomes[0].clone(), []).with_trade_off(outcomes);
    assert!(
        report.trade_off_plot().unwrap().contains("MPE-FEC and Raptor")
            && report.to_string().contains("radio on")
    );
}

#[test]
fn a_single_alert_has_the_average_wait_for_its_burst() {
    let scenario: Scenario = toml::from_str(
        "duration = '3s'\naudience.receivers = 1\nheadend.link.stream = [{ period = '700ms' }]",
    )
    .unwrap();
    let wait = simulate(&scenario, |_| {}).unwrap().time_to_active.unwrap().max;
    assert!((0.35..0.4).contains(&wait), "{wait}");
}
