//! One memory budget for what is stored and what is still arriving.
//!
//! Stored objects may fill five eighths of it, and RTP fragments one eighth. Unfinished FLUTE
//! objects get all that is free, so always a quarter, and a flood of them cannot empty the store.
//! While a burst comes in, its MPE-FEC frame may take up to three sixteenths of that.

use std::time::Duration;

use ipdc_notify::MessageKey;

use super::Pipeline;
use crate::clock::Steady;
use crate::lifecycle::Rank;
use crate::trust::Verifier;

/// The least time between two looks at the air for what was displaced. Each visits every file.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// What had to be given up for lack of memory, and is to be received again when there is room.
#[derive(Debug, Default)]
pub(super) struct Shortage {
    /// The bytes of the smallest such thing, by the highest rank that may be evicted for it.
    smallest: [Option<usize>; Rank::ALL.len()],
    /// When to look next. `None` if nothing waits.
    next_retry: Option<Steady>,
}

impl Pipeline {
    /// The bytes held for everything but unfinished FLUTE objects.
    pub(crate) fn memory(&self) -> usize {
        let held = self.stored() + self.fragment_memory;
        #[cfg(feature = "link")]
        let held = held + self.link_memory;
        held
    }

    #[cfg(feature = "link")]
    pub(crate) fn link_allowance(&self) -> usize {
        self.context.limits().memory / 16 * 3
    }

    pub(crate) fn fragment_allowance(&self) -> usize {
        self.context.limits().memory / 8
    }

    /// What unfinished FLUTE objects may take. Some is kept back for the object being decoded.
    pub(crate) fn flute_allowance(&self) -> usize {
        let budget = self.context.limits().memory;
        (budget - budget / 16).saturating_sub(self.memory())
    }

    /// Evicts stored objects for an arriving one that is larger than the allowance. It may never be
    /// whole, so nothing that shows gives way, except to an emergency if it is none.
    pub(crate) fn widen_flute_allowance(&mut self, needed: usize, urgent: bool) {
        // Nothing that is verified gives way on an FDT's word.
        if self.is_trusting() {
            while self.flute_allowance() < needed && self.parts.evict() {}
            return;
        }
        let highest = if urgent { Rank::Launched } else { Rank::Fetched };
        let wanted = needed + self.context.limits().memory / 32;
        if self.flute_allowance() + self.evictable(highest, None) >= needed {
            while self.flute_allowance() < wanted && self.evict_one(highest, None) {}
        }
    }

    /// Makes room in the store for `bytes` more, at the cost of objects up to the rank `highest` but
    /// `spared`. If that would not be enough, nothing is evicted.
    pub(crate) fn make_room(
        &mut self,
        bytes: usize,
        highest: Rank,
        spared: Option<MessageKey>,
    ) -> bool {
        let fits = bytes <= self.room(highest, spared);
        if fits {
            while self.stored() + bytes > self.store_capacity() && self.evict_one(highest, spared) {
            }
        }
        fits
    }

    /// Evicts objects up to the rank `highest` but `spared`, until the store is within its share.
    pub(crate) fn trim(&mut self, highest: Rank, spared: Option<MessageKey>) {
        while self.stored() > self.store_capacity() && self.evict_one(highest, spared) {}
    }

    /// Notes that something of `bytes` is wanted once evicting up to `highest` would make room for it.
    pub(crate) fn await_room(&mut self, bytes: usize, highest: Rank) {
        let smallest = &mut self.shortage.smallest[highest as usize];
        *smallest = Some(smallest.map_or(bytes, |other| other.min(bytes)));
        self.shortage.next_retry.get_or_insert(self.clock.now() + RETRY_INTERVAL);
    }

    /// Notes that something of unknown size is wanted once there is more room than now.
    pub(crate) fn await_more_room(&mut self) {
        self.await_room(self.room(Rank::Over, None) + 1, Rank::Over);
    }

    /// Has what was displaced received again, if some of it would fit now.
    #[inline]
    pub(crate) fn retry_displaced(&mut self) {
        if self.shortage.next_retry.is_none_or(|next| self.clock.now() < next) {
            return;
        }
        let fits = |(highest, smallest): (Rank, Option<usize>)| {
            smallest.is_some_and(|bytes| bytes <= self.room(highest, None))
        };
        if Rank::ALL.into_iter().zip(self.shortage.smallest).any(fits) {
            // What still does not fit is noted again as it comes.
            self.shortage = Shortage::default();
            self.lifecycle.want_displaced();
            self.wants_second_look = true;
        }
    }

    /// The most that could be stored at the cost of spare parts alone.
    pub(super) fn spare_room(&self) -> usize {
        (self.store_capacity() + self.parts.memory()).saturating_sub(self.stored())
    }

    pub(super) fn store_capacity(&self) -> usize {
        self.context.limits().memory / 8 * 5
    }

    fn stored(&self) -> usize {
        self.lifecycle.memory()
            + self.interest.memory()
            + self.parts.memory()
            + self.waiters.memory()
            + self.pending.memory()
            + self.passed_over.memory()
            + self.accompanied.memory()
            + self.repeats.memory()
            + self.verifier().map_or(0, Verifier::memory)
    }

    /// The most that could be stored by evicting up to the rank `highest`.
    fn room(&self, highest: Rank, spared: Option<MessageKey>) -> usize {
        (self.store_capacity() + self.evictable(highest, spared)).saturating_sub(self.stored())
    }

    fn evictable(&self, highest: Rank, spared: Option<MessageKey>) -> usize {
        self.parts.memory()
            + self.lifecycle.evictable(highest, spared)
            + self.pending.evictable(highest)
    }

    /// Spare parts go first, since they come round again.
    fn evict_one(&mut self, highest: Rank, spared: Option<MessageKey>) -> bool {
        if self.parts.evict() {
            return true;
        }
        for rank in Rank::ALL.into_iter().filter(|&rank| rank <= highest) {
            if let Some(bytes) = self.lifecycle.evict(rank, spared, (&self.clock, &mut self.events))
            {
                if rank != Rank::Over {
                    // Were it to displace its equals, they would take turns for ever.
                    self.await_room(bytes, rank.below());
                }
                return true;
            }
            if self.evict_held(rank) {
                return true;
            }
        }
        false
    }
}
