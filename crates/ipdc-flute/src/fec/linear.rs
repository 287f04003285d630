//! Sums of symbols, and small dense systems, in GF(256).

use ipdc_wire::gf256::{self, Term};

use super::Shortfall;

/// Adds any number of symbols to `sum`, each times its factor.
#[inline]
pub(super) fn add_terms<'a>(sum: &mut [u8], terms: impl Iterator<Item = Term<'a>>) {
    let (mut batch, mut count): ([Term<'_>; 24], _) = ([(0, &[]); 24], 0);
    terms.for_each(|term| {
        // Without a branch, since half of a binary code's factors are zero, in no order.
        batch[count] = term;
        count += usize::from(term.0 != 0);
        if count == batch.len() {
            gf256::accumulate(sum, &batch);
            count = 0;
        }
    });
    if count > 0 {
        gf256::accumulate(sum, &batch[..count]);
    }
}

/// Equations in a few unknowns, each of which has a factor for every unknown.
#[derive(Debug)]
pub(super) struct DenseSystem {
    unknowns: usize,
    /// Each row has its factors, and then how it is made up of the equations as they were given.
    rows: Vec<u8>,
    width: usize,
}

impl DenseSystem {
    /// One whose factors are all zero.
    pub(super) fn new(equations: usize, unknowns: usize) -> Self {
        let width = (unknowns + equations + 1).next_multiple_of(32);
        let mut rows = vec![0; equations * width];
        for (number, row) in rows.chunks_mut(width).enumerate() {
            row[unknowns + number] = 1;
        }
        Self { unknowns, rows, width }
    }

    pub(super) fn factors_mut(&mut self, equation: usize) -> &mut [u8] {
        &mut self.rows[equation * self.width..][..self.unknowns]
    }

    /// Gauss-Jordan elimination.
    pub(super) fn solve(mut self) -> Result<Solution, Shortfall> {
        let (width, mut pivot, mut rank) = (self.width, vec![0; self.width], 0);
        for column in 0..self.unknowns {
            let Some(found) =
                (rank..self.rows.len() / width).find(|row| self.rows[row * width + column] != 0)
            else {
                continue;
            };
            let row = &self.rows[found * width..][..width];
            pivot.fill(0);
            gf256::accumulate(&mut pivot, &[(gf256::inverse(row[column]), row)]);
            self.rows.copy_within(rank * width..(rank + 1) * width, found * width);
            for row in self.rows.chunks_mut(width).filter(|row| row[column] != 0) {
                match row[column] {
                    // Raptor has no other factor, and rows this short are not worth the kernel's set-up.
                    1 => row.iter_mut().zip(&pivot).for_each(|(own, other)| *own ^= other),
                    factor => gf256::accumulate(row, &[(factor, &pivot)]),
                }
            }
            self.rows[rank * width..][..width].copy_from_slice(&pivot);
            rank += 1;
        }
        if rank < self.unknowns { Err(Shortfall(self.unknowns - rank)) } else { Ok(Solution(self)) }
    }
}

/// Each unknown as a sum of the equations' right-hand sides.
#[derive(Debug)]
pub(super) struct Solution(DenseSystem);

impl Solution {
    /// What each equation is multiplied by for this unknown.
    fn weights(&self, unknown: usize) -> &[u8] {
        let DenseSystem { unknowns, rows, width } = &self.0;
        &rows[unknown * width + unknowns..][..rows.len() / width]
    }

    /// Whether any unknown depends on this equation.
    pub(super) fn needs(&self, equation: usize) -> bool {
        (0..self.0.unknowns).any(|unknown| self.weights(unknown)[equation] != 0)
    }

    /// Adds an unknown to `out`. `sides` has the right-hand side of each equation, of the same length.
    pub(super) fn add_unknown(&self, unknown: usize, sides: &[u8], out: &mut [u8]) {
        let sides = sides.chunks_exact(out.len());
        add_terms(out, self.weights(unknown).iter().copied().zip(sides));
    }
}
