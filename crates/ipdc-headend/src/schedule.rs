//! When an edition is on air, and for how long handsets may show and hold its object.

use std::time::Duration;

use ipdc_notify::{Action, Timing, Version};
use ipdc_wire::{ClockStep, Timestamp};

/// A clock that jumps further was not merely fast or slow, or in another zone. It was wrong
/// altogether, or is now.
const MAX_CORRECTION: Duration = Duration::from_secs(86_400);

/// How far two clocks may differ and still count as the same.
pub(crate) const CLOCK_TOLERANCE: Duration = Duration::from_secs(2);

/// The times of an [`Edition`](crate::Edition).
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
    /// Whether a launch stands: this version is one, or changes one without ending it at once.
    pub is_launched: bool,
    /// When that launch is over. Without one, when a fetch is, or else when this version takes effect.
    /// What is on air after this only tells handsets that it is over.
    pub end: Timestamp,
    /// When it leaves the air.
    pub until: Timestamp,
    /// When no handset can hold the object any more, and the headend forgets it.
    pub held_until: Timestamp,
    /// Until when a handset that heard only earlier versions may show the object, and hold it.
    pub(crate) earlier_shown: Timestamp,
    pub(crate) earlier_held: Timestamp,
    /// The latest `end` of an earlier launch. A handset that reads stamps shows none beyond it.
    pub(crate) earlier_end: Timestamp,
    /// [`Stamp::issued`](ipdc_notify::Stamp::issued). It is a name, which no step of the clock moves.
    pub(crate) issued: Timestamp,
    /// The `issued` of the version that began the last launch, standing or not.
    pub(crate) launch: Option<Timestamp>,
    /// Whether that launch had a launch time.
    pub(crate) is_timed: bool,
    /// How far the clock has jumped in all since that time was given, in nanoseconds.
    pub(crate) clock_moved: i64,
    /// The version up to which a handset that reads no stamps must drop the object, so that it takes
    /// this launch for a new one, and filters it anew.
    pub(crate) clears: Option<Version>,
}

impl Schedule {
    /// One that is over at once still goes out once.
    pub(crate) fn is_current(&self, now: Timestamp) -> bool {
        now < self.until || now == self.published
    }

    /// The schedule after the clock has jumped.
    ///
    /// What is counted in durations keeps the time that it has left. A launch time follows the clock,
    /// unless that would move it by over a day, begin or end the launch, or undo either: the jump may
    /// be a fault. It always follows a clock that is put back to what it was when the time was given.
    pub(crate) fn after_step(mut self, step: ClockStep, effect: Effect) -> Self {
        self.clock_moved = self.clock_moved.saturating_add(step.nanos());
        let kept = self.shifted(step.nanos());
        match self.launch_at {
            Some(ending) if effect == Effect::End => {
                Self { launch_at: Some(ending.shifted(step.nanos())), ..kept }
            }
            Some(launch_at) => {
                let by_clock = self.shifted(launch_at.nanos_after(self.activated));
                let moves_by =
                    Duration::from_nanos(launch_at.nanos_after(kept.activated).unsigned_abs());
                let is_same = moves_by <= MAX_CORRECTION
                    && by_clock.progress(step.after) == self.progress(step.before);
                let is_put_back =
                    Duration::from_nanos(self.clock_moved.unsigned_abs()) <= CLOCK_TOLERANCE;
                if !is_same && !is_put_back {
                    return kept;
                }
                // A handset that misses the step goes on by the old clock, and has to hear of the end.
                let earlier_end = kept.earlier_end.max(kept.end);
                Self {
                    published: by_clock.published.min(step.after),
                    until: by_clock.until.max(earlier_end),
                    held_until: by_clock.held_until.max(earlier_end),
                    earlier_end,
                    ..by_clock
                }
            }
            None => kept,
        }
    }

    /// Which of its times have come.
    fn progress(&self, now: Timestamp) -> [bool; 4] {
        [self.activated, self.end, self.until, self.held_until].map(|time| time <= now)
    }

    fn shifted(mut self, nanos: i64) -> Self {
        for time in [
            &mut self.published,
            &mut self.loaded,
            &mut self.activated,
            &mut self.end,
            &mut self.until,
            &mut self.held_until,
            &mut self.earlier_shown,
            &mut self.earlier_held,
            &mut self.earlier_end,
        ] {
            *time = time.shifted(nanos);
        }
        self
    }
}

/// What a message does, by the rows of table 3.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    Launch,
    Fetch,
    /// A cancel with an active time, or a remove with a life time.
    SetTimers,
    /// Any other cancel or remove.
    End,
}

impl Effect {
    /// `given` are the timers that the message itself gives.
    pub(crate) const fn of(action: Action, given: Timing) -> Self {
        match action {
            Action::Launch => Self::Launch,
            Action::Fetch => Self::Fetch,
            Action::Cancel if given.active_time.is_some() => Self::SetTimers,
            Action::Remove if given.life_time.is_some() => Self::SetTimers,
            _ => Self::End,
        }
    }
}
