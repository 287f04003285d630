//! CAP alerts as emergency messages.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
pub use ipdc_notify::cap::Alert;
use ipdc_notify::cap::{CATEGORIES, SEVERITIES};
use ipdc_notify::{
    Action, FilterDefinition, FilterElement, FilterId, InitContainer, MediaType, MessageKey,
    NotificationType, Part,
};
use ipdc_wire::{FormatError, Timestamp};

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

/// What to publish for an alert, whose bytes become the payload unchanged.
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
    let mut draft =
        Draft::new(NotificationType::EMERGENCY).payload(Part::new(MediaType::XML, bytes));
    draft.clears = Inherited::ALL.to_vec();
    for ((id, _, items), values) in FILTERS.into_iter().zip([&alert.severities, &alert.categories])
    {
        let known = values.iter().filter_map(|value| items.iter().position(|item| item == value));
        draft.filters.extend(known.map(|value| FilterElement { id, value: value as u16 }.into()));
    }
    let mut seen = BTreeSet::new();
    let originals: Vec<_> = originals
        .iter()
        .filter(|each| alert.message_type != "alert" && seen.insert(each.key))
        .collect();
    let cancel = |original: &&Original| Draft::act(original.key, Action::Cancel);
    let is_cancel = alert.message_type == "cancel";
    match check(alert, now, &originals) {
        Err(_) if force && !is_cancel => return Ok(vec![draft]),
        Err(error) if !force || originals.is_empty() => return Err(error),
        _ if is_cancel => return Ok(originals.iter().map(cancel).collect()),
        _ => {}
    }
    draft.id = originals.first().map(|original| original.key.id);
    // No warning waits for a sender's fast clock, or leaves the screen to wait for its own update.
    let is_launched =
        originals.iter().any(|original| original.launched.is_some_and(|time| time <= now));
    let effective = if is_launched || alert.effective == alert.sent {
        alert.effective.min(now)
    } else {
        alert.effective
    };
    // An update gives all its times, or it would keep the original's.
    if alert.expires.is_some() || effective > now || !originals.is_empty() {
        let (default_active, _) = config
            .timers(&Message::new(MessageKey::new(NotificationType::EMERGENCY.0, 0), Version(0)));
        let end = alert.expires.unwrap_or(effective.max(now) + default_active);
        // With a launch time, also one that has passed, every handset ends it at its expiry.
        let start = if end.since(effective) > LONGEST || alert.expires.is_none() {
            effective.max(now)
        } else {
            effective
        };
        let (start, loaded) = (
            Timestamp::from_unix_seconds(start.unix_seconds()),
            originals.first().map_or(now, |original| original.loaded),
        );
        draft = draft
            .launch_at(start)
            .active_time(end.since(start).min(LONGEST))
            .life_time((end.since(loaded) + AFTERMATH).min(LONGEST));
    }
    Ok([draft].into_iter().chain(originals.iter().skip(1).map(cancel)).collect())
}

fn check(alert: &Alert, now: Timestamp, originals: &[&Original]) -> Result<(), FormatError> {
    match alert.message_type.as_str() {
        _ if alert.status != "actual" => {
            Err(FormatError::bad_value("status", &alert.status, "Actual"))
        }
        _ if alert.scope != "public" => Err(FormatError::bad_value(
            "scope",
            &alert.scope,
            "Public, and a broadcast reaches everyone",
        )),
        _ if originals.iter().any(|original| alert.sent < original.sent) => Err(FormatError::new(
            "sent",
            "a later alert has already updated or cancelled what this one refers to",
        )),
        "cancel" if originals.is_empty() => {
            Err(FormatError::new("references", "the Cancel names no alert that is known here"))
        }
        "cancel" => Ok(()),
        "alert" | "update" => match alert.expires {
            Some(expires) if expires <= now.max(alert.effective) => {
                Err(FormatError::new("expires", format!("the alert expired at {expires:.0}")))
            }
            _ => Ok(()),
        },
        other => Err(FormatError::bad_value("msgType", other, "Alert, Update or Cancel")),
    }
}
