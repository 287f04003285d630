//! Keeps the cache level with the store, which other nodes write to as well.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ipdc_wire::Timestamp;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::Messages;
use crate::model::error::Error;
use crate::model::ids::Sequence;
use crate::model::lock;
use crate::store::audit::Landmark;
use crate::store::messages::ChangeSelection;

/// How often the store is read without a signal.
pub(crate) const FOLLOW_INTERVAL: Duration = Duration::from_millis(500);
/// A cache that was whole this recently counts as current.
const MAX_CURRENT_LAG: Duration = Duration::from_secs(1);
/// How far the nodes' clocks may differ.
pub(crate) const SKEW: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(super) struct Follower {
    /// The store has a change that the cache lacks.
    is_behind: Notify,
    /// The cache has all that was stored before this time, on the steady clock.
    level_at: Mutex<Option<Duration>>,
    /// The latest change that the store is known to have had.
    landmark: Mutex<Option<Landmark>>,
    is_failing: AtomicBool,
    turn: tokio::sync::Mutex<()>,
}

impl Follower {
    pub(super) fn note(&self, landmark: Landmark) {
        let mut known = lock(&self.landmark);
        *known = known.max(Some(landmark));
    }
}

impl Messages {
    /// Posts all that was stored after what the cache has.
    pub(crate) async fn catch_up(&self) -> Result<(), Error> {
        self.catch_up_unless(|| false).await
    }

    pub(crate) async fn catch_up_to(&self, sequence: Sequence) -> Result<(), Error> {
        self.catch_up_unless(|| self.cache().complete() >= sequence).await
    }

    /// A node that was frozen must not greet a handset with what has been cancelled meanwhile.
    pub(crate) async fn be_current(&self) -> Result<(), Error> {
        self.catch_up_unless(|| self.is_current()).await
    }

    /// Catches up for what must go on while the store is down. It waits only briefly.
    pub(crate) async fn try_to_be_current(&self) {
        if !self.is_current() && !self.follower.is_failing.load(Ordering::Relaxed) {
            Box::pin(timeout(MAX_CURRENT_LAG, self.be_current())).await.ok();
        }
    }

    /// Posts the emergencies that the cache lacks, which must not wait for large ordinary messages.
    pub(crate) async fn fetch_emergencies(&self) -> Result<(), Error> {
        let mut last = self.cache().complete();
        while let Some(newest) = self.fetch_page(last, ChangeSelection::Emergencies).await? {
            last = newest;
        }
        Ok(())
    }

    async fn catch_up_unless(&self, is_needless: impl Fn() -> bool) -> Result<(), Error> {
        if is_needless() {
            return Ok(());
        }
        let _turn = self.follower.turn.lock().await;
        if is_needless() {
            return Ok(());
        }
        let started = self.clock.steady();
        let head = self.store.head(self.landmark()).await?;
        let newest = if head.has_gone_back { Some(self.recover().await?) } else { head.newest };
        if let Some(newest) = newest {
            self.follower.note(newest);
            Box::pin(self.fetch_up_to(newest.sequence)).await?;
        }
        *lock(&self.follower.level_at) = Some(started);
        Ok(())
    }

    async fn fetch_up_to(&self, newest: Sequence) -> Result<(), Error> {
        let mut last = self.cache().complete();
        let mut pages = 0;
        while last < newest {
            if pages == 1 {
                self.fetch_emergencies().await?;
            }
            pages += 1;
            last = self.fetch_page(last, ChangeSelection::All).await?.unwrap_or(newest);
            self.cache_mut().complete_to(last);
        }
        Ok(())
    }

    /// Posts some of the changes after `last`, and returns the last of them.
    async fn fetch_page(
        &self,
        last: Sequence,
        selection: ChangeSelection,
    ) -> Result<Option<Sequence>, Error> {
        let changes = self.store.changes(last, selection).await?;
        let newest = changes.last().map(|&(newest, _)| newest);
        for (sequence, edition) in changes {
            if let Some(edition) = edition {
                self.post(sequence, edition.into());
            }
        }
        Ok(newest)
    }

    /// Catches up once, and logs when the store stops or starts answering.
    pub(crate) async fn follow_once(&self) {
        let outcome = self.catch_up().await;
        match (self.follower.is_failing.swap(outcome.is_err(), Ordering::Relaxed), outcome) {
            (true, Ok(())) => tracing::info!("the store answers again"),
            (false, Err(error)) => tracing::warn!(%error, "the store cannot be followed"),
            _ => {}
        }
    }

    pub(crate) async fn follow(&self) {
        loop {
            timeout(FOLLOW_INTERVAL, self.follower.is_behind.notified()).await.ok();
            self.follow_once().await;
        }
    }

    /// Has the store read now, and not only at the next interval.
    pub(crate) fn hurry(&self) {
        self.follower.is_behind.notify_one();
    }

    /// The latest change that the store must have. A write checks for it before it builds on the store.
    pub(crate) fn landmark(&self) -> Option<Landmark> {
        *lock(&self.follower.landmark)
    }

    pub(crate) fn is_current(&self) -> bool {
        self.lag() < MAX_CURRENT_LAG
    }

    /// How long ago the cache was last known to be whole.
    fn lag(&self) -> Duration {
        match *lock(&self.follower.level_at) {
            None => Duration::MAX,
            Some(level_at) if self.store.is_shared() => {
                self.clock.steady().saturating_sub(level_at)
            }
            Some(_) => Duration::ZERO,
        }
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
