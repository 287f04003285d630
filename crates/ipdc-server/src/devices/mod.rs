//! Always-on handsets: what SimplePush and AOI have in common.
//!
//! Two kinds of thing reach a device. What is addressed to it alone is in the outbox, whose attempts
//! signal the device's connection, or wake the device. The [`feeds`] are the cache's messages, which every node
//! hands to its own connections with no row for each. A [`link`] sends both until they are
//! acknowledged, in the words of its protocol.

pub(crate) mod feeds;
pub(crate) mod hub;
pub(crate) mod link;
pub(crate) mod notes;

use std::sync::Arc;

use ipdc_wire::FormatError;
use tokio_util::sync::CancellationToken;

use self::hub::Hub;
use self::link::Link;
use crate::messages::Messages;
use crate::model::clock::Clock;
use crate::model::device::{Device, Protocol, Subscription};
use crate::model::error::Error;
use crate::model::ids::{DeviceId, NodeId};
use crate::model::metrics::Metrics;
use crate::model::settings::Settings;
use crate::outbox::Outbox;
use crate::store::{Db, Store, registry};

/// The devices in the store, and those that are connected to this node.
#[derive(Debug)]
pub(crate) struct Devices {
    pub(crate) node: NodeId,
    pub(crate) settings: Arc<Settings>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) messages: Arc<Messages>,
    pub(crate) outbox: Arc<Outbox>,
    pub(crate) hub: Hub,
    pub(crate) stopping: CancellationToken,
}

impl Devices {
    /// The device of this protocol that a handset claims to be.
    pub(crate) async fn recognise(
        &self,
        protocol: Protocol,
        claim: &str,
    ) -> Result<Option<Device>, Error> {
        let Ok(id) = claim.parse() else { return Ok(None) };
        Ok(self.store.device(id).await?.filter(|device| device.protocol == protocol))
    }

    /// Stores a new device, unless there are `max_devices` already.
    pub(crate) async fn create(&self, db: &mut Db, device: &Device) -> Result<(), Error> {
        let limit = self.settings.tables.always_on.max_devices;
        if !self.hub.devices.admit(limit) {
            return Err(FormatError::over_limit("a new device", "max_devices", limit).into());
        }
        registry::create(db, self.clock.now(), device).await
    }

    /// Gives a device a subscription, in place of any other under its label.
    pub(crate) async fn subscribe(
        &self,
        db: &mut Db,
        id: DeviceId,
        new: &Subscription,
    ) -> Result<(), Error> {
        registry::subscribe(&self.settings.tables.always_on, db, self.clock.now(), id, new).await
    }
}

#[derive(Debug)]
pub(crate) enum SubscriptionChange {
    Subscribe(Subscription),
    Unsubscribe(String),
}

impl Link {
    /// Changes a subscription at its device's wish, and goes by that.
    pub(crate) async fn change_subscription(
        &mut self,
        id: DeviceId,
        change: SubscriptionChange,
    ) -> Result<(), Error> {
        let devices = self.devices.clone();
        let work = async move |db: &mut Db| {
            match change {
                SubscriptionChange::Subscribe(new) => devices.subscribe(db, id, &new).await?,
                SubscriptionChange::Unsubscribe(label) => {
                    registry::unsubscribe(db, devices.clock.now(), id, &label).await?;
                }
            }
            registry::subscriptions(db, id).await
        };
        let held = self.devices.store.write(work).await?;
        self.follow(&held);
        Ok(())
    }
}
