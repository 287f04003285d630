//! What the history has of an alert, and of those that it names.
//!
//! References form a graph. An alert shows unless an Update or a Cancel names it, and what that names
//! is recorded whether it has come or not. So the order of arrival does not matter.

use std::sync::Arc;

use ipdc_notify::{MessageId, MessageKey, NotificationType};

use super::change::recorded_name;
use super::{AlertState, Planner, SentAlert};
use crate::Edition;
use crate::cap::{self, Alert, NamedSpan};

/// The message that an alert has become.
#[derive(Clone)]
pub(super) struct Known {
    pub(super) edition: Arc<Edition>,
    pub(super) digest: Option<u64>,
    pub(super) is_continued: bool,
}

impl Known {
    pub(super) fn id(&self) -> MessageId {
        self.edition.message.key.id
    }
}

/// What an Update or a Cancel names.
#[derive(Default)]
pub(super) struct Named {
    /// The messages of those alerts that nothing has ended yet. One that is launched comes first.
    pub(super) originals: Vec<Known>,
    /// The messages of the others.
    pub(super) earlier: Vec<Known>,
    /// The records that say that all have ended.
    pub(super) records: Vec<(String, SentAlert)>,
    /// A running alert whose name it gives, but with another `sent`.
    pub(super) near_miss: Option<String>,
}

/// The records that an edition's CAP alert stands for, to mend a history that has lost them.
pub fn records_of(edition: &Edition) -> Vec<(String, SentAlert)> {
    let Some(alert) = edition.message.alert() else { return Vec::new() };
    let (id, is_drill, sent) =
        (Some(edition.message.key.id), edition.message.is_drill, alert.whole_sent());
    let record =
        |name, span, state| (recorded_name(name, is_drill), SentAlert::new(span, id, state));
    let named = cap::named_by(&alert).filter(|_| cap::check_purpose(&alert, is_drill).is_ok());
    let ended = named.map(|span| record(span.name, span.sent, AlertState::Ended));
    ended.chain([record(&alert.name, sent..=sent, AlertState::Current)]).collect()
}

impl Planner<'_> {
    /// The record that stands for this very alert.
    pub(super) fn record_of(&self, alert: &Alert) -> Option<SentAlert> {
        let sent = alert.whole_sent();
        let covering = self
            .records(&alert.name)
            .into_iter()
            .filter(|each| (each.first..=each.last).contains(&sent));
        covering.min_by_key(|each| (each.state != AlertState::Current, each.id.is_none()))
    }

    pub(super) fn named_by(&self, alert: &Alert) -> Named {
        let mut named = Named::default();
        for NamedSpan { name, sent } in cap::named_by(alert) {
            let (records, key) = (self.records(name), recorded_name(name, self.options.is_drill));
            // A Cancel that is forced ends an alert whatever time it gives for that.
            let takes_any = self.options.force && alert.message_type == "cancel";
            let is_named = |each: &SentAlert| {
                takes_any || (each.first <= *sent.end() && *sent.start() <= each.last)
            };
            for record in records.iter().filter(|each| is_named(each)) {
                let messages = if record.state == AlertState::Current {
                    &mut named.originals
                } else {
                    &mut named.earlier
                };
                if record.id.is_some_and(|id| messages.iter().all(|each| each.id() != id)) {
                    messages.extend(self.known(*record));
                }
                named
                    .records
                    .push((key.clone(), SentAlert { state: AlertState::Ended, ..*record }));
            }
            if records.iter().all(|each| (each.first..=each.last) != sent) {
                named.records.push((key, SentAlert::new(sent.clone(), None, AlertState::Ended)));
            }
            if !records.iter().any(is_named)
                && let Some(other) = records.iter().find(|each| {
                    each.state == AlertState::Current && each.first != alert.whole_sent()
                })
            {
                named.near_miss = Some(format!(
                    "{name} was sent at {:.0}, not at {:.0}",
                    other.first,
                    sent.start()
                ));
            }
        }
        named.originals.sort_by_key(|each| !each.edition.schedule.is_launched);
        named
    }

    /// Also a message that looks long gone, since the clock may be ahead.
    pub(super) fn known(&self, record: SentAlert) -> Option<Known> {
        let last = self.history.message(MessageKey {
            notification_type: NotificationType::EMERGENCY,
            id: record.id?,
        })?;
        Some(Known { edition: last.edition?, digest: last.digest, is_continued: last.is_continued })
    }

    /// The records of a name, of which none is [merged](AlertState::Merged).
    fn records(&self, name: &str) -> Vec<SentAlert> {
        let mut records = self.history.alerts(&recorded_name(name, self.options.is_drill));
        for merged in
            Vec::from_iter(records.extract_if(.., |each| each.state == AlertState::Merged))
        {
            let payload = self.known(merged).map(|known| known.edition.message.alert());
            let own = match payload {
                Some(Some(alert)) if alert.name == name => Some(alert.whole_sent()),
                // An operator has replaced the payload.
                Some(None) => Some(merged.last),
                _ => None,
            };
            let resolved = match own {
                Some(sent) => SentAlert::new(sent..=sent, merged.id, AlertState::Current),
                None => SentAlert { state: AlertState::Ended, ..merged },
            };
            if records.iter().all(|each| (each.first, each.last) != (resolved.first, resolved.last))
            {
                records.push(resolved);
            }
        }
        records
    }
}
