//! What an alert's references name, and the order in which to publish alerts that come together.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_wire::{FormatError, Timestamp};

use super::{Alert, check_purpose};

/// An alert takes over the references of those that it ends until it has so many.
const MAX_REFERENCES: usize = 1000;

/// The alerts of one name whose `sent` lies in a span of whole seconds.
#[derive(Debug)]
pub(crate) struct NamedSpan<'a> {
    pub(crate) name: &'a str,
    pub(crate) sent: RangeInclusive<Timestamp>,
}

/// What an Update or a Cancel names. That is mostly one `sent` for each reference, but:
///
/// - one without a time stands for all that were sent until this alert was, and
/// - one to its own identifier also stands for what was sent under that since: such a sender keeps
///   one identifier for all versions of a warning.
pub(crate) fn named_by(alert: &Alert) -> impl Iterator<Item = NamedSpan<'_>> {
    let (own, is_cancel) = (alert.whole_sent(), alert.message_type == "cancel");
    // An Update does not end itself.
    let until = if is_cancel { own } else { own - Duration::from_secs(1) };
    let references = alert.referenced.iter().filter(|_| alert.message_type != "alert");
    let spans = references.map(move |reference| {
        let first = reference.sent.map(|sent| Timestamp::from_unix_seconds(sent.unix_seconds()));
        let last = match first {
            Some(first) if reference.name == alert.name && is_cancel => first.max(until),
            _ if reference.name == alert.name => until,
            first => first.unwrap_or(own),
        };
        NamedSpan { name: &reference.name, sent: first.unwrap_or_default()..=last }
    });
    spans.filter(|span| !span.sent.is_empty())
}

/// Orders alerts that come together, as in a feed, so that none sounds which another of them ends.
///
/// Those that none of them ends come first, the most severe first. Each of those takes over the
/// [references](Alert::referenced) of all that it ends, and so finds an original that is already on air.
pub fn in_order(mut alerts: Vec<(Alert, Bytes)>) -> Vec<(Alert, Bytes)> {
    let ends = ends_of(&alerts);
    let ended = BTreeSet::from_iter(ends.iter().flatten().copied());
    for head in (0..alerts.len()).filter(|index| !ended.contains(index)) {
        let mut references = BTreeSet::from_iter(alerts[head].0.referenced.iter().cloned());
        let (mut seen, mut open, mut added) = (BTreeSet::new(), ends[head].clone(), Vec::new());
        while let Some(index) = open.pop().filter(|_| references.len() < MAX_REFERENCES) {
            let earlier = &alerts[index].0;
            if seen.insert(index) && earlier.message_type != "alert" && counts(earlier) {
                // Without its time, or to the later alert's own identifier, a reference would stand for more.
                let timed = earlier
                    .referenced
                    .iter()
                    .filter(|each| each.sent.is_some() && each.name != alerts[head].0.name);
                let room = MAX_REFERENCES - references.len();
                added.extend(
                    timed.filter(|&each| references.insert(each.clone())).take(room).cloned(),
                );
                open.extend(&ends[index]);
            }
        }
        alerts[head].0.referenced.append(&mut added);
    }
    let mut numbered: Vec<_> = alerts.into_iter().enumerate().collect();
    numbered.sort_by_key(|(index, (alert, _))| {
        let severity = alert.infos.iter().map(|info| info.severity).max();
        let is_ended = ended.contains(index);
        (is_ended, Reverse(is_ended.then_some(alert.sent)), Reverse(severity))
    });
    numbered.into_iter().map(|(_, each)| each).collect()
}

/// Checks that no more than one of the `count` alerts of a wrapper is to be forced.
///
/// # Errors
/// If several are: that would launch every alert that has expired, and those that the others cancel.
pub fn check_forcing(count: usize, force: bool) -> Result<(), FormatError> {
    if force && count > 1 {
        return Err(FormatError::new(
            "force",
            format!("is for one alert at a time, and this has {count}"),
        ));
    }
    Ok(())
}

/// Whether its references count, among alerts or else among drills.
fn counts(alert: &Alert) -> bool {
    check_purpose(alert, alert.is_exercise()).is_ok()
}

/// For each alert, the positions of those that it ends.
fn ends_of(alerts: &[(Alert, Bytes)]) -> Vec<Vec<usize>> {
    let mut by_name: HashMap<_, BTreeSet<_>> = HashMap::default();
    for (index, (alert, _)) in
        alerts.iter().enumerate().filter(|(_, (each, _))| each.message_type != "cancel")
    {
        by_name
            .entry((&*alert.name, alert.is_exercise()))
            .or_default()
            .insert((alert.whole_sent(), index));
    }
    let ends = |(alert, _): &(Alert, Bytes)| {
        let found = named_by(alert).filter(|_| counts(alert)).filter_map(|span| {
            let same_name = by_name.get(&(span.name, alert.is_exercise()))?;
            Some(same_name.range((*span.sent.start(), 0)..=(*span.sent.end(), usize::MAX)))
        });
        found.flatten().map(|&(_, index)| index).take(MAX_REFERENCES).collect()
    };
    alerts.iter().map(ends).collect()
}
