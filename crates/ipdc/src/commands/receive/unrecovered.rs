//! Tells which objects a capture has not brought, and why.

use std::collections::{BTreeMap, BTreeSet};

use ipdc_flute::Cause;
use ipdc_net::{Datagram, Group, Timestamp};
use ipdc_receiver::{Event, EventKind, Receiver};
use ipdc_wire::Limits;
use ipdc_wire::text::excerpt;

/// It has this fraction of the limit `memory`, so that it adds little to the handset's own.
const MEMORY_SHARE: usize = 8;
/// The handset lists each symbol of a gap, so it is not asked for longer ones.
const MAX_GAP: usize = 1 << 16;

/// Follows the FLUTE sessions of the groups that a handset has joined, as the handset itself tells
/// only of the objects that lack symbols.
#[derive(Debug)]
pub(super) struct Unrecovered {
    groups: BTreeSet<Group>,
    flute: ipdc_flute::Receiver,
    memory: usize,
    /// Whether FDT entries may have been forgotten for want of memory.
    is_crowded: bool,
}

impl Unrecovered {
    pub(super) fn new(mut limits: Limits) -> Self {
        limits.memory /= MEMORY_SHARE;
        Self {
            groups: BTreeSet::new(),
            flute: ipdc_flute::Receiver::new(limits),
            memory: limits.memory,
            is_crowded: false,
        }
    }

    pub(super) fn handle_event(&mut self, event: &Event) {
        match event.kind {
            EventKind::Join(group) => self.groups.insert(group),
            EventKind::Leave(group) => self.groups.remove(&group),
            _ => return,
        };
    }

    pub(super) fn handle_datagram(&mut self, time: Timestamp, datagram: Datagram<'_>) {
        if self.groups.iter().any(|group| group.admits(&datagram)) {
            // The handset reports what is refused outright, and when its own memory is short.
            self.flute.handle_datagram(time, datagram).ok();
            while self.flute.poll_event().is_some() {}
            self.is_crowded |= self.flute.memory() > self.memory / 2;
        }
    }

    pub(super) fn warn(&self, handset: &Receiver) {
        let mut warnings = BTreeMap::new();
        for gap in handset.gaps(MAX_GAP) {
            let location = excerpt(gap.request.location());
            let text = format!("{location} (TOI {}): {}", gap.toi.0, Cause::MissingSymbols);
            warnings.insert((gap.session, gap.toi), text);
        }
        for each in self.flute.unfinished().chain(self.flute.unannounced()) {
            let is_certain = match each.cause {
                Cause::MemoryLimit => false,
                Cause::NoFdt | Cause::NoPackets | Cause::MissingSymbols => !self.is_crowded,
                _ => true,
            };
            if is_certain {
                warnings.insert((each.session, each.toi), each.to_string());
            }
        }
        for warning in warnings.values() {
            tracing::warn!("{warning}");
        }
    }
}
