//! How often a forger's input is reported.

use std::time::Duration;

use crate::clock::Steady;

/// So many reports may come at once, and after that one in each interval.
const BURST: u32 = 10;
const INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(crate) struct RateLimit {
    /// When the whole burst is to be had again.
    rested: Option<Steady>,
}

impl RateLimit {
    pub(crate) fn admits(&mut self, now: Steady) -> bool {
        let rested = self.rested.map_or(now, |rested| rested.max(now)) + INTERVAL;
        let is_admitted = rested <= now + INTERVAL * BURST;
        if is_admitted {
            self.rested = Some(rested);
        }
        is_admitted
    }
}
