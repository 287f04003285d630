use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use ipdc_notify::{MessageId, MessageKey, NotificationType, Version};
use ipdc_wire::Timestamp;

use super::Plan;
use crate::Edition;

/// What has been published, wherever it is kept. [`MemoryHistory`] keeps it in memory.
pub trait History {
    /// The last version under a key, if there has been one.
    fn message(&self, key: MessageKey) -> Option<SentMessage>;

    /// All that is recorded of CAP alerts under a name of [`Change::alert_names`](super::Change::alert_names).
    fn alerts(&self, name: &str) -> Vec<SentAlert>;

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

/// What has become of the CAP alerts of one name that were sent in a span of time, which is mostly one instant.
///
/// A record replaces the one with the same name and span. Keep it for [`SentAlert::KEEP`] after it was last
/// in a plan. When its ID is [used anew](super::Step::is_new), replace it by [`without_id`](Self::without_id).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct SentAlert {
    /// The earliest `sent` that it stands for.
    pub first: Timestamp,
    /// The latest.
    pub last: Timestamp,
    /// The emergency that the alert became, or that has ended it. `None` if there is none any more, or yet.
    pub id: Option<MessageId>,
    /// How the alert stands.
    pub state: AlertState,
}

/// How a [`SentAlert`] stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AlertState {
    /// It is the payload of its emergency.
    Current,
    /// An Update or a Cancel has named it, whether it had come or not.
    Ended,
    /// Either of those. Release 0.1.0 recorded no more, and the emergency's payload tells which.
    Merged,
}

impl AlertState {
    const ALL: [Self; 3] = [Self::Current, Self::Ended, Self::Merged];

    /// Its name, which is fixed, for storing.
    pub const fn name(self) -> &'static str {
        ["current", "ended", "merged"][self as usize]
    }

    /// The state that has this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|each| each.name() == name)
    }
}

impl SentAlert {
    /// How long a record is worth keeping. A feed that still repeats its alert renews it.
    pub const KEEP: Duration = Duration::from_secs(400 * 86_400);

    /// A record for the alerts that were sent within `sent`.
    pub const fn new(
        sent: RangeInclusive<Timestamp>,
        id: Option<MessageId>,
        state: AlertState,
    ) -> Self {
        Self { first: *sent.start(), last: *sent.end(), id, state }
    }

    /// The record once its ID stands for another message.
    #[must_use]
    pub const fn without_id(self) -> Self {
        Self { id: None, state: AlertState::Ended, ..self }
    }

    /// Puts it among the records of its name, in place of the one for the same span.
    fn enter_in(self, records: &mut Vec<Self>) {
        records.retain(|each| (each.first, each.last) != (self.first, self.last));
        records.push(self);
    }
}

/// A [`History`] in memory. It forgets nothing by itself.
#[derive(Debug, Clone, Default)]
pub struct MemoryHistory {
    messages: HashMap<MessageKey, SentMessage>,
    alerts: HashMap<String, Vec<SentAlert>>,
    /// The names of the alerts under each ID.
    names: HashMap<MessageId, HashSet<String>>,
    next_ids: HashMap<NotificationType, MessageId>,
}

impl MemoryHistory {
    /// Takes in a plan, whatever its outcome.
    pub fn record(&mut self, plan: &Plan) {
        for step in plan.outcome.iter().flatten() {
            let (key, version) = (step.edition.message.key, step.edition.message.version);
            if step.is_new && key.notification_type.is_emergency() {
                for name in self.names.remove(&key.id).unwrap_or_default() {
                    let records = self.alerts.get_mut(&name).into_iter().flatten();
                    for record in records.filter(|record| record.id == Some(key.id)) {
                        *record = record.without_id();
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
            alert.enter_in(self.alerts.entry(name.clone()).or_default());
            if let Some(id) = alert.id {
                self.names.entry(id).or_default().insert(name.clone());
            }
        }
    }
}

impl History for MemoryHistory {
    fn message(&self, key: MessageKey) -> Option<SentMessage> {
        self.messages.get(&key).cloned()
    }

    fn alerts(&self, name: &str) -> Vec<SentAlert> {
        self.alerts.get(name).cloned().unwrap_or_default()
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
