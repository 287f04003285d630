//! When an edition is on air, and for how long handsets may show and hold its object.

use std::time::Duration;

use ipdc_notify::{Action, Message, Millis, Timing};
use ipdc_wire::{FormatError, Timestamp};

use crate::{Config, Edition};

/// A change stays on air at least this long, also where it ends its message at once.
const MIN_CHANGE_AIRTIME: Duration = Duration::from_secs(10);

/// The times of an [`Edition`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schedule {
    /// When this version was published.
    pub published: Timestamp,
    /// When the first handsets loaded the object. Their life time counts from here.
    pub loaded: Timestamp,
    /// The launch time that was given.
    pub launch_at: Option<Timestamp>,
    /// When the first handsets activate it, given or not.
    pub activated: Timestamp,
    /// Whether a launch stands: this version is one, or only sets the timers of one.
    pub is_launched: bool,
    /// When it leaves the air.
    pub until: Timestamp,
    /// When no handset can hold the object any more, and the headend forgets it.
    pub held_until: Timestamp,
    /// Until when a handset that heard only earlier versions may show the object, and hold it.
    pub(crate) earlier_shown: Timestamp,
    pub(crate) earlier_held: Timestamp,
}

impl Schedule {
    /// One that is over at once still goes out once.
    pub(crate) fn is_current(&self, now: Timestamp) -> bool {
        now < self.until || now == self.published
    }
}

/// What handsets have of an object when a new edition comes.
pub(crate) struct History<'a> {
    config: &'a Config,
    now: Timestamp,
    /// The last edition, if any handset may still hold the object.
    pub(crate) previous: Option<&'a Edition>,
    /// The same unless it was a remove: what the new one builds on.
    pub(crate) source: Option<&'a Edition>,
}

impl<'a> History<'a> {
    pub(crate) fn new(config: &'a Config, now: Timestamp, previous: Option<&'a Edition>) -> Self {
        let previous = previous.filter(|previous| now < previous.schedule.held_until);
        Self {
            config,
            now,
            previous,
            source: previous.filter(|previous| previous.message.action != Action::Remove),
        }
    }

    /// Completes the timers of `message`, which has those that its draft gave, and schedules it.
    pub(crate) fn schedule(
        &self,
        message: &mut Message,
        launch_at: Option<Timestamp>,
        has_content: bool,
    ) -> Result<Schedule, FormatError> {
        let (now, given) = (self.now, message.timing);
        let only_sets_timers = match message.action {
            Action::Cancel => given.active_time.is_some(),
            Action::Remove => given.life_time.is_some(),
            _ => false,
        };
        let running = self.running().filter(|_| message.action.loads() || only_sets_timers);
        let is_launched =
            message.action == Action::Launch || running.is_some_and(|each| each.is_launched);
        let launch_at = launch_at
            .or(running.and_then(|each| each.launch_at).filter(|_| message.action.loads()));
        let activated = launch_at.or(running.map(|each| each.activated)).unwrap_or(now);
        let loaded = self.held().map_or(now, |held| held.schedule.loaded);
        self.complete_timers(message, has_content && running.is_none());
        if message.action == Action::Launch {
            // Handsets that hold it count its life from their first loading, which must not cut a
            // new launch short. Nor must a life time that nobody gave cut short the times that were.
            let (active, life) = self.timers(message);
            let mut longer = if running.is_none() { life + now.since(loaded) } else { life };
            let is_put_off = running.is_some() && activated > now;
            if given.life_time.is_none() && (given.active_time.is_some() || is_put_off) {
                longer = longer.max((activated + active).since(loaded));
            }
            if longer > life {
                message.timing.life_time = Some(longer.try_into().unwrap_or(Millis(u32::MAX)));
            }
        }

        let (active, life) = self.timers(message);
        let (earlier_shown, earlier_held) = match self.previous {
            Some(previous) => self.reach(previous),
            None if message.action.loads() => (now, now),
            // Of an object that this headend never sent, handsets may hold what the defaults allow.
            None => (now + active, now + life),
        };
        let end = match message.action {
            Action::Launch => (activated + active).min(loaded + life),
            Action::Cancel if given.life_time.is_none() => earlier_shown.max(activated),
            Action::Cancel | Action::Remove => earlier_held.max(activated),
            _ => loaded + life,
        };
        if message.action.loads() && activated > now && activated >= loaded + life {
            return Err(FormatError::new(
                "life time",
                "ends before the launch time, so the message would never show",
            ));
        }
        if self.previous.is_none() && end <= now && launch_at.is_some() {
            return Err(FormatError::new("launch time", format!("the message was over at {end}")));
        }
        let is_change = self.previous.is_some() || !message.action.loads();
        let until = if is_change { end.max(now + MIN_CHANGE_AIRTIME) } else { end };
        let held_until =
            earlier_held.max(if message.action.loads() { until + life } else { until });
        Ok(Schedule {
            published: now,
            loaded,
            launch_at,
            activated,
            is_launched,
            until,
            held_until,
            earlier_shown,
            earlier_held,
        })
    }

    /// The source, if the handsets that had it first still do.
    fn held(&self) -> Option<&Edition> {
        self.source
            .filter(|source| self.now < source.schedule.loaded + self.timers(&source.message).1)
    }

    /// The launch that an update goes on from, or the launch time that was fetched.
    fn running(&self) -> Option<Schedule> {
        let Edition { message, schedule, .. } = self.held()?;
        let is_launched = schedule.is_launched
            || (message.action == Action::Fetch && schedule.launch_at.is_some());
        (is_launched && self.now < schedule.activated + self.timers(message).0).then_some(*schedule)
    }

    /// Handsets keep the timers that a version does not give, so one that `starts_afresh` has to
    /// spell out the defaults where the old ones differed.
    fn complete_timers(&self, message: &mut Message, starts_afresh: bool) {
        let defaults = self.timers(&Message::new(message.key, message.version));
        let old = self.source.map_or(Timing::default(), |source| source.message.timing);
        let complete =
            |own: Option<Millis>, old: Option<Millis>, default: Duration, standard: Millis| {
                // A handset that has missed the init container must not end the message early.
                let is_needed = old.is_some() || default > standard.into();
                own.or(old.filter(|_| !starts_afresh))
                    .or(default.try_into().ok().filter(|_| is_needed))
            };
        let timing = &mut message.timing;
        timing.active_time =
            complete(timing.active_time, old.active_time, defaults.0, Timing::DEFAULT_ACTIVE_TIME);
        timing.life_time =
            complete(timing.life_time, old.life_time, defaults.1, Timing::DEFAULT_LIFE_TIME);
    }

    /// Until when a handset may show, and hold, the object if `edition` leaves the air now.
    fn reach(&self, edition: &Edition) -> (Timestamp, Timestamp) {
        let Schedule { until, launch_at, earlier_shown, earlier_held, .. } = edition.schedule;
        let ((active, life), last_heard) = (self.timers(&edition.message), self.now.min(until));
        let shows = edition.message.action == Action::Launch || edition.sets.active_time.is_some();
        let shown =
            if shows { launch_at.unwrap_or(last_heard).max(last_heard) + active } else { self.now };
        let holds = edition.message.action.loads() || edition.sets.life_time.is_some();
        let held = if holds { last_heard + life } else { self.now };
        (shown.max(earlier_shown).max(self.now), held.max(earlier_held).max(self.now))
    }

    fn timers(&self, message: &Message) -> (Duration, Duration) {
        self.config.timers(message)
    }
}
