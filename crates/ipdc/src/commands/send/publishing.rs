//! Gives each draft its ID and version, and the history of earlier runs.

use std::hash::BuildHasher;
use std::sync::Arc;

use anyhow::Result;
use ipdc_headend::{Draft, Edition, Headend, MessageKey, Timestamp, Version};

use crate::files::ledger::{Ledger, Sent};

pub(super) struct Publisher<'a> {
    pub(super) headend: &'a mut Headend,
    pub(super) ledger: Ledger,
    pub(super) now: Timestamp,
    /// Whether a message builds on what an earlier run sent. A capture stands alone unless asked.
    pub(super) continues: bool,
}

impl Publisher<'_> {
    /// Puts a draft on air, and says what became of it.
    pub(super) fn publish(&mut self, mut draft: Draft) -> Result<String> {
        let (ledger, now) = (&mut self.ledger, self.now);
        let id = *draft.id.get_or_insert_with(|| ledger.next_id(now, draft.notification_type));
        let key = MessageKey { notification_type: draft.notification_type, id };
        let (digest, last) = (digest(&draft), ledger.last(key));
        // A sender that is only restarted must not sound its alert a second time.
        let is_repeat = last.as_ref().is_some_and(|last| last.digest == digest && now < last.until);
        let expected = last
            .as_ref()
            .map_or(Version(1), |last| if is_repeat { last.version } else { last.version.next() });
        let version = draft.version.unwrap_or(expected);
        if last.is_some() && expected.is_newer_than(version) {
            tracing::warn!(
                "{key}: version {} is not newer than the last one sent, so handsets that heard that may ignore it",
                version.0
            );
        }

        let earlier = last.as_ref().filter(|_| self.continues).and_then(Sent::edition);
        let earlier = earlier.filter(|earlier| earlier.schedule.published <= now);
        let previous = self.headend.edition(key).map(Arc::as_ref).or(earlier.as_ref());
        let mut edition =
            Edition::new(self.headend.config(), now, (key, version), draft, previous)?;
        if let Some(earlier) = earlier.as_ref().filter(|_| is_repeat) {
            (edition.schedule, edition.message.timing) = (earlier.schedule, earlier.message.timing);
        }
        if edition.message.action.loads() && edition.message.payload.is_none() {
            tracing::warn!(
                "{key} has no payload, so only handsets that hold one have something to show"
            );
        }
        let (action, until) = (edition.message.action, edition.schedule.until);
        ledger.record(now, key, Sent::new(&edition, digest));
        self.headend.put(now, edition.into())?;
        let note = if is_repeat { " (unchanged, so a repeat)" } else { "" };
        Ok(format!("{} {key} version {}{note}, on air until {until:.0}", action.name(), version.0))
    }
}

fn digest(draft: &Draft) -> u64 {
    let parts: Vec<_> = draft
        .payload
        .iter()
        .chain(&draft.media)
        .map(|part| (part.uri(), part.content_type(), part.data()))
        .collect();
    let Draft { action, launch_at, active_time, life_time, filters, references, .. } = draft;
    foldhash::quality::FixedState::default().hash_one((
        parts,
        action,
        launch_at,
        active_time,
        life_time,
        format!("{filters:?}{references:?}"),
    ))
}
