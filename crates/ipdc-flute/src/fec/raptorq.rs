//! RaptorQ (RFC 6330, 5.3). The names are the RFC's.

use ipdc_wire::gf256;

use super::constants::RANDOM;
use super::constants::raptorq::{BLOCK_SIZES, MORE_RANDOM};
use super::fountain::{Fountain, MAX_DENSE, prime_from, walk};
use super::sparse::Rows;

/// A draw of 20 bits gives the degree 1, and one more for each of these that it reaches (5.3.5.2).
#[rustfmt::skip]
const DEGREE_BOUNDS: [u32; 29] = [
    5243, 529_531, 704_294, 791_675, 844_104, 879_057, 904_023, 922_747, 937_311, 948_962, 958_494,
    966_438, 973_160, 978_921, 983_914, 988_283, 992_138, 995_565, 998_631, 1_001_391, 1_003_887,
    1_006_157, 1_008_229, 1_010_129, 1_011_876, 1_013_490, 1_014_983, 1_016_370, 1_017_662,
];

#[derive(Debug)]
pub(super) struct RaptorQ {
    k: u32,
    /// K': the block is filled up to this with symbols of zeros, which are never sent.
    padded: u32,
    /// The systematic index.
    j: u32,
    /// The LDPC symbols and the HDPC symbols.
    s: u32,
    h: u32,
    /// The LT symbols, the permanently inactive ones behind them, and the first prime from that on.
    w: u32,
    p: u32,
    p_prime: u32,
}

impl RaptorQ {
    /// For `k` up to 56,403.
    pub(super) fn new(k: u32) -> Self {
        let [padded, j, s, h, w] =
            BLOCK_SIZES[BLOCK_SIZES.partition_point(|size| u32::from(size[0]) < k)].map(u32::from);
        let p = padded + s + h - w;
        Self { k, padded, j, s, h, w, p, p_prime: prime_from(p) }
    }

    /// For the internal symbol ID `x`, which counts the padding too (5.3.5.3 and 5.3.5.4).
    fn internal_neighbours(&self, x: u32, out: &mut Vec<u32>) {
        let Self { j, w, p, p_prime, .. } = *self;
        let y = (10_267 * (j + 1)).wrapping_add(x.wrapping_mul((53_591 + j * 997) | 1));
        let draw = random(y, 0, 1 << 20);
        let degree =
            (1 + DEGREE_BOUNDS.partition_point(|&bound| bound <= draw)).min(w as usize - 2);
        out.extend(walk(random(y, 2, w), 1 + random(y, 1, w - 1), w).take(degree));

        let inactive_degree = if degree < 4 { 2 + random(x, 3, 2) } else { 2 };
        let inactive = walk(random(x, 5, p_prime), 1 + random(x, 4, p_prime - 1), p_prime)
            .filter(|&each| each < p);
        out.extend(inactive.take(inactive_degree as usize).map(|each| w + each));
    }
}

/// 5.3.5.1.
fn random(y: u32, i: u8, m: u32) -> u32 {
    let tables = RANDOM.iter().chain(&MORE_RANDOM);
    tables
        .zip(y.to_le_bytes())
        .fold(0, |sum, (table, byte)| sum ^ table[usize::from(byte.wrapping_add(i))])
        % m
}

impl Fountain for RaptorQ {
    fn intermediate_symbols(&self) -> usize {
        (self.w + self.p) as usize
    }

    fn first_inactive(&self) -> usize {
        self.w as usize
    }

    /// 5.3.3.3, and then the padding.
    fn sparse_constraints(&self) -> Rows {
        let Self { s, w, p, .. } = *self;
        let circulant =
            (0..w - s).flat_map(|i| walk(i % s, 1 + i / s, s).take(3).map(move |row| (row, i)));
        let others = (0..s).flat_map(|row| {
            [w - s + row, w + row % p, w + (row + 1) % p].map(|column| (row, column))
        });
        let mut rows = Rows::from_entries(s as usize, &Vec::from_iter(circulant.chain(others)));
        for x in self.k..self.padded {
            rows.push_with(|row| self.internal_neighbours(x, row));
        }
        rows
    }

    /// MT times GAMMA, from the right: each column is that of MT, plus alpha times the next (5.3.3.3).
    fn dense_constraints(&self) -> (usize, Vec<[u8; MAX_DENSE]>) {
        let (h, last) = (self.h as usize, (self.padded + self.s) as usize - 1);
        let mut columns = vec![[0; MAX_DENSE]; self.intermediate_symbols()];
        for row in 0..h {
            columns[last][row] = gf256::power(row);
            columns[last + 1 + row][row] = 1;
        }
        for column in (0..last).rev() {
            let mut factors = columns[column + 1].map(|factor| gf256::multiply(factor, 2));
            let first = random(column as u32 + 1, 6, self.h);
            factors[first as usize] ^= 1;
            factors[((first + random(column as u32 + 1, 7, self.h - 1) + 1) % self.h) as usize] ^=
                1;
            columns[column] = factors;
        }
        (h, columns)
    }

    fn neighbours(&self, esi: u32, out: &mut Vec<u32>) {
        self.internal_neighbours(if esi < self.k { esi } else { esi + self.padded - self.k }, out);
    }
}
