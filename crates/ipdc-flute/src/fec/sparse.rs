//! Solves for the intermediate symbols by inactivation decoding (RFC 6330, 5.4.2).
//!
//! An equation that has one unknown left gives that unknown. Where there is no such equation, some unknowns are
//! *inactivated*: they are carried along as if known. The equations that are left over at the end give those by dense
//! elimination. All this is worked out on the numbers of the symbols alone, and their bytes are touched only by [`Schedule::run`].

use super::Shortfall;
use super::fountain::MAX_DENSE;
use super::linear::{DenseSystem, Solution, add_terms};

/// Rows with so many unknowns or more are all alike for the choice of the next.
const MAX_DEGREE: usize = 8;

/// Lists of numbers, end to end.
#[derive(Debug)]
pub(super) struct Rows {
    starts: Vec<u32>,
    entries: Vec<u32>,
}

impl Rows {
    fn new() -> Self {
        Self { starts: vec![0], entries: Vec::new() }
    }

    /// Each entry is a row's number, and a number in that row.
    pub(super) fn from_entries(count: usize, pairs: &[(u32, u32)]) -> Self {
        let mut starts = vec![0u32; count + 1];
        pairs.iter().for_each(|&(row, _)| starts[row as usize] += 1);
        for row in 0..count {
            starts[row + 1] += starts[row];
        }
        // Each row is filled from its end, which leaves its start.
        let mut entries = vec![0; pairs.len()];
        for &(row, entry) in pairs {
            starts[row as usize] -= 1;
            entries[starts[row as usize] as usize] = entry;
        }
        Self { starts, entries }
    }

    /// Adds a row of what `fill` appends.
    pub(super) fn push_with(&mut self, fill: impl FnOnce(&mut Vec<u32>)) {
        fill(&mut self.entries);
        self.starts.push(self.entries.len() as u32);
    }

    pub(super) const fn len(&self) -> usize {
        self.starts.len() - 1
    }

    fn row(&self, number: usize) -> &[u32] {
        &self.entries[self.starts[number] as usize..self.starts[number + 1] as usize]
    }
}

/// The order in which the unknowns are found.
struct Order {
    inactive: Vec<u32>,
    /// Each row that gives an unknown, with that unknown.
    pivots: Vec<(u32, u32)>,
    spare_rows: Vec<u32>,
}

impl Order {
    fn of(rows: &Rows, first_inactive: usize, unknowns: usize) -> Self {
        let mut pairs = Vec::with_capacity(rows.entries.len());
        let mut degrees = vec![0; rows.len()];
        for (number, degree) in degrees.iter_mut().enumerate() {
            let before = pairs.len();
            let active =
                rows.row(number).iter().filter(|&&unknown| (unknown as usize) < first_inactive);
            pairs.extend(active.map(|&unknown| (unknown, number as u32)));
            *degree = pairs.len() - before;
        }
        let rows_of = Rows::from_entries(first_inactive, &pairs);
        // A row stays listed under the degrees that it has had. By then it has been used, or has no unknown left.
        let mut by_degree: [Vec<u32>; MAX_DEGREE + 1] = Default::default();
        (0..).zip(&degrees).for_each(|(row, &degree)| by_degree[degree.min(MAX_DEGREE)].push(row));

        let (mut inactive, mut pivots) =
            (Vec::from_iter(first_inactive as u32..unknowns as u32), Vec::with_capacity(unknowns));
        let mut is_active = Vec::from_iter((0..unknowns).map(|unknown| unknown < first_inactive));
        let (mut is_used, mut own) = (vec![false; rows.len()], Vec::new());
        while let Some(row) = by_degree[1..].iter_mut().find_map(Vec::pop) {
            if degrees[row as usize] == 0 {
                continue;
            }
            own.clear();
            own.extend(
                rows.row(row as usize).iter().filter(|&&unknown| is_active[unknown as usize]),
            );
            is_used[row as usize] = true;
            pivots.push((row, own[0]));
            inactive.extend(&own[1..]);
            for &unknown in &own {
                is_active[unknown as usize] = false;
                for &other in rows_of.row(unknown as usize) {
                    let degree = &mut degrees[other as usize];
                    *degree -= 1;
                    if (1..MAX_DEGREE).contains(degree) {
                        by_degree[*degree].push(other);
                    }
                }
            }
        }
        inactive.extend((0..unknowns as u32).filter(|&unknown| is_active[unknown as usize]));
        Self {
            inactive,
            pivots,
            spare_rows: (0..rows.len() as u32).filter(|&row| !is_used[row as usize]).collect(),
        }
    }
}

/// The steps from some encoding symbols to the intermediate ones. Each of those has a *slot*: the inactive ones first,
/// and then the others in the order in which they are found, so that each depends only on slots before its own.
#[derive(Debug)]
pub(super) struct Schedule {
    slots: Vec<u32>,
    inactive: usize,
    /// For each slot behind the inactive ones, and then for each spare row: its other slots, and which encoding symbol
    /// they add up to. A constraint adds up to none.
    steps: Rows,
    sides: Vec<Option<u32>>,
    /// The factors of the slots behind the inactive ones.
    dense: Vec<[u8; MAX_DENSE]>,
    dense_count: usize,
    /// For each slot, a bit for each inactive symbol that it depends on.
    shares: Vec<u64>,
    /// The inactive symbols, from the spare rows and the dense constraints.
    solution: Solution,
}

impl Schedule {
    /// The first `constraints` of the rows add up to zero, and each other to an encoding symbol.
    pub(super) fn new(
        rows: &Rows,
        constraints: usize,
        first_inactive: usize,
        (dense_count, dense): (usize, Vec<[u8; MAX_DENSE]>),
    ) -> Result<Self, Shortfall> {
        let unknowns = dense.len();
        let Order { inactive, pivots, spare_rows } = Order::of(rows, first_inactive, unknowns);
        if inactive.len() > Self::max_inactive(unknowns) {
            return Err(Shortfall(1));
        }
        let in_order =
            || inactive.iter().copied().chain(pivots.iter().map(|&(_, unknown)| unknown));
        let mut slots = vec![0; unknowns];
        in_order().zip(0..).for_each(|(unknown, slot)| slots[unknown as usize] = slot);

        let (mut steps, mut sides) = (Rows::new(), Vec::with_capacity(rows.len()));
        steps.entries.reserve(rows.entries.len());
        for (row, own) in
            pivots.iter().copied().chain(spare_rows.iter().map(|&row| (row, u32::MAX)))
        {
            let others = rows.row(row as usize).iter().filter(|&&unknown| unknown != own);
            steps.push_with(|entries| {
                entries.extend(others.map(|&unknown| slots[unknown as usize]))
            });
            sides.push(row.checked_sub(constraints as u32));
        }
        let mut dense = Vec::from_iter(in_order().map(|unknown| dense[unknown as usize]));
        let mut system = DenseSystem::new(spare_rows.len() + dense_count, inactive.len());
        let shares = fill_spare_rows(&mut system, &steps, inactive.len(), pivots.len());
        for (number, factors) in reduce_dense(&steps, &dense, inactive.len()).iter().enumerate() {
            for (row, &factor) in factors[..dense_count].iter().enumerate() {
                system.factors_mut(spare_rows.len() + row)[number] = factor;
            }
        }
        dense.drain(..inactive.len());
        Ok(Self {
            shares,
            slots,
            inactive: inactive.len(),
            steps,
            sides,
            dense,
            dense_count,
            solution: system.solve()?,
        })
    }

    /// Several times what chance needs. A sender could choose symbols that inactivate all, and cost the cube of that.
    pub(super) const fn max_inactive(unknowns: usize) -> usize {
        10 * unknowns.isqrt() + 32
    }

    /// The intermediate symbols, slot by slot. `symbol` gives each encoding symbol by its place among those that were named.
    pub(super) fn run<'a>(&self, length: usize, symbol: impl Fn(usize) -> &'a [u8]) -> Vec<u8> {
        let mut symbols = self.run_to_inactive(length, &symbol);
        self.finish(&mut symbols, &symbol);
        symbols
    }

    /// The first half of [`run`](Self::run). The inactive symbols are then right, and the others lack their share of those.
    pub(super) fn run_to_inactive<'a>(
        &self,
        length: usize,
        symbol: &impl Fn(usize) -> &'a [u8],
    ) -> Vec<u8> {
        let (inactive, found) = (self.inactive, self.dense.len());
        let mut symbols = vec![0; self.slots.len() * length];
        for step in 0..found {
            let (known, rest) = symbols.split_at_mut((inactive + step) * length);
            self.add_step(step, (known, inactive), symbol, &mut rest[..length]);
        }
        // What the other equations lack is the share of the inactive symbols.
        let spare = self.steps.len() - found;
        let mut sides = vec![0; (spare + self.dense_count) * length];
        for (equation, side) in sides.chunks_mut(length).enumerate().take(spare) {
            if self.solution.needs(equation) {
                self.add_step(found + equation, (&symbols, inactive), symbol, side);
            }
        }
        // A few symbols at a time serve all dense constraints, while they are in the cache.
        for (factors, known) in
            self.dense.chunks(24).zip(symbols[inactive * length..].chunks(24 * length))
        {
            for (row, side) in sides[spare * length..].chunks_mut(length).enumerate() {
                add_terms(
                    side,
                    factors.iter().map(|each| each[row]).zip(known.chunks_exact(length)),
                );
            }
        }
        for (unknown, out) in symbols.chunks_mut(length).take(inactive).enumerate() {
            self.solution.add_unknown(unknown, &sides, out);
        }
        symbols
    }

    /// The second half, which takes all steps again with the inactive symbols.
    pub(super) fn finish<'a>(&self, symbols: &mut [u8], symbol: &impl Fn(usize) -> &'a [u8]) {
        let length = symbols.len() / self.slots.len();
        for step in 0..self.dense.len() {
            let (known, rest) = symbols.split_at_mut((self.inactive + step) * length);
            rest[..length].fill(0);
            self.add_step(step, (known, 0), symbol, &mut rest[..length]);
        }
    }

    /// Whether that is less work than to [add their share](Self::add_inactive_share) to so many encoding symbols.
    /// Each of those takes half of them, from the cache.
    pub(super) const fn is_worth_finishing(&self, wanted: usize) -> bool {
        wanted * self.inactive / 4 > self.steps.entries.len()
    }

    /// Adds some intermediate symbols to `out`.
    pub(super) fn add_sum(&self, unknowns: &[u32], symbols: &[u8], out: &mut [u8]) {
        let (length, slots) =
            (out.len(), unknowns.iter().map(|&unknown| self.slots[unknown as usize] as usize));
        add_terms(out, slots.map(|slot| (1, &symbols[slot * length..][..length])));
    }

    /// Adds what that sum lacks where the schedule has not been [finished](Self::finish).
    pub(super) fn add_inactive_share(&self, unknowns: &[u32], symbols: &[u8], out: &mut [u8]) {
        let (length, mut share) = (out.len(), vec![0; self.inactive.div_ceil(64)]);
        let slots = unknowns.iter().map(|&unknown| self.slots[unknown as usize] as usize);
        for slot in slots.filter(|&slot| slot >= self.inactive) {
            let own = &self.shares[slot * share.len()..];
            share.iter_mut().zip(own).for_each(|(sum, word)| *sum ^= word);
        }
        add_terms(
            out,
            (0..self.inactive)
                .map(|number| bit_of(&share, number))
                .zip(symbols.chunks_exact(length)),
        );
    }

    /// Adds a step's encoding symbol to `out`, and its slots from `first_slot` on.
    fn add_step<'a>(
        &self,
        step: usize,
        (known, first_slot): (&[u8], usize),
        symbol: &impl Fn(usize) -> &'a [u8],
        out: &mut [u8],
    ) {
        let (length, side) =
            (out.len(), self.sides[step].map(|number| (1, symbol(number as usize))));
        let term = |&slot: &u32| {
            (u8::from(slot as usize >= first_slot), &known[slot as usize * length..][..length])
        };
        add_terms(out, side.into_iter().chain(self.steps.row(step).iter().map(term)));
    }
}

/// Writes each spare row in the inactive symbols alone. Returns a bit for each of those that a slot depends on.
fn fill_spare_rows(
    system: &mut DenseSystem,
    steps: &Rows,
    inactive: usize,
    found: usize,
) -> Vec<u64> {
    let words = inactive.div_ceil(64);
    let mut bits = vec![0u64; (inactive + steps.len()) * words];
    for slot in 0..inactive {
        bits[slot * words + slot / 64] = 1 << (slot % 64);
    }
    for step in 0..steps.len() {
        let (known, own) = bits.split_at_mut((inactive + step) * words);
        for (word, own) in own[..words].iter_mut().enumerate() {
            *own = steps
                .row(step)
                .iter()
                .fold(0, |sum, &slot| sum ^ known[slot as usize * words + word]);
        }
        if let Some(equation) = step.checked_sub(found) {
            for (number, factor) in system.factors_mut(equation).iter_mut().enumerate() {
                *factor = bit_of(own, number);
            }
        }
    }
    bits
}

const fn bit_of(words: &[u64], number: usize) -> u8 {
    (words[number / 64] >> (number % 64) & 1) as u8
}

/// The dense constraints in the inactive symbols alone: from the last slot back, each hands its factors to those it is made of.
fn reduce_dense(steps: &Rows, dense: &[[u8; MAX_DENSE]], inactive: usize) -> Vec<[u8; MAX_DENSE]> {
    let mut factors = Vec::from_iter(dense.iter().map(|&each| u128::from_ne_bytes(each)));
    for slot in (inactive..dense.len()).rev() {
        let own = factors[slot];
        steps.row(slot - inactive).iter().for_each(|&other| factors[other as usize] ^= own);
    }
    factors[..inactive].iter().map(|each| each.to_ne_bytes()).collect()
}
