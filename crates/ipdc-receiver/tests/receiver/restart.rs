//! Snapshots.

use Action::*;
use proptest::prelude::*;

use super::*;

/// Written by the first release from the history in `populated`. It is never written again.
const FORMAT_1: &[u8] = include_bytes!("../../../../testvectors/snapshot-1.bin");

impl Bench {
    fn reboot(&mut self, seconds: f64) -> &mut Self {
        self.log();
        self.boot(&self.receiver.snapshot().emit(), seconds)
    }

    fn boot(&mut self, stored: &[u8], seconds: f64) -> &mut Self {
        self.now = at(seconds);
        self.receiver = Receiver::restore(
            Config::new().bootstrap([]),
            self.now,
            Snapshot::parse(stored).unwrap(),
        );
        self
    }

    fn alert(&mut self, id: u16, version: u8, action: Action, timing: &str) -> &mut Self {
        let attributes = format!(
            r#"NotificationType="3" MessageID="{id}" Version="{version}" Action="{}""#,
            action.code()
        );
        let children = format!(
            "<MediaObjectRef ContainerRef='c'>map.png</MediaObjectRef><TimingInformation {timing}/><FilterElementList>AQAH</FilterElementList><ServiceRef>urn:example:tv</ServiceRef>"
        );
        self.receiver.handle_message(
            self.now,
            &MediaType::CONTAINER,
            container(&generic(&attributes, &children), "Flood"),
        );
        self
    }
}

/// 1 is active, 2 waiting, 3 cancelled, 4 dismissed, 5 removed, and 6 cancelled before its launch came.
fn populated() -> Bench {
    let mut bench = Bench::new(Config::new());
    bench.receiver.handle_message(START, &MediaType::INIT, init(3, r#"<InitFragment InitFragmentID="urn:dvb:ipdc:2008:Notification:NIC:timers" active_time="100000"/>"#));
    for id in [1, 3, 4, 5] {
        bench.alert(id, 1, Launch, "");
    }
    bench.alert(2, 1, Launch, &format!(r#"launch_time="{}""#, ntp(50)));
    bench.alert(3, 2, Cancel, "").alert(5, 2, Remove, "").alert(6, 2, Cancel, "");
    bench.receiver.dismiss(START, MessageKey::new(3, 4));
    bench.until(10.0);
    bench
}

#[test]
fn after_a_reboot_nothing_sounds_again_and_what_waits_still_fires() {
    let before = populated().receiver;
    for stored in [FORMAT_1, &before.snapshot().emit()] {
        let mut bench = Bench::new(Config::new());
        bench.boot(stored, 30.0).expect(&[
            "30 restored 3/1 active",
            "30 restored 3/2 waiting",
            "30 restored 3/3 loaded",
            "30 restored 3/4 loaded",
        ]);
        assert!(bench.receiver.objects().eq(before.objects()));
        assert_eq!(
            bench.receiver.init_container(NotificationType::EMERGENCY),
            before.init_container(NotificationType::EMERGENCY)
        );
        for id in 1..=6 {
            bench.alert(id, 1, Launch, "");
        }
        bench.until(200.0).expect(&[
            "50 active",
            "100 cancelled active-time",
            "150 cancelled active-time",
        ]);
    }
}

#[test]
fn a_launch_that_came_while_it_was_off_fires_unless_it_is_over() {
    for (timing, boot, events) in [
        (r#"active_time="60000""#, 70.0, &["70 active"][..]),
        (r#"active_time="10000""#, 70.0, &["70 cancelled active-time", "70 restored 3/1 loaded"]),
        (r#"life_time="60000""#, 70.0, &["70 removed life-time"]),
    ] {
        Bench::new(Config::new())
            .alert(1, 1, Launch, &format!(r#"launch_time="{}" {timing}"#, ntp(50)))
            .reboot(boot)
            .expect(events);
    }
}

#[test]
fn a_clock_that_has_lost_its_time_stretches_no_timer() {
    let mut bench = Bench::new(Config::new());
    bench.until(9000.0).alert(1, 1, Launch, r#"active_time="60000""#).until(9020.0).reboot(0.0);
    bench.until(100.0).expect(&["0 restored 3/1 active", "40 cancelled active-time"]);
}

#[test]
fn a_part_that_was_missing_at_a_restart_is_fetched_after_it() {
    let attributes = r#"NotificationType="3" MessageID="1" Version="1""#;
    let described = format!("<NotificationMessageDescription {attributes}/>");
    let main = container(&generic(attributes, "<MediaObjectRef>map</MediaObjectRef>"), "Flood");
    let files = [
        File::new("m", main).content_type(MediaType::CONTAINER).extensions(&described),
        File::new("map", "png").content_type("image/png").extensions(&described),
    ];
    let mut bench = Bench::new(Config::new());
    let carousel = bench.packets(2, &files);
    bench.replay(CHANNEL, &carousel[..2]).expect(&["0 loaded Flood+@map", "0 active"]);

    let snapshot = Snapshot::parse(&bench.receiver.snapshot().emit()).unwrap();
    bench.receiver = Receiver::restore(Config::new().session(session()), START, snapshot);
    bench.log();
    bench.replay(CHANNEL, &carousel).expect(&["0 updated Flood+png"]);
}

#[test]
fn the_revision_moves_with_the_state_and_not_with_repeats_or_frames() {
    let mut bench = populated();
    let revision = bench.receiver.revision();
    bench.alert(1, 1, Launch, "").until(11.0).receiver.set_media_clock(at(11.0), Some(at(9.0)));
    assert_eq!(bench.receiver.revision(), revision);
    assert_ne!(bench.alert(9, 2, Cancel, "").receiver.revision(), revision);
}

#[test]
fn every_cut_and_every_changed_byte_is_noticed() {
    for position in 0..FORMAT_1.len() {
        let mut changed = FORMAT_1.to_vec();
        changed[position] ^= 0x10;
        for damaged in [&changed, &FORMAT_1[..position]] {
            assert_eq!(Snapshot::parse(damaged).unwrap_err().field(), "snapshot");
        }
    }
    // Format 3 with no fields, and its CRC-32 by zlib.
    assert_eq!(Snapshot::parse(b"IPDCSNAP\0\x03\x90\x87\x7a\xba").unwrap_err().field(), "format");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_reboot_at_any_point_changes_no_later_event(steps in prop::collection::vec((0..3u16, 0..4u8, 0..4u8, 0..4usize, any::<bool>()), 1..30)) {
        let [mut steady, mut rebooted] = [(); 2].map(|()| Bench::new(Config::new()));
        for (second, (id, version, action, timing, reboots)) in (0..).zip(steps) {
            let launch = format!(r#"launch_time="{}""#, ntp(second + 3));
            let timing = ["", r#"active_time="2500""#, r#"life_time="6500""#, &launch][timing];
            let [expected, got] = [&mut steady, &mut rebooted].map(|bench| bench.until(second.into()).alert(id, version, Action::from_code(action).unwrap(), timing).log());
            prop_assert_eq!(got, expected);
            if reboots {
                prop_assert!(rebooted.reboot(second.into()).log().iter().all(|line| line.contains("restored")));
            }
        }
    }
}
