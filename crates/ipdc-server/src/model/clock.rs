//! The time, as it is handed to every part.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use ipdc_wire::{ClockStep, Now, Timestamp};

use super::lock;

/// How long the wall clock must have run evenly before anything is erased by it.
pub(crate) const SETTLING_TIME: Duration = Duration::from_secs(15 * 60);

/// The machine's clocks, or in a test ones that move only when they are told to.
#[derive(Debug, Clone, Default)]
pub(crate) struct Clock {
    manual: Option<Arc<Mutex<Now>>>,
}

impl Clock {
    pub(crate) fn reading(&self) -> Now {
        self.manual.as_ref().map_or_else(ipdc_net::now, |manual| *lock(manual))
    }

    /// The wall clock.
    pub(crate) fn now(&self) -> Timestamp {
        self.reading().wall()
    }

    /// The clock that never jumps, from any origin.
    pub(crate) fn steady(&self) -> Duration {
        steady_of(self.reading())
    }
}

fn steady_of(reading: Now) -> Duration {
    Duration::from_nanos(reading.monotonic_nanos().unsigned_abs())
}

#[cfg(test)]
impl Clock {
    pub(crate) fn manual(start: Timestamp) -> Self {
        Self { manual: Some(Arc::new(Now::new(start, Duration::from_secs(1000)).into())) }
    }

    pub(crate) fn advance(&self, duration: Duration) {
        self.set(Now::new(self.now() + duration, self.steady() + duration));
    }

    /// Has the wall clock jump.
    pub(crate) fn step_to(&self, time: Timestamp) {
        self.set(Now::new(time, self.steady()));
    }

    fn set(&self, reading: Now) {
        *lock(self.manual.as_ref().expect("only a manual clock is set")) = reading;
    }
}

/// A time that has surely come, so that a clock which is briefly ahead erases nothing.
///
/// It runs on from the last time that was sure, and catches up with the wall clock only once that
/// has run evenly for the [`SETTLING_TIME`].
#[derive(Debug)]
pub(crate) struct SettledClock {
    clock: Clock,
    state: Mutex<Settling>,
}

#[derive(Debug)]
struct Settling {
    time: Timestamp,
    reading: Now,
    /// When the wall clock last jumped, or was first read.
    even_since: Duration,
}

impl SettledClock {
    /// `last_sure` is when the store was last written to, if it has been.
    pub(crate) fn new(clock: Clock, last_sure: Option<Timestamp>) -> Self {
        let reading = clock.reading();
        let time = last_sure.unwrap_or(reading.wall());
        Self { clock, state: Settling { time, reading, even_since: steady_of(reading) }.into() }
    }

    pub(crate) fn now(&self) -> Timestamp {
        let mut state = lock(&self.state);
        let reading = self.clock.reading();
        if ClockStep::between(state.reading, reading).is_some() {
            state.even_since = steady_of(reading);
        }
        let run_on = state.time + steady_of(reading).saturating_sub(steady_of(state.reading));
        let is_settled = steady_of(reading) >= state.even_since + SETTLING_TIME;
        state.time = if is_settled { reading.wall() } else { run_on.min(reading.wall()) };
        state.reading = reading;
        state.time
    }
}
