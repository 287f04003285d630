use std::time::Duration;

const SHORTEST: Duration = Duration::from_millis(250);
const LONGEST: Duration = Duration::from_secs(30);

/// Pauses that double, each stretched at random so that handsets do not return all at once.
#[derive(Debug, Default)]
pub(crate) struct BackOff {
    failures: u32,
}

impl BackOff {
    /// Whether nothing has failed since the last success. Only a first failure is worth reporting.
    pub(crate) const fn is_fresh(&self) -> bool {
        self.failures == 0
    }

    pub(crate) const fn reset(&mut self) {
        self.failures = 0;
    }

    pub(crate) fn next_pause(&mut self) -> Duration {
        let pause = (SHORTEST * (1 << self.failures.min(8))).min(LONGEST);
        self.failures = self.failures.saturating_add(1);
        pause.mul_f64(1.0 + fastrand::f64())
    }
}
