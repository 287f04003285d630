//! What the senders' clocks read, from EXT_TIME, RTCP sender reports and HTTP's `Date`.

use std::net::IpAddr;
use std::time::Duration;

use crate::clock::{Steady, StreamId};

const SECOND: i64 = 1_000_000_000;

/// The senders whose clocks are kept. The longest silent gives way.
const MAX_SENDERS: usize = 8;

/// A reading is in whole seconds and has travelled, so it may be this far behind the best one.
const READING_ERROR: i64 = 2 * SECOND;

/// A clock that has moved further than this has been set.
const SMALL_STEP: i64 = 3 * SECOND;

/// Time slicing and queues delay packets by less than this, so a larger step is believed at once.
const LARGE_STEP: i64 = 30 * SECOND;

/// How long a smaller one must last.
const SMALL_STEP_DURATION: Duration = Duration::from_secs(10);

/// Whose clock a time is on. A second sender's clock says nothing of the first one's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sender {
    /// The source of FLUTE sessions.
    Host(IpAddr),
    /// An RTP stream, which may keep the time of the video that it goes with.
    Stream(StreamId),
    /// The server of polls and pushes.
    Server,
}

/// Each offset is what a sender's clock reads, less the steady one, in nanoseconds.
#[derive(Debug, Default)]
pub(crate) struct SenderClocks {
    /// The one last heard is last.
    clocks: Vec<SenderClock>,
}

#[derive(Debug)]
struct SenderClock {
    sender: Sender,
    offset: i64,
    /// The offset by which the objects that are held have been timed.
    settled: i64,
    moved_since: Option<Steady>,
}

impl SenderClocks {
    /// Takes a reading. True if what was timed before it has to be timed again.
    /// `assumed` is the offset that stood in for an unknown sender's.
    pub(crate) fn hear(&mut self, now: Steady, sender: Sender, offset: i64, assumed: i64) -> bool {
        let known = self.clocks.iter().position(|each| each.sender == sender);
        let mut clock = match known {
            Some(index) => self.clocks.remove(index),
            None => SenderClock { sender, offset, settled: assumed, moved_since: None },
        };
        if offset > clock.offset || clock.offset.saturating_sub(offset) > READING_ERROR {
            clock.offset = offset;
        }
        let step = clock.offset.saturating_sub(clock.settled).saturating_abs();
        clock.moved_since = (step > SMALL_STEP).then(|| clock.moved_since.unwrap_or(now));
        let has_stepped = clock.moved_since.is_some_and(|since| {
            known.is_none() || step > LARGE_STEP || since + SMALL_STEP_DURATION <= now
        });
        if has_stepped {
            (clock.settled, clock.moved_since) = (clock.offset, None);
        }
        if self.clocks.len() == MAX_SENDERS {
            self.clocks.remove(0);
        }
        self.clocks.reserve_exact(1);
        self.clocks.push(clock);
        has_stepped
    }

    pub(crate) fn offset_of(&self, sender: Sender) -> Option<i64> {
        self.clocks.iter().find(|each| each.sender == sender).map(|each| each.offset)
    }

    /// That of the host or server last heard, which stands in for a sender that gives no time.
    pub(crate) fn network_offset(&self) -> Option<i64> {
        let is_stream = |each: &&SenderClock| matches!(each.sender, Sender::Stream(_));
        self.clocks.iter().rfind(|each| !is_stream(each)).map(|each| each.offset)
    }

    /// Each sender with its offset, the one last heard last.
    pub(crate) fn offsets(&self) -> impl Iterator<Item = (Sender, i64)> {
        self.clocks.iter().map(|each| (each.sender, each.offset))
    }
}
