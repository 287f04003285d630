//! Reed-Solomon over GF(256) (RFC 5510, section 8).
//!
//! Symbol *j* is the value at a point x(*j*) of the polynomial that has the source symbols as its first K values. The points
//! are those that implementations use: 0, and then the powers of alpha from 1 on.

use ipdc_wire::gf256::{inverse, multiply, power};

#[derive(Debug)]
pub(super) struct ReedSolomon {
    /// For each source symbol, one over the product of its point's distances from the others.
    weights: Vec<u8>,
}

const fn point(esi: usize) -> u8 {
    if esi == 0 { 0 } else { power(esi - 1) }
}

impl ReedSolomon {
    pub(super) fn new(k: usize) -> Self {
        let distances = |own: usize| {
            (0..k).filter(move |&other| other != own).map(move |other| point(own) ^ point(other))
        };
        Self { weights: (0..k).map(|own| inverse(distances(own).fold(1, multiply))).collect() }
    }

    /// Writes each source symbol's factor in a repair symbol, by Lagrange's formula.
    pub(super) fn factors(&self, esi: u32, out: &mut [u8]) {
        let distance = |source: usize| point(esi as usize) ^ point(source);
        let product = (0..out.len()).map(distance).fold(1, multiply);
        for (source, (factor, &weight)) in out.iter_mut().zip(&self.weights).enumerate() {
            *factor = multiply(multiply(product, weight), inverse(distance(source)));
        }
    }
}
