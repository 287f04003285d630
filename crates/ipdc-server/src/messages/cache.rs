//! Every message that a handset may hold.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicI64;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use ipdc_headend::{Config, Edition, MessageKey, Timestamp};
use ipdc_notify::interaction::Listed;
use tokio::sync::watch;

use crate::model::ids::Sequence;
use crate::model::lane::Lane;
use crate::model::standing::Standing;
use crate::model::synopsis::Synopsis;

#[derive(Debug)]
pub(crate) struct CachedMessage {
    pub(crate) edition: Arc<Edition>,
    /// Its entry in a message list.
    pub(crate) listed: Listed,
    /// Its payload on each kind of feed, made when it is first needed.
    pub(crate) whole: OnceLock<String>,
    pub(crate) plain: OnceLock<Option<String>>,
    synopsis: OnceLock<Box<Synopsis>>,
    /// Of its payload, for the monitors.
    pub(crate) digest: OnceLock<Option<String>>,
    pub(crate) sequence: Sequence,
    /// The change that it has replaced, if this node has had that.
    pub(crate) predecessor: Option<Sequence>,
    /// The second, since 1970, from which polls of this node have seen it.
    available: i64,
}

impl CachedMessage {
    fn new(config: &Config, sequence: Sequence, edition: &Arc<Edition>, available: i64) -> Self {
        let mut listed = Listed::new(edition.to_message().description());
        (listed.size, listed.broadcast_location) =
            (edition.size().try_into().ok(), edition.broadcast_location(config));
        let (whole, plain) = Default::default();
        Self {
            edition: edition.clone(),
            listed,
            whole,
            plain,
            synopsis: OnceLock::new(),
            digest: OnceLock::new(),
            sequence,
            predecessor: None,
            available,
        }
    }

    /// The first call may read a large alert, so make it without the cache's lock.
    pub(crate) fn synopsis(&self) -> &Synopsis {
        self.synopsis.get_or_init(|| Synopsis::of(&self.edition).into())
    }

    /// Whether it is an emergency that is showing, or is still to.
    pub(crate) fn is_live_emergency(&self, config: &Config, now: Timestamp) -> bool {
        self.edition.message.key.notification_type.is_emergency()
            && Standing::of(config, &self.edition).is_live(now)
    }

    pub(crate) fn is_on_air(&self, now: Timestamp) -> bool {
        now < self.edition.schedule.until
    }
}

#[derive(Debug, Default)]
pub(crate) struct MessageCache {
    by_key: HashMap<MessageKey, Arc<CachedMessage>>,
    by_time: BTreeMap<(i64, Sequence), Arc<CachedMessage>>,
    by_lane: [BTreeMap<Sequence, Arc<CachedMessage>>; 2],
    /// No change up to this one is missing. Later ones can be posted out of their order.
    complete: Sequence,
    /// Each lane's last change up to there.
    news: [watch::Sender<Sequence>; 2],
    /// The latest second that a list has ended with. After a clock is set back, nothing is posted before it.
    pub(crate) listed_until: AtomicI64,
}

impl MessageCache {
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
        let latest = self.by_time.last_key_value().map_or(i64::MIN, |(&(second, _), _)| second);
        let available = now.unix_seconds().max(latest).max(*self.listed_until.get_mut());
        let predecessor = self.by_key.get(&key).map(|old| old.sequence);
        self.insert(CachedMessage {
            predecessor,
            ..CachedMessage::new(config, sequence, edition, available)
        });
        if sequence.0 == self.complete.0 + 1 {
            self.complete_to(sequence);
        }
        true
    }

    /// Gives a change other times, unless a later one has replaced it.
    pub(crate) fn reschedule(
        &mut self,
        config: &Config,
        sequence: Sequence,
        edition: &Arc<Edition>,
    ) {
        if let Some(old) =
            self.by_key.get(&edition.message.key).filter(|old| old.sequence == sequence)
        {
            let moved = CachedMessage::new(config, sequence, edition, old.available);
            self.insert(CachedMessage { predecessor: old.predecessor, ..moved });
        }
    }

    fn insert(&mut self, cached: CachedMessage) {
        let cached = Arc::new(cached);
        let lane = &mut self.by_lane[Lane::of(&cached.edition) as usize];
        if let Some(old) = self.by_key.insert(cached.edition.message.key, cached.clone()) {
            self.by_time.remove(&(old.available, old.sequence));
            lane.remove(&old.sequence);
        }
        lane.insert(cached.sequence, cached.clone());
        self.by_time.insert((cached.available, cached.sequence), cached);
    }

    pub(crate) const fn complete(&self) -> Sequence {
        self.complete
    }

    pub(crate) fn complete_to(&mut self, sequence: Sequence) {
        self.complete = self.complete.max(sequence);
        for (lane, news) in self.by_lane.iter().zip(&self.news) {
            if let Some((&last, _)) = lane.range(..=self.complete).next_back() {
                news.send_if_modified(|told| std::mem::replace(told, last) < last);
            }
        }
    }

    pub(crate) fn watch(&self, lane: Lane) -> watch::Receiver<Sequence> {
        self.news[lane as usize].subscribe()
    }

    /// A lane's changes after `last`, in order and with none missing.
    pub(crate) fn after(&self, lane: Lane, last: Sequence) -> impl Iterator<Item = Sequence> {
        let later = self.by_lane[lane as usize].range(Sequence(last.0 + 1)..);
        later.map(|(&sequence, _)| sequence).take_while(|&sequence| sequence <= self.complete)
    }

    /// The last `count` changes before `end` that are `wanted`, the latest first.
    pub(crate) fn before(
        &self,
        end: Sequence,
        count: usize,
        wanted: impl Fn(&CachedMessage) -> bool,
    ) -> Vec<Arc<CachedMessage>> {
        let lanes =
            self.by_lane.iter().map(|lane| lane.range(..end).rev().map(|(_, cached)| cached));
        let mut found: Vec<_> = lanes
            .flat_map(|lane| lane.filter(|cached| wanted(cached)).take(count))
            .cloned()
            .collect();
        found.sort_by_key(|cached| std::cmp::Reverse(cached.sequence));
        found.truncate(count);
        found
    }

    /// A change, unless a later one has replaced it.
    pub(crate) fn numbered(&self, lane: Lane, sequence: Sequence) -> Option<&Arc<CachedMessage>> {
        self.by_lane[lane as usize].get(&sequence)
    }

    pub(crate) fn get(&self, key: MessageKey) -> Option<&Arc<CachedMessage>> {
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
    ) -> impl DoubleEndedIterator<Item = &Arc<CachedMessage>> {
        let all =
            self.by_time.range((first, Sequence(i64::MIN))..(last.max(first), Sequence(i64::MAX)));
        all.map(|(_, cached)| cached).filter(move |_| first <= last)
    }

    pub(crate) fn all(&self) -> impl DoubleEndedIterator<Item = &Arc<CachedMessage>> {
        self.by_time.values()
    }

    pub(crate) fn prune(&mut self, now: Timestamp) {
        let is_held = |cached: &CachedMessage| now < cached.edition.schedule.held_until;
        self.by_key.retain(|_, cached| is_held(cached));
        self.by_time.retain(|_, cached| is_held(cached));
        self.by_lane.iter_mut().for_each(|lane| lane.retain(|_, cached| is_held(cached)));
    }
}
