//! The order in which objects give way when memory is short.

use std::collections::BTreeSet;

use ipdc_notify::{Action, Message, MessageKey};

use crate::clock::Steady;

/// The lowest gives way first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    /// Cancelled, dismissed or run out, whatever its type.
    Over,
    Fetched,
    /// Waiting or active.
    Launched,
    FetchedEmergency,
    LaunchedEmergency,
}

impl Rank {
    pub(crate) const ALL: [Self; 5] = [
        Self::Over,
        Self::Fetched,
        Self::Launched,
        Self::FetchedEmergency,
        Self::LaunchedEmergency,
    ];

    /// Of an alert for another place.
    pub(crate) const HIDDEN: Self = Self::Fetched;

    pub(crate) const fn of(key: MessageKey, is_launched: bool) -> Self {
        match (key.notification_type.is_emergency(), is_launched) {
            (false, false) => Self::Fetched,
            (false, true) => Self::Launched,
            (true, false) => Self::FetchedEmergency,
            (true, true) => Self::LaunchedEmergency,
        }
    }

    /// The rank that a message will give its object.
    pub(crate) fn of_message(message: &Message) -> Self {
        Self::of_kind(message, message.action == Action::Launch)
    }

    /// A drill ranks as an ordinary message, so that it displaces no warning.
    pub(super) const fn of_kind(message: &Message, is_launched: bool) -> Self {
        match (message.is_drill, is_launched) {
            (true, true) => Self::Launched,
            (true, false) => Self::Fetched,
            (false, _) => Self::of(message.key, is_launched),
        }
    }

    /// The next lower rank. What is over gives way to anything.
    pub(crate) const fn below(self) -> Self {
        Self::ALL[(self as usize).saturating_sub(1)]
    }
}

/// An object's place in the order, and its bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Place {
    pub(super) rank: Rank,
    pub(super) loaded: Steady,
    pub(super) cost: usize,
}

/// The objects of each rank, the oldest first, and their bytes.
#[derive(Debug, Default)]
pub(super) struct Ranking {
    by_age: [BTreeSet<(Steady, MessageKey)>; Rank::ALL.len()],
    memory: [usize; Rank::ALL.len()],
}

impl Ranking {
    pub(super) fn insert(&mut self, key: MessageKey, place: Place) {
        self.by_age[place.rank as usize].insert((place.loaded, key));
        self.memory[place.rank as usize] += place.cost;
    }

    pub(super) fn remove(&mut self, key: MessageKey, place: Place) {
        self.by_age[place.rank as usize].remove(&(place.loaded, key));
        self.memory[place.rank as usize] -= place.cost;
    }

    /// The objects of this rank, the oldest first.
    pub(super) fn of(&self, rank: Rank) -> impl Iterator<Item = MessageKey> {
        self.by_age[rank as usize].iter().map(|&(_, key)| key)
    }

    /// The bytes of the objects up to this rank.
    pub(super) fn memory(&self, highest: Rank) -> usize {
        self.memory[..=highest as usize].iter().sum()
    }
}
