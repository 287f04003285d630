//! What is done every few seconds: the clock is watched, and what has run out is let go.

use std::sync::Arc;
use std::time::Duration;

use ipdc_headend::NotificationType;
use tokio::time::sleep;

use crate::delivery::broadcast::Broadcaster;
use crate::devices::Devices;
use crate::frontend::http::auth::Gate;
use crate::frontend::interaction::pollers::Pollers;
use crate::messages::Messages;
use crate::model::clock::SettledClock;
use crate::model::error::Error;
use crate::model::settings::Settings;
use crate::publish::Publisher;
use crate::store::{Store, registry};

const RETENTION_INTERVAL: Duration = Duration::from_secs(10);
/// The rounds from one count of the tables to the next.
const ROUNDS_PER_COUNT: u64 = 6;
/// An hour's rounds.
const ROUNDS_PER_CERTIFICATE_NOTICE: u64 = 360;
const CERTIFICATE_NOTICE: Duration = Duration::from_secs(30 * 86_400);
const CLOCK_INTERVAL: Duration = Duration::from_millis(200);
/// The pause after the stored times could not be moved with the clock.
const CLOCK_RETRY_INTERVAL: Duration = Duration::from_secs(5);

/// Deletes what has run out, by a time that has surely come.
#[derive(Debug)]
pub(super) struct Retention {
    pub(super) settings: Arc<Settings>,
    pub(super) store: Store,
    pub(super) settled: Arc<SettledClock>,
    pub(super) messages: Arc<Messages>,
    pub(super) publisher: Arc<Publisher>,
}

impl Retention {
    pub(super) async fn prune(&self) -> Result<(), Error> {
        self.messages.follow_clock().await?;
        let (now, tables) = (self.settled.now(), &self.settings.tables);
        self.messages.prune(now);
        self.publisher.expire_approvals(now).await?;
        self.store.prune(now).await?;
        self.messages.note_run().await?;
        let absent_since = now - tables.always_on.keep;
        while self.store.write(async move |db| registry::prune(db, now, absent_since).await).await?
        {
        }
        if let Some(keep) = tables.server.keep_audit {
            while self.store.prune_audit(now - keep).await? {}
        }
        Ok(())
    }
}

#[derive(Debug)]
pub(super) struct Housekeeping {
    pub(super) retention: Retention,
    pub(super) broadcaster: Arc<Broadcaster>,
    pub(super) devices: Arc<Devices>,
    pub(super) gate: Arc<Gate>,
    pub(super) pollers: Arc<Pollers>,
}

impl Housekeeping {
    /// Counts the rows that have a limit, and so visits every one.
    pub(super) async fn count_rows(&self) -> Result<(), Error> {
        let store = &self.retention.store;
        self.devices.hub.devices.recount(store.count_devices()).await?;
        self.pollers.registered.recount(store.count_registrations()).await
    }

    /// Returns whether handsets take its emergencies. It logs why not, and with `gives_notice` an end that is near.
    fn check_certificate(&self, was_good: bool, gives_notice: bool) -> bool {
        let (sealer, now) = (self.retention.messages.sealer.get(), self.devices.clock.now());
        let Some((signer, certificate)) =
            sealer.signer().and_then(|each| Some((each, each.certificate()?)))
        else {
            return true;
        };
        let (key, end) = (signer.id().to_string(), *certificate.grant().period.end());
        let checked = signer.check(NotificationType::EMERGENCY, now);
        match &checked {
            Err(error) if was_good || gives_notice => {
                tracing::error!(key, %error, "trusting handsets take no emergency and no signalling of this service");
            }
            Ok(()) if gives_notice && now + CERTIFICATE_NOTICE > end => {
                tracing::warn!(key, %end, "the signing certificate runs out soon");
            }
            _ => {}
        }
        self.devices.metrics.certificate_end.get_or_create(&[("key", key)]).set(end.unix_seconds());
        checked.is_ok()
    }

    pub(super) async fn run(self) {
        let (mut was_overfull, mut has_channels, mut is_certified) = (false, false, true);
        for round in 1u64.. {
            let load = self.broadcaster.load();
            if load.is_overfull && !was_overfull {
                let cycle_seconds = load.cycle.as_secs_f64();
                tracing::warn!(cycle_seconds, messages = load.messages, "the carousel is overfull");
            }
            was_overfull = load.is_overfull;
            is_certified =
                self.check_certificate(is_certified, round % ROUNDS_PER_CERTIFICATE_NOTICE == 1);
            self.gate.prune();
            let tidy = async {
                if !has_channels {
                    self.retention.messages.channels.record(&self.retention.store).await?;
                    has_channels = true;
                }
                self.devices.metrics.count_monitors(&self.retention.store.monitors().await?);
                if round % ROUNDS_PER_COUNT == 0 {
                    self.pollers.prune_polls();
                    self.count_rows().await?;
                    // After the count, so that what is known is kept while the store is down.
                    self.pollers.prune_registrations();
                }
                self.retention.prune().await
            };
            if let Err(error) = tidy.await {
                tracing::warn!(%error, "housekeeping failed");
            }
            sleep(RETENTION_INTERVAL).await;
        }
    }
}

/// Follows each step of the clock, and then has every WebSocket made anew: its handshake told the time.
pub(super) async fn watch_clock(devices: Arc<Devices>) {
    let mut steps = 0;
    loop {
        if let Err(error) = devices.messages.follow_clock().await {
            tracing::warn!(%error, "the stored messages cannot be moved with the clock");
            sleep(CLOCK_RETRY_INTERVAL).await;
        }
        if std::mem::replace(&mut steps, devices.messages.clock_step_count()) != steps {
            devices.hub.wake_all();
        }
        sleep(CLOCK_INTERVAL).await;
    }
}
