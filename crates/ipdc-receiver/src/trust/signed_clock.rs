//! Clocks that nothing unsigned can move.

use std::time::Duration;

use ipdc_wire::Timestamp;

use crate::clock::{Clock, Steady};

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

impl SignedClock {
    pub(super) const fn new(now: Steady, latest: Timestamp, lead: Duration) -> Self {
        Self { latest, lead, floor: Floor::new(now, latest) }
    }

    /// Takes a time on the signing clock. False if it is not the latest, and so may be a recording.
    pub(super) fn hear(&mut self, now: Steady, time: Timestamp, lead: Duration) -> bool {
        if time <= self.latest {
            return false;
        }
        (self.latest, self.lead) = (time, lead);
        if time > self.floor.at(now) {
            self.floor = Floor::new(now, time);
        }
        true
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
