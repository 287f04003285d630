//! What the senders' clocks read, from EXT_TIME, RTCP sender reports and HTTP's `Date`.

use std::net::IpAddr;
use std::time::Duration;

use ipdc_notify::signature::KeyId;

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

/// A clock that steps again and again within this time is two senders on one host.
const CONTEST_INTERVAL: Duration = Duration::from_secs(3);

/// Whose clock a time is on. A second sender's clock says nothing of the first one's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sender {
    /// The source of FLUTE sessions.
    Host(IpAddr),
    /// An RTP stream, which may keep the time of the video that it goes with.
    Stream(StreamId),
    /// The server of polls and pushes.
    Server,
    /// Whoever signs with this key. A trusting receiver hears no other clock.
    Signer(KeyId),
}

/// Each offset is what a sender's clock reads, less the steady one, in nanoseconds.
#[derive(Debug, Default)]
pub(crate) struct SenderClocks {
    /// The one last heard is last.
    clocks: Vec<SenderClock>,
    /// When the server has last given its time.
    pub(crate) server_heard: Option<Steady>,
    /// When a host's clock has last stepped, and whether that has yet to be told.
    last_step: Option<(Steady, bool)>,
    /// How long a reading may have waited for its burst, where a tuner tells that. In nanoseconds.
    pub(crate) slicing_delay: i64,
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
        if offset > clock.offset
            || clock.offset.saturating_sub(offset) > READING_ERROR + self.slicing_delay
        {
            clock.offset = offset;
        }
        let step = clock.offset.saturating_sub(clock.settled).saturating_abs();
        clock.moved_since = (step > SMALL_STEP).then(|| clock.moved_since.unwrap_or(now));
        // A forger can hold a signed time back, and what it has had timed by that must not stand.
        let is_signed = matches!(sender, Sender::Signer(_));
        // The first readings of a burst are the oldest.
        let was_stale = self.slicing_delay > 0 && clock.offset > clock.settled;
        let has_stepped = clock.moved_since.is_some_and(|since| {
            known.is_none()
                || is_signed
                || was_stale
                || step > LARGE_STEP
                || since + SMALL_STEP_DURATION <= now
        });
        if has_stepped {
            (clock.settled, clock.moved_since) = (clock.offset, None);
        }
        if self.clocks.len() == MAX_SENDERS {
            self.clocks.remove(0);
        }
        self.clocks.reserve_exact(1);
        self.clocks.push(clock);
        if sender == Sender::Server {
            self.server_heard = Some(now);
        }
        match sender {
            Sender::Host(_) if known.is_some() => self.tells_step(now, has_stepped),
            _ => has_stepped,
        }
    }

    pub(crate) fn forget(&mut self, sender: Sender) {
        self.clocks.retain(|each| each.sender != sender);
    }

    pub(crate) fn offset_of(&self, sender: Sender) -> Option<i64> {
        self.clocks.iter().find(|each| each.sender == sender).map(|each| each.offset)
    }

    /// Whether to time all again now. While two senders take turns, that waits until one has gone.
    fn tells_step(&mut self, now: Steady, has_stepped: bool) -> bool {
        let is_recent = self.last_step.is_some_and(|(time, _)| now < time + CONTEST_INTERVAL);
        if has_stepped {
            self.last_step = Some((now, is_recent));
            return !is_recent;
        }
        self.last_step.take_if(|_| !is_recent).is_some_and(|(_, is_untold)| is_untold)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::Clock;

    #[test]
    fn two_senders_on_one_host_have_all_timed_again_only_as_they_begin_and_end() {
        let start = Clock::new(ipdc_wire::Timestamp::default().into()).now();
        let (mut clocks, host) = (SenderClocks::default(), Sender::Host([127, 0, 0, 1].into()));
        let offset =
            |second: i64| if (1..10).contains(&second) && second % 2 == 1 { 3600 } else { 0 };
        let told: Vec<i64> = (0..20)
            .filter(|&second| {
                clocks.hear(start.shifted(second * SECOND), host, offset(second) * SECOND, 0)
            })
            .collect();
        assert_eq!(told, [1, 13]);
    }
}
