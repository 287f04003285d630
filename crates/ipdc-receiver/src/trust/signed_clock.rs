//! Clocks that nothing unsigned can move.

use std::time::Duration;

use ipdc_wire::Timestamp;

use crate::clock::{CLOCK_TOLERANCE, Clock, Steady};

/// A handset's crystal is fast by far less than one part in this many.
const DRIFT: u32 = 1000;

/// A time that has surely come. It runs on the steady clock, a little slowly, and never goes back.
#[derive(Debug, Clone, Copy)]
pub(super) struct Floor {
    moment: Steady,
    time: Timestamp,
}

impl Floor {
    pub(super) const fn new(moment: Steady, time: Timestamp) -> Self {
        Self { moment, time }
    }

    pub(super) fn at(self, now: Steady) -> Timestamp {
        let passed = now.since(self.moment);
        self.time + (passed - passed / DRIFT)
    }
}

/// What one key's signatures have proven of its signing clock.
#[derive(Debug, Clone, Copy)]
pub(super) struct SignedClock {
    /// The latest time that it has signed.
    pub(super) latest: Timestamp,
    /// How far the signing clock was then ahead of the sender's own.
    pub(super) lead: Duration,
    floor: Floor,
}

/// A signed time, beside what was proven before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    /// It may be a recording, and so tells nothing of the present.
    Past,
    Present,
    /// What was taken for the present may have been a recording.
    Ahead,
}

impl SignedClock {
    pub(super) const fn new(now: Steady, latest: Timestamp, lead: Duration) -> Self {
        Self { latest, lead, floor: Floor::new(now, latest) }
    }

    /// Takes a time on the signing clock.
    pub(super) fn hear(&mut self, now: Steady, time: Timestamp, lead: Duration) -> Reading {
        let (is_latest, floor) = (time > self.latest, self.floor.at(now));
        self.latest = self.latest.max(time);
        if !is_latest || time + CLOCK_TOLERANCE < floor {
            return Reading::Past;
        }
        self.lead = lead;
        if time > floor {
            self.floor = Floor::new(now, time);
        }
        if time > floor + CLOCK_TOLERANCE { Reading::Ahead } else { Reading::Present }
    }

    pub(super) fn signing_time(&self, now: Steady) -> Timestamp {
        self.floor.at(now)
    }

    pub(super) fn sender_time(&self, now: Steady) -> Timestamp {
        self.floor.at(now) - self.lead
    }
}

/// The handset's own clock, as a witness against recordings.
#[derive(Debug, Clone, Copy)]
pub(super) enum OwnClock {
    /// The wall clock, less what it is known to be ahead.
    Unconfirmed { ahead: Duration },
    /// A signed time has passed it. From then on, setting the wall clock changes nothing.
    Confirmed(Floor),
}

impl OwnClock {
    pub(super) fn time(self, clock: &Clock) -> Timestamp {
        match self {
            Self::Unconfirmed { ahead } => clock.wall_now() - ahead,
            Self::Confirmed(floor) => floor.at(clock.now()),
        }
    }

    pub(super) fn confirm(&mut self, clock: &Clock) {
        if let Self::Unconfirmed { .. } = self {
            *self = Self::Confirmed(Floor::new(clock.now(), self.time(clock)));
        }
    }
}
