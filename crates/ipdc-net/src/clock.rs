use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use ipdc_wire::{Now, Timestamp};

/// A sleep is cut into pieces of at most this, so that a jump of the wall clock is noticed.
const MAX_SLEEP: Duration = Duration::from_secs(1);

/// Reads this machine's two clocks.
pub fn now() -> Now {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    Now::new(SystemTime::now(), START.elapsed())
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
