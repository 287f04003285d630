use ipdc_notify::{MessageId, MessageKey, NotificationType};
use ipdc_wire::Timestamp;

use super::Headend;
use crate::plan::{History, SentAlert, SentMessage};

/// What a headend remembers of its messages. It knows nothing of CAP.
pub(super) struct OwnHistory<'a>(pub(super) &'a Headend);

impl History for OwnHistory<'_> {
    fn message(&self, key: MessageKey) -> Option<SentMessage> {
        let edition = self.0.entries.get(&key).map(|entry| entry.edition.clone());
        Some(SentMessage::new(self.0.ids.last_version(key), edition))
    }

    fn alerts(&self, _: &str) -> Vec<SentAlert> {
        Vec::new()
    }

    fn free_id(&self, now: Timestamp, notification_type: NotificationType) -> Option<MessageId> {
        let mut ids = self.0.ids.candidates(now, notification_type);
        ids.find(|&id| !self.0.entries.contains_key(&MessageKey { notification_type, id }))
    }
}
