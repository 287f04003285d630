//! The one queue of all that goes to single recipients.
//!
//! A front end adds a push and its deliveries within its own transaction. For each [`Bearer`], a
//! dispatcher claims those that are due, has them tried, and records the outcome. Only this module
//! retries. What was being sent at a crash is sent again, so a recipient gets a push at least once.

pub(crate) mod dispatch;
pub(crate) mod sweeper;

use std::sync::Arc;

use tokio::sync::Notify;

use crate::model::clock::Clock;
use crate::model::delivery::{Claimed, Ending, Outcome};
use crate::model::error::Error;
use crate::model::ids::DeliveryId;
use crate::model::metrics::Metrics;
use crate::model::recipient::BearerKind;
use crate::model::settings::Settings;
use crate::store::outbox::results;
use crate::store::{Db, Store};

/// A back end of the outbox. It makes single attempts, and keeps no queue.
pub(crate) trait Bearer: Send + Sync + 'static {
    /// The deliveries that it takes.
    const KIND: BearerKind;
    /// How many attempts it has under way.
    const CAPACITY: Capacity;

    /// Nothing is claimed for a bearer that is down, so it can still be cancelled or replaced.
    fn is_up(&self) -> bool {
        true
    }

    /// [`Error::Invalid`] ends the delivery, since content that is wrong stays so. After any other
    /// error it is tried again.
    fn attempt(&self, claimed: &Claimed) -> impl Future<Output = Result<Outcome, Error>> + Send;
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Capacity {
    pub(crate) total: usize,
    /// It keeps a recipient that never answers from taking every place.
    pub(crate) per_recipient: usize,
}

#[derive(Debug)]
pub(crate) struct Outbox {
    settings: Arc<Settings>,
    store: Store,
    clock: Clock,
    metrics: Arc<Metrics>,
    wakers: [Notify; BearerKind::ALL.len()],
}

impl Outbox {
    pub(crate) fn new(
        settings: Arc<Settings>,
        store: Store,
        clock: Clock,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self { settings, store, clock, metrics, wakers: Default::default() }
    }

    /// Has a bearer's dispatcher look at the queue now.
    pub(crate) fn wake(&self, bearer: BearerKind) {
        self.wakers[bearer as usize].notify_one();
    }

    /// Ends deliveries at any stage, since a device collects them whether or not they are claimed.
    pub(crate) async fn end_deliveries(
        &self,
        ids: Vec<DeliveryId>,
        ending: Ending,
    ) -> Result<(), Error> {
        if ids.is_empty() {
            return Ok(());
        }
        let (now, (state, status)) = (self.clock.now(), ending.result());
        let work = async move |db: &mut Db| {
            let mut has_notified = false;
            for id in ids {
                has_notified |= results::finish(db, now, id, state, &status, None).await?;
            }
            Ok(has_notified)
        };
        if self.store.write(work).await? {
            self.wake(BearerKind::Callback);
        }
        Ok(())
    }
}
