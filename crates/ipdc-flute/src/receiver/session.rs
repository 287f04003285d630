use std::ops::Range;
use std::time::Duration;

use foldhash::HashMap;
use ipdc_wire::Timestamp;

use super::Cause;
use super::assembly::Assembly;
use super::record::Record;
use super::toi_map::ToiMap;
use crate::fec::PayloadId;
use crate::{InstanceId, Oti, SessionId, Toi};

/// How long packets wait for the FDT that explains them, and an unfinished FDT for its next packet.
/// Beyond that, the risk grows that their numbers have come to mean something else.
const UNEXPLAINED_LIFETIME: Duration = Duration::from_secs(300);

/// How long a record and its symbols outlive their FDT instance, in case another one renews them.
const RETENTION: Duration = Duration::from_secs(600);

/// How long a piece of an FDT, or of a file that none has named, shows that something is missing.
const STRAY_TIMEOUT: Duration = Duration::from_secs(60);

/// All that a receiver holds of one session.
#[derive(Debug)]
pub(super) struct Session {
    pub(super) id: SessionId,
    pub(super) heard: Timestamp,
    pub(super) closed: Option<Timestamp>,
    pub(super) records: ToiMap<Record>,
    pub(super) partials: HashMap<Slot, Partial>,
    /// Digests of the FDT instances that have been read, with their expiry.
    /// Content tells a repeat, not the instance ID: senders reuse IDs, and IDs wrap.
    pub(super) known_fdts: HashMap<u64, Timestamp>,
    /// The FDT instances heard since a file was last announced or delivered.
    pub(super) uneventful_fdts: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Slot {
    Fdt(InstanceId),
    File(Toi),
    Early(Toi),
}

/// Symbols that are not yet a file.
#[derive(Debug)]
pub(super) struct Partial {
    pub(super) content: Content,
    /// The last packet, or the dawn of time once the sender has said that no more will come.
    pub(super) heard: Timestamp,
    pub(super) urgent: bool,
    /// The memory that it is charged with.
    pub(super) cost: usize,
}

#[derive(Debug)]
pub(super) enum Content {
    Assembly(Assembly),
    Early(EarlyPackets),
}

/// What a packet contributes to its object.
#[derive(Debug, Clone, Copy)]
pub(super) struct Piece<'a> {
    pub(super) codepoint: u8,
    pub(super) oti: Option<Oti>,
    pub(super) id: PayloadId,
    pub(super) bytes: &'a [u8],
    pub(super) last: bool,
}

/// Packets that came before their FDT. They are kept as they are, since the length that they
/// declare is vouched for by nothing yet.
#[derive(Debug, Default)]
pub(super) struct EarlyPackets {
    codepoint: u8,
    oti: Option<Oti>,
    places: HashMap<PayloadId, Range<usize>>,
    bytes: Vec<u8>,
    /// Why a packet could not even be kept.
    pub(super) obstacle: Option<Cause>,
}

impl EarlyPackets {
    /// The most that keeping `piece` can add to [`Self::cost`], its tables doubling.
    pub(super) fn growth(&self, piece: &Piece<'_>) -> usize {
        let fits = self.bytes.len() + piece.bytes.len() <= self.bytes.capacity()
            && self.places.len() < self.places.capacity();
        if fits { 0 } else { self.cost() + piece.bytes.len() }
    }

    pub(super) fn cost(&self) -> usize {
        2 * size_of::<Partial>() + self.bytes.capacity() + 32 * self.places.capacity()
    }

    pub(super) fn packets(&self) -> usize {
        self.places.len()
    }

    pub(super) fn push(&mut self, piece: &Piece<'_>) {
        let held = self.places.get(&piece.id).map(|place| &self.bytes[place.clone()]);
        if held == Some(piece.bytes) {
            return;
        }
        if held.is_some() || self.oti.zip(piece.oti).is_some_and(|(old, new)| old != new) {
            // The TOI has been given to another object.
            *self = Self::default();
        }
        self.codepoint = piece.codepoint;
        self.oti = piece.oti.or(self.oti);
        self.places.insert(piece.id, self.bytes.len()..self.bytes.len() + piece.bytes.len());
        self.bytes.extend_from_slice(piece.bytes);
    }

    pub(super) fn pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        let (codepoint, oti) = (self.codepoint, self.oti);
        let places = self.places.iter().map(|(&id, place)| (place.start, place.end, id));
        let piece = move |(start, end, id)| Piece {
            codepoint,
            oti,
            id,
            bytes: &self.bytes[start..end],
            last: false,
        };
        ipdc_wire::sorted(places.collect()).into_iter().map(piece)
    }
}

impl Session {
    /// An entry of `known_fdts`, with the slack of its table.
    pub(super) const KNOWN_FDT_COST: usize = 40;

    pub(super) fn new(id: SessionId, now: Timestamp) -> Self {
        Self {
            id,
            heard: now,
            closed: None,
            records: ToiMap::default(),
            partials: HashMap::default(),
            known_fdts: HashMap::default(),
            uneventful_fdts: 0,
        }
    }

    #[inline]
    pub(super) fn is_settled(&self, now: Timestamp, toi: Toi) -> bool {
        self.records
            .get(&toi)
            .is_some_and(|record| now < record.expires && record.wanted().is_none())
    }

    pub(super) fn is_complete(&self, now: Timestamp) -> bool {
        let instances = self.known_fdts.values().filter(|&&expires| now < expires).count();
        // No instance need list all files, so only a whole round of them shows that there are no more.
        (1..self.uneventful_fdts).contains(&instances)
            && self
                .records
                .values()
                .all(|record| record.wanted().is_none() || record.expires <= now)
            && self.partials.iter().all(|(slot, partial)| {
                matches!(slot, Slot::File(_)) || now.since(partial.heard) > STRAY_TIMEOUT
            })
    }

    pub(super) fn assembly(&self, slot: Slot) -> Option<&Assembly> {
        match &self.partials.get(&slot)?.content {
            Content::Assembly(assembly) => Some(assembly),
            Content::Early(_) => None,
        }
    }

    /// Forgets what has run out.
    pub(super) fn expire(&mut self, now: Timestamp) {
        self.known_fdts.retain(|_, expires| *expires > now);
        self.records.retain(|_, record| record.expires + RETENTION > now);
        self.partials.retain(|slot, partial| match slot {
            Slot::File(toi) => self.records.contains_key(toi),
            Slot::Fdt(_) | Slot::Early(_) => now.since(partial.heard) < UNEXPLAINED_LIFETIME,
        });
        self.shrink();
    }

    pub(super) fn shrink(&mut self) {
        self.records.shrink_to_fit();
        self.partials.shrink_to_fit();
        self.known_fdts.shrink_to_fit();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.records.is_empty() && self.partials.is_empty() && self.known_fdts.is_empty()
    }

    pub(super) fn record_memory(&self) -> usize {
        self.records.values().map(Record::cost).sum::<usize>()
            + Self::KNOWN_FDT_COST * self.known_fdts.len()
    }

    pub(super) fn partial_memory(&self) -> usize {
        self.partials.values().map(|partial| partial.cost).sum()
    }
}
