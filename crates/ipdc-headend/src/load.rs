use std::time::Duration;

/// How full the carousel is.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Load {
    /// The messages on air.
    pub messages: usize,
    /// The bytes of one round of everything, all headers included.
    pub bytes: usize,
    /// Roughly the bytes of memory that the headend holds for messages, on air or not.
    pub memory: usize,
    /// How long it takes until every message has been sent once more.
    pub cycle: Duration,
    /// The share of the bitrate in use, from 0 to 1.
    pub utilisation: f64,
    /// Whether the cycle is longer than [`Config::max_cycle`](crate::Config::max_cycle).
    pub is_overfull: bool,
}

/// What one queue would send if it had the line to itself: so many bytes in each interval.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Demand {
    pub(crate) bytes: usize,
    pub(crate) interval: Duration,
    pub(crate) is_signalling: bool,
}

impl Load {
    /// Queues take turns, so the line is shared out equally among those that want more than that.
    pub(crate) fn new(
        mut demands: Vec<Demand>,
        (messages, memory): (usize, usize),
        bitrate: u64,
        max_cycle: Duration,
    ) -> Self {
        let rate = |demand: &Demand| demand.bytes as f64 / demand.interval.as_secs_f64().max(1e-6);
        demands.retain(|demand| demand.bytes > 0);
        demands.sort_by(|a, b| rate(a).total_cmp(&rate(b)));
        let line = bitrate as f64 / 8.0;
        let (mut left, mut cycle, mut is_overfull) = (line, Duration::ZERO, false);
        for (position, demand) in demands.iter().enumerate() {
            let share = rate(demand).min(left / (demands.len() - position) as f64);
            left -= share;
            if !demand.is_signalling {
                let own = Duration::from_secs_f64(demand.bytes as f64 / share);
                is_overfull |= own > max_cycle && share < rate(demand);
                cycle = cycle.max(own);
            }
        }
        let bytes = demands.iter().map(|demand| demand.bytes).sum();
        Self {
            messages,
            bytes,
            memory,
            cycle,
            utilisation: (1.0 - left / line).clamp(0.0, 1.0),
            is_overfull,
        }
    }
}
