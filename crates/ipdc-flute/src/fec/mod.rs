//! Forward error correction: how an object is cut into symbols, and how lost ones are rebuilt.

mod codec;
mod layout;
mod oti;

pub(crate) use codec::{Decoder, Encoder};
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
}

impl FecScheme {
    /// Its FEC Encoding ID.
    pub const fn id(self) -> u8 {
        match self {
            Self::NoCode => 0,
            Self::Raptor => 1,
            Self::RaptorQ => 6,
        }
    }

    /// The scheme with this FEC Encoding ID.
    ///
    /// # Errors
    /// If it is none of the three.
    pub(crate) fn from_id(id: u8) -> Result<Self, FormatError> {
        let known = [Self::NoCode, Self::Raptor, Self::RaptorQ].into_iter().find(|s| s.id() == id);
        known.ok_or_else(|| FormatError::new("FEC Encoding ID", format!("{id} is not supported")))
    }

    /// Whether this build can make and use the scheme's repair symbols.
    pub const fn has_codec(self) -> bool {
        match self {
            Self::NoCode => false,
            Self::Raptor => cfg!(feature = "raptor"),
            Self::RaptorQ => cfg!(feature = "raptorq"),
        }
    }

    const fn esi_bits(self) -> u32 {
        if matches!(self, Self::RaptorQ) { 24 } else { 16 }
    }

    /// How many encoding symbol IDs name distinct symbols.
    pub(crate) const fn symbol_ids(self) -> u32 {
        // Raptor's triple generator has period Q (RFC 5053, 5.4.4.4).
        if matches!(self, Self::Raptor) { 65_521 } else { 1 << self.esi_bits() }
    }

    /// The sizes of source block for which the scheme is defined.
    pub(crate) const fn block_lengths(self) -> std::ops::RangeInclusive<u32> {
        match self {
            Self::NoCode => 1..=65_536,
            Self::Raptor => 4..=8192,
            Self::RaptorQ => 1..=56_403,
        }
    }

    /// The most source blocks that an object can have.
    pub(crate) const fn max_blocks(self) -> u32 {
        match self {
            Self::NoCode => 65_536,
            Self::Raptor => 65_535,
            Self::RaptorQ => 255,
        }
    }
}

/// A FEC Payload ID. All three schemes use four bytes, but divide them differently.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct PayloadId(pub(crate) u32);

impl PayloadId {
    pub(crate) const fn new(scheme: FecScheme, block: u32, esi: u32) -> Self {
        Self(block << scheme.esi_bits() | esi)
    }

    /// The source block number and the encoding symbol ID.
    pub(crate) const fn split(self, scheme: FecScheme) -> (u32, u32) {
        (self.0 >> scheme.esi_bits(), self.0 & ((1 << scheme.esi_bits()) - 1))
    }
}
