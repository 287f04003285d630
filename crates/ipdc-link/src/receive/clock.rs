//! The clock of a recording, which has none of its own.
//!
//! Packets go by at the stream's rate. A recording may lack some, so the clock also jumps ahead to every time that is
//! proven: that of a TDT, and that which the last burst has announced for this one.

use std::collections::BTreeMap;
use std::time::Duration;

use ipdc_wire::Timestamp;

use super::observation::{Observation, SeenSection};
use crate::Pid;
use crate::packet::{PACKET_BITS, Rate};
use crate::tables::{Content, Table};

/// A TDT has no CRC, so one that is further off than this counts only if the next one follows from it.
const MAX_DOUBTLESS: Duration = Duration::from_secs(2);
/// Twice the longest that the standard allows from one TDT to the next.
const MAX_TDT_INTERVAL: Duration = Duration::from_secs(60);
/// The TDTs from which the start is worked out.
const MAX_TDTS: usize = 4;
/// The bursts from which a rate is worked out.
const MAX_SAMPLES: usize = 64;

#[derive(Debug)]
pub(super) struct StreamClock {
    pub(super) rate: Rate,
    /// What it would have read at the position 0.
    pub(super) origin: Timestamp,
    follows_tdts: bool,
    /// The first few TDTs, each with what this clock read.
    pub(super) tdts: Vec<(Timestamp, Timestamp)>,
    /// The last one, if it was far off.
    doubtful_tdt: Option<Timestamp>,
    announced: BTreeMap<Pid, Announcement>,
    /// For each burst, the rate at which it has come on time.
    rates: Vec<u64>,
}

/// What the first section that has come of a burst has said of the next.
#[derive(Debug, Clone, Copy)]
struct Announcement {
    position: u64,
    wait: Duration,
    time: Timestamp,
}

impl StreamClock {
    /// With `follows_tdts`, `origin` is on the TDTs' clock. Otherwise those are only noted.
    pub(super) const fn new(rate: Rate, origin: Timestamp, follows_tdts: bool) -> Self {
        Self {
            rate,
            origin,
            follows_tdts,
            tdts: Vec::new(),
            doubtful_tdt: None,
            announced: BTreeMap::new(),
            rates: Vec::new(),
        }
    }

    /// What the TDTs read at the position 0, by a clock that does not follow them and has begun in 1970.
    ///
    /// The first may have come anywhere in its second. The next narrows that down, unless packets have been left out.
    pub(super) fn start_by_tdts(&self, has_gaps: bool) -> Option<Timestamp> {
        let start_by = |(tdt, own): (Timestamp, Timestamp)| tdt - own.since(Timestamp::default());
        let Some(&[first, next]) =
            self.tdts.array_windows().find(|[first, next]| follows(first.0, next.0))
        else {
            return self.tdts.first().copied().map(start_by);
        };
        let (first, next) = (start_by(first), start_by(next));
        Some(if !has_gaps && next.since(first) < Duration::from_secs(1) {
            first.max(next)
        } else {
            first
        })
    }

    pub(super) fn time_of(&self, position: u64) -> Timestamp {
        self.origin + self.rate.time_of(position)
    }

    /// The rate at which the bursts come as they are announced: the median of what each says.
    pub(super) fn rate_by_bursts(&self) -> Option<Rate> {
        ipdc_wire::sorted(self.rates.clone())
            .get(self.rates.len() / 2)
            .copied()
            .filter(|&rate| rate > 0)
            .map(Rate)
    }

    pub(super) fn observe(&mut self, observation: &Observation) {
        match *observation {
            Observation::Table(_, position, Table { content: Content::Tdt { time }, .. }) => {
                self.hear_tdt(position, time)
            }
            Observation::Section(pid, ref section) if section.is_first => {
                self.hear_burst(pid, section)
            }
            _ => {}
        }
    }

    fn hear_tdt(&mut self, position: u64, time: Timestamp) {
        let own = self.time_of(position);
        self.tdts.extend((self.tdts.len() < MAX_TDTS).then_some((time, own)));
        let is_far = time.since(own).max(own.since(time)) > MAX_DOUBTLESS;
        let earlier = std::mem::replace(&mut self.doubtful_tdt, is_far.then_some(time));
        let is_believed =
            if is_far { earlier.is_some_and(|earlier| follows(earlier, time)) } else { time > own };
        if self.follows_tdts && is_believed {
            self.origin = self.origin.shifted(time.nanos_after(own));
            if time < own {
                self.announced.clear();
            }
        }
    }

    fn hear_burst(&mut self, pid: Pid, section: &SeenSection) {
        let (position, wait) = (*section.positions.start(), section.real_time.wait());
        // A section that counts further down is of the same burst, whatever else has made it look like a first.
        let last = self.announced.remove(&pid).filter(|last| {
            section.is_sliced && !last.wait.is_zero() && (2 * wait > last.wait || wait.is_zero())
        });
        if let Some(last) = last.filter(|_| section.begins_burst()) {
            self.origin += last.time.since(self.time_of(position));
            if self.rates.len() < MAX_SAMPLES {
                // The true wait is up to a step longer.
                let wait = last.wait + crate::mpe::RealTime::STEP / 2;
                self.rates.push(
                    (u128::from((position - last.position) * PACKET_BITS) * 1_000_000_000
                        / wait.as_nanos()) as u64,
                );
            }
        }
        self.announced
            .insert(pid, Announcement { position, wait, time: self.time_of(position) + wait });
    }
}

fn follows(earlier: Timestamp, later: Timestamp) -> bool {
    (earlier..=earlier + MAX_TDT_INTERVAL).contains(&later)
}
