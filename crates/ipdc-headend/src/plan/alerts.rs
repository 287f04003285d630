//! A CAP alert among the earlier ones. A feed repeats itself, and may bring an alert after its own
//! update or cancel.

use std::sync::Arc;

use bytes::Bytes;
use ipdc_notify::{MessageKey, NotificationType};
use ipdc_wire::{FormatError, ParseContext, Timestamp, text};

use super::{Planner, Refusal, RefusalKind, SentAlert, Step};
use crate::Edition;
use crate::cap::{self, Alert, Original};

/// The message that an alert has become.
struct Known {
    edition: Arc<Edition>,
    /// Of the newest alert that has changed it.
    sent: Timestamp,
    digest: Option<u64>,
    is_continued: bool,
}

/// How an alert stands to the message that one of its name has become.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Standing {
    Repeat,
    /// It has other words, and is no older.
    Correction,
    Superseded,
}

impl Planner<'_> {
    pub(super) fn plan_alert(&mut self, alert: &Alert, bytes: Bytes) -> Result<Vec<Step>, Refusal> {
        let originals: Vec<_> =
            alert.references.iter().filter_map(|name| self.known(name)).collect();
        let known =
            self.known(&alert.name).map(|known| (self.standing(alert, &bytes, &known), known));
        let id = match known {
            Some((Standing::Superseded, known)) if !known.is_continued => None,
            Some((_, known)) if self.options.force || !known.is_continued => {
                Some(known.edition.message.key.id)
            }
            Some((Standing::Repeat, known)) => return self.repeat(known, originals),
            Some((Standing::Correction, known)) => Some(known.edition.message.key.id),
            Some((Standing::Superseded, known)) => {
                let cause = "the alert has since ended, or been updated or cancelled";
                let refusal =
                    Refusal::new(RefusalKind::Superseded, FormatError::new("identifier", cause));
                return Err(Refusal { current: Some(known.edition), ..refusal });
            }
            None => None,
        };
        let is_cancel = alert.message_type == "cancel";
        if !self.options.force && self.is_cancelled_ahead(alert) {
            let error = FormatError::new("identifier", "a Cancel of this alert came before it");
            return Err(Refusal::new(RefusalKind::Doubtful, error));
        }
        if is_cancel {
            self.cancel_ahead(alert);
        }

        let originals: Vec<_> =
            originals.iter().map(|each| Original::new(&each.edition, each.sent)).collect();
        let drafts =
            cap::drafts(self.config, alert, bytes, self.now, &originals, self.options.force);
        let mut drafts = drafts.map_err(|error| {
            let is_final = is_cancel && originals.is_empty();
            Refusal::new(if is_final { RefusalKind::Invalid } else { RefusalKind::Doubtful }, error)
        })?;
        drafts[0].id = drafts[0].id.or(id);
        let (mut steps, mut digest) = (Vec::new(), self.options.digest);
        for draft in drafts {
            steps.push(self.plan_message(draft, digest.take())?);
        }
        // A time in the future must not shut out the alerts that follow.
        let sent = SentAlert::new(Some(steps[0].edition.message.key.id), alert.sent.min(self.now));
        let names = alert.superseded().iter().chain([&alert.name]);
        self.alerts = names.map(|name| (name.clone(), sent)).collect();
        Ok(steps)
    }

    fn known(&self, name: &str) -> Option<Known> {
        let SentAlert { id, sent } = self.history.alert(name)?;
        let key = MessageKey { notification_type: NotificationType::EMERGENCY, id: id? };
        let last = self.history.message(key)?;
        let edition = last.held(self.now)?.clone();
        Some(Known { edition, sent, digest: last.digest, is_continued: last.is_continued })
    }

    fn standing(&self, alert: &Alert, bytes: &[u8], known: &Known) -> Standing {
        let schedule = known.edition.schedule;
        if alert.message_type == "cancel" {
            // Some senders give a Cancel the identifier of its alert.
            let ends_its_own = alert.references.contains(&alert.name) && schedule.is_launched;
            return match ends_its_own {
                true => Standing::Correction,
                false if schedule.is_launched => Standing::Superseded,
                false => Standing::Repeat,
            };
        }
        if !schedule.is_launched || alert.sent < known.sent {
            return Standing::Superseded;
        }
        let Some(payload) = known.edition.message.payload_data() else {
            return Standing::Correction;
        };
        if has_same_words(payload, bytes) {
            let is_over = known.is_continued && schedule.end <= self.now;
            return if is_over { Standing::Superseded } else { Standing::Repeat };
        }
        match Alert::parse(payload, &mut ParseContext::new(self.config.limits)) {
            Ok(standing) if standing.name == alert.name => Standing::Correction,
            _ => Standing::Superseded,
        }
    }

    /// What an alert has come to, as it stands, for a sender that has to put it on air again.
    fn repeat(&self, known: Known, originals: Vec<Known>) -> Result<Vec<Step>, Refusal> {
        let ended = originals.into_iter().filter(|each| !each.edition.schedule.is_launched);
        let mut steps: Vec<Step> = Vec::new();
        for Known { mut edition, digest, .. } in [known].into_iter().chain(ended) {
            if steps.iter().any(|step| step.edition.message.key == edition.message.key) {
                continue;
            }
            let is_stranded = self.config.channel(Some(&edition.channel)).is_none();
            let default = self.options.default_channel.as_ref().filter(|_| is_stranded);
            let moved = self.options.channel.as_ref().or(default).filter(|_| self.options.may_move);
            if let Some(channel) = moved.filter(|&channel| *channel != edition.channel) {
                Arc::make_mut(&mut edition).channel.clone_from(channel);
                edition.check(self.config, self.now.max(edition.schedule.published))?;
            }
            steps.push(Step {
                edition,
                is_repeat: true,
                is_new: false,
                took_free_id: false,
                digest,
            });
        }
        Ok(steps)
    }

    /// Notes what a Cancel names and has not come yet, in case it has been overtaken.
    fn cancel_ahead(&mut self, cancel: &Alert) {
        let unknown = cancel.superseded().iter().filter(|name| self.history.alert(name).is_none());
        self.alerts =
            unknown.map(|name| (name.clone(), SentAlert::new(None, cancel.sent))).collect();
    }

    /// Whether such a Cancel names this alert, or is later than it and names what it updates.
    fn is_cancelled_ahead(&self, alert: &Alert) -> bool {
        let cancel_of = |name: &str| self.history.alert(name).filter(|each| each.id.is_none());
        let is_later =
            |name: &String| cancel_of(name).is_some_and(|cancel| cancel.sent > alert.sent);
        cancel_of(&alert.name).is_some()
            || (alert.message_type == "update" && alert.superseded().iter().any(is_later))
    }
}

/// Whether two documents differ only in their encoding and white space, as a feed's copies may.
fn has_same_words(first: &[u8], second: &[u8]) -> bool {
    let words = |bytes| {
        let text = text::decode(bytes, &mut ParseContext::default()).ok()?;
        let declared =
            text.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split_once("?>"));
        Some(declared.map_or(&*text, |(_, body)| body).split_whitespace().collect::<String>())
    };
    first == second || words(first).is_some_and(|first| Some(first) == words(second))
}
