//! The vector kernel. A byte shuffle looks up 16 products at once, for the low and the high half of each byte.

#![cfg_attr(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    expect(
        unsafe_code,
        reason = "vector loads take pointers, and the instructions are chosen at run time"
    )
)]

use super::Term;

/// Adds the terms to as much of `sum` as whole vectors cover, and returns that length.
#[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), expect(unused_variables))]
pub(super) fn accumulate(sum: &mut [u8], terms: &[Term<'_>]) -> usize {
    #[cfg(target_arch = "x86_64")]
    if std::arch::is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2.
        return unsafe {
            let done = avx2::accumulate::<4>(sum, terms, 0);
            avx2::accumulate::<1>(sum, terms, done)
        };
    }
    #[cfg(target_arch = "aarch64")]
    if std::arch::is_aarch64_feature_detected!("neon") {
        // SAFETY: the processor has NEON.
        return unsafe {
            let done = neon::accumulate::<4>(sum, terms, 0);
            neon::accumulate::<1>(sum, terms, done)
        };
    }
    0
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use crate::gf256::{HALF_PRODUCTS, Term};

    /// Goes on from `start`, with `N` vectors in registers at a time. Returns how far it has come.
    #[target_feature(enable = "avx2")]
    pub(super) fn accumulate<const N: usize>(
        sum: &mut [u8],
        terms: &[Term<'_>],
        mut start: usize,
    ) -> usize {
        let half = _mm256_set1_epi8(0x0F);
        while let Some(block) = sum[start..].as_chunks_mut::<32>().0.first_chunk_mut::<N>() {
            let mut sums = [_mm256_setzero_si256(); N];
            for &(factor, bytes) in terms {
                let [low, high] = &HALF_PRODUCTS[usize::from(factor)];
                let (low, high) = (load_twice(low), load_twice(high));
                for (sum, bytes) in sums.iter_mut().zip(bytes[start..start + 32 * N].as_chunks().0)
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
            for (bytes, sum) in block.iter_mut().zip(sums) {
                let total = _mm256_xor_si256(load(bytes), sum);
                // SAFETY: it writes 32 bytes, which need no alignment.
                unsafe { _mm256_storeu_si256(bytes.as_mut_ptr().cast(), total) };
            }
            start += 32 * N;
        }
        start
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
        mut start: usize,
    ) -> usize {
        let half = vdupq_n_u8(0x0F);
        while let Some(block) = sum[start..].as_chunks_mut::<16>().0.first_chunk_mut::<N>() {
            let mut sums = [vdupq_n_u8(0); N];
            for &(factor, bytes) in terms {
                let [low, high] = &HALF_PRODUCTS[usize::from(factor)];
                let (low, high) = (load(low), load(high));
                for (sum, bytes) in sums.iter_mut().zip(bytes[start..start + 16 * N].as_chunks().0)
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
