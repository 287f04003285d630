//! What Raptor and RaptorQ have in common.
//!
//! A block of K source symbols determines L *intermediate* symbols. Every encoding symbol, the source symbols included,
//! is the sum of a few of those. L - K further equations, the *constraints*, hold among them.

use std::fmt::Debug;

use super::Shortfall;
use super::sparse::{Rows, Schedule};

/// The most dense constraints that a code has.
pub(super) const MAX_DENSE: usize = 16;

/// One of the two codes, for one length of block.
pub(super) trait Fountain: Debug + Send + Sync + std::panic::RefUnwindSafe {
    /// L.
    fn intermediate_symbols(&self) -> usize;

    /// The first intermediate symbol that is left to the dense elimination from the start.
    fn first_inactive(&self) -> usize;

    /// The constraints in which a few intermediate symbols add up to zero.
    fn sparse_constraints(&self) -> Rows;

    /// The others: for each intermediate symbol, its factor in each of them. Those beyond their number are zero.
    fn dense_constraints(&self) -> (usize, Vec<[u8; MAX_DENSE]>);

    /// Appends the intermediate symbols whose sum is this encoding symbol.
    fn neighbours(&self, esi: u32, out: &mut Vec<u32>);
}

impl dyn Fountain {
    /// How the intermediate symbols follow from these encoding symbols.
    pub(super) fn schedule(&self, ids: impl Iterator<Item = u32>) -> Result<Schedule, Shortfall> {
        let mut rows = self.sparse_constraints();
        let constraints = rows.len();
        for esi in ids {
            rows.push_with(|row| self.neighbours(esi, row));
        }
        Schedule::new(&rows, constraints, self.first_inactive(), self.dense_constraints())
    }

    /// Adds an encoding symbol to `out`, from the intermediate symbols that `schedule` has given.
    pub(super) fn add_symbol(
        &self,
        esi: u32,
        (schedule, intermediate): (&Schedule, &[u8]),
        out: &mut [u8],
    ) {
        let mut neighbours = Vec::with_capacity(40);
        self.neighbours(esi, &mut neighbours);
        schedule.add_sum(&neighbours, intermediate, out);
    }
}

pub(super) fn prime_from(least: u32) -> u32 {
    let is_prime = |&number: &u32| (2..=number.isqrt()).all(|divisor| number % divisor != 0);
    (least.max(2)..).find(is_prime).expect("there is a prime below twice any number")
}

/// `start`, and then each `step` further on, modulo `modulus`. Both must be below that.
pub(super) fn walk(start: u32, step: u32, modulus: u32) -> impl Iterator<Item = u32> {
    let next = move |&last: &u32| {
        Some(if last + step < modulus { last + step } else { last + step - modulus })
    };
    std::iter::successors(Some(start), next)
}
