//! Holds what a receiver has heard against what the service says. It has no socket and no clock.
//!
//! Times are on the monitor's steady clock, and are turned into the service's by an offset. So the
//! monitor's own wall clock may be wrong.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use foldhash::HashMap;
use ipdc_client::{EventKind, Message, MessageKey, Receiver, State};
use ipdc_headend::{NotificationType, Timestamp, Version};

use super::MonitorEvent;
use crate::model::monitoring::{AirEntry, AirPage, Fault, FaultKind, Hearing, digest_of};

/// A receiver that joins late ends a launch up to this much after the others.
const LATE_ENDING: Duration = Duration::from_secs(10);
/// How long after hearing a message the service must have been asked, before that counts as foreign.
const LOOKUP_DELAY: Duration = Duration::from_secs(2);
/// How long the fault of a foreign message stands, at least.
const FOREIGN_LIFE: Duration = Duration::from_secs(60);
/// An emergency of up to so many bytes waits for no round of the carousel.
const SHORT_EMERGENCY: usize = 4096;
/// The rounds in which any other message must have come. Without FEC, loss makes it take several.
const ROUNDS: f64 = 3.0;

/// The version of a message that the receiver has, or last had.
#[derive(Debug, Clone)]
struct Heard {
    version: Version,
    digest: Option<String>,
    /// `None` once it is gone.
    state: Option<State>,
    /// When it last changed in any of those.
    since: Duration,
    /// Whether it has been looked up in what the service says.
    is_checked: bool,
}

impl Heard {
    fn is_live(&self) -> bool {
        matches!(self.state, Some(State::Active | State::Waiting))
    }

    fn is(&self, entry: &AirEntry) -> bool {
        self.version.0 == entry.version && (entry.digest.is_none() || self.digest == entry.digest)
    }

    /// Whether it can be neither the service's latest version nor an earlier one.
    fn contradicts(&self, entry: &AirEntry) -> bool {
        let has_other_content =
            self.digest.is_some() && entry.digest.is_some() && self.digest != entry.digest;
        self.version.is_newer_than(Version(entry.version))
            || (self.version.0 == entry.version && has_other_content)
    }
}

#[derive(Debug)]
struct Expected {
    entry: AirEntry,
    /// How far its hearing has been reported.
    reported: Reported,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reported {
    Nothing,
    Waiting,
    All,
}

type FaultKey = (FaultKind, Option<MessageKey>);

#[derive(Debug)]
pub(super) struct Judge {
    grace: Duration,
    started: Duration,
    /// The service's clock when the steady one read zero.
    origin: Option<Timestamp>,
    /// When the service was asked for the last answer that was whole.
    informed_at: Duration,
    cycle: Duration,
    bitrate: u64,
    /// The channels that are followed, and the shortest time for which all of them may be silent.
    channels: Vec<String>,
    idle: Option<Duration>,
    expected: HashMap<MessageKey, Expected>,
    heard: HashMap<MessageKey, Heard>,
    foreign: HashMap<MessageKey, (Version, Duration)>,
    faults: BTreeMap<FaultKey, Fault>,
    pub(super) hearings: Vec<Hearing>,
    pub(super) events: VecDeque<MonitorEvent>,
}

impl Judge {
    pub(super) fn new(now: Duration, grace: Duration) -> Self {
        Self {
            grace,
            started: now,
            origin: None,
            informed_at: now,
            cycle: Duration::ZERO,
            bitrate: 1,
            channels: Vec::new(),
            idle: None,
            expected: HashMap::default(),
            heard: HashMap::default(),
            foreign: HashMap::default(),
            faults: BTreeMap::new(),
            hearings: Vec::new(),
            events: VecDeque::new(),
        }
    }

    pub(super) fn channels(&self) -> &[String] {
        &self.channels
    }

    pub(super) fn faults(&self) -> impl Iterator<Item = &Fault> {
        self.faults.values()
    }

    pub(super) fn handle_event(&mut self, now: Duration, event: &EventKind) {
        let Some(message) = event.message() else {
            if let EventKind::Smartcard(message) = event {
                self.hear(now, message, None);
            }
            return;
        };
        let before = self.heard.get(&message.key).and_then(|heard| heard.state);
        let state = match event {
            EventKind::Active(_) => Some(State::Active),
            EventKind::Waiting(..) => Some(State::Waiting),
            EventKind::Loaded(_) | EventKind::Cancelled(..) => Some(State::Loaded),
            EventKind::Restored(_, state) => Some(*state),
            EventKind::Updated(_) => before,
            _ => None,
        };
        // The content may be another under the same version.
        if matches!(event, EventKind::Updated(_) | EventKind::Loaded(_)) {
            self.heard.remove(&message.key);
        }
        self.hear(now, message, state);
    }

    /// Looks at all that the receiver holds, since a version that changes only timers causes no event.
    pub(super) fn look_at(&mut self, now: Duration, receiver: &Receiver) {
        for (message, state) in receiver.objects() {
            self.hear(now, message, Some(state));
        }
    }

    /// Notes how the receiver has a message now. `state` is `None` if it is gone.
    pub(super) fn hear(&mut self, now: Duration, message: &Message, state: Option<State>) {
        let version = message.version;
        let same = self.heard.get(&message.key).filter(|old| old.version == version);
        let is_unchanged = |old: &&Heard| old.digest.is_some() == message.payload_data().is_some();
        let (digest, is_checked) = match same.filter(is_unchanged) {
            Some(old) if old.state == state => return,
            Some(old) => (old.digest.clone(), old.is_checked),
            None => (digest_of(message), false),
        };
        self.heard.insert(message.key, Heard { version, digest, state, since: now, is_checked });
        self.note_hearing(message.key);
    }

    /// Reads the service's clock from an answer that was asked for at `asked` and came at `now`. True if it has jumped.
    pub(super) fn set_clock(&mut self, asked: Duration, now: Duration, time: Timestamp) -> bool {
        let (earliest, latest) = (time - now, time - asked);
        let has_jumped = self
            .origin
            .is_some_and(|origin| origin.since(latest).max(earliest.since(origin)) > LOOKUP_DELAY);
        // An offset that a slow answer does not contradict is better than one taken from it.
        if self.origin.is_none_or(|origin| !(earliest..=latest).contains(&origin)) {
            self.origin = Some(earliest + latest.since(earliest) / 2);
        }
        has_jumped
    }

    /// Takes in what the service says. If the pages are `all` that it has, the rest is forgotten.
    pub(super) fn expect(
        &mut self,
        asked: Duration,
        pages: Vec<AirPage>,
        channels: Vec<String>,
        is_all: bool,
    ) {
        let mut before =
            if is_all { std::mem::take(&mut self.expected) } else { HashMap::default() };
        (self.informed_at, self.channels) = (asked, channels);
        for page in pages {
            (self.cycle, self.bitrate) = (seconds(page.cycle_seconds), page.bitrate.max(1));
            let followed = page.channels.iter().filter(|each| self.channels.contains(&each.name));
            self.idle = followed.filter_map(|each| each.idle_seconds).map(seconds).min();
            for mut entry in page.messages {
                let key = entry.key();
                // What is over goes out as a cancel, which leaves a receiver the content that it had.
                entry.digest.take_if(|_| entry.loads_until.is_none_or(|end| end <= page.time));
                let old = before.remove(&key).or_else(|| self.expected.remove(&key));
                let reported =
                    old.filter(|old| old.entry.sequence == entry.sequence).map(|old| old.reported);
                self.expected.insert(
                    key,
                    Expected { entry, reported: reported.unwrap_or(Reported::Nothing) },
                );
                self.note_hearing(key);
            }
        }
        if is_all {
            self.heard.retain(|key, heard| {
                heard.state.is_some() || !heard.is_checked || self.expected.contains_key(key)
            });
        }
    }

    fn note_hearing(&mut self, key: MessageKey) {
        let (Some(origin), Some(expected), Some(heard)) =
            (self.origin, self.expected.get_mut(&key), self.heard.get(&key))
        else {
            return;
        };
        let (entry, is_waiting) = (&expected.entry, heard.state == Some(State::Waiting));
        let progress = if is_waiting { Reported::Waiting } else { Reported::All };
        // A launch is loaded a moment before it is active or waiting.
        let is_on_its_way = heard.state == Some(State::Loaded)
            && entry.active_until.is_some_and(|end| origin + heard.since < end);
        if !heard.is(entry) || progress <= expected.reported || is_on_its_way {
            return;
        }
        let due =
            entry.active_from.map_or(entry.published_at, |start| start.max(entry.published_at));
        let delay = (!is_waiting && due >= origin + self.started)
            .then(|| (origin + heard.since).since(due));
        expected.reported = progress;
        self.hearings.push(Hearing {
            sequence: entry.sequence,
            seconds: delay.map(|each| each.as_secs_f64()),
        });
        self.events.push_back(MonitorEvent::Heard { key, version: entry.version, delay });
    }

    /// Raises and clears faults. `silence` is the time since the last packet, if one has come, and `outage`
    /// why the service cannot be asked.
    pub(super) fn review(
        &mut self,
        now: Duration,
        silence: Option<Duration>,
        outage: Option<&str>,
    ) {
        let mut found = BTreeMap::new();
        let silence = silence.unwrap_or(now.saturating_sub(self.started));
        if self.idle.is_some_and(|idle| silence > idle + self.grace) {
            found
                .insert((FaultKind::Silence, None), "no packet of any channel is heard".to_owned());
        }
        match outage {
            // What the service has said may be out of date, so the faults of messages stay as they are.
            Some(cause) => {
                let standing = self.faults.iter().filter(|((_, key), _)| key.is_some());
                found.extend(standing.map(|(&key, fault)| (key, fault.detail.clone())));
                if now > self.informed_at + self.grace {
                    found.insert((FaultKind::Service, None), cause.to_owned());
                }
            }
            None => {
                self.find_foreign(now);
                for (&key, (version, _)) in &self.foreign {
                    found.insert(
                        (FaultKind::Foreign, Some(key)),
                        format!("version {} is not the service's", version.0),
                    );
                }
                for (&key, Expected { entry, .. }) in &self.expected {
                    let verdict = self.verdict(entry, self.allowance(entry));
                    found.extend(verdict.map(|(kind, detail)| ((kind, Some(key)), detail)));
                }
            }
        }
        let gone = self.faults.extract_if(.., |key, _| !found.contains_key(key));
        self.events.extend(gone.map(|(_, fault)| MonitorEvent::Cleared(fault)));
        self.raise(found);
    }

    /// Raises, without any more patience, what is still not heard of all that was on air before it started.
    pub(super) fn conclude(&mut self, has_heard_a_packet: bool, outage: Option<&str>) {
        let started = self.origin.map(|origin| origin + self.started);
        let early =
            self.expected.iter().filter(|(_, each)| Some(each.entry.published_at) <= started);
        let verdicts = early
            .filter_map(|(&key, each)| Some((key, self.verdict(&each.entry, Duration::ZERO)?)));
        let mut found: Vec<_> =
            verdicts.map(|(key, (kind, detail))| ((kind, Some(key)), detail)).collect();
        if !has_heard_a_packet && self.idle.is_some() {
            found.push((
                (FaultKind::Silence, None),
                "no packet of any channel was heard".to_owned(),
            ));
        }
        found.extend(outage.map(|cause| ((FaultKind::Service, None), cause.to_owned())));
        self.raise(found);
    }

    fn raise(&mut self, found: impl IntoIterator<Item = (FaultKey, String)>) {
        for ((kind, key), detail) in found {
            let fault = Fault { kind, message: key.map(|key| key.to_string()), detail };
            if self.faults.insert((kind, key), fault.clone()).is_none() {
                self.events.push_back(MonitorEvent::Raised(fault));
            }
        }
    }

    fn find_foreign(&mut self, now: Duration) {
        for (&key, heard) in &mut self.heard {
            if !heard.is_checked && heard.since + LOOKUP_DELAY <= self.informed_at {
                heard.is_checked = true;
                if self.expected.get(&key).is_none_or(|expected| heard.contradicts(&expected.entry))
                {
                    self.foreign.insert(key, (heard.version, now));
                }
            }
        }
        self.foreign.retain(|key, (version, since)| {
            let is_showing = |heard: &Heard| heard.version == *version && heard.is_live();
            now < *since + FOREIGN_LIFE || self.heard.get(key).is_some_and(is_showing)
        });
    }

    /// How long a change may take to arrive.
    fn allowance(&self, entry: &AirEntry) -> Duration {
        let airtime = seconds(8.0 * entry.size as f64 / self.bitrate as f64);
        let is_short =
            entry.key().notification_type.is_emergency() && entry.size <= SHORT_EMERGENCY;
        self.grace + if is_short { airtime } else { airtime.max(self.cycle) }.mul_f64(ROUNDS)
    }

    /// What is wrong with a message, as of when the service was last asked.
    fn verdict(&self, entry: &AirEntry, allowance: Duration) -> Option<(FaultKind, String)> {
        let origin = self.origin.filter(|_| self.channels.contains(&entry.channel))?;
        let (now, heard) = (origin + self.informed_at, self.heard.get(&entry.key()));
        if now < entry.published_at.max(origin + self.started) + allowance
            || self.foreign.contains_key(&entry.key())
        {
            return None;
        }
        let version = entry.version;
        let is_over = entry.active_until.is_none_or(|end| now > end + LATE_ENDING + self.grace);
        let is_due = entry.active_from.zip(entry.active_until);
        let is_due =
            is_due.is_some_and(|(start, end)| start + self.grace < now && now + LOOKUP_DELAY < end);
        match heard {
            Some(heard) if is_over && heard.is_live() && has_lifecycle(entry) => Some((
                FaultKind::Stale,
                format!("version {} still shows, though it has ended", heard.version.0),
            )),
            _ if entry.loads_until.is_none_or(|end| now >= end) => None,
            Some(heard) if heard.is(entry) => (is_due
                && heard.state != Some(State::Active)
                && has_lifecycle(entry))
            .then(|| {
                (FaultKind::Missing, format!("version {version} was received, but does not show"))
            }),
            Some(heard) if heard.version.0 != version && heard.is_live() => Some((
                FaultKind::Stale,
                format!("version {} shows in place of version {version}", heard.version.0),
            )),
            _ => Some((FaultKind::Missing, format!("version {version} has not been received"))),
        }
    }
}

/// The two types of annex C are acted on when they come, and never show.
fn has_lifecycle(entry: &AirEntry) -> bool {
    ![NotificationType::SMARTCARD, NotificationType::ESG_UPDATE]
        .contains(&entry.key().notification_type)
}

/// A number from the service, which may be any.
fn seconds(count: f64) -> Duration {
    Duration::try_from_secs_f64(count.min(86_400.0)).unwrap_or_default()
}
