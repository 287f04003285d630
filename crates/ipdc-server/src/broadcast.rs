//! Keeps the board's messages on air.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ipdc_headend::{Edition, Headend};
use ipdc_net::{Datagram, MulticastReceiver, MulticastSender};
use tokio::sync::mpsc;

use crate::service::Service;

/// The pause after a send has failed, so that an interface that is down costs no core.
const RETRY: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(crate) struct Air {
    headend: Mutex<Headend>,
    editions: mpsc::UnboundedSender<Arc<Edition>>,
    is_failing: AtomicBool,
}

impl Air {
    pub(crate) fn new(headend: Headend) -> (Self, mpsc::UnboundedReceiver<Arc<Edition>>) {
        let (editions, queue) = mpsc::unbounded_channel();
        (Self { headend: Mutex::new(headend), editions, is_failing: AtomicBool::new(false) }, queue)
    }

    pub(crate) fn headend(&self) -> MutexGuard<'_, Headend> {
        self.headend.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Packing takes time, so it is left to the broadcast's own task.
    pub(crate) fn put(&self, edition: Arc<Edition>) {
        self.editions.send(edition).ok();
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.is_failing.load(Ordering::Relaxed)
    }
}

/// Sends until the service stops. `reports` are the sender reports of the streams that are followed.
pub(crate) async fn run(
    service: Arc<Service>,
    mut editions: mpsc::UnboundedReceiver<Arc<Edition>>,
    mut socket: MulticastSender,
    mut reports: MulticastReceiver,
) {
    let (air, mut arrived) = (&service.air, Vec::new());
    loop {
        // Emergencies first, and the order of each message's versions is kept.
        arrived.sort_by_key(|edition: &Arc<Edition>| {
            !edition.message.key.notification_type.is_emergency()
        });
        for edition in arrived.drain(..) {
            let key = edition.message.key;
            if let Err(error) = air.headend().put(ipdc_net::now().wall(), edition) {
                service.metrics.unsendable.inc();
                tracing::error!(message_key = %key, %error, "a stored message cannot go on air");
            }
        }
        let now = ipdc_net::now().wall();
        match socket.send_all(|buffer| air.headend().poll_transmit(now, buffer)).await {
            Ok((0, _)) => {}
            Ok((packets, bytes)) => {
                air.is_failing.store(false, Ordering::Relaxed);
                service.metrics.packets.inc_by(packets as u64);
                service.metrics.bytes.inc_by(bytes as u64);
            }
            Err(error) => {
                if !air.is_failing.swap(true, Ordering::Relaxed) {
                    tracing::error!(%error, "the broadcast is interrupted");
                }
                tokio::time::sleep(RETRY).await;
            }
        }
        let follow = |datagram: Datagram<'_>| {
            drop(air.headend().follow(
                ipdc_net::now().wall(),
                datagram.destination,
                datagram.payload,
            ))
        };
        let deadline = air.headend().poll_timeout();
        tokio::select! {
            _ = editions.recv_many(&mut arrived, 256) => {}
            _ = reports.receive(follow) => {}
            () = ipdc_net::sleep_until(deadline) => {}
        }
    }
}
