use std::time::Duration;

/// Pauses between tries, which double from a shortest to a longest.
#[derive(Debug, Clone)]
pub struct BackOff {
    shortest: Duration,
    longest: Duration,
    failures: u32,
}

impl BackOff {
    /// One for which nothing has failed yet.
    pub const fn new(shortest: Duration, longest: Duration) -> Self {
        Self { shortest, longest, failures: 0 }
    }

    /// Whether nothing has failed since the last success. Only a first failure is worth reporting.
    pub const fn is_fresh(&self) -> bool {
        self.failures == 0
    }

    /// Notes a success.
    pub const fn reset(&mut self) {
        self.failures = 0;
    }

    /// The pause after a failure that has followed `earlier` others, for a caller that counts them.
    pub fn pause_after(&self, earlier: u32) -> Duration {
        self.shortest.saturating_mul(2u32.saturating_pow(earlier)).min(self.longest)
    }

    /// Notes a failure, and returns the pause. That is stretched at random to up to twice its
    /// length, so that clients do not return all at once.
    pub fn next_pause(&mut self) -> Duration {
        let pause = self.pause_after(self.failures);
        self.failures = self.failures.saturating_add(1);
        pause.mul_f64(1.0 + fastrand::f64())
    }
}

/// From 250 ms to 30 s.
impl Default for BackOff {
    fn default() -> Self {
        Self::new(Duration::from_millis(250), Duration::from_secs(30))
    }
}

#[test]
fn pauses_double_up_to_the_longest() {
    let back_off = BackOff::new(Duration::from_secs(1), Duration::from_secs(300));
    let pauses = [0, 1, 8, 9, u32::MAX].map(|earlier| back_off.pause_after(earlier).as_secs());
    assert_eq!(pauses, [1, 2, 256, 300, 300]);
}
