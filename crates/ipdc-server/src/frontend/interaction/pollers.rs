//! Who has polled when, and the registrations that were asked for lately.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use ipdc_notify::interaction::RegistrationId;
use ipdc_wire::Timestamp;

use crate::model::error::Error;
use crate::model::lock;
use crate::store::Store;
use crate::store::registrations::Registered;
use crate::store::row_counter::RowCounter;

/// How long a registration is believed without asking the store. Another node may have ended it.
const TRUST: Duration = Duration::from_secs(60);

/// A terminal on a channel, by its registration or else by its address.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) enum Poller {
    Registered(RegistrationId),
    Anonymous(IpAddr, String),
}

#[derive(Debug, Default)]
pub(crate) struct Pollers {
    next_polls: Mutex<HashMap<Poller, Instant>>,
    registrations: Mutex<HashMap<RegistrationId, (Instant, Arc<Registered>)>>,
    pub(crate) registered: RowCounter,
}

impl Pollers {
    /// Notes a poll, or says how much too early it is. A tenth is allowed for the network's jitter.
    pub(super) fn poll(&self, poller: Poller, interval: Duration) -> Result<(), Duration> {
        let (now, mut next_polls) = (Instant::now(), lock(&self.next_polls));
        let next = next_polls.entry(poller).or_insert(now);
        if now < *next {
            return Err(*next - now);
        }
        *next = now + interval.mul_f64(0.9);
        Ok(())
    }

    pub(super) async fn registration(
        &self,
        store: &Store,
        id: RegistrationId,
        now: Timestamp,
    ) -> Result<Option<Arc<Registered>>, Error> {
        let cached = lock(&self.registrations).get(&id).map(|(_, registered)| registered.clone());
        // One that seems to have expired may have been moved with the clock.
        let found = match cached.filter(|registered| now < registered.expires) {
            Some(registered) => Some(registered),
            None => store.registration(id).await?.map(Arc::new).inspect(|each| {
                drop(lock(&self.registrations).insert(id, (Instant::now(), each.clone())))
            }),
        };
        Ok(found.filter(|registered| now < registered.expires))
    }

    pub(super) fn forget(&self, id: RegistrationId) {
        lock(&self.registrations).remove(&id);
    }

    pub(crate) fn prune_polls(&self) {
        let now = Instant::now();
        lock(&self.next_polls).retain(|_, next| now < *next);
    }

    pub(crate) fn prune_registrations(&self) {
        let now = Instant::now();
        lock(&self.registrations).retain(|_, (checked, _)| now < *checked + TRUST);
    }
}
