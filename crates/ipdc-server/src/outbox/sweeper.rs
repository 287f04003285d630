//! What time does to the outbox: claims run out, deliveries expire, and what has ended is deleted.

use std::sync::Arc;

use tokio::time::{Instant, sleep};

use super::dispatch::TICK;
use crate::model::error::Error;
use crate::server::service::Service;
use crate::store::outbox::{claims, results, withdrawal};
use crate::store::{Db, registry};

/// In a store that is not shared, every claim is that of a run that has ended.
pub(crate) async fn recover_at_start(service: &Service) -> Result<(), Error> {
    if service.store.is_shared() {
        return Ok(());
    }
    service
        .store
        .write(async |db| claims::recover(db, ipdc_net::now().wall(), i64::MAX).await)
        .await
}

pub(crate) async fn sweep(service: Arc<Service>) {
    let (tables, is_shared) = (&service.settings.tables, service.store.is_shared());
    let (keep, absence) = (tables.push.keep, tables.always_on.keep);
    let (mut progress, mut last_failure) = (None, None::<Instant>);
    loop {
        // After an outage, the living get time to renew their claims.
        let has_failed_lately = last_failure.is_some_and(|time| time.elapsed() < claims::TERM);
        let from = progress.take();
        let work = async move |db: &mut Db| {
            let now = ipdc_net::now().wall();
            if is_shared && !has_failed_lately {
                claims::recover(db, now, now.unix_millis()).await?;
            }
            let progress = withdrawal::go_on(db, now, from).await?;
            let may_be_more = results::expire(db, now).await?
                | results::prune(db, now - keep).await?
                | registry::prune(db, now - absence).await?;
            Ok((progress, may_be_more))
        };
        match service.store.write(work).await {
            Ok((None, false)) => sleep(TICK).await,
            Ok((further, _)) => progress = further,
            Err(error) => {
                if !has_failed_lately {
                    tracing::warn!(%error, "the outbox cannot be swept");
                }
                last_failure = Some(Instant::now());
                sleep(TICK).await;
            }
        }
    }
}
