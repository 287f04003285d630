//! Adds this node's counts of reach to those in the store.

use std::sync::Arc;

use ipdc_headend::MessageKey;

use crate::model::error::Error;
use crate::model::ids::Sequence;
use crate::model::metrics::Metrics;
use crate::model::reach::{Reach, VersionReach};
use crate::store::{Store, reach};

/// The rows of one write.
const BATCH: usize = 500;

#[derive(Debug)]
pub(crate) struct ReachLog {
    store: Store,
    metrics: Arc<Metrics>,
    /// Held while counts are on their way to the store, where a reader would miss them or take them twice.
    turn: tokio::sync::RwLock<()>,
}

impl ReachLog {
    pub(crate) fn new(store: Store, metrics: Arc<Metrics>) -> Self {
        Self { store, metrics, turn: Default::default() }
    }

    /// Stores the counts that are due. Those that the store does not take are kept for the next time.
    pub(crate) async fn flush(
        &self,
        is_due: impl Fn(Sequence, &Reach) -> bool,
    ) -> Result<(), Error> {
        let (_turn, counters) = (self.turn.write().await, &self.metrics.reach);
        let mut due = counters.take(is_due);
        while !due.is_empty() {
            let rest = due.len().saturating_sub(BATCH);
            let batch = due[rest..].to_vec();
            if let Err(error) = self.store.write(async move |db| reach::add(db, &batch).await).await
            {
                for (sequence, counts) in due {
                    counters.count(sequence, |reach| reach.add(&counts));
                }
                return Err(error);
            }
            due.truncate(rest);
        }
        Ok(())
    }

    /// A message's latest versions, with all that is stored and all that this node has counted since.
    pub(crate) async fn versions(&self, key: MessageKey) -> Result<Vec<VersionReach>, Error> {
        let _turn = self.turn.read().await;
        let mut versions = self.store.reach(key).await?;
        for version in &mut versions {
            version.reach.add(&self.metrics.reach.get(Sequence(version.sequence)));
        }
        Ok(versions)
    }
}
