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

/// A TDT that is further behind than this has been set back, or another recording has begun.
const MAX_LEAD: Duration = Duration::from_secs(2);
/// The bursts from which a rate is worked out.
const MAX_SAMPLES: usize = 64;

#[derive(Debug)]
pub(super) struct StreamClock {
    pub(super) rate: Rate,
    /// What it would have read at the position 0.
    pub(super) origin: Timestamp,
    /// By how many nanoseconds it is ahead of the TDTs. `None` until one has come, if it has begun without.
    tdt_lead: Option<i64>,
    pub(super) tdts: usize,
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
    /// With `is_by_tdt`, `origin` is on the TDTs' clock. Otherwise those only tell how much time passes.
    pub(super) const fn new(rate: Rate, origin: Timestamp, is_by_tdt: bool) -> Self {
        let tdt_lead = if is_by_tdt { Some(0) } else { None };
        Self { rate, origin, tdt_lead, tdts: 0, announced: BTreeMap::new(), rates: Vec::new() }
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
        let time = time.shifted(*self.tdt_lead.get_or_insert(own.nanos_after(time)));
        if time > own || own.since(time) > MAX_LEAD {
            self.origin = self.origin.shifted(time.nanos_after(own));
        }
        if own.since(time) > MAX_LEAD {
            self.announced.clear();
        }
        self.tdts += 1;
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
