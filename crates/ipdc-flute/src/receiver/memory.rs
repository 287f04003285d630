//! Keeps a receiver within its memory budget.

use std::time::Duration;

use ipdc_wire::{FormatError, Timestamp};

use super::session::{Content, Partial, Session, Slot};
use super::{Cause, Event, Policy, Receiver};

/// Where anyone can call a file urgent, it counts as that only for this long after its last packet.
const URGENCY_TIMEOUT: Duration = Duration::from_secs(2);

/// Bytes in use. They are kept up on the way, and counted afresh after each sweep.
#[derive(Debug, Default)]
pub(super) struct Usage {
    pub(super) records: usize,
    pub(super) partials: usize,
}

impl Receiver {
    /// The bytes held for unfinished objects and the FDT database.
    pub const fn memory(&self) -> usize {
        self.usage.records + self.usage.partials
    }

    /// Gives up what has waited longest, urgent files excepted, until it holds at most `bytes`.
    #[inline]
    pub fn shrink_to(&mut self, bytes: usize) {
        if self.memory() > bytes {
            self.evict(0, false, bytes);
        }
    }

    /// Makes room for `bytes` more, before they are allocated. False if there is none.
    ///
    /// What has waited longest for a packet goes first, and only an urgent file displaces an
    /// urgent one. Any record or partial may be gone afterwards, but every session stays.
    #[inline]
    pub(super) fn reserve(&mut self, bytes: usize, urgent: bool, policy: &mut impl Policy) -> bool {
        let wanted = self.memory().saturating_add(bytes);
        if bytes > self.context.limits().memory {
            return false;
        }
        let allowance =
            policy.memory_allowance(wanted, bytes, urgent).min(self.context.limits().memory);
        if wanted > allowance && policy.expects_forgeries() {
            self.demote_silent_files();
        }
        wanted <= allowance || self.evict(bytes, urgent, allowance)
    }

    /// Like [`Self::reserve`], for packets that no FDT vouches for: the application is asked to
    /// give up nothing for them.
    pub(super) fn reserve_spare(&mut self, bytes: usize, policy: &mut impl Policy) -> bool {
        let wanted = self.memory() + bytes;
        let allowance = policy.memory_allowance(wanted, 0, false).min(self.context.limits().memory);
        wanted <= allowance || self.evict(bytes, false, allowance)
    }

    /// Takes their urgency from the files that are not arriving.
    #[cold]
    fn demote_silent_files(&mut self) {
        let Some(now) = self.sessions.iter().map(|session| session.heard).max() else { return };
        for Session { records, partials, .. } in &mut self.sessions {
            for (&toi, record) in &mut *records {
                let partial = partials.get_mut(&Slot::File(toi));
                let heard = partial
                    .as_ref()
                    .map_or(record.announced, |each| each.heard.max(record.announced));
                if now.since(heard) > URGENCY_TIMEOUT
                    && let Some(description) = record.wanted_mut()
                {
                    description.urgent = false;
                    if let Some(partial) = partial {
                        partial.urgent = false;
                    }
                }
            }
        }
    }

    /// Frees more than is asked for, so that a flood pays for one sweep in many packets.
    #[cold]
    fn evict(&mut self, bytes: usize, urgent: bool, allowance: usize) -> bool {
        let Some(ceiling) = allowance.checked_sub(bytes) else { return false };
        let target = ceiling.saturating_sub(allowance / 8);
        if self.usage.records > allowance / 2 {
            self.evict_records(allowance / 4, urgent);
        }
        self.evict_partials(target.saturating_sub(self.usage.records), urgent);
        if self.memory() > ceiling {
            self.evict_records(target.saturating_sub(self.usage.partials), urgent);
        }
        self.sessions.iter_mut().for_each(Session::shrink);
        self.memory() <= ceiling
    }

    fn evict_partials(&mut self, target: usize, urgent: bool) {
        let mut candidates = Vec::new();
        for (index, session) in self.sessions.iter().enumerate() {
            let partials = session.partials.iter().filter(|(_, partial)| urgent || !partial.urgent);
            candidates.extend(
                partials.map(|(&slot, partial)| (partial.urgent, partial.heard, index, slot)),
            );
        }
        for (_, _, index, slot) in ipdc_wire::sorted(candidates) {
            if self.usage.partials <= target {
                break;
            }
            self.take_partial(index, slot);
            if let Slot::File(toi) = slot {
                self.sessions[index].note_obstacle(toi, Cause::MemoryLimit);
            }
            self.tell_crowded("what is unfinished", "memory", self.context.limits().memory);
        }
    }

    #[cold]
    pub(super) fn tell_crowded(&mut self, what: &'static str, limit: &'static str, maximum: usize) {
        if !self.reached_limits.contains(&limit) {
            self.reached_limits.push(limit);
            self.events.push_back(Event::Crowded(FormatError::over_limit(what, limit, maximum)));
        }
    }

    fn evict_records(&mut self, target: usize, urgent: bool) {
        let mut candidates = Vec::new();
        for (index, session) in self.sessions.iter_mut().enumerate() {
            // The next round has to announce again what is forgotten here.
            session.known_fdts.clear();
            for (&toi, record) in &session.records {
                let is_urgent = record.wanted().is_some_and(|description| description.urgent);
                let has_symbols = session.partials.contains_key(&Slot::File(toi));
                if urgent || !is_urgent {
                    candidates.push((is_urgent, has_symbols, record.announced, index, toi));
                }
            }
        }
        self.record_evictions += 1;
        self.recount();
        for (.., index, toi) in ipdc_wire::sorted(candidates) {
            if self.usage.records <= target {
                break;
            }
            self.forget_file(index, toi);
        }
    }

    pub(super) fn recount(&mut self) {
        self.usage = Usage {
            records: self.sessions.iter().map(Session::record_memory).sum(),
            partials: self.sessions.iter().map(Session::partial_memory).sum(),
        };
    }

    pub(super) fn put_partial(&mut self, index: usize, slot: Slot, partial: Partial) {
        self.usage.partials += partial.cost;
        let replaced = self.sessions[index].partials.insert(slot, partial);
        self.usage.partials -= replaced.map_or(0, |partial| partial.cost);
    }

    #[inline]
    pub(super) fn take_partial(&mut self, index: usize, slot: Slot) -> Option<Content> {
        let partials = &mut self.sessions[index].partials;
        let partial = if partials.is_empty() { None } else { partials.remove(&slot) }?;
        self.usage.partials -= partial.cost;
        Some(partial.content)
    }

    pub(super) fn forget_file(&mut self, index: usize, toi: crate::Toi) {
        let record = self.sessions[index].records.remove(&toi);
        self.usage.records -= record.map_or(0, |record| record.cost());
        self.take_partial(index, Slot::File(toi));
    }

    /// Has every FDT instance of a session read again when it next comes.
    pub(super) fn forget_fdts(&mut self, index: usize) {
        self.sessions[index].uneventful_fdts = 0;
        let known = std::mem::take(&mut self.sessions[index].known_fdts);
        self.usage.records -= Session::KNOWN_FDT_COST * known.len();
    }

    /// Forgets what has run out, and sessions of which nothing is left.
    #[cold]
    pub(super) fn sweep(&mut self, now: Timestamp) {
        self.sessions.iter_mut().for_each(|session| session.expire(now));
        self.sessions.retain(|session| !session.is_empty());
        self.recount();
    }
}
