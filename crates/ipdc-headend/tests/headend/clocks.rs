//! Steps of the headend's clock.

use super::*;

const HOUR: i64 = 3600;
const YEAR: i64 = 365 * 24 * HOUR;

#[test]
fn no_step_shortens_or_stretches_a_launch() {
    let steps = [45, 2 * HOUR, 26 * YEAR, -45, -2 * HOUR, -26 * YEAR];
    for (config, handset) in transports() {
        for (step, is_put_back) in steps.into_iter().flat_map(|step| [(step, false), (step, true)])
        {
            let mut air = Air::new(config);
            let key = air.publish(text(ALERT, "flood").active_time(seconds(30.0)));
            air.until(2.0).set_clock(step).until(4.0).set_clock(if is_put_back { 0 } else { step });
            air.until(6.0).restart(key).until(45.0);
            let early = screen(&air.heard_from(0.0, handset.clone()));
            assert_eq!(early.len(), 2, "{step} {early:?}");
            assert!(
                ["29 ends", "30 ends", "31 ends"].contains(&early[1].as_str()),
                "{step} {early:?}"
            );
            assert_eq!(
                screen(&air.heard_from(20.0, handset.clone()))[0],
                "20 sounds flood",
                "{step}"
            );
            assert_eq!(air.headend.on_air().count(), 0);
        }
    }
}

#[test]
fn a_launch_time_follows_a_correction_but_no_jump_over_it() {
    for (step, second) in [(40, 60), (-40, 140), (2 * HOUR, 100), (YEAR, 100), (-YEAR, 100)] {
        let mut air = Air::new("");
        air.publish(
            text(ALERT, "test").launch_at(START + seconds(100.0)).active_time(seconds(30.0)),
        );
        let events =
            air.until(5.0).set_clock(step).until(200.0).heard_from(0.0, Default::default());
        assert_eq!(
            screen(&events),
            [format!("{second} sounds test"), format!("{} ends", second + 30)]
        );
    }
}

#[test]
fn a_launch_time_that_passes_while_the_clock_is_behind_comes_when_it_is_put_right() {
    let mut air = Air::new("");
    air.publish(text(ALERT, "test").launch_at(START + seconds(10.0)));
    air.until(5.0).set_clock(-2 * HOUR).until(20.0).set_clock(0).until(25.0);
    assert_eq!(screen(&air.heard_from(0.0, Default::default())), ["20 sounds test"]);
}

#[test]
fn what_was_stored_before_a_start_in_the_past_is_on_air_before_and_after_the_correction() {
    let mut air = Air::new("");
    let key = air.publish(text(ALERT, "flood").launch_at(START).active_time(seconds(60.0)));
    let stored = air.until(5.0).headend.edition(key).unwrap().clone();
    air.clock_error = -26 * YEAR;
    air.headend =
        Headend::new(Config::default(), air.now.shifted(-26 * YEAR * 1_000_000_000)).unwrap();
    let wall = air.read_clock();
    air.headend.put(wall, stored).unwrap();
    air.until(20.0).set_clock(0).until(70.0);
    for joins in [10, 30] {
        let events = air.heard_from(joins.into(), Default::default());
        assert_eq!(screen(&events), [format!("{joins} sounds flood"), "60 ends".to_owned()]);
    }
}

#[test]
fn a_driver_with_one_clock_gets_back_what_a_jump_forward_has_ended() {
    let mut headend = Headend::new(Config::default(), START).unwrap();
    headend.publish(START, text(ALERT, "flood").launch_at(START)).unwrap();
    let on_air_at = |second: i64| {
        headend.poll_transmit(START.shifted(second * 1_000_000_000), &mut Vec::new());
        headend.on_air().count()
    };
    assert_eq!([1, YEAR, YEAR + 1, 3, 2 * HOUR].map(on_air_at), [1, 0, 0, 1, 0]);
}

#[test]
fn a_handset_that_misses_the_clock_being_put_right_hears_of_the_end() {
    let mut air = Air::new("");
    air.publish(text(ALERT, "test").launch_at(START - seconds(100.0)).active_time(seconds(130.0)));
    air.until(5.0).set_clock(-60).until(10.0).set_clock(0).until(100.0);
    let events = air.heard_in(&[0.0..9.0, 50.0..100.0], Default::default());
    assert_eq!(screen(&events), ["0 sounds test", "50 ends"]);
}

#[test]
fn a_launch_from_a_clock_that_was_behind_is_heard_under_a_used_id() {
    let mut air = Air::new("");
    let brief = text(ALERT, "old").active_time(seconds(2.0)).life_time(seconds(2.0));
    let key = air.publish(brief);
    air.until(10.0).set_clock(-YEAR).publish(text(ALERT, "new").id(key.id));
    let events = air
        .until(12.0)
        .set_clock(0)
        .until(20.0)
        .heard_in(&[0.0..9.0, 15.0..20.0], Default::default());
    assert_eq!(screen(&events), ["0 sounds old", "2 ends", "15 sounds new"]);
}
