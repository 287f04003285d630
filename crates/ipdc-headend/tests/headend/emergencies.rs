//! Emergencies among emergencies, at the default 256 kbit/s.

use super::*;

const TSUNAMI: MessageId = MessageId(1000);

/// How long after `second` the short warning is active on a handset that is switched on at `joins`.
fn delay(air: &Air, joins: f64, second: f64, handset: &ipdc_receiver::Config) -> Duration {
    let events = air.heard_in(std::slice::from_ref(&(joins..second + 2.0)), handset.clone());
    let is_it = |event: &&Event| matches!(&event.kind, EventKind::Active(message) if message.key.id == TSUNAMI);
    events
        .iter()
        .find(is_it)
        .map_or(Duration::MAX, |event| event.time.since(START + seconds(second)))
}

/// Large emergencies of every kind, and a full carousel of other messages.
fn crowd(air: &mut Air, channel: &str) {
    let mut drafts = vec![
        text(ALERT, "Flood").media(noise(2_000_000)),
        Draft::new(ALERT).payload(noise(1_000_000)),
    ];
    drafts.extend((0..20).map(|n| Draft::new(ALERT).payload(noise(2000 + 3000 * n))));
    drafts.extend((0..10).map(|n| Draft::new(ALERT).payload(noise(2000 + n))));
    drafts.extend((0..50).map(|n| Draft::new(QUIZ).payload(noise(3000 + n))));
    for (id, draft) in (1..).zip(drafts) {
        air.publish(draft.id(MessageId(id)).channel(channel));
    }
}

#[test]
fn a_short_one_is_active_within_half_a_second_whatever_else_is_urgent() {
    const TWO_CHANNELS: &str = "[[channel]]\nname = 'a'\nprovider = 1\nflute = '239.255.0.7:4007'\n\
        [[channel]]\nname = 'b'\nflute = '239.255.0.1:4001'";
    let [(flute, cold), (rtp, tuned)] = transports();
    for (config, crowded, own, handset) in
        [(flute, "pdn", "pdn", &cold), (rtp, "a", "a", &tuned), (TWO_CHANNELS, "a", "b", &cold)]
    {
        let mut air = Air::new(config);
        crowd(&mut air, crowded);
        air.until(1.0).publish(text(ALERT, "Tsunami").id(TSUNAMI).channel(own));
        air.until(42.0);
        let first = delay(&air, 0.0, 1.0, handset);
        let joins = (0..300).map(|n| 1.1 + 0.127 * f64::from(n));
        let late = joins.map(|second| delay(&air, second, second, handset)).max().unwrap();
        println!("{crowded}, {own}: {first:?} when it is new, at most {late:?} for a late joiner");
        assert!(first.max(late) < seconds(0.5), "{config}");
    }
}

#[test]
fn the_text_is_repeated_apart_from_a_map_which_arrives_all_the_same() {
    let mut air = Air::new("");
    air.publish(text(ALERT, "Flood").id(TSUNAMI).media(noise(200_000)));
    air.until(25.0);
    assert!(delay(&air, 3.0, 3.0, &Default::default()) < seconds(0.5));
    let events = air.heard_from(3.0, Default::default());
    assert_eq!(
        Vec::from_iter(events.iter().map(|each| each.kind.name())),
        ["loaded", "active", "updated"]
    );
    assert_eq!(events[2].kind.message().unwrap().media[0].data(), noise(200_000).data());
}

#[test]
fn one_whose_end_comes_before_it_is_whole_never_sounds() {
    let mut air = Air::new("");
    air.publish(Draft::new(ALERT).payload(noise(1_000_000)).active_time(seconds(5.0)));
    assert_eq!(air.until(60.0).story(0.0, Default::default()), [""; 0]);
    assert!(air.to_port(4001).all(|each| each.time < START + seconds(16.0)));
}
