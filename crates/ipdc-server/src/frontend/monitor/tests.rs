//! The judge on virtual time. The monitor starts at second 0, and the service's clock is years from it.

use std::time::Duration;

use ipdc_client::receiver::Datagram;
use ipdc_client::{Message, MessageKey, Receiver, State};
use ipdc_headend::{Action, Draft, Headend, MediaType, Part, Timestamp, Version};

use super::MonitorEvent;
use super::judge::Judge;
use crate::model::ids::Sequence;
use crate::model::monitoring::{AirChannel, AirEntry, AirPage, digest_of};

const FLOOD: MessageKey = MessageKey::new(3, 1);
const START: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

fn at(second: f64) -> Timestamp {
    START.shifted((second * 1e9) as i64)
}

/// A version, and the second at which it is published.
struct Sent(Message, f64);

fn message(version: u8, second: f64, text: &str) -> Sent {
    let mut message = Message::new(FLOOD, Version(version));
    message.payload = Some(Part::new(MediaType::XML, text.to_owned()));
    Sent(message, second)
}

/// Its launch until second 100.
fn launch(Sent(message, second): &Sent) -> AirEntry {
    AirEntry {
        sequence: message.version.0.into(),
        notification_type: 3,
        id: 1,
        version: message.version.0,
        channel: "pdn".to_owned(),
        published_at: at(*second),
        loads_until: Some(at(100.0)),
        active_from: Some(at(*second)),
        active_until: Some(at(100.0)),
        size: 100,
        digest: digest_of(message),
    }
}

fn cancel(message: &Sent) -> AirEntry {
    AirEntry {
        loads_until: None,
        active_from: None,
        active_until: None,
        digest: None,
        ..launch(message)
    }
}

struct Bench {
    judge: Judge,
    now: f64,
    says: Vec<AirEntry>,
    last_packet: Option<f64>,
    outage: Option<&'static str>,
    story: Vec<String>,
}

impl Bench {
    fn new() -> Self {
        let judge = Judge::new(Duration::ZERO, seconds(5.0));
        Self {
            judge,
            now: 0.0,
            says: Vec::new(),
            last_packet: None,
            outage: None,
            story: Vec::new(),
        }
    }

    fn hear(&mut self, second: f64, Sent(message, _): &Sent, state: State) -> &mut Self {
        self.until(second.floor()).judge.hear(seconds(second), message, Some(state));
        self
    }

    fn say(&mut self, second: f64, entry: AirEntry) -> &mut Self {
        self.until(second).says = vec![entry];
        self
    }

    /// Asks and reviews once a second.
    fn until(&mut self, end: f64) -> &mut Self {
        while self.now < end {
            self.now += 1.0;
            let now = seconds(self.now);
            if self.outage.is_none() {
                self.judge.set_clock(now, now, at(self.now));
                self.judge.expect(now, vec![self.page()], vec!["pdn".to_owned()], true);
            }
            let silence = self.last_packet.map_or(0.0, |last| self.now - last);
            self.judge.review(now, Some(seconds(silence)), self.outage);
            self.note();
        }
        self
    }

    fn note(&mut self) {
        for event in self.judge.events.drain(..) {
            self.story.push(match event {
                MonitorEvent::Heard { version, delay, .. } => {
                    format!("heard v{version} {:?}", delay.map(|each| each.as_millis()))
                }
                MonitorEvent::Raised(fault) => format!("{} {}", self.now, fault.kind.name()),
                MonitorEvent::Cleared(fault) => {
                    format!("{} no longer {}", self.now, fault.kind.name())
                }
            });
        }
    }

    fn page(&self) -> AirPage {
        let pdn = AirChannel {
            name: "pdn".to_owned(),
            is_pdn: true,
            provider: None,
            service: None,
            address: None,
            idle_seconds: Some(1.0),
        };
        AirPage {
            time: at(self.now),
            bitrate: 256_000,
            cycle_seconds: 10.0,
            channels: vec![pdn],
            messages: self.says.clone(),
            next: 0,
            more: false,
        }
    }
}

#[test]
fn a_launch_its_correction_and_its_cancel_are_timed_and_raise_nothing() {
    let (first, second, third) =
        (message(1, 2.0, "a"), message(2, 20.0, "b"), message(3, 40.0, "b"));
    let mut bench = Bench::new();
    bench.say(2.0, launch(&first)).hear(2.25, &first, State::Loaded).hear(
        2.25,
        &first,
        State::Active,
    );
    bench.say(20.0, launch(&second)).hear(20.5, &second, State::Active);
    bench.say(40.0, cancel(&third)).hear(41.0, &third, State::Loaded).until(200.0);
    assert_eq!(bench.story, ["heard v1 Some(250)", "heard v2 Some(500)", "heard v3 Some(1000)"]);
}

#[test]
fn what_is_older_than_the_monitor_has_no_time_and_a_scheduled_launch_has_its_own() {
    let (old, later) = (message(1, -60.0, "a"), message(2, 10.0, "b"));
    let mut bench = Bench::new();
    bench.say(0.0, launch(&old)).hear(0.5, &old, State::Active);
    bench.say(10.0, AirEntry { active_from: Some(at(50.0)), ..launch(&later) }).hear(
        10.5,
        &later,
        State::Waiting,
    );
    bench.hear(50.125, &later, State::Active).until(90.0);
    assert_eq!(bench.story, ["heard v1 None", "heard v2 None", "heard v2 Some(125)"]);
}

#[test]
fn a_short_emergency_is_missed_after_the_grace_and_a_large_one_after_three_rounds() {
    let flood = message(1, 2.0, "a");
    for (size, missed) in [(100, "8 missing"), (20_000, "37 missing")] {
        let mut bench = Bench::new();
        bench
            .say(2.0, AirEntry { size, ..launch(&flood) })
            .hear(50.0, &flood, State::Active)
            .until(60.0);
        assert_eq!(bench.story, [missed, "heard v1 Some(48000)", "51 no longer missing"]);
    }
    let mut bench = Bench::new();
    bench.say(2.0, AirEntry { channel: "other".to_owned(), ..launch(&flood) }).until(60.0);
    assert_eq!(bench.story, [""; 0]);
}

#[test]
fn a_missed_correction_a_missed_cancel_and_a_launch_that_runs_on_are_stale() {
    let (first, second) = (message(1, 2.0, "a"), message(2, 20.0, "b"));
    for (change, stale) in [
        (launch(&second), "26 stale"),
        (cancel(&second), "26 stale"),
        (launch(&first), "116 stale"),
    ] {
        let mut bench = Bench::new();
        bench
            .say(2.0, launch(&first))
            .hear(2.0, &first, State::Active)
            .say(20.0, change)
            .until(120.0);
        assert_eq!(bench.story[..2], ["heard v1 Some(0)", stale]);
    }
}

#[test]
fn what_the_service_has_never_sent_is_foreign_whatever_it_claims_to_be() {
    let real = message(5, 2.0, "a");
    let mut unknown = message(5, 2.0, "a");
    unknown.0.key = MessageKey::new(3, 2);
    for forged in [unknown, message(6, 9.0, "a"), message(5, 2.0, "other words")] {
        let mut bench = Bench::new();
        bench.say(2.0, launch(&real));
        if forged.0.key != FLOOD {
            bench.hear(2.0, &real, State::Active).until(3.0).story.clear();
        }
        bench.hear(3.0, &forged, State::Active).until(90.0);
        assert_eq!(bench.story, ["5 foreign"], "{:?}", forged.0);
    }
}

#[test]
fn silence_is_raised_also_without_the_service_but_nothing_is_called_foreign_then() {
    let flood = message(1, 12.0, "a");
    let mut bench = Bench::new();
    bench.until(10.0).outage = Some("down");
    bench.hear(12.0, &flood, State::Active).until(20.0).last_packet = Some(20.0);
    bench.say(30.0, launch(&flood));
    (bench.outage, bench.last_packet) = (None, None);
    bench.until(40.0);
    assert_eq!(
        bench.story,
        [
            "16 service",
            "27 silence",
            "heard v1 Some(0)",
            "31 no longer silence",
            "31 no longer service"
        ]
    );
}

#[test]
fn a_run_that_is_shorter_than_the_grace_still_fails_for_what_it_has_not_heard() {
    let mut bench = Bench::new();
    bench.say(0.0, launch(&message(1, -60.0, "a"))).until(2.0).judge.conclude(false, None);
    bench.note();
    assert_eq!(bench.story, ["2 missing", "2 silence"]);
}

fn any_change(random: &mut fastrand::Rng, now: Timestamp) -> Draft {
    let key = MessageKey::new([3, 3, 300][random.usize(..3)], random.u16(1..3));
    let action = [Action::Launch, Action::Launch, Action::Fetch, Action::Cancel, Action::Remove]
        [random.usize(..5)];
    let mut draft = Draft::act(key, action);
    if action.loads() && random.u8(..4) > 0 {
        draft = draft.payload(Part::new(MediaType::XML, format!("<a>{}</a>", random.u8(..3))));
    }
    draft.active_time = (random.u8(..3) == 0).then(|| Duration::from_secs(random.u64(1..60)));
    draft.life_time = (random.u8(..5) == 0).then(|| Duration::from_secs(random.u64(1..90)));
    draft.launch_at = (action.loads() && random.u8(..4) == 0)
        .then(|| now + Duration::from_secs(random.u64(..30)));
    draft
}

/// A false alarm is as bad as a missed one, since nobody heeds the next.
#[test]
fn whatever_is_published_a_real_receiver_on_a_clean_link_raises_nothing() {
    for seed in 0..20 {
        let (mut random, mut bench) = (fastrand::Rng::with_seed(seed), Bench::new());
        let mut headend = Headend::new(Default::default(), START).unwrap();
        let mut receiver = Receiver::new(ipdc_client::Config::new(), START);
        for tick in 0..4000 {
            let (second, mut packet) = (f64::from(tick) / 20.0, Vec::new());
            let now = at(second);
            if random.u8(..100) == 0
                && let Ok(edition) = headend.publish(now, any_change(&mut random, now))
            {
                let entry = AirEntry::new(
                    headend.config(),
                    Sequence(tick.into()),
                    &edition,
                    digest_of(&edition.message),
                );
                bench.says.retain(|each| each.key() != entry.key());
                bench.says.push(entry);
            }
            while let Some(destination) = headend.poll_transmit(now, &mut packet) {
                receiver.handle_datagram(
                    now,
                    Datagram::new([127, 0, 0, 1].into(), destination, &packet),
                );
                packet.clear();
            }
            receiver.handle_timeout(now);
            while let Some(event) = receiver.poll_event() {
                bench.judge.handle_event(seconds(second), &event.kind);
            }
            bench.judge.look_at(seconds(second), &receiver);
            bench.until(second.floor());
        }
        let (heard, faults): (Vec<_>, Vec<_>) =
            bench.story.iter().partition(|line| line.starts_with("heard"));
        assert!(
            faults.is_empty() && heard.len() > 5,
            "seed {seed}: {faults:?} {:?}",
            bench.judge.faults().collect::<Vec<_>>()
        );
    }
}
