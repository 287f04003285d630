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

/// How long an acknowledged bulletin may go unrecorded, and so come again after a crash.
const LAG: Duration = Duration::from_millis(500);
const BATCH: usize = 500;

/// Tells a connection that there may be mail.
#[derive(Debug, Default)]
pub(crate) struct Bell {
    pub(crate) ring: Notify,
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
struct Seats {
    bells: HashMap<DeviceId, Arc<Bell>>,
    /// What is not in the store yet, and whether the device's arrival is part of that.
    unstored: HashMap<DeviceId, (Presence, bool)>,
}

#[derive(Debug)]
pub(crate) struct Hub {
    seats: Mutex<Seats>,
    has_moved: Notify,
    /// Of those in the store, connected or not.
    pub(crate) devices: RowCounter,
    pub(crate) places: Arc<Semaphore>,
    pub(crate) links: TaskTracker,
}

impl Hub {
    pub(crate) fn new(max_connections: usize) -> Self {
        let (seats, has_moved, devices, links) = Default::default();
        Self { seats, has_moved, devices, places: Semaphore::new(max_connections).into(), links }
    }

    /// Seats a device, whose bell rings once every node can know of it. Mail that was posted until
    /// then is found by that ring, and later mail rings by itself.
    pub(crate) fn arrive(&self, id: DeviceId, mut presence: Presence) -> (Arc<Bell>, Presence) {
        let (bell, mut seats) = (Arc::new(Bell::default()), lock(&self.seats));
        if let Some(old) = seats.bells.insert(id, bell.clone()) {
            old.is_replaced.store(true, Ordering::Relaxed);
            old.ring.notify_one();
        }
        presence.cursor =
            seats.unstored.remove(&id).map_or(presence.cursor, |(latest, _)| latest.cursor);
        seats.unstored.insert(id, (presence.clone(), true));
        self.has_moved.notify_one();
        (bell, presence)
    }

    /// Notes a change, unless a newer connection has the seat.
    pub(crate) fn note(&self, id: DeviceId, bell: &Bell, presence: Presence) {
        let mut seats = lock(&self.seats);
        if bell.is_replaced.load(Ordering::Relaxed) {
            return;
        }
        if !presence.is_online {
            seats.bells.remove(&id);
            self.has_moved.notify_one();
        }
        let has_arrived = seats.unstored.get(&id).is_some_and(|&(_, has_arrived)| has_arrived);
        seats.unstored.insert(id, (presence, has_arrived));
    }

    pub(crate) fn ring(&self, id: DeviceId) {
        lock(&self.seats).bells.get(&id).inspect(|bell| bell.ring.notify_one());
    }

    pub(crate) fn ring_all(&self) {
        lock(&self.seats).bells.values().for_each(|bell| bell.ring.notify_one());
    }

    pub(crate) fn holds(&self, id: DeviceId) -> bool {
        lock(&self.seats).bells.contains_key(&id)
    }
}

impl Devices {
    /// Whether a device is connected here or, as far as the store knows, to another node.
    pub(crate) fn is_online(&self, device: &super::Device) -> bool {
        let is_elsewhere = device.last_node.is_some_and(|node| node != self.node);
        self.hub.holds(device.id) || (self.store.is_shared() && is_elsewhere)
    }

    /// Stores arrivals, departures and acknowledged bulletins, many in a statement.
    pub(crate) async fn store_presence(&self) -> Result<(), Error> {
        let hub = &self.hub;
        let all: Vec<_> =
            lock(&hub.seats).unstored.iter().map(|(&id, note)| (id, note.clone())).collect();
        for batch in all.chunks(BATCH) {
            let row = |(device, (presence, has_arrived)): &(DeviceId, (Presence, bool))| {
                let Presence { arrived, cursor, is_online } = presence.clone();
                // What a node says late must not undo a newer arrival at another, whose clock may be behind.
                let as_of = if *has_arrived && is_online { arrived + SKEW } else { arrived };
                PresenceRow { device: *device, is_online, arrived, as_of, cursor }
            };
            let rows: Vec<_> = batch.iter().map(row).collect();
            self.store.store_presence(self.node, &rows).await?;

            let mut seats = lock(&hub.seats);
            for (id, (stored, has_arrived)) in batch {
                if seats.unstored.get(id).is_some_and(|(latest, _)| latest == stored) {
                    seats.unstored.remove(id);
                }
                seats.bells.get(id).filter(|_| *has_arrived).inspect(|bell| bell.ring.notify_one());
            }
        }
        Ok(())
    }

    /// Hands the store's signals to the cache and the connections.
    pub(crate) async fn hear_signals(&self) {
        let hear = |signal| match signal {
            Signal::Published => self.messages.hurry(),
            Signal::Ring(device) => self.hub.ring(device),
            Signal::Listening => self.hub.ring_all(),
        };
        loop {
            self.store.listen(hear).await;
            // Each connection then sees that it should close.
            if self.messages.is_cut_off() {
                self.hub.ring_all();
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
