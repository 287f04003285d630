use std::collections::HashMap;
use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;

use crate::Toi;

/// A table in which neighbouring TOIs lie side by side.
///
/// Senders number files in order, so a table of 100,000 is then walked in runs, not at random, and
/// costs little more than a small one. Which run goes where is still a sender's guess.
pub(super) type ToiMap<T> = HashMap<Toi, T, InRuns>;

const RUN_BITS: u32 = 4;

#[derive(Debug, Clone, Default)]
pub(super) struct InRuns(RandomState, u64);

impl BuildHasher for InRuns {
    type Hasher = Self;

    #[inline]
    fn build_hasher(&self) -> Self {
        self.clone()
    }
}

impl Hasher for InRuns {
    #[inline]
    fn write_u128(&mut self, toi: u128) {
        let place = toi as u64 & ((1 << RUN_BITS) - 1);
        // The table takes its slot from the low bits, and tells neighbours apart by the high ones.
        self.1 = self.0.hash_one(toi >> RUN_BITS).wrapping_add(place) ^ (place << (64 - RUN_BITS));
    }

    fn write(&mut self, bytes: &[u8]) {
        self.1 = self.0.hash_one(bytes);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.1
    }
}
