//! Takes the lease on the broadcast when it is free, and keeps it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use ipdc_headend::{Headend, Numbering};
use tokio::time::sleep;

use super::leader::{LeaseWatcher, RENEWAL_INTERVAL};
use super::steady_now;
use crate::model::error::Error;
use crate::model::lock;
use crate::server::service::Service;
use crate::store::lease::Lease;

/// The beats for which a holder cannot send before it leaves the air to another.
const MAX_FAILURES: u32 = 5;

pub(crate) async fn keep(service: Arc<Service>) {
    let (mut watcher, mut stored) = (LeaseWatcher::default(), Numbering::default());
    let mut failures = 0;
    loop {
        failures =
            if service.air.is_failing() && service.store.is_shared() { failures + 1 } else { 0 };
        if failures > MAX_FAILURES {
            release(&service).await;
            sleep(4 * MAX_FAILURES * RENEWAL_INTERVAL).await;
            service.air.is_failing.store(false, Ordering::Relaxed);
        }
        // A failure is the follower's to report, and the duty's to outlast.
        if lock(&service.air.leader).is_holder() {
            renew(&service, &mut stored).await.ok();
        } else {
            let lease = service.store.lease().await.ok();
            let is_free = watcher.see(steady_now(), lease);
            if let Some(lease) = lease.filter(|lease| is_free || lease.holder == Some(service.node))
                && !service.air.is_failing()
            {
                take(&service, lease).await.ok();
            }
        }
        sleep(RENEWAL_INTERVAL).await;
    }
}

/// Goes on air at once if nobody is. A store that is not shared can have no other living holder.
pub(crate) async fn take_if_free(service: &Service) -> Result<(), Error> {
    match service.store.lease().await? {
        lease if lease.holder.is_none() || !service.store.is_shared() => take(service, lease).await,
        _ => Ok(()),
    }
}

/// Lets a standby go on air without waiting.
pub(crate) async fn release(service: &Service) {
    lock(&service.air.leader).end();
    let numbering = service.air.headend().numbering();
    service.store.pass_lease(service.node, None, &numbering).await.ok();
}

async fn take(service: &Service, seen: Lease) -> Result<(), Error> {
    let Some(numbering) = service.store.take_lease(service.node, seen).await? else {
        return Ok(());
    };
    service.catch_up().await?;
    let config = service.air.headend().config().clone();
    let headend = Headend::resume(config, ipdc_net::now().wall(), &numbering)?;
    // Its first numbers are stored before any is used, for the case that it dies at once.
    let asked = steady_now();
    if service.store.pass_lease(service.node, Some(service.node), &headend.numbering()).await? {
        service.air.start_over(headend, &service.cache())?;
        lock(&service.air.leader).begin(asked);
        service.air.work.notify_one();
    }
    Ok(())
}

async fn renew(service: &Service, stored: &mut Numbering) -> Result<(), Error> {
    let (asked, numbering) = (steady_now(), service.air.headend().numbering());
    if !service.store.is_shared() && numbering == *stored {
        return Ok(());
    }
    match service.store.pass_lease(service.node, Some(service.node), &numbering).await? {
        true => lock(&service.air.leader).renew(asked),
        false => lock(&service.air.leader).end(),
    }
    *stored = numbering;
    Ok(())
}
