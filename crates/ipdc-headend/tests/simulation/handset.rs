//! A handset, and what its user sees and hears.

use std::collections::HashMap;
use std::sync::Arc;

use fastrand::Rng;
use ipdc_receiver::{
    Config, Datagram, EventKind, Limits, Message, MessageKey, Now, Receiver, Snapshot, State,
};

use crate::keys;
use crate::operator::KEYS;
use crate::oracle::{Content, Verdict, Warning};
use crate::station::{rtp_session, wall_clock};
use crate::{Outcome, Time, clock_error, pick, trace};

/// The budget of a handset that is short of memory, and the bytes of content that it is sure to hold.
const SMALL_MEMORY: (usize, usize) = (200_000, 20_000);

pub(crate) struct Handset {
    name: usize,
    config: Config,
    receiver: Receiver,
    district: Option<u16>,
    is_small: bool,
    clock_error: i64,
    /// The share of packets that it misses. At 1 it is away.
    pub(crate) loss: f32,
    /// What an application would show, from the events alone.
    screen: HashMap<MessageKey, Arc<Message>>,
    alarms: [Alarms; KEYS.len()],
}

/// When a warning may sound, and when it last has.
#[derive(Default)]
struct Alarms {
    /// For each launch that addresses this handset and has not sounded: its number and its texts.
    open: Vec<(usize, Vec<String>)>,
    /// The launch that addresses this handset now, and since when.
    current: Option<(usize, Time)>,
    sounded: Option<Time>,
}

fn text_of(message: &Message) -> Option<String> {
    let line = message.payload_data()?.split(|&byte| byte == b'\n').next()?;
    Some(String::from_utf8_lossy(line).into_owned())
}

impl Handset {
    pub(crate) fn new(name: usize, rng: &mut Rng, is_rtp: bool, is_trusting: bool) -> Self {
        let district = pick(rng, &[None, Some(7), Some(8)]);
        let (mut config, is_small) = (Config::new(), rng.u8(..4) == 0);
        if let Some(district) = district {
            config = config.filter(format!("1={district}").parse().unwrap());
        }
        if is_rtp {
            config = config.session(rtp_session());
        }
        if is_trusting {
            keys::trust(&mut config);
        }
        if is_small {
            let mut limits = Limits::default();
            limits.memory = SMALL_MEMORY.0;
            config = config.limits(limits);
        }
        let clock_error = if rng.bool() { clock_error(rng) } else { 0 };
        trace(
            Time::ZERO,
            format_args!("handset {name}: {district:?}, small {is_small}, clock {clock_error}"),
        );
        Self {
            name,
            receiver: Receiver::new(
                config.clone(),
                Now::new(wall_clock(Time::ZERO, clock_error), Time::ZERO),
            ),
            config,
            district,
            is_small,
            clock_error,
            loss: 1.0,
            screen: HashMap::new(),
            alarms: Default::default(),
        }
    }

    fn clocks(&self, now: Time) -> Now {
        Now::new(wall_clock(now, self.clock_error), now)
    }

    pub(crate) fn hear(&mut self, now: Time, datagram: Datagram<'_>) -> Outcome {
        self.receiver.handle_datagram(self.clocks(now), datagram);
        self.take_events(now)
    }

    pub(crate) fn pass_time(&mut self, now: Time) -> Outcome {
        self.receiver.handle_timeout(self.clocks(now));
        self.take_events(now)
    }

    pub(crate) fn set_clock(&mut self, now: Time, error: i64) -> Outcome {
        trace(now, format_args!("handset {}: clock {error}", self.name));
        self.clock_error = error;
        self.pass_time(now)
    }

    /// Its clock may come back wrong.
    pub(crate) fn restart(&mut self, now: Time, error: Option<i64>) -> Outcome {
        trace(now, format_args!("handset {}: restart, clock {error:?}", self.name));
        let snapshot = Snapshot::parse(&self.receiver.snapshot().emit()).unwrap();
        self.clock_error = error.unwrap_or(self.clock_error);
        self.receiver = Receiver::restore(self.config.clone(), self.clocks(now), snapshot);
        self.screen.clear();
        self.take_events(now)
    }

    /// Notes what may sound after a change. One that addresses this handset anew may sound again.
    pub(crate) fn note_change(&mut self, index: usize, now: Time, warning: &Warning) {
        let alarms = &mut self.alarms[index];
        let content = warning.content.as_ref().filter(|each| each.addresses(self.district));
        let Some((launch, content)) = warning.launch.zip(content) else {
            alarms.current = None;
            return;
        };
        if alarms.current.is_none_or(|(number, _)| number != launch.number) {
            alarms.current = Some((launch.number, now));
            alarms.open.push((launch.number, Vec::new()));
        }
        if let Some((_, texts)) =
            alarms.open.last_mut().filter(|(number, _)| *number == launch.number)
        {
            texts.push(content.text.clone());
        }
    }

    /// Holds the screen to what the operator has said. Returns how many warnings had to be hidden,
    /// and how many shown.
    pub(crate) fn check(
        &mut self,
        since: Time,
        now: Time,
        warnings: &[Warning],
    ) -> Result<[usize; 2], String> {
        let on_air = warnings.iter().filter(|each| each.is_held(since) || each.is_life_in_doubt);
        let bytes: usize = on_air
            .filter_map(|each| each.content.as_ref())
            .map(|each| each.padding + each.map_size)
            .sum();
        let has_room = !self.is_small || bytes <= SMALL_MEMORY.1;
        let mut counts = [0; 2];
        for ((key, warning), alarms) in KEYS.iter().zip(warnings).zip(&mut self.alarms) {
            let fault =
                |what: String| Err(format!("at {now:?}, handset {} {what} as {key}", self.name));
            let shown = self.screen.get(key);
            let text = shown.and_then(|message| text_of(message));
            // It cannot go by a launch that is too large for it to receive. A cancel is small.
            let is_out_of_reach = !has_room && warning.launch.is_some() && {
                let size = |content: &Content| content.padding + content.map_size;
                warning.content.as_ref().is_some_and(|each| size(each) > SMALL_MEMORY.1)
            };
            match warning.verdict(since, now, self.district) {
                _ if is_out_of_reach => {}
                Verdict::Hidden if shown.is_some() => {
                    return fault(format!("still shows {text:?}"));
                }
                Verdict::Hidden => counts[0] += 1,
                Verdict::Shown if has_room => {
                    let (content, launch) =
                        (warning.content.as_ref().unwrap(), warning.launch.unwrap());
                    if text.as_ref() != Some(&content.text) {
                        return fault(format!("shows {text:?}, not {:?}", content.text));
                    }
                    let map = shown.and_then(|message| message.media.first()?.data());
                    if map.map_or(0, |map| map.len()) != content.map_size {
                        return fault(format!("lacks the map of {text:?}"));
                    }
                    if alarms.sounded.is_none_or(|time| time < launch.said) {
                        return fault(format!("has not sounded {text:?}"));
                    }
                    alarms.open.clear();
                    counts[1] += 1;
                }
                Verdict::Shown | Verdict::Either => {}
            }
            if has_room {
                let current = alarms.current.map(|(number, _)| number);
                alarms.open.retain(|&(number, _)| Some(number) == current);
            }
        }
        Ok(counts)
    }

    fn take_events(&mut self, now: Time) -> Outcome {
        while let Some(event) = self.receiver.poll_event() {
            let Some(message) = event.kind.message() else {
                trace(now, format_args!("  handset {}: {:?}", self.name, event.kind));
                continue;
            };
            let (key, text, reason) = (message.key, text_of(message), event.kind.reason());
            let name = event.kind.name();
            if text.as_deref() == Some("forged") {
                return Err(format!(
                    "at {now:?}, handset {} has taken a forgery as {key}",
                    self.name
                ));
            }
            trace(now, format_args!("  handset {}: {key} {name} {text:?} {reason:?}", self.name));
            match &event.kind {
                EventKind::Active(_) | EventKind::Restored(_, State::Active) => {
                    self.screen.insert(key, message.clone());
                }
                EventKind::Updated(_) => {
                    self.screen.entry(key).and_modify(|shown| *shown = message.clone());
                }
                _ => drop(self.screen.remove(&key)),
            }
            let index = KEYS.iter().position(|&each| each == key);
            if let (EventKind::Active(_), Some(index)) = (&event.kind, index) {
                let alarms = &mut self.alarms[index];
                let has_text = |(_, texts): &(usize, Vec<String>)| {
                    text.as_ref().is_none_or(|text| texts.contains(text))
                };
                let Some(position) = alarms.open.iter().position(has_text) else {
                    return Err(format!(
                        "at {now:?}, handset {} sounds {text:?} once too often as {key}",
                        self.name
                    ));
                };
                alarms.open.drain(..=position);
                alarms.sounded = Some(now);
            }
        }
        Ok(())
    }
}
