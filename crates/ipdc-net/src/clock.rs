use std::time::{Duration, SystemTime};

use ipdc_wire::{Now, Timestamp};

/// A sleep is cut into pieces of at most this, so that a jump of the wall clock is noticed.
const MAX_SLEEP: Duration = Duration::from_secs(1);

/// Reads this machine's two clocks.
pub fn now() -> Now {
    Now::new(SystemTime::now(), uptime())
}

/// Here `Instant` stops in suspend, which would stretch an alert by every night's sleep.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn uptime() -> Duration {
    rustix::time::clock_gettime(rustix::time::ClockId::Boottime).try_into().unwrap_or_default()
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn uptime() -> Duration {
    static START: std::sync::LazyLock<std::time::Instant> =
        std::sync::LazyLock::new(std::time::Instant::now);
    START.elapsed()
}

/// Sleeps towards the time that a `poll_timeout` gave, or for ever if it gave none.
/// It may wake early; the caller polls again.
pub async fn sleep_until(deadline: Option<Timestamp>) {
    match deadline.map(|deadline| deadline.since(now().wall())) {
        Some(Duration::ZERO) => tokio::task::yield_now().await,
        Some(wait) => tokio::time::sleep(wait.min(MAX_SLEEP)).await,
        None => std::future::pending().await,
    }
}
