//! Raptor (RFC 5053, 5.4). The names are the RFC's.

use super::constants::RANDOM;
use super::constants::raptor::SYSTEMATIC_INDICES;
use super::fountain::{Fountain, MAX_DENSE, prime_from, walk};
use super::sparse::Rows;

/// The period of the triple generator.
const Q: u64 = 65_521;

/// Each degree, with the bound below which a draw of 20 bits gives it (5.4.4.2).
const DEGREES: [(u32, usize); 7] = [
    (10_241, 1),
    (491_582, 2),
    (712_794, 3),
    (831_695, 4),
    (948_446, 10),
    (1_032_189, 11),
    (1 << 20, 40),
];

#[derive(Debug)]
pub(super) struct Raptor {
    k: u32,
    /// The LDPC symbols and the Half symbols.
    s: u32,
    h: u32,
    /// The first prime from L on.
    l_prime: u32,
    /// A and B of the triple generator.
    a: u64,
    b: u64,
}

impl Raptor {
    /// For `k` from 4 to 8,192.
    pub(super) fn new(k: u32) -> Self {
        let x = (1..).find(|x| x * (x - 1) >= 2 * k).unwrap_or_default();
        let s = prime_from(k.div_ceil(100) + x);
        let half_of =
            |h: u32| (0..h.div_ceil(2)).fold(1, |ways, taken| ways * (h - taken) / (taken + 1));
        let h = (1..).find(|&h| half_of(h) >= k + s).unwrap_or_default();
        let j = u64::from(SYSTEMATIC_INDICES[k as usize - 4]);
        Self {
            k,
            s,
            h,
            l_prime: prime_from(k + s + h),
            a: (53_591 + j * 997) % Q,
            b: 10_267 * (j + 1) % Q,
        }
    }
}

impl Fountain for Raptor {
    fn intermediate_symbols(&self) -> usize {
        (self.k + self.s + self.h) as usize
    }

    fn first_inactive(&self) -> usize {
        self.intermediate_symbols()
    }

    fn sparse_constraints(&self) -> Rows {
        let Self { k, s, .. } = *self;
        let of_source = (0..k)
            .flat_map(|i| walk(i % s, 1 + i / s % (s - 1), s).take(3).map(move |row| (row, i)));
        Rows::from_entries(
            s as usize,
            &Vec::from_iter(of_source.chain((0..s).map(|row| (row, k + row)))),
        )
    }

    fn dense_constraints(&self) -> (usize, Vec<[u8; MAX_DENSE]>) {
        let gray_codes =
            (0u32..).map(|i| i ^ (i >> 1)).filter(|code| code.count_ones() == self.h.div_ceil(2));
        let codes =
            gray_codes.take((self.k + self.s) as usize).chain((0..self.h).map(|row| 1 << row));
        (
            self.h as usize,
            codes.map(|code| std::array::from_fn(|row| (code >> row & 1) as u8)).collect(),
        )
    }

    fn neighbours(&self, esi: u32, out: &mut Vec<u32>) {
        let y = ((self.b + u64::from(esi) * self.a) % Q) as usize;
        let random =
            |i: usize, m: u32| (RANDOM[0][(y + i) % 256] ^ RANDOM[1][(y / 256 + i) % 256]) % m;
        let (draw, l) = (random(0, 1 << 20), self.intermediate_symbols());
        let (_, degree) = DEGREES[DEGREES.partition_point(|&(bound, _)| bound <= draw)];
        let all = walk(random(2, self.l_prime), 1 + random(1, self.l_prime - 1), self.l_prime);
        out.extend(all.filter(|&each| (each as usize) < l).take(degree.min(l)));
    }
}
