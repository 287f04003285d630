//! What time does to the outbox: claims run out, deliveries expire, and what has ended is deleted.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::Outbox;
use super::dispatch::TICK;
use crate::model::clock::SettledClock;
use crate::store::Db;
use crate::store::outbox::withdrawal::{self, Progress};
use crate::store::outbox::{claims, results};

pub(crate) struct Sweeper {
    outbox: Arc<Outbox>,
    settled: Arc<SettledClock>,
    /// The claims up to this time, in milliseconds, are those of a run that has ended.
    abandoned_until: Option<i64>,
    withdrawing: Option<Progress>,
    /// When the store last failed, on the steady clock.
    last_failure: Option<Duration>,
}

impl Sweeper {
    /// Call it before any dispatcher runs. In a store that is not shared, every claim is then that of
    /// a run that has ended.
    pub(crate) async fn start(outbox: Arc<Outbox>, settled: Arc<SettledClock>) -> Self {
        let (store, now) = (&outbox.store, outbox.clock.now());
        let recover = async move |db: &mut Db| claims::recover(db, now, i64::MAX).await;
        // A full disk must not stop the start.
        let is_left = !store.is_shared() && store.write(recover).await.is_err();
        let abandoned_until = is_left.then(|| (now + claims::TERM).unix_millis());
        Self { outbox, settled, abandoned_until, withdrawing: None, last_failure: None }
    }

    pub(crate) async fn run(mut self) {
        loop {
            if !self.sweep().await {
                sleep(TICK).await;
            }
        }
    }

    /// One write's worth of work. True if there may be more to do at once.
    pub(crate) async fn sweep(&mut self) -> bool {
        let Outbox { settings, store, clock, .. } = &*self.outbox;
        // After an outage, the living get time to renew their claims.
        let has_failed_lately =
            self.last_failure.is_some_and(|time| clock.steady() < time + claims::TERM);
        let (now, settled, keep) = (clock.now(), self.settled.now(), settings.tables.push.keep);
        let run_out = (store.is_shared() && !has_failed_lately).then(|| now.unix_millis());
        let (abandoned_until, from) = (self.abandoned_until.or(run_out), self.withdrawing.take());
        let work = async move |db: &mut Db| {
            if let Some(limit) = abandoned_until {
                claims::recover(db, now, limit).await?;
            }
            let progress = withdrawal::go_on(db, now, from).await?;
            let may_be_more = results::expire(db, now, settled).await?
                | results::prune(db, settled - keep).await?;
            Ok((progress, may_be_more))
        };
        match store.write(work).await {
            Ok((progress, may_be_more)) => {
                (self.withdrawing, self.abandoned_until) = (progress, None);
                may_be_more || self.withdrawing.is_some()
            }
            Err(error) => {
                if !has_failed_lately {
                    tracing::warn!(%error, "the outbox cannot be swept");
                }
                self.last_failure = Some(clock.steady());
                false
            }
        }
    }
}
