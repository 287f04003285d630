//! What a decapsulator notices on the way, for those that explain a stream or work out its clock.

use std::ops::RangeInclusive;

use crate::Pid;
use crate::mpe::{Content, RealTime};
use crate::section::Continuity;
use crate::tables::{Table, TimeSliceFec};

/// Positions count the packets that have come.
#[derive(Debug)]
pub(super) enum Observation {
    Flagged,
    Continuity(Continuity),
    /// A section that cannot be used, with the cause.
    Unreadable(Pid, String),
    Table(Pid, u64, Table),
    Section(Pid, SeenSection),
    Datagram(Pid, Option<std::net::IpAddr>),
    Frame(Pid, Outcome),
}

#[derive(Debug, Clone)]
pub(super) struct SeenSection {
    pub(super) positions: RangeInclusive<u64>,
    pub(super) content: Content,
    pub(super) real_time: RealTime,
    pub(super) length: usize,
    /// Whether it is the first that has come of its burst.
    pub(super) is_first: bool,
    /// Whether its delta-t is known to be a time.
    pub(super) is_sliced: bool,
    pub(super) parameters: Option<TimeSliceFec>,
}

impl SeenSection {
    /// Whether it is the first that was sent of its burst, as far as can be told.
    pub(super) fn begins_burst(&self) -> bool {
        let is_datagram = !matches!(self.content, Content::Parity(_));
        self.is_first && is_datagram && [0, RealTime::NO_ADDRESS].contains(&self.real_time.address)
    }
}

/// What has come of a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Outcome {
    pub(super) repaired: usize,
    /// Whether datagrams are missing after all.
    pub(super) has_loss: bool,
}

/// Nothing is kept unless someone has asked for it.
#[derive(Debug, Default)]
pub(super) struct Log(pub(super) Option<Vec<Observation>>);

impl Log {
    #[inline]
    pub(super) fn note(&mut self, observation: impl FnOnce() -> Observation) {
        if let Some(all) = &mut self.0 {
            all.push(observation());
        }
    }
}
