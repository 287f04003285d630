//! This node's connections, and what the store is to know of them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::HashMap;
use ipdc_headend::Timestamp;
use tokio::sync::{Notify, Semaphore};
use tokio_util::task::TaskTracker;

use super::Devices;
use crate::messages::follower::{FOLLOW_INTERVAL, SKEW};
use crate::model::ack_cursor::AckCursor;
use crate::model::error::Error;
use crate::model::ids::DeviceId;
use crate::model::lock;
use crate::store::presence::PresenceRow;
use crate::store::row_counter::RowCounter;
use crate::store::signals::Signal;

/// How long an acknowledged feed item may go unrecorded, and so come again after a crash.
const LAG: Duration = Duration::from_millis(500);
const BATCH: usize = 500;

/// Tells a connection that there may be deliveries for it.
#[derive(Debug, Default)]
pub(crate) struct Waker {
    pub(crate) wake: Notify,
    /// The device has made a newer connection.
    pub(crate) is_replaced: AtomicBool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Presence {
    pub(crate) arrived: Timestamp,
    pub(crate) cursor: AckCursor,
    pub(crate) is_online: bool,
}

#[derive(Debug, Default)]
struct Connections {
    wakers: HashMap<DeviceId, Arc<Waker>>,
    /// What is not in the store yet, and whether the device's arrival is part of that.
    unstored: HashMap<DeviceId, (Presence, bool)>,
}

#[derive(Debug)]
pub(crate) struct Hub {
    connections: Mutex<Connections>,
    has_moved: Notify,
    /// Of those in the store, connected or not.
    pub(crate) devices: RowCounter,
    pub(crate) places: Arc<Semaphore>,
    pub(crate) links: TaskTracker,
}

impl Hub {
    pub(crate) fn new(max_connections: usize) -> Self {
        let (connections, has_moved, devices, links) = Default::default();
        Self {
            connections,
            has_moved,
            devices,
            places: Semaphore::new(max_connections).into(),
            links,
        }
    }

    /// Registers a device's connection, which is woken once every node can know of it. It then finds
    /// the deliveries that were queued before, and each later one wakes it again.
    pub(crate) fn arrive(&self, id: DeviceId, mut presence: Presence) -> (Arc<Waker>, Presence) {
        let (waker, mut connections) = (Arc::new(Waker::default()), lock(&self.connections));
        if let Some(old) = connections.wakers.insert(id, waker.clone()) {
            old.is_replaced.store(true, Ordering::Relaxed);
            old.wake.notify_one();
        }
        presence.cursor =
            connections.unstored.remove(&id).map_or(presence.cursor, |(latest, _)| latest.cursor);
        connections.unstored.insert(id, (presence.clone(), true));
        self.has_moved.notify_one();
        (waker, presence)
    }

    /// Notes a change, unless a newer connection has taken its place.
    pub(crate) fn note(&self, id: DeviceId, waker: &Waker, presence: Presence) {
        let mut connections = lock(&self.connections);
        if waker.is_replaced.load(Ordering::Relaxed) {
            return;
        }
        if !presence.is_online {
            connections.wakers.remove(&id);
            self.has_moved.notify_one();
        }
        let has_arrived =
            connections.unstored.get(&id).is_some_and(|&(_, has_arrived)| has_arrived);
        connections.unstored.insert(id, (presence, has_arrived));
    }

    pub(crate) fn wake(&self, id: DeviceId) {
        lock(&self.connections).wakers.get(&id).inspect(|waker| waker.wake.notify_one());
    }

    pub(crate) fn wake_all(&self) {
        lock(&self.connections).wakers.values().for_each(|waker| waker.wake.notify_one());
    }

    pub(crate) fn holds(&self, id: DeviceId) -> bool {
        lock(&self.connections).wakers.contains_key(&id)
    }
}

impl Devices {
    /// Whether a device is connected here or, as far as the store knows, to another node.
    pub(crate) fn is_online(&self, device: &super::Device) -> bool {
        let is_elsewhere = device.last_node.is_some_and(|node| node != self.node);
        self.hub.holds(device.id) || (self.store.is_shared() && is_elsewhere)
    }

    /// Stores arrivals, departures and acknowledged feed items, many in a statement.
    pub(crate) async fn store_presence(&self) -> Result<(), Error> {
        let hub = &self.hub;
        let all: Vec<_> =
            lock(&hub.connections).unstored.iter().map(|(&id, note)| (id, note.clone())).collect();
        for batch in all.chunks(BATCH) {
            let row = |(device, (presence, has_arrived)): &(DeviceId, (Presence, bool))| {
                let Presence { arrived, cursor, is_online } = presence.clone();
                // What a node says late must not undo a newer arrival at another, whose clock may be behind.
                let as_of = if *has_arrived && is_online { arrived + SKEW } else { arrived };
                PresenceRow { device: *device, is_online, arrived, as_of, cursor }
            };
            let rows: Vec<_> = batch.iter().map(row).collect();
            self.store.store_presence(self.node, &rows).await?;

            let mut connections = lock(&hub.connections);
            for (id, (stored, has_arrived)) in batch {
                if connections.unstored.get(id).is_some_and(|(latest, _)| latest == stored) {
                    connections.unstored.remove(id);
                }
                connections
                    .wakers
                    .get(id)
                    .filter(|_| *has_arrived)
                    .inspect(|waker| waker.wake.notify_one());
            }
        }
        Ok(())
    }

    /// Hands the store's signals to the cache and the connections.
    pub(crate) async fn hear_signals(&self) {
        let hear = |signal| match signal {
            Signal::Published => self.messages.hurry(),
            Signal::Delivery(device) => self.hub.wake(device),
            Signal::Listening => self.hub.wake_all(),
        };
        loop {
            self.store.listen(hear).await;
            // Each connection then sees that it should close.
            if self.messages.is_cut_off() {
                self.hub.wake_all();
            }
            tokio::time::sleep(FOLLOW_INTERVAL).await;
        }
    }

    pub(crate) async fn keep_presence(&self) {
        loop {
            tokio::time::timeout(LAG, self.hub.has_moved.notified()).await.ok();
            if self.store_presence().await.is_err() {
                tokio::time::sleep(LAG).await;
            }
        }
    }
}
