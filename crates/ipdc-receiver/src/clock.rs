//! Three clocks: the steady one for durations, the wall clock for launch times on FLUTE, and the
//! media clock for those on RTP.

use std::net::SocketAddr;
use std::time::Duration;

use ipdc_notify::rtp::Ssrc;
use ipdc_wire::{Now, Timestamp};

/// Two clocks cannot be read at one instant. A difference below this is that, and no jump.
const JITTER_NANOS: u64 = 20_000_000;

/// Captured packets may be stamped out of order by less than this.
const MISORDER_NANOS: i64 = 1_000_000_000;

/// A moment on the clock that never jumps, in nanoseconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
// So that it and a message's key take 12 bytes in the timer queue, not 16.
#[repr(C, packed(4))]
pub(crate) struct Steady(i64);

impl<T: Into<Duration>> std::ops::Add<T> for Steady {
    type Output = Self;
    fn add(self, duration: T) -> Self {
        Self((Timestamp::from_unix_nanos(self.0) + duration.into()).unix_nanos())
    }
}

/// When an action is to take effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Appointment {
    pub(crate) time: Timestamp,
    /// Whether `time` is by an RTP sender's clock, and so to be read on the media clock.
    pub(crate) on_media_clock: bool,
    /// The RTP timestamp that it was mapped from, to be mapped again by the next sender report.
    pub(crate) origin: Option<(StreamId, u32)>,
}

impl Appointment {
    pub(crate) const fn on_wall_clock(time: Timestamp) -> Self {
        Self { time, on_media_clock: false, origin: None }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct StreamId(pub(crate) SocketAddr, pub(crate) Ssrc);

#[derive(Debug)]
pub(crate) struct Clock {
    now: Steady,
    /// What each other clock reads, less the steady one.
    monotonic_offset: i64,
    wall_offset: i64,
    media_offset: Option<i64>,
}

impl Clock {
    pub(crate) fn new(now: Now) -> Self {
        let steady = now.wall().unix_nanos();
        let monotonic_offset = now.monotonic_nanos().saturating_sub(steady);
        Self { now: Steady(steady), monotonic_offset, wall_offset: 0, media_offset: None }
    }

    /// Takes a reading, and returns the steady time to move to and whether the wall clock has jumped.
    #[inline]
    pub(crate) fn read(&mut self, now: Now) -> (Steady, bool) {
        let mut steady = now.monotonic_nanos().saturating_sub(self.monotonic_offset);
        if self.now.0.saturating_sub(steady) > MISORDER_NANOS {
            // The caller has only a wall clock, and it was set back.
            self.monotonic_offset = now.monotonic_nanos().saturating_sub(self.now.0);
            steady = self.now.0;
        }
        let wall_offset = now.wall().unix_nanos().saturating_sub(steady);
        let jumped = wall_offset.abs_diff(self.wall_offset) > JITTER_NANOS;
        if jumped {
            self.wall_offset = wall_offset;
        }
        (Steady(steady.max(self.now.0)), jumped)
    }

    #[inline]
    pub(crate) fn advance(&mut self, to: Steady) {
        self.now = self.now.max(to);
    }

    /// Sets the media clock, or with `None` lets it be the wall clock.
    pub(crate) fn set_media(&mut self, at: Steady, time: Option<Timestamp>) {
        self.media_offset = time.map(|time| time.unix_nanos().saturating_sub(at.0));
    }

    pub(crate) const fn now(&self) -> Steady {
        self.now
    }

    pub(crate) const fn wall_now(&self) -> Timestamp {
        self.wall(self.now)
    }

    pub(crate) const fn wall(&self, moment: Steady) -> Timestamp {
        Timestamp::from_unix_nanos(moment.0).shifted(self.wall_offset)
    }

    /// The steady moment that this time of day is, or was.
    pub(crate) fn moment(&self, time: Timestamp) -> Steady {
        self.steady(&Appointment::on_wall_clock(time))
    }

    pub(crate) fn steady(&self, appointment: &Appointment) -> Steady {
        let offset =
            self.media_offset.filter(|_| appointment.on_media_clock).unwrap_or(self.wall_offset);
        Steady(appointment.time.unix_nanos().saturating_sub(offset))
    }
}
