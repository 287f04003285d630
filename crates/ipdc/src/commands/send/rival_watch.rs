//! When `send` listens for other headends.
//!
//! Listening takes its groups' ports from a receiver on this host that does not share them. On
//! loopback, where every receiver is on this host, it therefore listens only briefly.

use std::ops::Range;
use std::time::{Duration, Instant};

use ipdc_net::{Interface, Transmitter};

/// Lets a receiver that is started together with the sender have its ports first.
const DELAY: Duration = Duration::from_millis(400);
/// More than a round of the bootstrap session.
const WINDOW: Duration = Duration::from_millis(1500);

#[derive(Debug)]
pub(super) struct RivalWatch {
    /// When to listen. `None` for always.
    window: Option<Range<Instant>>,
    is_listening: bool,
}

impl RivalWatch {
    pub(super) fn new(interface: &Interface) -> Self {
        let start = Instant::now() + DELAY;
        Self { window: interface.is_loopback().then(|| start..start + WINDOW), is_listening: false }
    }

    /// Listens once more, since another run has begun.
    pub(super) fn renew(&mut self) {
        if let Some(window) = &mut self.window {
            window.end = Instant::now() + DELAY + WINDOW;
        }
    }

    pub(super) fn update(&mut self, transmitter: &mut Transmitter) {
        let is_due = self.window.as_ref().is_none_or(|window| window.contains(&Instant::now()));
        if std::mem::replace(&mut self.is_listening, is_due) == is_due {
            return;
        }
        if !is_due {
            transmitter.stop_listening_for_rivals();
        } else if let Err(error) = transmitter.listen_for_rivals() {
            tracing::debug!("other headends will not be noticed: {error}");
        }
    }
}
