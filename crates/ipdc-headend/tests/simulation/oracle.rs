//! What the operator has said of each warning, and so what a handset has to show.

use std::ops::Range;
use std::time::Duration;

use crate::{Time, seconds};

/// How early a handset may be, by a clock that is read in whole seconds.
const EARLY: Duration = seconds(4);
/// How late it may end a launch that it has not heard at once.
const LATE: Duration = seconds(14);

/// What a warning says, and to whom.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Content {
    /// No two are the same.
    pub(crate) text: String,
    /// `None` is everyone.
    pub(crate) district: Option<u16>,
    pub(crate) padding: usize,
    pub(crate) map_size: usize,
}

impl Content {
    pub(crate) fn addresses(&self, district: Option<u16>) -> bool {
        self.district.zip(district).is_none_or(|(own, other)| own == other)
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Launch {
    /// Counts the launches of a history.
    pub(crate) number: usize,
    pub(crate) said: Time,
    pub(crate) start: Time,
    /// How far off the headend's clock was when it was given a time of day, if it was.
    pub(crate) clock_error: Option<i64>,
    /// How far that clock has moved since, which leaves the time of day open by as much.
    pub(crate) doubt: Duration,
    /// A cancel or remove that is scheduled.
    pub(crate) ending: Option<Time>,
}

/// All that the operator has said under one ID.
#[derive(Debug, Clone, Default)]
pub(crate) struct Warning {
    pub(crate) content: Option<Content>,
    pub(crate) launch: Option<Launch>,
    pub(crate) active: Duration,
    /// From its first loading to its removal.
    pub(crate) life: Range<Time>,
    /// Whether a step of the clock has left its life open.
    pub(crate) is_life_in_doubt: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Shown,
    Hidden,
    /// It is about to begin or has just ended.
    Either,
}

impl Warning {
    pub(crate) fn is_held(&self, now: Time) -> bool {
        self.content.is_some() && now < self.life.end
    }

    /// When its launch shows.
    pub(crate) fn window(&self) -> Option<Range<Time>> {
        let launch = self.launch?;
        let end = (launch.start + self.active).min(self.life.end);
        Some(launch.start..launch.ending.map_or(end, |ending| ending.min(end)))
    }

    /// Whether its launch is waiting or showing.
    pub(crate) fn is_running(&self, now: Time) -> bool {
        self.window().is_some_and(|window| now < window.end)
    }

    /// Whether it is so near a beginning or an end that the operator could not know which side it is.
    pub(crate) fn is_in_doubt(&self, now: Time) -> bool {
        let doubt = self.launch.map_or(Duration::ZERO, |launch| launch.doubt);
        let mut edges = self.window().into_iter().flat_map(|window| [window.start, window.end]);
        edges.any(|edge| edge.abs_diff(now) < EARLY + doubt && edge != now)
            || self.life.end.abs_diff(now) < EARLY
            || !doubt.is_zero()
    }

    /// What a handset in `district` shows at `now`, having listened from `since`.
    pub(crate) fn verdict(&self, since: Time, now: Time, district: Option<u16>) -> Verdict {
        let is_addressed = self.content.as_ref().is_some_and(|each| each.addresses(district));
        let Some((launch, window)) = self.launch.zip(self.window()) else { return Verdict::Hidden };
        if !is_addressed {
            // The launch has left the air, and one that it once addressed is ending it by itself.
            let has_just_ended = window.end < since + EARLY && now <= window.end + LATE;
            return if has_just_ended { Verdict::Either } else { Verdict::Hidden };
        }
        let (early, late) = (EARLY + launch.doubt, LATE + launch.doubt);
        let begun = if launch.start <= since && launch.clock_error.is_none() {
            window.start
        } else {
            window.start + early
        };
        // A scheduled ending takes the place of the launch a little ahead.
        let ending = if launch.ending.is_some() { seconds(5) } else { Duration::ZERO };
        if begun <= now && now + early + ending < window.end {
            Verdict::Shown
        } else if now + early < window.start || now > window.end + late {
            Verdict::Hidden
        } else {
            Verdict::Either
        }
    }
}
