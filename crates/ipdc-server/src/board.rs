//! This node's picture of every message that a handset may hold.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use foldhash::HashMap;
use ipdc_headend::{Config, Edition, MessageKey, Timestamp};
use ipdc_notify::interaction::Listed;

use crate::store::messages::Sequence;

#[derive(Debug)]
pub(crate) struct Posted {
    pub(crate) edition: Arc<Edition>,
    /// Its entry in a message list.
    pub(crate) listed: Listed,
    sequence: Sequence,
    /// The second, since 1970, from which polls of this node have seen it.
    available: i64,
}

impl Posted {
    pub(crate) fn is_on_air(&self, now: Timestamp) -> bool {
        now < self.edition.schedule.until
    }
}

#[derive(Debug, Default)]
pub(crate) struct Board {
    by_key: HashMap<MessageKey, Arc<Posted>>,
    by_time: BTreeMap<(i64, Sequence), Arc<Posted>>,
    /// The latest second that a list has ended with. After a clock is set back, nothing is posted before it.
    pub(crate) listed_until: AtomicI64,
}

impl Board {
    /// Posts a change, unless it or a later one is here already.
    ///
    /// Polls go by when it was posted, not by when it was published: it is not seen until it is on
    /// disk, and a poll in between must not move a handset's window past it.
    pub(crate) fn post(
        &mut self,
        config: &Config,
        now: Timestamp,
        sequence: Sequence,
        edition: &Arc<Edition>,
    ) -> bool {
        let key = edition.message.key;
        if self.by_key.get(&key).is_some_and(|old| old.sequence >= sequence) {
            return false;
        }
        let mut listed = Listed::new(edition.to_message().description());
        (listed.size, listed.broadcast_location) =
            (edition.size().try_into().ok(), edition.broadcast_location(config));
        let latest = self.by_time.last_key_value().map_or(i64::MIN, |(&(second, _), _)| second);
        let posted = Arc::new(Posted {
            edition: edition.clone(),
            listed,
            sequence,
            available: now.unix_seconds().max(latest).max(*self.listed_until.get_mut()),
        });
        self.by_time.insert((posted.available, sequence), posted.clone());
        if let Some(old) = self.by_key.insert(key, posted) {
            self.by_time.remove(&(old.available, old.sequence));
        }
        true
    }

    pub(crate) fn get(&self, key: MessageKey) -> Option<&Arc<Posted>> {
        self.by_key.get(&key)
    }

    pub(crate) fn len(&self) -> usize {
        self.by_key.len()
    }

    /// What was posted in these seconds, both ends included, oldest first.
    pub(crate) fn between(
        &self,
        first: i64,
        last: i64,
    ) -> impl DoubleEndedIterator<Item = &Arc<Posted>> {
        let all =
            self.by_time.range((first, Sequence(i64::MIN))..(last.max(first), Sequence(i64::MAX)));
        all.map(|(_, posted)| posted).filter(move |_| first <= last)
    }

    pub(crate) fn all(&self) -> impl DoubleEndedIterator<Item = &Arc<Posted>> {
        self.by_time.values()
    }

    pub(crate) fn prune(&mut self, now: Timestamp) {
        self.by_key.retain(|_, posted| now < posted.edition.schedule.held_until);
        self.by_time.retain(|_, posted| now < posted.edition.schedule.held_until);
    }
}
