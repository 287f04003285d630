//! Gives each draft its ID and version, and the history of earlier runs.

use std::sync::Arc;

use anyhow::{Result, anyhow, bail};
use bytes::Bytes;
use ipdc_headend::cap::{self, Alert, Original};
use ipdc_headend::{Draft, Edition, Headend, MessageKey, NotificationType, Timestamp, Version};

use sha2::{Digest, Sha256};

use crate::files::ledger::{Ledger, SentAlert};

pub(super) struct Publisher<'a> {
    pub(super) headend: &'a mut Headend,
    pub(super) ledger: Ledger,
    pub(super) now: Timestamp,
    /// Whether a message builds on what an earlier run sent. A capture stands alone unless asked.
    pub(super) continues: bool,
    /// Whether it goes on air, and not into a capture.
    pub(super) is_live: bool,
    /// For a message that names none, and unless it was chosen also is on none yet.
    pub(super) channel: &'a str,
    pub(super) is_channel_chosen: bool,
}

impl Publisher<'_> {
    /// Puts a draft on air, and says what became of it.
    pub(super) fn publish(&mut self, draft: Draft) -> Result<String> {
        self.put(digest(&draft), draft).map(|(_, line)| line)
    }

    /// Puts a CAP alert on air, in the place of those that it refers to.
    pub(super) fn publish_alert(
        &mut self,
        alert: &Alert,
        bytes: Bytes,
        force: bool,
    ) -> Result<String> {
        let now = self.now;
        let known = self
            .ledger
            .alert(now, &alert.name)
            .filter(|known| self.continues || !known.is_superseded);
        if known.is_some_and(|known| known.is_superseded) && !force {
            bail!("the alert has since been updated or cancelled; --force launches it again");
        }
        let original = |name: &String| {
            let known = self.ledger.alert(now, name)?;
            let key = MessageKey { notification_type: NotificationType::EMERGENCY, id: known.id };
            Some(Original::new(&self.ledger.edition(key)?, known.sent))
        };
        let originals: Vec<_> = alert.references.iter().filter_map(original).collect();
        let drafts = cap::drafts(self.headend.config(), alert, bytes, now, &originals, force)
            .map_err(|error| anyhow!("{error}; --force launches it all the same"))?;
        let mut lines = Vec::new();
        for mut draft in drafts {
            draft.id = draft.id.or(known.map(|known| known.id));

            // Some times count from now, and so differ when the same alert is sent again.
            let mut timeless = draft.clone();
            (timeless.launch_at, timeless.active_time, timeless.life_time) = (None, None, None);
            let (edition, line) = self.put(digest(&timeless), draft)?;
            if lines.is_empty() {
                let (id, schedule) = (edition.message.key.id, edition.schedule);
                let sent = SentAlert {
                    id,
                    sent: alert.sent.min(now),
                    held_until: schedule.held_until,
                    is_superseded: false,
                };
                alert.superseded().iter().for_each(|name| {
                    self.ledger
                        .record_alert(name.clone(), SentAlert { is_superseded: true, ..sent })
                });
                self.ledger.record_alert(alert.name.clone(), sent);
            }
            lines.push(line);
        }
        Ok(lines.join("; "))
    }

    fn put(&mut self, digest: u64, mut draft: Draft) -> Result<(Arc<Edition>, String)> {
        let (ledger, now) = (&mut self.ledger, self.now);
        let id = *draft.id.get_or_insert_with(|| ledger.next_id(now, draft.notification_type));
        let key = MessageKey { notification_type: draft.notification_type, id };
        let last = ledger.last(key);
        // A sender that is only restarted must not sound its alert a second time.
        let kept = ledger.edition(key);
        let is_over =
            kept.as_ref().is_some_and(|kept| kept.schedule.is_launched && kept.schedule.end <= now);
        let is_repeat =
            !is_over && last.as_ref().is_some_and(|last| last.digest == digest && now < last.until);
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

        // A capture may begin at any time. On air, an earlier run that lies ahead had another clock.
        let is_before = |earlier: &&Edition| self.is_live || earlier.schedule.published <= now;
        let earlier = kept.as_ref().filter(|_| self.continues).filter(is_before);
        let previous = self.headend.edition(key).map(Arc::as_ref).or(earlier);
        // A cancel must go where the handsets that hold its message listen.
        let has_its_place = previous
            .is_some_and(|each| self.headend.config().channel(Some(&each.channel)).is_some());
        if self.is_channel_chosen || !has_its_place {
            draft.channel.get_or_insert_with(|| self.channel.to_owned());
        }
        let mut edition = Edition::new(self.headend.config(), now, (id, version), draft, previous)?;
        match (earlier, &kept) {
            (Some(earlier), _) if is_repeat => {
                (edition.schedule, edition.message.timing) =
                    (earlier.schedule, earlier.message.timing);
            }
            (None, Some(kept)) if is_repeat => edition.keep_stamp_of(kept),
            _ => {}
        }
        if edition.message.action.loads() && edition.message.payload.is_none() {
            tracing::warn!(
                "{key} has no payload, so only handsets that hold one have something to show"
            );
        }
        let (action, until) = (edition.message.action, edition.schedule.until);
        ledger.record(now, &edition, digest);
        let edition = Arc::new(edition);
        self.headend.put(now, edition.clone())?;
        let note = if is_repeat { " (unchanged, so a repeat)" } else { "" };
        Ok((
            edition,
            format!("{} {key} version {}{note}, on air until {until:.0}", action.name(), version.0),
        ))
    }
}

/// It is stored, so the fields and their forms are fixed: another digest would sound an alert again.
fn digest(draft: &Draft) -> u64 {
    let Draft { action, launch_at, active_time, life_time, filters, references, .. } = draft;
    let parts = draft.payload.iter().chain(&draft.media);
    let parts: Vec<_> = parts
        .map(|part| {
            (
                part.uri(),
                part.content_type().map(ToString::to_string),
                part.data().map(|data| Sha256::digest(data).to_vec()),
            )
        })
        .collect();
    let timers = [active_time, life_time].map(|time| time.map(|time| time.as_millis() as u64));
    let fields = serde_json::json!([
        parts,
        action.name(),
        launch_at.map(Timestamp::unix_millis),
        timers,
        Vec::from_iter(filters.iter().map(ToString::to_string)),
        [&references.schedules, &references.services, &references.esgs],
        references.ip_platform,
    ]);
    Sha256::digest(fields.to_string())
        .iter()
        .take(8)
        .fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}
