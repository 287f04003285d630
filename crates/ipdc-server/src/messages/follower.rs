//! Keeps this node's board level with the store, which other nodes write to as well.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::Duration;

use ipdc_headend::Timestamp;
use tokio::sync::{Mutex, Notify};
use tokio::time::{sleep, timeout};

use crate::model::error::Error;
use crate::server::service::Service;
use crate::store::messages::{self, Sequence};
use crate::store::signals::Signal;

/// How often a shared store is read without a signal.
const INTERVAL: Duration = Duration::from_millis(500);
/// How far the nodes' clocks may differ.
pub(crate) const SKEW: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(crate) struct Follower {
    /// The store has a change that the board lacks.
    pub(crate) is_behind: Notify,
    /// The board has all that was stored before this time, in milliseconds.
    level_at: AtomicI64,
    is_failing: AtomicBool,
    turn: Mutex<()>,
}

impl Service {
    /// Posts all that was stored after what the board has.
    pub(crate) async fn catch_up(&self) -> Result<(), Error> {
        self.catch_up_unless(|| false).await
    }

    pub(crate) async fn catch_up_to(&self, sequence: Sequence) -> Result<(), Error> {
        self.catch_up_unless(|| self.cache().complete() >= sequence).await
    }

    /// A node that was frozen must not greet a handset with what has been cancelled meanwhile.
    pub(crate) async fn be_current(&self) -> Result<(), Error> {
        self.catch_up_unless(|| self.lag() < 2 * INTERVAL).await
    }

    /// The same for what must go on while the store is down. It waits only briefly.
    pub(crate) async fn try_to_be_current(&self) {
        if self.lag() >= 2 * INTERVAL && !self.follower.is_failing.load(Ordering::Relaxed) {
            Box::pin(timeout(2 * INTERVAL, self.be_current())).await.ok();
        }
    }

    async fn catch_up_unless(&self, is_needless: impl Fn() -> bool) -> Result<(), Error> {
        if is_needless() {
            return Ok(());
        }
        let _turn = self.follower.turn.lock().await;
        while !is_needless() {
            let (started, last) = (ipdc_net::now().wall(), self.cache().complete());
            let changes = self.store.changes(last).await?;
            let (newest, is_all) = (
                changes.last().map_or(last, |&(newest, _)| newest),
                changes.len() < messages::PAGE,
            );
            let readable =
                changes.into_iter().filter_map(|(sequence, edition)| Some((sequence, edition?)));
            readable.for_each(|(sequence, edition)| _ = self.post(sequence, edition.into()));
            self.cache_mut().complete_to(newest);
            if is_all {
                self.follower.level_at.store(started.unix_millis(), Ordering::Relaxed);
                break;
            }
        }
        Ok(())
    }

    /// How long ago the board was last known to be whole.
    fn lag(&self) -> Duration {
        let level_at = Timestamp::from_unix_millis(self.follower.level_at.load(Ordering::Relaxed));
        if self.store.is_shared() { ipdc_net::now().wall().since(level_at) } else { Duration::ZERO }
    }

    /// Whether its handsets would do better to look for another node.
    pub(crate) fn is_cut_off(&self) -> bool {
        self.lag() > self.settings.tables.server.max_lag
    }

    /// Where a list may end. What this node lacks was stored after that, and so every node posts it
    /// after that: a handset can take its window from one node to another.
    pub(crate) fn complete_until(&self, now: Timestamp) -> Timestamp {
        if self.store.is_shared() { now - self.lag() - SKEW } else { now }
    }
}

pub(crate) async fn run(service: Arc<Service>) {
    loop {
        let is_failing = service.follower.is_failing.load(Ordering::Relaxed);
        let pause = if service.store.is_shared() || is_failing { INTERVAL } else { Duration::MAX };
        timeout(pause, service.follower.is_behind.notified()).await.ok();
        let outcome = service.catch_up().await;
        service.follower.is_failing.store(outcome.is_err(), Ordering::Relaxed);
        match (outcome, is_failing) {
            (Ok(()), true) => tracing::info!("the store answers again"),
            (Err(error), false) => tracing::warn!(%error, "the store cannot be followed"),
            _ => {}
        }
    }
}

pub(crate) async fn listen(service: Arc<Service>) {
    let hear = |signal| match signal {
        Signal::Published => service.follower.is_behind.notify_one(),
        Signal::Ring(device) => service.hub.ring(device),
        Signal::Listening => service.hub.ring_all(),
    };
    loop {
        service.store.listen(hear).await;
        // Each connection then sees that it should close.
        if service.is_cut_off() {
            service.hub.ring_all();
        }
        sleep(INTERVAL).await;
    }
}
