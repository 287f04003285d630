//! When to ask a server for all current messages again.
//!
//! A push or a WebSocket brings each version once. A trusting receiver may have refused that one, or
//! have taken it down with its key, and the server may since have signed it anew.

use std::time::Duration;

use ipdc_net::BackOff;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// One bearer's turn to ask.
#[derive(Debug)]
pub(crate) struct Redelivery {
    requests: watch::Receiver<()>,
    back_off: BackOff,
    /// When the request that is open is to be met.
    due: Option<Instant>,
    last_met: Instant,
}

impl Redelivery {
    pub(crate) fn new(requests: watch::Receiver<()>) -> Self {
        let back_off = BackOff::new(SHORTEST_PAUSE, LONGEST_PAUSE);
        Self { requests, back_off, due: None, last_met: Instant::now() }
    }

    /// Waits until it is time to ask. Cancelling this loses no request.
    pub(crate) async fn due(&mut self) {
        let due = match self.due {
            Some(due) => due,
            None => {
                if self.requests.changed().await.is_err() {
                    return std::future::pending().await;
                }
                if self.last_met.elapsed() > LONGEST_PAUSE {
                    self.back_off.reset();
                }
                *self.due.insert(Instant::now() + self.back_off.next_pause())
            }
        };
        sleep_until(due).await;
        self.requests.mark_unchanged();
        (self.due, self.last_met) = (None, Instant::now());
    }
}
