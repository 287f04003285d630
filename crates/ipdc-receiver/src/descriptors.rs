//! The bootstrap descriptors of all senders that are on air.
//!
//! A second sender's descriptor must not lead a handset away from the first, and certainly not for
//! good. So the handset follows all that it hears, and drops one only when it hears the others alone.

use std::time::Duration;

use ipdc_flute::{SessionId, Toi};

use crate::clock::Steady;

/// How many descriptors are kept. The longest silent gives way.
const MAX_DESCRIPTORS: usize = 8;

/// A descriptor is off the air once it has been silent for this long, and for as many packets of others.
const SILENCE: (Duration, u8) = (Duration::from_secs(10), 5);

/// The FLUTE object that carries a descriptor.
pub(crate) type Origin = (SessionId, Toi);

/// Descriptors, each as its entries.
#[derive(Debug)]
pub(crate) struct Descriptors<T> {
    /// The one that came last is first.
    all: Vec<Descriptor<T>>,
    /// The entries of those on air, each once.
    entries: Vec<T>,
    /// Set when one has given way to another that says something else.
    pub(crate) has_lost: bool,
}

#[derive(Debug)]
struct Descriptor<T> {
    origin: Origin,
    entries: Vec<T>,
    heard: Steady,
    missed: u8,
    is_on_air: bool,
}

impl<T> Default for Descriptors<T> {
    fn default() -> Self {
        Self { all: Vec::new(), entries: Vec::new(), has_lost: false }
    }
}

impl<T: Clone + PartialEq> Descriptors<T> {
    pub(crate) fn entries(&self) -> &[T] {
        &self.entries
    }

    /// Takes a descriptor. It replaces the others of its session until they are heard again.
    /// True if the entries have changed.
    pub(crate) fn insert(&mut self, now: Steady, origin: Origin, entries: Vec<T>) -> bool {
        if self.all.iter().any(|each| each.origin == origin && each.entries == entries) {
            return self.hear(now, origin);
        }
        self.all.retain(|each| each.origin != origin);
        for earlier in self.all.iter_mut().filter(|each| each.origin.0 == origin.0) {
            earlier.is_on_air = false;
        }
        if self.all.len() == MAX_DESCRIPTORS
            && let Some(index) = (0..MAX_DESCRIPTORS).min_by_key(|&index| self.all[index].heard)
        {
            self.has_lost |= self.all.remove(index).entries != entries;
        }
        self.all.insert(0, Descriptor { origin, entries, heard: now, missed: 0, is_on_air: true });
        self.merge()
    }

    /// Notes a packet of a bootstrap session. True if the entries have changed.
    pub(crate) fn hear(&mut self, now: Steady, origin: Origin) -> bool {
        if self.all.iter().all(|each| each.origin != origin) {
            return false;
        }
        let mut has_changed = false;
        for each in &mut self.all {
            let is_on_air = if each.origin == origin {
                (each.heard, each.missed) = (now, 0);
                true
            } else {
                each.missed = each.missed.saturating_add(1);
                each.is_on_air && (now < each.heard + SILENCE.0 || each.missed < SILENCE.1)
            };
            has_changed |= std::mem::replace(&mut each.is_on_air, is_on_air) != is_on_air;
        }
        has_changed && self.merge()
    }

    fn merge(&mut self) -> bool {
        let mut entries = Vec::new();
        for each in self.all.iter().filter(|each| each.is_on_air) {
            let new: Vec<T> =
                each.entries.iter().filter(|entry| !entries.contains(*entry)).cloned().collect();
            entries.extend(new);
        }
        std::mem::replace(&mut self.entries, entries) != self.entries
    }
}
