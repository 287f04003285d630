use std::sync::Arc;

use foldhash::HashMap;
use ipdc_notify::{MessageId, MessageKey, NotificationType, Version};
use ipdc_wire::Timestamp;

use super::Plan;
use crate::Edition;

/// What has been published, wherever it is kept. [`MemoryHistory`] keeps it in memory.
pub trait History {
    /// The last version under a key, if there has been one.
    fn message(&self, key: MessageKey) -> Option<SentMessage>;

    /// What has become of the CAP alert of this [name](crate::cap::Alert::name).
    fn alert(&self, name: &str) -> Option<SentAlert>;

    /// An ID for a new message. IDs should go round in order, from [`first_id`] on.
    fn free_id(&self, now: Timestamp, notification_type: NotificationType) -> Option<MessageId>;
}

/// Where a run of IDs begins. The clock gives it, so that the messages of a sender which has lost
/// some of its history do not pass for earlier ones.
pub fn first_id(now: Timestamp) -> MessageId {
    MessageId((now.unix_millis() / 10) as u16)
}

/// The last version of a message in a [`History`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SentMessage {
    /// Its version.
    pub version: Version,
    /// Its edition. This need only be kept until [`held_until`](crate::Schedule::held_until).
    pub edition: Option<Arc<Edition>>,
    /// The [digest](super::Change::digest) that it was published with.
    pub digest: Option<u64>,
    /// Whether the next version builds on it. If not, as in a capture that is to stand alone, it
    /// only gives that its number. Default: true.
    pub is_continued: bool,
}

impl SentMessage {
    /// A version, and its edition if that is kept.
    pub const fn new(version: Version, edition: Option<Arc<Edition>>) -> Self {
        Self { version, edition, digest: None, is_continued: true }
    }

    /// Its edition, if a handset may hold that at `now`.
    pub(super) fn held(&self, now: Timestamp) -> Option<&Arc<Edition>> {
        self.edition.as_ref().filter(|edition| now < edition.schedule.held_until)
    }
}

/// A CAP alert in a [`History`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct SentAlert {
    /// The emergency that it became, or that has superseded it. `None` if its Cancel came first.
    pub id: Option<MessageId>,
    /// The latest `sent` of all the alerts under that ID, or else that of the Cancel.
    pub sent: Timestamp,
}

impl SentAlert {
    /// An alert with its emergency's ID, if it has one.
    pub const fn new(id: Option<MessageId>, sent: Timestamp) -> Self {
        Self { id, sent }
    }
}

/// A [`History`] in memory. It forgets nothing by itself.
#[derive(Debug, Clone, Default)]
pub struct MemoryHistory {
    messages: HashMap<MessageKey, SentMessage>,
    alerts: HashMap<String, SentAlert>,
    /// The names of the alerts under each ID.
    names: HashMap<MessageId, Vec<String>>,
    next_ids: HashMap<NotificationType, MessageId>,
}

impl MemoryHistory {
    /// Takes in a plan, whatever its outcome.
    pub fn record(&mut self, plan: &Plan) {
        for step in plan.outcome.iter().flatten() {
            let (key, version) = (step.edition.message.key, step.edition.message.version);
            if step.is_new && key.notification_type.is_emergency() {
                for name in self.names.remove(&key.id).unwrap_or_default() {
                    if self.alerts.get(&name).is_some_and(|alert| alert.id == Some(key.id)) {
                        self.alerts.remove(&name);
                    }
                }
            }
            if step.took_free_id {
                self.next_ids.insert(key.notification_type, MessageId(key.id.0.wrapping_add(1)));
            }
            let sent = SentMessage::new(version, Some(step.edition.clone()));
            self.messages.insert(key, SentMessage { digest: step.digest, ..sent });
        }
        for (name, alert) in &plan.alerts {
            self.alerts.insert(name.clone(), *alert);
            if let Some(id) = alert.id {
                self.names.entry(id).or_default().push(name.clone());
            }
        }
    }
}

impl History for MemoryHistory {
    fn message(&self, key: MessageKey) -> Option<SentMessage> {
        self.messages.get(&key).cloned()
    }

    fn alert(&self, name: &str) -> Option<SentAlert> {
        let alert = *self.alerts.get(name)?;
        let names = alert.id.and_then(|id| self.names.get(&id)).into_iter().flatten();
        let related =
            names.filter_map(|name| self.alerts.get(name)).filter(|each| each.id == alert.id);
        Some(SentAlert { sent: related.map(|each| each.sent).fold(alert.sent, Ord::max), ..alert })
    }

    fn free_id(&self, now: Timestamp, notification_type: NotificationType) -> Option<MessageId> {
        let start = self.next_ids.get(&notification_type).copied().unwrap_or(first_id(now));
        let mut ids = (0..=u16::MAX).map(|step| MessageId(start.0.wrapping_add(step)));
        ids.find(|&id| {
            let sent = self.messages.get(&MessageKey { notification_type, id });
            sent.is_none_or(|sent| sent.held(now).is_none())
        })
    }
}
