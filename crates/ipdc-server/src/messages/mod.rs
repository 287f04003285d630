//! The cache of current messages, and its sync with the store.

pub(crate) mod cache;
pub(crate) mod channel_names;
pub(crate) mod clock_steps;
pub(crate) mod follower;
pub(crate) mod reach;
pub(crate) mod restore;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use ipdc_headend::Edition;
use ipdc_wire::Timestamp;
use tokio::sync::Notify;

use self::cache::MessageCache;
use self::channel_names::ChannelNames;
use self::clock_steps::ClockSteps;
use self::follower::Follower;
use crate::model::clock::Clock;
use crate::model::ids::Sequence;
use crate::model::lane::Lane;
use crate::model::lock;
use crate::model::settings::Settings;
use crate::model::signing::SharedSealer;
use crate::store::Store;
use crate::store::audit::Landmark;

/// A change, with its number.
type Unsent = (Sequence, Arc<Edition>);

/// This node's picture of the store's messages, which the broadcast, polls and WebSockets all read.
#[derive(Debug)]
pub(crate) struct Messages {
    settings: Arc<Settings>,
    store: Store,
    clock: Clock,
    pub(crate) channels: ChannelNames,
    pub(crate) sealer: SharedSealer,
    cache: RwLock<MessageCache>,
    follower: Follower,
    clock_steps: ClockSteps,
    /// The changes that the broadcaster has yet to take, by lane.
    unsent: Mutex<[VecDeque<Unsent>; 2]>,
    /// Tells the broadcaster of those.
    pub(crate) has_unsent: Notify,
}

impl Messages {
    /// It is empty until [`catch_up`](Self::catch_up).
    pub(crate) fn new(
        settings: Arc<Settings>,
        store: Store,
        clock: Clock,
        channels: ChannelNames,
    ) -> Self {
        Self {
            sealer: SharedSealer::new(settings.headend.signer.clone()),
            cache: RwLock::default(),
            follower: Follower::default(),
            clock_steps: ClockSteps::new(clock.reading()),
            unsent: Mutex::default(),
            has_unsent: Notify::new(),
            settings,
            store,
            clock,
            channels,
        }
    }

    pub(crate) fn cache(&self) -> RwLockReadGuard<'_, MessageCache> {
        self.cache.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn cache_mut(&self) -> RwLockWriteGuard<'_, MessageCache> {
        self.cache.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes a change that this node has stored known to every bearer.
    pub(crate) fn post_own(&self, sequence: Sequence, edition: Arc<Edition>) {
        self.follower.note(Landmark::new(sequence, edition.schedule.published));
        self.post(sequence, edition);
        if self.cache().complete() < sequence {
            self.hurry();
        }
    }

    fn post(&self, sequence: Sequence, edition: Arc<Edition>) {
        let edition = self.channels.rehome(edition);
        // The time is read, and the broadcaster told, under the lock, so both keep the cache's order.
        let mut cache = self.cache_mut();
        if cache.post(&self.settings.headend, self.clock.now(), sequence, &edition) {
            self.announce(sequence, edition);
        }
    }

    fn announce(&self, sequence: Sequence, edition: Arc<Edition>) {
        lock(&self.unsent)[Lane::of(&edition) as usize].push_back((sequence, edition));
        self.has_unsent.notify_one();
    }

    /// The next change for the broadcaster, emergencies first.
    pub(crate) fn take_unsent(&self) -> Option<Unsent> {
        lock(&self.unsent).iter_mut().find_map(VecDeque::pop_front)
    }

    /// Gives the broadcaster all messages again, the latest first.
    pub(crate) fn announce_all(&self) {
        let cache = self.cache();
        lock(&self.unsent).iter_mut().for_each(VecDeque::clear);
        for cached in cache.all().rev() {
            self.announce(cached.sequence, cached.edition.clone());
        }
    }

    /// Forgets the messages that no handset holds at `now`.
    pub(crate) fn prune(&self, now: Timestamp) {
        self.cache_mut().prune(now);
    }
}
