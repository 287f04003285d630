//! GF(256) with the polynomial x^8 + x^4 + x^3 + x^2 + 1, whose element 2 is called alpha.
//!
//! Adding is XOR. MPE-FEC, RFC 5510 and RaptorQ all use this field.

mod vector;

use vector::Instructions;

const POLYNOMIAL: u16 = 0x11D;

/// Alpha to each power, twice over, so that a sum of two logarithms needs no reduction.
static POWERS: [u8; 510] = {
    let (mut powers, mut value, mut exponent) = ([0; 510], 1u16, 0);
    while exponent < powers.len() {
        powers[exponent] = value as u8;
        value = if value & 0x80 == 0 { value << 1 } else { value << 1 ^ POLYNOMIAL };
        exponent += 1;
    }
    powers
};

static LOGARITHMS: [u8; 256] = {
    let (mut logarithms, mut exponent) = ([0; 256], 0);
    while exponent < 255 {
        logarithms[POWERS[exponent] as usize] = exponent as u8;
        exponent += 1;
    }
    logarithms
};

/// For each factor, its products with every low half of a byte, and with every high half.
static HALF_PRODUCTS: [[[u8; 16]; 2]; 256] = {
    let (mut products, mut index) = ([[[0; 16]; 2]; 256], 0);
    while index < 256 * 16 {
        let (factor, half) = (index / 16, index % 16);
        products[factor][0][half] = multiply(factor as u8, half as u8);
        products[factor][1][half] = multiply(factor as u8, (half as u8) << 4);
        index += 1;
    }
    products
};

/// A factor, and the bytes that it multiplies.
pub type Term<'a> = (u8, &'a [u8]);

/// Alpha to the power of `exponent`.
#[inline]
pub const fn power(exponent: usize) -> u8 {
    POWERS[exponent % 255]
}

/// The product of two elements.
#[inline]
pub const fn multiply(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 {
        return 0;
    }
    POWERS[LOGARITHMS[a as usize] as usize + LOGARITHMS[b as usize] as usize]
}

/// The element whose product with `value` is 1. `value` must not be zero.
#[inline]
pub const fn inverse(value: u8) -> u8 {
    POWERS[255 - LOGARITHMS[value as usize] as usize]
}

/// Adds each term's bytes, times its factor, to `sum`. It uses GFNI, AVX2 or NEON where the processor has that.
///
/// # Panics
/// If a term is shorter than `sum`.
pub fn accumulate(sum: &mut [u8], terms: &[Term<'_>]) {
    if Instructions::ALL.into_iter().all(|each| accumulate_with(each, sum, terms).is_none()) {
        accumulate_portably(sum, terms);
    }
}

/// `None` if the processor lacks these instructions, or `sum` is too short for them.
#[inline]
fn accumulate_with(instructions: Instructions, sum: &mut [u8], terms: &[Term<'_>]) -> Option<()> {
    let width = [128, 32].into_iter().find(|&width| sum.len() >= width)?;
    let (length, whole) = (sum.len(), sum.len() / width * width);
    instructions.accumulate(&mut sum[..whole], terms, 0)?;
    if whole < length {
        // The last vectors overlap those before them, and only their new bytes are kept.
        let last = &mut [0; 128][..width];
        instructions.accumulate(last, terms, length - width);
        for (sum, byte) in sum[whole..].iter_mut().zip(&last[width - (length - whole)..]) {
            *sum ^= byte;
        }
    }
    Some(())
}

fn accumulate_portably(sum: &mut [u8], terms: &[Term<'_>]) {
    for &(factor, bytes) in terms {
        let ([low, high], bytes) = (&HALF_PRODUCTS[usize::from(factor)], &bytes[..sum.len()]);
        if factor == 1 {
            sum.iter_mut().zip(bytes).for_each(|(sum, byte)| *sum ^= byte);
            continue;
        }
        for (sum, byte) in sum.iter_mut().zip(bytes) {
            *sum ^= low[usize::from(byte & 0x0F)] ^ high[usize::from(byte >> 4)];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// By shifting and adding, without a table.
    fn product(mut a: u8, b: u8) -> u8 {
        let mut product = 0;
        for bit in 0..8 {
            if b >> bit & 1 == 1 {
                product ^= a;
            }
            a = if a & 0x80 == 0 { a << 1 } else { a << 1 ^ 0x1D };
        }
        product
    }

    #[test]
    fn the_tables_hold_the_field() {
        for a in 0..=255 {
            assert!((0..=255).all(|b| multiply(a, b) == product(a, b)), "{a}");
            assert!(a == 0 || product(a, inverse(a)) == 1, "{a}");
        }
        assert_eq!([power(0), power(8), power(255 + 8)], [1, 0x1D, 0x1D]);
    }

    #[test]
    fn each_vector_path_and_the_portable_one_agree_for_every_factor_length_and_alignment() {
        let bytes = Vec::from_iter((0..900u32).map(|n| (n * n * 31 + n * 7) as u8));
        for length in 0..600 {
            let factors = [length as u8, (length * 3 + 1) as u8, 0, 1];
            let terms = factors.map(|factor| (factor, &bytes[usize::from(factor)..]));
            let at = |index: usize| {
                terms.iter().fold(bytes[index], |sum, term| sum ^ product(term.0, term.1[index]))
            };
            let expected = Vec::from_iter((0..length).map(at));

            for instructions in Instructions::ALL.map(Some).into_iter().chain([None]) {
                let mut sum = bytes[..length].to_vec();
                if instructions.and_then(|each| accumulate_with(each, &mut sum, &terms)).is_none() {
                    accumulate_portably(&mut sum, &terms);
                }
                assert_eq!(sum, expected, "{length} bytes with {instructions:?}");
            }
        }
    }
}
