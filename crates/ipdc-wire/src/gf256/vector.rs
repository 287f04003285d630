//! The vector kernel. With AVX2 and NEON, a byte shuffle looks up 16 products at once, for the low and the high half of
//! each byte. GFNI multiplies in one instruction.

#![cfg_attr(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    expect(
        unsafe_code,
        reason = "vector loads take pointers, and the instructions are chosen at run time"
    )
)]

use super::Term;

/// A set of vector instructions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Instructions {
    Gfni,
    Avx2,
    Neon,
}

impl Instructions {
    /// The fastest first.
    pub(super) const ALL: [Self; 3] = [Self::Gfni, Self::Avx2, Self::Neon];

    /// Adds the terms, from `offset` on, to as much of `sum` as whole vectors cover, and returns that length. `None` if the processor lacks them.
    #[inline]
    #[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), expect(unused_variables))]
    pub(super) fn accumulate(
        self,
        sum: &mut [u8],
        terms: &[Term<'_>],
        offset: usize,
    ) -> Option<usize> {
        match self {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the processor has AVX2 and GFNI.
            Self::Gfni if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("gfni") => unsafe {
                let done = avx2::accumulate_by_gfni::<8>(sum, terms, offset, 0);
                let done = avx2::accumulate_by_gfni::<4>(sum, terms, offset, done);
                Some(avx2::accumulate_by_gfni::<1>(sum, terms, offset, done))
            },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the processor has AVX2.
            Self::Avx2 if is_x86_feature_detected!("avx2") => unsafe {
                let done = avx2::accumulate::<8>(sum, terms, offset, 0);
                let done = avx2::accumulate::<4>(sum, terms, offset, done);
                Some(avx2::accumulate::<1>(sum, terms, offset, done))
            },
            #[cfg(target_arch = "aarch64")]
            // SAFETY: the processor has NEON.
            Self::Neon if std::arch::is_aarch64_feature_detected!("neon") => unsafe {
                let done = neon::accumulate::<4>(sum, terms, offset, 0);
                Some(neon::accumulate::<1>(sum, terms, offset, done))
            },
            _ => None,
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use crate::gf256::{HALF_PRODUCTS, Term, multiply};

    /// For each factor, the 8 by 8 bits that multiply by it. The highest byte gives the lowest bit of a product.
    static MATRICES: [u64; 256] = {
        let (mut matrices, mut index) = ([0; 256], 0);
        while index < 256 * 64 {
            let (factor, from, to) = (index / 64, index / 8 % 8, index % 8);
            let bit = multiply(factor as u8, 1 << from) >> to & 1;
            matrices[factor] |= (bit as u64) << (8 * (7 - to) + from);
            index += 1;
        }
        matrices
    };

    /// Like [`accumulate`].
    #[target_feature(enable = "avx2,gfni")]
    pub(super) fn accumulate_by_gfni<const N: usize>(
        sum: &mut [u8],
        terms: &[Term<'_>],
        offset: usize,
        mut start: usize,
    ) -> usize {
        while let Some(block) = sum[start..].as_chunks_mut::<32>().0.first_chunk_mut::<N>() {
            let mut sums = [_mm256_setzero_si256(); N];
            for &(factor, bytes) in terms {
                let matrix = _mm256_set1_epi64x(MATRICES[usize::from(factor)] as i64);
                for (sum, bytes) in
                    sums.iter_mut().zip(bytes[offset + start..][..32 * N].as_chunks().0)
                {
                    *sum = _mm256_xor_si256(
                        *sum,
                        _mm256_gf2p8affine_epi64_epi8::<0>(load(bytes), matrix),
                    );
                }
            }
            add(block, sums);
            start += 32 * N;
        }
        start
    }

    /// Goes on from `start`, with `N` vectors in registers at a time. Returns how far it has come.
    #[target_feature(enable = "avx2")]
    pub(super) fn accumulate<const N: usize>(
        sum: &mut [u8],
        terms: &[Term<'_>],
        offset: usize,
        mut start: usize,
    ) -> usize {
        let half = _mm256_set1_epi8(0x0F);
        while let Some(block) = sum[start..].as_chunks_mut::<32>().0.first_chunk_mut::<N>() {
            let mut sums = [_mm256_setzero_si256(); N];
            for &(factor, bytes) in terms {
                if factor == 1 {
                    for (sum, bytes) in
                        sums.iter_mut().zip(bytes[offset + start..][..32 * N].as_chunks().0)
                    {
                        *sum = _mm256_xor_si256(*sum, load(bytes));
                    }
                    continue;
                }
                let [low, high] = &HALF_PRODUCTS[usize::from(factor)];
                let (low, high) = (load_twice(low), load_twice(high));
                for (sum, bytes) in
                    sums.iter_mut().zip(bytes[offset + start..][..32 * N].as_chunks().0)
                {
                    let bytes = load(bytes);
                    let of_low = _mm256_shuffle_epi8(low, _mm256_and_si256(bytes, half));
                    let of_high = _mm256_shuffle_epi8(
                        high,
                        _mm256_and_si256(_mm256_srli_epi64(bytes, 4), half),
                    );
                    *sum = _mm256_xor_si256(*sum, _mm256_xor_si256(of_low, of_high));
                }
            }
            add(block, sums);
            start += 32 * N;
        }
        start
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn add<const N: usize>(block: &mut [[u8; 32]; N], sums: [__m256i; N]) {
        for (bytes, sum) in block.iter_mut().zip(sums) {
            let total = _mm256_xor_si256(load(bytes), sum);
            // SAFETY: it writes 32 bytes, which need no alignment.
            unsafe { _mm256_storeu_si256(bytes.as_mut_ptr().cast(), total) };
        }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn load(bytes: &[u8; 32]) -> __m256i {
        // SAFETY: it reads 32 bytes, which need no alignment.
        unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) }
    }

    /// A shuffle works within each half of a vector, so both need the table.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn load_twice(table: &[u8; 16]) -> __m256i {
        // SAFETY: it reads 16 bytes, which need no alignment.
        _mm256_broadcastsi128_si256(unsafe { _mm_loadu_si128(table.as_ptr().cast()) })
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use crate::gf256::{HALF_PRODUCTS, Term};

    /// Goes on from `start`, with `N` vectors in registers at a time. Returns how far it has come.
    #[target_feature(enable = "neon")]
    pub(super) fn accumulate<const N: usize>(
        sum: &mut [u8],
        terms: &[Term<'_>],
        offset: usize,
        mut start: usize,
    ) -> usize {
        let half = vdupq_n_u8(0x0F);
        while let Some(block) = sum[start..].as_chunks_mut::<16>().0.first_chunk_mut::<N>() {
            let mut sums = [vdupq_n_u8(0); N];
            for &(factor, bytes) in terms {
                if factor == 1 {
                    for (sum, bytes) in
                        sums.iter_mut().zip(bytes[offset + start..][..16 * N].as_chunks().0)
                    {
                        *sum = veorq_u8(*sum, load(bytes));
                    }
                    continue;
                }
                let [low, high] = &HALF_PRODUCTS[usize::from(factor)];
                let (low, high) = (load(low), load(high));
                for (sum, bytes) in
                    sums.iter_mut().zip(bytes[offset + start..][..16 * N].as_chunks().0)
                {
                    let bytes = load(bytes);
                    let of_low = vqtbl1q_u8(low, vandq_u8(bytes, half));
                    let of_high = vqtbl1q_u8(high, vshrq_n_u8(bytes, 4));
                    *sum = veorq_u8(*sum, veorq_u8(of_low, of_high));
                }
            }
            for (bytes, sum) in block.iter_mut().zip(sums) {
                let total = veorq_u8(load(bytes), sum);
                // SAFETY: it writes 16 bytes, which need no alignment.
                unsafe { vst1q_u8(bytes.as_mut_ptr(), total) };
            }
            start += 16 * N;
        }
        start
    }

    #[inline]
    #[target_feature(enable = "neon")]
    fn load(bytes: &[u8; 16]) -> uint8x16_t {
        // SAFETY: it reads 16 bytes, which need no alignment.
        unsafe { vld1q_u8(bytes.as_ptr()) }
    }
}
