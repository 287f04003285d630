//! The clocks: the steady one for durations, the wall clock, the senders' for the times that they
//! give, and the media clock for those on RTP.

use std::net::SocketAddr;
use std::time::Duration;

use ipdc_notify::rtp::Ssrc;
use ipdc_wire::{Now, Timestamp};

use crate::sender_clocks::{Sender, SenderClocks};

/// Where a sender's clock and the wall clock differ by more than this, the sender's counts.
pub(crate) const CLOCK_TOLERANCE: Duration = Duration::from_secs(2);

/// How long a new message takes to a handset by push, at most.
const PUSH_DELAY: Duration = Duration::from_secs(10);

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

impl Steady {
    pub(crate) const fn shifted(self, nanos: i64) -> Self {
        Self(self.0.saturating_add(nanos))
    }

    /// Zero if `earlier` is later.
    pub(crate) const fn since(self, earlier: Self) -> Duration {
        Timestamp::from_unix_nanos(self.0).since(Timestamp::from_unix_nanos(earlier.0))
    }
}

/// When an action is to take effect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Appointment {
    pub(crate) time: Timestamp,
    /// What the clock that `time` is on read when it came, less the steady one. `None` if unknown.
    pub(crate) offset: Option<i64>,
    /// Whether `time` is by an RTP sender's clock, and so to be read on the media clock.
    pub(crate) on_media_clock: bool,
    /// The RTP timestamp that it was mapped from, to be mapped again by the next sender report.
    pub(crate) origin: Option<(StreamId, u32)>,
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
    pub(crate) senders: SenderClocks,
    /// Where the input in hand has come from.
    pub(crate) source: Sender,
}

impl Clock {
    pub(crate) fn new(now: Now) -> Self {
        let steady = now.wall().unix_nanos();
        let monotonic_offset = now.monotonic_nanos().saturating_sub(steady);
        Self {
            now: Steady(steady),
            monotonic_offset,
            wall_offset: 0,
            media_offset: None,
            senders: SenderClocks::default(),
            source: Sender::Server,
        }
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

    /// The steady moment that this time on the wall clock is, or was.
    pub(crate) const fn moment(&self, time: Timestamp) -> Steady {
        Steady(time.unix_nanos().saturating_sub(self.wall_offset))
    }

    pub(crate) const fn wall_offset(&self) -> i64 {
        self.wall_offset
    }

    /// Takes a reading of a sender's clock. True if what was timed before it has to be timed again.
    pub(crate) fn hear(&mut self, sender: Sender, time: Timestamp) -> bool {
        let offset = time.unix_nanos().saturating_sub(self.now.0);
        let assumed = self.senders.network_offset().unwrap_or(self.wall_offset);
        self.senders.hear(self.now, sender, offset, assumed)
    }

    pub(crate) fn forget(&mut self, sender: Sender) {
        self.senders.forget(sender);
    }

    /// Whether a push has been issued just now by the wall clock, though its server's clock was far
    /// off when it last gave its time. A push has no `Date` that would tell.
    pub(crate) fn has_server_been_put_right(&self, issued: Timestamp) -> bool {
        let is_near = |time: Timestamp| time.since(issued).max(issued.since(time)) <= PUSH_DELAY;
        let is_stale = |heard: Steady| heard + CLOCK_TOLERANCE < self.now;
        self.source == Sender::Server
            && self.senders.server_heard.is_some_and(is_stale)
            && is_near(self.wall_now())
            && !is_near(self.source_now())
    }

    /// How far each sender's clock is ahead of the wall clock, in nanoseconds.
    pub(crate) fn skews(&self) -> impl Iterator<Item = (Sender, i64)> {
        self.senders
            .offsets()
            .map(|(sender, offset)| (sender, offset.saturating_sub(self.wall_offset)))
    }

    /// The offset of the source's own clock, if it has given a time.
    pub(crate) fn own_offset(&self) -> Option<i64> {
        self.senders.offset_of(self.source)
    }

    /// The offset of the clock that the source's stamps and NTP times are on, if it is known.
    fn source_offset(&self) -> Option<i64> {
        self.own_offset().or(self.senders.network_offset())
    }

    /// What that clock reads, or else the wall clock.
    pub(crate) fn source_now(&self) -> Timestamp {
        let offset = self.source_offset().unwrap_or(self.wall_offset);
        Timestamp::from_unix_nanos(self.now.0).shifted(offset)
    }

    /// The steady moment of a time on that clock. `None` if it is not known.
    pub(crate) fn source_moment(&self, time: Timestamp) -> Option<Steady> {
        self.source_offset().map(|_| self.steady(&self.source_appointment(time)))
    }

    /// A time on that clock.
    pub(crate) fn source_appointment(&self, time: Timestamp) -> Appointment {
        self.signed_appointment(time, false)
    }

    /// A time on that clock, which is read on the media clock instead if `on_media_clock` and that is set.
    pub(crate) fn signed_appointment(&self, time: Timestamp, on_media_clock: bool) -> Appointment {
        self.due_at_once(Appointment {
            time,
            offset: self.source_offset(),
            on_media_clock,
            origin: None,
        })
    }

    /// A moment that follows no other clock.
    pub(crate) const fn appointment(&self, moment: Steady) -> Appointment {
        let (time, offset) = (self.wall(moment), Some(self.wall_offset));
        Appointment { time, offset, on_media_clock: false, origin: None }
    }

    /// What has come by the sender's clock does not wait for a wall clock that is a little slow.
    pub(crate) fn due_at_once(&self, appointment: Appointment) -> Appointment {
        let has_come = appointment.offset.is_some_and(|offset| {
            appointment.time.unix_nanos().saturating_sub(offset) <= self.now.0
        });
        let is_on_frame = appointment.on_media_clock && self.media_offset.is_some();
        if has_come && !is_on_frame && self.steady(&appointment) > self.now {
            return Appointment { time: self.wall_now(), ..appointment };
        }
        appointment
    }

    pub(crate) fn steady(&self, appointment: &Appointment) -> Steady {
        let differs = |offset: &i64| {
            u128::from(offset.abs_diff(self.wall_offset)) > CLOCK_TOLERANCE.as_nanos()
        };
        let of_media = self.media_offset.filter(|_| appointment.on_media_clock);
        let of_sender =
            appointment.offset.or_else(|| self.senders.network_offset()).filter(differs);
        let offset = of_media.or(of_sender).unwrap_or(self.wall_offset);
        Steady(appointment.time.unix_nanos().saturating_sub(offset))
    }
}
