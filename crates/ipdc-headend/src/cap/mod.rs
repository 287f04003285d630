//! CAP alerts as emergency messages.

pub(crate) mod brief;
mod order;
mod outline;

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
pub use ipdc_notify::cap::{Alert, Entry, EntryContent, Wrapper, WrapperKind};
use ipdc_notify::cap::{CATEGORIES, Info, SEVERITIES, Severity};
use ipdc_notify::{
    Action, FilterDefinition, FilterElement, FilterId, InitContainer, MediaType, MessageKey,
    NotificationType, Part,
};
use ipdc_wire::{FormatError, Timestamp};
pub(crate) use order::{NamedSpan, named_by};
pub use order::{check_forcing, in_order};

use crate::{Config, Draft, Edition, Inherited, Message, Version};

/// The filter IDs, their names, and their items, which are numbered from zero.
const FILTERS: [(FilterId, &str, &[&str]); 2] =
    [(FilterId(240), "severity", &SEVERITIES), (FilterId(241), "category", &CATEGORIES)];

/// The longest that a timer can be.
const LONGEST: Duration = Duration::from_millis(u32::MAX as u64);

/// How long a handset keeps an alert that has expired, so that a late update finds it.
const AFTERMATH: Duration = Duration::from_secs(3600);

/// Adds `severity` and `category` to the emergency type's init container.
pub fn describe_filters(config: &mut Config) {
    if config.init(NotificationType::EMERGENCY).is_none() {
        config.inits.push((&InitContainer::new(NotificationType::EMERGENCY)).into());
    }
    for init in config.inits.iter_mut().filter(|init| init.notification_type.is_emergency()) {
        for (id, name, items) in FILTERS {
            init.filters.retain(|filter| filter.id != id);
            init.filters.push(
                (&FilterDefinition::new(
                    id,
                    name,
                    (0..).zip(items.iter().map(|&item| item.to_owned())),
                ))
                    .into(),
            );
        }
    }
}

/// Whether this filter is an alert's severity or category.
pub(crate) fn is_own_filter(id: FilterId) -> bool {
    FILTERS.iter().any(|&(own, ..)| own == id)
}

/// The message that an earlier alert became.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Original {
    key: MessageKey,
    loaded: Timestamp,
    launched: Option<Timestamp>,
    sent: Timestamp,
}

impl Original {
    /// Its newest edition, and the `sent` of the newest alert that has changed it.
    pub fn new(edition: &Edition, sent: Timestamp) -> Self {
        let schedule = &edition.schedule;
        Self {
            key: edition.message.key,
            loaded: schedule.loaded,
            launched: schedule.is_launched.then_some(schedule.activated),
            sent,
        }
    }
}

/// What to publish for an alert, whose bytes become the payload unchanged. [`plan`](crate::plan::plan)
/// also finds its originals, and knows repeats.
///
/// `originals` are the messages that its references name. An update takes the place of the first
/// and cancels the others. With `force`, an alert that would be refused is launched now. A Cancel
/// never is: with `force` it cancels its originals, whatever else is wrong with it.
///
/// # Errors
/// If it has expired or been overtaken, is not actual or not public, or cancels nothing known.
pub fn drafts(
    config: &Config,
    alert: &Alert,
    bytes: Bytes,
    now: Timestamp,
    originals: &[Original],
    force: bool,
) -> Result<Vec<Draft>, FormatError> {
    let mut seen = BTreeSet::new();
    let originals: Vec<_> = originals
        .iter()
        .copied()
        .filter(|each| alert.message_type != "alert" && seen.insert(each.key))
        .collect();
    let cancel = |original: &Original| Draft::act(original.key, Action::Cancel);
    let is_cancel = alert.message_type == "cancel";
    match check(alert, now, &originals) {
        Err(_) if force && !is_cancel => return Ok(vec![untimed_draft(alert, bytes, now)]),
        Err(error) if !force || originals.is_empty() => return Err(error),
        _ if is_cancel => return Ok(originals.iter().map(cancel).collect()),
        _ => {}
    }
    let draft = timed_draft(config, alert, bytes, now, &originals);
    Ok([draft].into_iter().chain(originals.iter().skip(1).map(cancel)).collect())
}

/// A launch now, for the default time, with the filters of the blocks that are not over.
pub(crate) fn untimed_draft(alert: &Alert, bytes: Bytes, now: Timestamp) -> Draft {
    let mut draft =
        Draft::new(NotificationType::EMERGENCY).payload(Part::new(MediaType::XML, bytes));
    draft.clears = Inherited::ALL.to_vec();
    let severities_of = |info: &Info| {
        // One that is missing or garbled reads as unknown too, and must not be filtered as that.
        let is_stated = info.severity != Severity::Unknown
            || alert.severities.iter().any(|each| each == "unknown");
        Vec::from_iter(is_stated.then_some(info.severity as usize))
    };
    let categories_of = |info: &Info| -> Vec<usize> {
        info.categories
            .iter()
            .filter_map(|own| CATEGORIES.iter().position(|each| each == own))
            .collect()
    };
    let blocks = || alert.current_infos(now);
    let by_filter =
        [Vec::from_iter(blocks().map(severities_of)), Vec::from_iter(blocks().map(categories_of))];
    for ((id, ..), values) in FILTERS.into_iter().zip(by_filter) {
        // A block that has no value is for every handset.
        if values.iter().all(|own| !own.is_empty()) {
            let distinct = BTreeSet::from_iter(values.concat());
            draft.filters.extend(
                distinct.into_iter().map(|value| FilterElement { id, value: value as u16 }.into()),
            );
        }
    }
    draft
}

/// A launch for the time of the blocks that are not over, in place of the first of `originals`.
pub(crate) fn timed_draft(
    config: &Config,
    alert: &Alert,
    bytes: Bytes,
    now: Timestamp,
    originals: &[Original],
) -> Draft {
    let mut draft = untimed_draft(alert, bytes, now);
    draft.id = originals.first().map(|original| original.key.id);
    let first = alert.current_infos(now).map(|info| info.effective).min().unwrap_or(alert.sent);
    // No warning waits for a sender's fast clock, or leaves the screen to wait for its own update.
    let is_launched =
        originals.iter().any(|original| original.launched.is_some_and(|time| time <= now));
    let effective = if is_launched || first == alert.sent { first.min(now) } else { first };

    let (default_active, _) =
        config.timers(&Message::new(MessageKey::new(NotificationType::EMERGENCY.0, 0), Version(0)));
    let default_end = effective.max(now) + default_active;
    let end_of = |info: &Info| match info.expires {
        Some(expires) => expires,
        None if info.effective > first => default_end.max(info.effective + default_active),
        None => default_end,
    };
    let end = alert.current_infos(now).map(end_of).max().unwrap_or(default_end);
    let has_expiry = alert.current_infos(now).any(|info| info.expires.is_some());
    // An update gives all its times, or it would keep the original's.
    if !has_expiry && effective <= now && end == default_end && originals.is_empty() {
        return draft;
    }
    // With a launch time, also one that has passed, every handset ends it at its expiry.
    let start =
        if end.since(effective) > LONGEST || !has_expiry { effective.max(now) } else { effective };
    let start = Timestamp::from_unix_seconds(start.unix_seconds());
    let loaded = originals.first().map_or(now, |original| original.loaded);
    draft
        .launch_at(start)
        .active_time(end.since(start).min(LONGEST))
        .life_time((end.since(loaded) + AFTERMATH).min(LONGEST))
}

fn check(alert: &Alert, now: Timestamp, originals: &[Original]) -> Result<(), FormatError> {
    check_purpose(alert, false)?;
    if originals.iter().any(|original| alert.sent < original.sent) {
        let cause = "a later alert has already updated or cancelled what this one refers to";
        return Err(FormatError::new("sent", cause));
    }
    match alert.message_type.as_str() {
        "cancel" if originals.is_empty() => Err(names_nothing()),
        "cancel" => Ok(()),
        _ => check_expiry(alert, now),
    }
}

/// Checks that it is meant for the public, in earnest unless it is published as a drill.
pub(crate) fn check_purpose(alert: &Alert, is_drill: bool) -> Result<(), FormatError> {
    if alert.status != "actual" && !is_drill {
        let expected = if alert.is_exercise() {
            "Actual, and it is not published as a drill"
        } else {
            "Actual"
        };
        return Err(FormatError::bad_value("status", &alert.status, expected));
    }
    if alert.scope != "public" {
        return Err(FormatError::bad_value(
            "scope",
            &alert.scope,
            "Public, and a broadcast reaches everyone",
        ));
    }
    match alert.message_type.as_str() {
        "alert" | "update" | "cancel" => Ok(()),
        other => Err(FormatError::bad_value("msgType", other, "Alert, Update or Cancel")),
    }
}

/// Checks that not all of its blocks are over.
pub(crate) fn check_expiry(alert: &Alert, now: Timestamp) -> Result<(), FormatError> {
    match alert.expires.filter(|_| alert.infos.iter().all(|info| info.is_over(now))) {
        Some(expires) if expires > now => {
            Err(FormatError::new("expires", "is not after effective"))
        }
        Some(expires) => {
            Err(FormatError::new("expires", format!("the alert expired at {expires:.0}")))
        }
        None => Ok(()),
    }
}

/// Checks that a handset's timers reach to its beginning.
pub(crate) fn check_beginning(alert: &Alert, now: Timestamp) -> Result<(), FormatError> {
    let is_too_far =
        |info: &Info| info.effective > alert.sent && info.effective.since(now) >= LONGEST;
    if !alert.infos.is_empty() && alert.current_infos(now).all(is_too_far) {
        return Err(FormatError::new("effective", "is more than 49 days ahead"));
    }
    Ok(())
}

pub(crate) fn names_nothing() -> FormatError {
    FormatError::new("references", "the Cancel names no alert that is known here")
}
