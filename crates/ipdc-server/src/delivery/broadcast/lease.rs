//! Takes the lease on the broadcast when it is free, and keeps it.

use std::sync::Arc;
use std::time::Duration;

use ipdc_headend::{Headend, Numbering};
use tokio::time::sleep;

use super::Broadcaster;
use super::leader::{LeaseWatcher, RENEWAL_INTERVAL};
use crate::model::error::Error;
use crate::model::ids::NodeId;
use crate::model::lock;
use crate::store::Store;
use crate::store::lease::Lease;

/// For how long a holder cannot send before it leaves the air to another.
const MAX_OUTAGE: Duration = Duration::from_secs(1);
/// How long it then leaves the lease alone.
const REST: Duration = Duration::from_secs(4);

/// Times are on the steady clock.
#[derive(Debug)]
pub(crate) struct LeaseKeeper {
    node: NodeId,
    store: Store,
    broadcaster: Arc<Broadcaster>,
    watcher: LeaseWatcher,
    last_seen: Option<Lease>,
    /// The numbering as it was last stored.
    stored: Numbering,
    failing_since: Option<Duration>,
    rests_until: Duration,
}

impl LeaseKeeper {
    /// Goes on air at once if nobody is. A store that is not shared can have no other living holder,
    /// and need not even take a write.
    pub(crate) async fn start(
        node: NodeId,
        store: Store,
        broadcaster: Arc<Broadcaster>,
    ) -> Result<Self, Error> {
        let (watcher, last_seen, stored, failing_since, rests_until) = Default::default();
        let mut keeper = Self {
            node,
            store,
            broadcaster,
            watcher,
            last_seen,
            stored,
            failing_since,
            rests_until,
        };
        if keeper.store.is_shared() {
            let lease = keeper.store.lease().await?;
            if lease.holder.is_none() {
                keeper.take(lease).await?;
            } else {
                keeper.follow_signing_clock().await;
            }
        } else {
            keeper.broadcaster.messages.fetch_emergencies().await?;
            keeper.broadcaster.start_over(&keeper.store.numbering().await?, None)?;
            keeper.renew().await.ok();
        }
        Ok(keeper)
    }

    pub(crate) async fn run(mut self) {
        loop {
            self.tick().await;
            sleep(RENEWAL_INTERVAL).await;
        }
    }

    /// Renews the lease, or looks whether it can be taken. The follower reports a store that fails.
    pub(crate) async fn tick(&mut self) {
        let now = self.broadcaster.clock.steady();
        let is_failing = self.store.is_shared() && self.broadcaster.own_fault().is_some();
        self.failing_since = is_failing.then(|| self.failing_since.unwrap_or(now));
        if !lock(&self.broadcaster.leader).is_holder() {
            self.stand_by(!is_failing && now >= self.rests_until).await;
        } else if self.failing_since.is_some_and(|since| now >= since + MAX_OUTAGE) {
            release(self.node, &self.store, &self.broadcaster).await;
            self.rests_until = now + REST;
        } else {
            self.renew().await.ok();
        }
    }

    async fn stand_by(&mut self, may_take: bool) {
        let lease = self.store.lease().await.ok();
        let now = self.broadcaster.clock.steady();
        self.note_other_sender(now, lease);
        if lease.is_some_and(|lease| lease.holder.is_some()) {
            self.follow_signing_clock().await;
        }
        let is_free = self.watcher.see(now, lease);
        if let Some(lease) =
            lease.filter(|lease| may_take && (is_free || lease.holder == Some(self.node)))
        {
            self.take(lease).await.ok();
        }
    }

    async fn follow_signing_clock(&self) {
        let Broadcaster { messages, clock, .. } = &*self.broadcaster;
        if messages.sealer.get().signer().is_some()
            && let Ok(numbering) = self.store.numbering().await
            && let Some(stored) = numbering.signing_clock()
        {
            messages.sealer.follow(stored, clock.now());
        }
    }

    /// Another node sends if it renews the lease or, while the store is down, if it is heard.
    fn note_other_sender(&mut self, now: Duration, lease: Option<Lease>) {
        let mut condition = lock(&self.broadcaster.condition);
        match (std::mem::replace(&mut self.last_seen, lease), lease) {
            (Some(earlier), Some(lease)) => {
                let is_others = lease.holder.is_some_and(|holder| holder != self.node);
                if is_others && earlier.holder == lease.holder && earlier.beat != lease.beat {
                    condition.other_sender = now;
                }
            }
            _ => {
                condition.other_sender =
                    condition.other_sender.max(condition.last_rival.unwrap_or_default())
            }
        }
    }

    async fn take(&mut self, seen: Lease) -> Result<(), Error> {
        let Some(numbering) = self.store.take_lease(self.node, seen).await? else { return Ok(()) };
        let messages = &self.broadcaster.messages;
        if !messages.is_current() {
            messages.fetch_emergencies().await?;
        }
        messages.hurry();
        let config = lock(&self.broadcaster.headend).config().clone();
        let first_numbers =
            Headend::resume(config, self.broadcaster.clock.now(), &numbering)?.numbering();
        // Its first numbers are stored before any is used, for the case that it dies at once.
        let asked = self.broadcaster.clock.steady();
        if self.store.pass_lease(self.node, Some(self.node), &first_numbers).await? {
            self.broadcaster.start_over(&numbering, Some(asked))?;
        }
        Ok(())
    }

    async fn renew(&mut self) -> Result<(), Error> {
        let (asked, numbering) =
            (self.broadcaster.clock.steady(), lock(&self.broadcaster.headend).numbering());
        if !self.store.is_shared() && numbering == self.stored {
            return Ok(());
        }
        match self.store.pass_lease(self.node, Some(self.node), &numbering).await? {
            true => lock(&self.broadcaster.leader).renew(asked),
            false => lock(&self.broadcaster.leader).end(),
        }
        self.stored = numbering;
        Ok(())
    }
}

/// Lets a standby go on air without waiting.
pub(crate) async fn release(node: NodeId, store: &Store, broadcaster: &Broadcaster) {
    lock(&broadcaster.leader).end();
    let numbering = lock(&broadcaster.headend).numbering();
    store.pass_lease(node, None, &numbering).await.ok();
}
