//! From what handsets may have of an object to the schedule of its next edition.

use std::time::Duration;

use ipdc_notify::{Action, FilterList, Message, Millis, Timing, Version};
use ipdc_wire::{FormatError, Timestamp};

use crate::schedule::Effect;
use crate::{Config, Edition, Schedule, cap};

/// A change stays on air at least this long, also where it ends its message at once.
const MIN_CHANGE_AIRTIME: Duration = Duration::from_secs(10);

/// Between the stamps of two versions. It leaves one free, for what has to go in front of the later.
const ISSUE_GAP: Duration = Duration::from_millis(2);

/// A version this far behind is about to read as newer, and is no longer sent.
const MAX_VERSIONS_BEHIND: u8 = 64;

/// What handsets have of an object when a new edition comes.
pub(crate) struct History<'a> {
    config: &'a Config,
    now: Timestamp,
    /// The new edition's [`Schedule::issued`].
    issued: Timestamp,
    /// The last edition, if any handset may still hold the object.
    pub(crate) previous: Option<&'a Edition>,
    /// The same unless it has removed the object: what the new one builds on.
    pub(crate) source: Option<&'a Edition>,
}

/// The launch of a new edition, or the launch time that it fetches.
#[derive(Clone, Copy)]
struct Launch {
    is_launched: bool,
    /// The launch time that this edition or an earlier one gave.
    given: Option<Timestamp>,
    clock_moved: i64,
    activated: Timestamp,
    /// Whether it goes on from the edition before.
    continues: bool,
    /// Whether handsets are to sound it, also if they have sounded the one before.
    is_fresh: bool,
}

impl<'a> History<'a> {
    pub(crate) fn new(config: &'a Config, now: Timestamp, previous: Option<&'a Edition>) -> Self {
        let last_issued = previous.map_or(Timestamp::default(), |each| each.schedule.issued);
        let issued = Timestamp::from_unix_millis(now.unix_millis()).max(last_issued + ISSUE_GAP);
        let previous = previous.filter(|previous| now < previous.schedule.held_until);
        let source = previous.filter(|previous| !previous.has_removed(now));
        Self { config, now, issued, previous, source }
    }

    /// Whether the object has been launched, and nothing of that is left or has been fetched since.
    pub(crate) fn is_over(&self) -> bool {
        self.held().is_none_or(|held| {
            held.schedule.launch.is_some()
                && held.effect() != Effect::Fetch
                && self.running().is_none()
        })
    }

    /// Completes the timers of `message`, which has those that its draft gave, and schedules it.
    pub(crate) fn schedule(
        &self,
        message: &mut Message,
        launch_at: Option<Timestamp>,
        has_content: bool,
    ) -> Result<Schedule, FormatError> {
        let (now, given) = (self.now, message.timing);
        let effect = Effect::of(message.action, given);
        // A cancel that is due before its launch may as well come now.
        let forestalls = |time: Timestamp| {
            let is_waiting = |each: Schedule| each.is_launched && time <= each.activated;
            message.action == Action::Cancel
                && effect == Effect::End
                && self.running().is_some_and(is_waiting)
        };
        let launch_at = launch_at.filter(|&time| !forestalls(time));
        let launch = self.launch(effect, launch_at);
        let Launch { is_launched, activated, .. } = launch;
        let last_launch = self.previous.and_then(|previous| previous.schedule.launch);
        // A launch that is over already must not stand a moment longer where that was missed.
        let is_overdue = message.action == Action::Cancel && !is_launched && last_launch.is_some();
        let ending = launch_at.filter(|_| effect == Effect::End && !is_overdue);
        let loaded = self.held().map_or(now, |held| held.schedule.loaded);
        self.complete_timers(message, has_content && !launch.continues);
        if effect == Effect::Launch || (effect == Effect::Fetch && has_content && !launch.continues)
        {
            self.lengthen_life(message, given, launch, loaded);
        }
        if effect != Effect::End && given.active_time.is_none() {
            self.keep_ending(message, launch);
        }

        let (active, life) = self.timers(message);
        let end = match effect {
            _ if is_launched => {
                (activated + active).min(loaded + life).min(ending.unwrap_or(Timestamp::MAX))
            }
            Effect::Fetch => loaded + life,
            _ => ending.unwrap_or(now),
        };
        if message.action.loads() && activated > now && activated >= loaded + life {
            return Err(FormatError::new(
                "life time",
                "ends before the launch time, so the message would never show",
            ));
        }
        if self.previous.is_none() && message.action.loads() && end <= now && launch_at.is_some() {
            return Err(FormatError::new("launch time", format!("the message was over at {end}")));
        }

        let (earlier_shown, earlier_held) = match self.previous {
            Some(previous) => self.reach(previous),
            None if message.action.loads() => (now, now),
            // Of an object that this headend never sent, handsets may hold what the defaults allow.
            None => (now + active, now + life),
        };
        let earlier_end = self.previous.map_or(now, |Edition { schedule, .. }| {
            schedule.earlier_end.max(if schedule.is_launched { schedule.end } else { now })
        });
        // It stays on air for as long as a handset that has missed it would be wrong without it.
        let needed_until = match message.action {
            Action::Launch => earlier_end,
            Action::Fetch if is_launched => earlier_end,
            Action::Fetch => earlier_shown,
            Action::Cancel if given.life_time.is_none() => earlier_shown,
            _ => earlier_held,
        };
        let is_change = self.previous.is_some() || !message.action.loads();
        let until = match is_change {
            true => end.max(needed_until).max(ending.unwrap_or(now)).max(now + MIN_CHANGE_AIRTIME),
            false => end,
        };
        // A longer life keeps the content on handsets, so a later launch can build on it.
        let holds = message.action.loads()
            || is_launched
            || (effect == Effect::SetTimers && given.life_time.is_some());
        Ok(Schedule {
            published: now,
            loaded,
            launch_at: if effect == Effect::End { ending } else { launch.given },
            activated: if is_launched { activated } else { ending.unwrap_or(activated) },
            is_launched,
            end,
            until,
            held_until: earlier_held.max(until).max(if holds { end + life } else { now }),
            earlier_shown,
            earlier_held,
            earlier_end,
            issued: self.issued,
            launch: if launch.is_fresh { Some(self.issued) } else { last_launch },
            is_timed: launch.given.is_some(),
            clock_moved: launch.clock_moved,
            clears: self.clears(message, launch),
        })
    }

    fn launch(&self, effect: Effect, launch_at: Option<Timestamp>) -> Launch {
        let now = self.now;
        let ends_now = effect == Effect::End && launch_at.is_none_or(|time| time <= now);
        let running = self.running().filter(|_| !ends_now);
        let standing = running.filter(|each| each.is_launched);
        let own_time = launch_at.filter(|_| match effect {
            Effect::Launch => true,
            // A handset that shows the object takes no launch time from a fetch.
            Effect::Fetch => standing.is_none_or(|each| now < each.activated),
            Effect::SetTimers | Effect::End => false,
        });
        let earlier_time = running.filter(|each| each.is_timed).map(|each| {
            let is_ending = self.source.is_some_and(|source| source.effect() == Effect::End);
            each.launch_at.filter(|_| !is_ending).unwrap_or(each.activated)
        });
        let activated = own_time.or(running.map(|each| each.activated)).unwrap_or(now);
        let is_launched = effect == Effect::Launch || standing.is_some();
        let is_put_off = |each: Schedule| activated > now && activated != each.activated;
        Launch {
            is_launched,
            given: own_time.or(earlier_time),
            clock_moved: running.filter(|_| own_time.is_none()).map_or(0, |each| each.clock_moved),
            activated,
            continues: running.is_some(),
            is_fresh: is_launched && standing.is_none_or(is_put_off),
        }
    }

    /// Handsets that hold the object count its life from their first loading, which must not cut a
    /// new launch short. Nor must a life time that nobody gave cut short the times that were.
    fn lengthen_life(
        &self,
        message: &mut Message,
        given: Timing,
        launch: Launch,
        loaded: Timestamp,
    ) {
        let (active, life) = self.timers(message);
        let mut longer = if launch.continues { life } else { life + self.now.since(loaded) };
        let is_scheduled = launch.activated > self.now && (launch.is_fresh || !launch.continues);
        if given.life_time.is_none() && (given.active_time.is_some() || is_scheduled) {
            longer = longer.max((launch.activated + active).since(loaded));
        }
        if longer > life {
            message.timing.life_time = Some(longer.try_into().unwrap_or(Millis(u32::MAX)));
        }
    }

    /// A change does not undo a scheduled cancel or remove: that becomes the end of its active time.
    fn keep_ending(&self, message: &mut Message, launch: Launch) {
        let is_kept = launch.continues && !launch.is_fresh;
        if let Some(source) = self.source.filter(|each| is_kept && each.effect() == Effect::End) {
            message.timing.active_time =
                source.schedule.end.since(launch.activated).try_into().ok();
        }
    }

    /// See [`Schedule::clears`].
    fn clears(&self, message: &Message, launch: Launch) -> Option<Version> {
        // Without a payload, it relies on what the handset holds.
        let previous = self.previous.filter(|_| launch.is_launched && message.payload.is_some())?;
        let was_launched = previous.schedule.launch.is_some();
        if (launch.is_fresh && was_launched && !launch.continues)
            || is_for_others(&previous.message.filters, &message.filters)
        {
            return Some(Version(message.version.0.wrapping_sub(1)));
        }
        let is_recent = |old: &Version| message.version.0.wrapping_sub(old.0) < MAX_VERSIONS_BEHIND;
        previous.schedule.clears.filter(is_recent)
    }

    /// The source, if the handsets that had it first still do.
    fn held(&self) -> Option<&Edition> {
        self.source
            .filter(|source| self.now < source.schedule.loaded + self.timers(&source.message).1)
    }

    /// The launch that an update goes on from, or the launch time that was fetched.
    fn running(&self) -> Option<Schedule> {
        let held = self.held()?;
        let schedule = held.schedule;
        let end = match schedule.is_launched {
            true => schedule.end,
            false if schedule.is_timed && held.effect() != Effect::End => {
                schedule.activated + self.timers(&held.message).0
            }
            false => return None,
        };
        (self.now < end).then_some(schedule)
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
    /// One that reads no stamps counts from when it first hears it.
    fn reach(&self, edition: &Edition) -> (Timestamp, Timestamp) {
        let Schedule { activated, is_launched, end, earlier_shown, earlier_held, .. } =
            edition.schedule;
        let ((active, life), last_heard) = (self.timers(&edition.message), self.now.min(end));
        let shows = is_launched || edition.sets.active_time.is_some();
        let shown = if shows { activated.max(last_heard) + active } else { self.now };
        let holds =
            is_launched || edition.message.action.loads() || edition.sets.life_time.is_some();
        let held = if holds { last_heard.max(edition.schedule.loaded) + life } else { self.now };
        (shown.max(earlier_shown).max(self.now), held.max(earlier_held).max(self.now))
    }

    fn timers(&self, message: &Message) -> (Duration, Duration) {
        self.config.timers(message)
    }
}

/// Whether a property, such as the district, has none of its old values left. A CAP alert's
/// severity and category change as it is updated, and do not count.
fn is_for_others(old: &FilterList, new: &FilterList) -> bool {
    let is_kept = |id| old.iter().any(|each| each.id == id && new.contains(each));
    old.iter().any(|each| !cap::is_own_filter(each.id) && new.names(each.id) && !is_kept(each.id))
}
