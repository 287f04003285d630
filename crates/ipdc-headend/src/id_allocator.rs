use foldhash::HashMap;
use ipdc_notify::{MessageId, MessageKey, NotificationType, Version};
use ipdc_wire::{FormatError, Timestamp};

/// The last version under every ID, so that counting goes on when an ID is used again.
#[derive(Debug, Default)]
pub(crate) struct Ledger(HashMap<NotificationType, Page>);

#[derive(Debug)]
struct Page {
    next_id: u16,
    /// By ID. Zero is as good for "never used" as for the version after 255.
    versions: Box<[u8]>,
}

impl Ledger {
    /// IDs go round in order from a start that the clock gives, so that a restarted headend's
    /// messages do not pass for those of its last run.
    pub(crate) fn free_id(
        &mut self,
        now: Timestamp,
        notification_type: NotificationType,
        is_taken: impl Fn(MessageKey) -> bool,
    ) -> Result<MessageId, FormatError> {
        let page = self.page(now, notification_type);
        let mut ids = (0..=u16::MAX).map(|step| MessageId(page.next_id.wrapping_add(step)));
        let id = ids.find(|&id| !is_taken(MessageKey { notification_type, id }));
        let id =
            id.ok_or_else(|| FormatError::new("MessageID", "all 65,536 of this type are in use"))?;
        page.next_id = id.0.wrapping_add(1);
        Ok(id)
    }

    pub(crate) fn next_version(&self, key: MessageKey) -> Version {
        Version(
            self.0
                .get(&key.notification_type)
                .map_or(0, |page| page.versions[usize::from(key.id.0)]),
        )
        .next()
    }

    pub(crate) fn record(&mut self, now: Timestamp, key: MessageKey, version: Version) {
        self.page(now, key.notification_type).versions[usize::from(key.id.0)] = version.0;
    }

    fn page(&mut self, now: Timestamp, notification_type: NotificationType) -> &mut Page {
        let new =
            || Page { next_id: (now.unix_millis() / 10) as u16, versions: vec![0; 1 << 16].into() };
        self.0.entry(notification_type).or_insert_with(new)
    }
}
