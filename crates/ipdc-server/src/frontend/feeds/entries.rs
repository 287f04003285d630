//! A feed's entries, and how far each has come.

use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_net::BackOff;
use ipdc_notify::cap::{Alert, EntryContent, Wrapper, WrapperKind};
use ipdc_wire::{FormatError, Limits, ParseContext};
use sha2::{Digest, Sha256};
use url::Url;

/// A link may be in the feed a moment before its file is on the server.
const RETRIES: BackOff = BackOff::new(Duration::from_millis(500), Duration::from_secs(150));

/// Tells an entry from every other, and from itself once it has changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct EntryKey([u8; 32]);

#[derive(Debug, Clone)]
pub(super) enum Source {
    Inline(Bytes),
    Link(Url),
    Unusable(String),
}

#[derive(Debug)]
struct Entry {
    /// Its place in the feed, which mostly has the newest first.
    position: usize,
    source: Source,
    /// When it is next tried, on the steady clock. `None` once it has been dealt with.
    due: Option<Duration>,
    back_off: BackOff,
    fault: Option<String>,
}

#[derive(Debug, Default)]
pub(super) struct Entries(HashMap<EntryKey, Entry>);

impl Entries {
    /// Takes the entries that the feed has now. True if any is new.
    pub(super) fn replace(&mut self, sources: Vec<(EntryKey, Source)>) -> bool {
        let (mut before, mut has_new) = (std::mem::take(&mut self.0), false);
        for (position, (key, source)) in sources.into_iter().enumerate() {
            self.0.entry(key).or_insert_with(|| {
                has_new |= !before.contains_key(&key);
                let new = || Entry {
                    position,
                    source,
                    due: Some(Duration::ZERO),
                    back_off: RETRIES,
                    fault: None,
                };
                before.remove(&key).unwrap_or_else(new)
            });
        }
        has_new
    }

    /// Has all be taken again, which renews what the store has of them.
    pub(super) fn renew(&mut self) {
        for entry in self.0.values_mut() {
            entry.due.get_or_insert_default();
        }
    }

    /// Those that are to be tried at `now`. One that has failed before holds up none that has not.
    pub(super) fn due(&self, now: Duration) -> Vec<(EntryKey, Source)> {
        let mut due: Vec<_> =
            self.0.iter().filter(|(_, entry)| entry.due.is_some_and(|due| due <= now)).collect();
        due.sort_by_key(|(_, entry)| (entry.fault.is_some(), entry.position));
        due.into_iter().map(|(&key, entry)| (key, entry.source.clone())).collect()
    }

    pub(super) fn next_due(&self) -> Option<Duration> {
        self.0.values().filter_map(|entry| entry.due).min()
    }

    pub(super) fn settle(&mut self, key: EntryKey) {
        if let Some(entry) = self.0.get_mut(&key) {
            (entry.due, entry.fault) = (None, None);
        }
    }

    /// Notes a fault, and has the entry tried again a while after `not_before`. True if it is its first.
    pub(super) fn fail(&mut self, key: EntryKey, cause: String, not_before: Duration) -> bool {
        let Some(entry) = self.0.get_mut(&key) else { return false };
        entry.due = Some(not_before + entry.back_off.next_pause());
        entry.fault.replace(cause).is_none()
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// In the feed's order.
    pub(super) fn faults(&self) -> Vec<String> {
        let mut faults: Vec<_> = self
            .0
            .values()
            .filter_map(|entry| Some((entry.position, entry.fault.clone()?)))
            .collect();
        faults.sort();
        faults.into_iter().map(|(_, cause)| cause).collect()
    }
}

/// The entries of a feed that was found at `url`. A bare alert is a feed of one.
pub(super) fn of_feed(
    body: &Bytes,
    url: &Url,
    limits: Limits,
) -> Result<Vec<(EntryKey, Source)>, FormatError> {
    let key = |parts: [&[u8]; 2]| {
        EntryKey(Sha256::new().chain_update(parts[0]).chain_update(parts[1]).finalize().into())
    };
    if Alert::recognises(body) {
        return Ok(vec![(key([body, b""]), Source::Inline(body.clone()))]);
    }
    let entries = Wrapper::parse(body, &mut ParseContext::new(limits))?.entries;
    let keyed = entries.into_iter().map(|entry| {
        let revision = entry.revision.as_bytes();
        match entry.content {
            EntryContent::Alert(bytes) => (key([&bytes, b""]), Source::Inline(bytes)),
            EntryContent::Link(link) => {
                let unusable = |error| {
                    Source::Unusable(format!("line {}: its link is no URL: {error}", entry.line))
                };
                (
                    key([link.as_bytes(), revision]),
                    url.join(&link).map_or_else(unusable, Source::Link),
                )
            }
            EntryContent::Fault(error) => {
                (key([error.field().as_bytes(), revision]), Source::Unusable(error.to_string()))
            }
            _ => (key([b"", revision]), Source::Unusable("it is of an unknown kind".to_owned())),
        }
    });
    Ok(keyed.collect())
}

/// The alerts in an entry's bytes, which may be wrapped once more. A link in there is not followed.
pub(super) fn alerts_in(bytes: Bytes, limits: Limits) -> Vec<Result<(Alert, Bytes), FormatError>> {
    let context = &mut ParseContext::new(limits);
    if WrapperKind::of(&bytes).is_none() {
        return vec![Alert::parse(&bytes, context).map(|alert| (alert, bytes))];
    }
    match Wrapper::parse(&bytes, context) {
        Ok(wrapper) if wrapper.entries.is_empty() => {
            vec![Err(FormatError::new("document", "has no CAP alert"))]
        }
        Ok(wrapper) => wrapper.alerts(context).collect(),
        Err(error) => vec![Err(error)],
    }
}
