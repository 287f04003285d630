use foldhash::HashMap;
use ipdc_notify::{MessageId, MessageKey, NotificationType, Version};
use ipdc_wire::Timestamp;

use crate::plan::first_id;

/// The next ID of each type, and the last version under every ID, so that counting goes on when an
/// ID is used again.
#[derive(Debug, Default)]
pub(crate) struct IdAllocator {
    next_ids: HashMap<NotificationType, MessageId>,
    /// By ID. Zero is as good for "never used" as for the version after 255.
    versions: HashMap<NotificationType, Box<[u8]>>,
}

impl IdAllocator {
    /// Every ID of a type, in the order in which they are given out.
    pub(crate) fn candidates(
        &self,
        now: Timestamp,
        notification_type: NotificationType,
    ) -> impl Iterator<Item = MessageId> {
        let start = self.next_ids.get(&notification_type).copied().unwrap_or(first_id(now));
        (0..=u16::MAX).map(move |step| MessageId(start.0.wrapping_add(step)))
    }

    pub(crate) fn take(&mut self, key: MessageKey) {
        self.next_ids.insert(key.notification_type, MessageId(key.id.0.wrapping_add(1)));
    }

    pub(crate) fn last_version(&self, key: MessageKey) -> Version {
        let versions = self.versions.get(&key.notification_type);
        Version(versions.map_or(0, |versions| versions[usize::from(key.id.0)]))
    }

    pub(crate) fn record(&mut self, key: MessageKey, version: Version) {
        let versions =
            self.versions.entry(key.notification_type).or_insert_with(|| vec![0; 1 << 16].into());
        versions[usize::from(key.id.0)] = version.0;
    }
}
