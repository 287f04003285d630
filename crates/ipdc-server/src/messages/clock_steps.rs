//! Keeps the stored messages' times true when the wall clock jumps.
//!
//! The headend looks after what is on air by itself. But polls, cancels and the next start go by
//! the stored times. A store that is shared is left as it is, since the other nodes' clocks may not
//! have jumped.

use std::sync::Arc;
use std::time::Duration;

use ipdc_headend::{ClockStep, Timestamp};

use crate::model::error::Error;
use crate::server::service::Service;
use crate::store::messages;

/// How often the clock is looked at.
const INTERVAL: Duration = Duration::from_millis(200);

impl Service {
    /// The time, once the messages have been moved by any step that the clock has taken.
    pub(crate) async fn follow_clock(&self) -> Result<Timestamp, Error> {
        let mut last = self.clock_reading.lock().await;
        let now = ipdc_net::now();
        if let Some(step) = ClockStep::between(*last, now) {
            tracing::warn!(from = %step.before, to = %step.after, "the clock has jumped");
            if !self.store.is_shared() {
                self.move_messages(step).await?;
            }
        }
        *last = now;
        Ok(now.wall())
    }

    async fn move_messages(&self, step: ClockStep) -> Result<(), Error> {
        let moved: Vec<_> = self
            .cache()
            .all()
            .filter(|cached| !cached.edition.is_ahead_of(step.before))
            .map(|cached| (cached.sequence, Arc::new(cached.edition.after_clock_step(step))))
            .collect();
        let stored = moved.clone();
        let store = async move |db: &mut _| {
            for (sequence, edition) in &stored {
                messages::reschedule(db, *sequence, edition).await?;
            }
            Ok(())
        };
        self.store.write_first(store).await?;
        let mut cache = self.cache_mut();
        for (sequence, edition) in moved {
            cache.reschedule(&self.settings.headend, sequence, &edition);
        }
        Ok(())
    }
}

pub(crate) async fn watch(service: Arc<Service>) {
    loop {
        if let Err(error) = service.follow_clock().await {
            tracing::warn!(%error, "the stored messages cannot be moved with the clock");
            tokio::time::sleep(25 * INTERVAL).await;
        }
        tokio::time::sleep(INTERVAL).await;
    }
}
