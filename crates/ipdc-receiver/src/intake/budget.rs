//! One memory budget for what is stored and what is still arriving.
//!
//! Stored objects may fill five eighths of it, and RTP fragments one eighth. Unfinished FLUTE
//! objects get all that is free, so always a quarter, and a flood of them cannot empty the store.

use ipdc_notify::MessageKey;

use super::Intake;

impl Intake {
    /// The bytes held for everything but unfinished FLUTE objects.
    pub(crate) fn memory(&self) -> usize {
        self.stored() + self.fragment_memory
    }

    pub(crate) fn fragment_allowance(&self) -> usize {
        self.context.limits().memory / 8
    }

    /// What unfinished FLUTE objects may take. Some is kept back for the object being decoded.
    pub(crate) fn flute_allowance(&self) -> usize {
        let budget = self.context.limits().memory;
        (budget - budget / 16).saturating_sub(self.memory())
    }

    /// Evicts stored objects for an arriving one that is larger than the allowance: as many as it
    /// takes for an emergency, and otherwise down to three eighths of the budget.
    pub(crate) fn widen_flute_allowance(&mut self, needed: usize, urgent: bool) {
        let budget = self.context.limits().memory;
        let floor = if urgent { 0 } else { budget / 8 * 3 };
        let wanted = needed + budget / 32;
        if wanted <= budget - budget / 16 - floor {
            while self.flute_allowance() < wanted && self.evict_one(urgent, None) {}
        }
    }

    /// Makes room in the store for `bytes` more, on behalf of message `key` or of none.
    pub(crate) fn make_room(&mut self, bytes: usize, key: Option<MessageKey>) -> bool {
        let capacity = self.store_capacity();
        while bytes <= capacity
            && self.stored() + bytes > capacity
            && self.evict_one(Self::is_emergency(key), key)
        {}
        self.stored() + bytes <= capacity
    }

    pub(super) fn store_capacity(&self) -> usize {
        self.context.limits().memory / 8 * 5
    }

    fn stored(&self) -> usize {
        self.lifecycle.memory()
            + self.interest.memory()
            + self.parts.memory()
            + self.waiters.memory()
            + self.holding.memory()
            + self.passed_over.memory()
            + self.accompanied.memory()
    }

    /// Spare parts go first, since they come round again, and emergencies only for one another.
    fn evict_one(&mut self, for_emergency: bool, spared: Option<MessageKey>) -> bool {
        self.parts.evict()
            || self.lifecycle.evict(false, spared, (&self.clock, &mut self.events))
            || self.evict_held(false)
            || for_emergency
                && (self.lifecycle.evict(true, spared, (&self.clock, &mut self.events))
                    || self.evict_held(true))
    }
}
