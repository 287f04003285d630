//! Forward error correction: how an object is cut into symbols, and how lost ones are rebuilt.

#[cfg_attr(
    not(any(feature = "raptor", feature = "raptorq", feature = "reed-solomon")),
    path = "no_codec.rs"
)]
#[cfg_attr(not(any(feature = "raptor", feature = "raptorq")), allow(dead_code))]
mod codec;
#[cfg(any(feature = "raptor", feature = "raptorq"))]
mod constants;
#[cfg(any(feature = "raptor", feature = "raptorq"))]
mod fountain;
#[cfg(any(feature = "raptor", feature = "raptorq", feature = "reed-solomon"))]
mod generator;
mod layout;
#[cfg(any(feature = "raptor", feature = "raptorq", feature = "reed-solomon"))]
mod linear;
mod oti;
#[cfg(feature = "raptor")]
mod raptor;
#[cfg(feature = "raptorq")]
mod raptorq;
#[cfg(feature = "reed-solomon")]
mod reed_solomon;
#[cfg(any(feature = "raptor", feature = "raptorq"))]
mod sparse;
#[cfg(all(test, feature = "raptor", feature = "raptorq", feature = "reed-solomon"))]
mod tests;

pub(crate) use codec::{Block, Encoder};
use ipdc_wire::FormatError;
pub(crate) use layout::Layout;
pub(crate) use oti::FecAttributes;
pub use oti::Oti;

/// A FEC scheme.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum FecScheme {
    /// Compact No-Code (RFC 5445): source symbols only.
    #[default]
    NoCode,
    /// Raptor (RFC 5053).
    Raptor,
    /// RaptorQ (RFC 6330).
    RaptorQ,
    /// Reed-Solomon over GF(256) (RFC 5510), with the FEC Encoding ID 5. A build without its codec knows none of the three.
    ReedSolomon,
    /// The same code under the ID 2, which is for any GF(2^m). Only m = 8 is supported.
    ReedSolomonGf2m,
    /// The same code under the ID 129, Small Block Systematic (RFC 5445), as its instance 0.
    SmallBlockSystematic,
}

impl FecScheme {
    /// Its FEC Encoding ID.
    pub const fn id(self) -> u8 {
        match self {
            Self::NoCode => 0,
            Self::Raptor => 1,
            Self::RaptorQ => 6,
            Self::ReedSolomon => 5,
            Self::ReedSolomonGf2m => 2,
            Self::SmallBlockSystematic => 129,
        }
    }

    /// The scheme with this FEC Encoding ID.
    ///
    /// # Errors
    /// If it is not supported.
    pub(crate) fn from_id(id: u8) -> Result<Self, FormatError> {
        let known = match id {
            0 => Some(Self::NoCode),
            1 => Some(Self::Raptor),
            6 => Some(Self::RaptorQ),
            _ => [Self::ReedSolomon, Self::ReedSolomonGf2m, Self::SmallBlockSystematic]
                .into_iter()
                .find(|each| each.is_reed_solomon() && each.id() == id),
        };
        known.ok_or_else(|| FormatError::new("FEC Encoding ID", format!("{id} is not supported")))
    }

    /// Whether this build can make and use the scheme's repair symbols.
    pub const fn has_codec(self) -> bool {
        match self {
            Self::NoCode => false,
            Self::Raptor => cfg!(feature = "raptor"),
            Self::RaptorQ => cfg!(feature = "raptorq"),
            _ => self.is_reed_solomon(),
        }
    }

    /// Without the feature this is a constant, and all that depends on it is left out of the program.
    #[inline(always)]
    pub(crate) const fn is_reed_solomon(self) -> bool {
        cfg!(feature = "reed-solomon")
            && matches!(
                self,
                Self::ReedSolomon | Self::ReedSolomonGf2m | Self::SmallBlockSystematic
            )
    }

    /// Whether this build has repair symbols for a block of so many source symbols.
    #[inline(always)]
    pub(crate) fn codes(self, symbols: usize) -> bool {
        self.has_codec() && self.block_lengths().contains(&(symbols as u32))
    }

    const fn esi_bits(self) -> u32 {
        match self {
            Self::RaptorQ => 24,
            _ if self.is_reed_solomon() => 8,
            _ => 16,
        }
    }

    /// How many encoding symbol IDs name distinct symbols.
    pub(crate) const fn symbol_ids(self) -> u32 {
        // Raptor's triple generator has period Q (RFC 5053, 5.4.4.4).
        match self {
            Self::Raptor => 65_521,
            _ if self.is_reed_solomon() => 255,
            _ => 1 << self.esi_bits(),
        }
    }

    /// The sizes of source block for which the scheme is defined.
    pub(crate) const fn block_lengths(self) -> std::ops::RangeInclusive<u32> {
        match self {
            Self::Raptor => 4..=8192,
            Self::RaptorQ => 1..=56_403,
            _ if self.is_reed_solomon() => 1..=255,
            _ => 1..=65_536,
        }
    }

    /// The most source blocks that an object can have.
    pub(crate) const fn max_blocks(self) -> u32 {
        match self {
            Self::Raptor => 65_535,
            Self::RaptorQ => 255,
            _ if self.is_reed_solomon() => 1 << 24,
            _ => 65_536,
        }
    }
}

/// A block needs at least so many more symbols.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shortfall(pub(crate) usize);

/// A FEC Payload ID. The schemes divide its four bytes differently. The eight bytes of the ID 129 are kept as those of the ID 5.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct PayloadId(pub(crate) u32);

impl PayloadId {
    pub(crate) const fn new(scheme: FecScheme, block: u32, esi: u32) -> Self {
        Self(block << scheme.esi_bits() | esi)
    }

    /// Splits it off the bytes behind a header, or in the answer to a repair request.
    #[inline]
    pub(crate) fn parse(encoding_id: u8, bytes: &[u8]) -> Option<(Self, &[u8])> {
        if cfg!(feature = "reed-solomon") && encoding_id == FecScheme::SmallBlockSystematic.id() {
            // The block's length, in the middle, also follows from the OTI.
            let (&[0, a, b, c, _, _, 0, esi], rest) = bytes.split_first_chunk()? else {
                return None;
            };
            return Some((Self(u32::from_be_bytes([a, b, c, esi])), rest));
        }
        let (&id, rest) = bytes.split_first_chunk()?;
        Some((Self(u32::from_be_bytes(id)), rest))
    }

    #[inline]
    pub(crate) fn emit(self, layout: &Layout, out: &mut Vec<u8>) {
        if layout.scheme() == FecScheme::SmallBlockSystematic {
            let (block, esi) = self.split(layout.scheme());
            let length = layout.block(block).map_or(0, |symbols| symbols.len() as u32);
            out.extend([block, length << 16 | esi].map(u32::to_be_bytes).as_flattened());
        } else {
            out.extend_from_slice(&self.0.to_be_bytes());
        }
    }

    /// The source block number and the encoding symbol ID.
    pub(crate) const fn split(self, scheme: FecScheme) -> (u32, u32) {
        (self.0 >> scheme.esi_bits(), self.0 & ((1 << scheme.esi_bits()) - 1))
    }
}
