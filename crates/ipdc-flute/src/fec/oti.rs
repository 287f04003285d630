use ipdc_wire::FormatError;

use super::FecScheme;
use crate::packet::big_endian;

/// FEC Object Transmission Information: all that is needed to place an object's symbols.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Oti {
    scheme: FecScheme,
    transfer_length: u64,
    symbol_length: u16,
    /// The last word of the OTI: Raptor's and RaptorQ's Z, N and Al, or else the maximum block length.
    blocking: u32,
}

impl Oti {
    pub(crate) const fn no_code(transfer_length: u64, symbol_length: u16, max_block: u32) -> Self {
        Self { scheme: FecScheme::NoCode, transfer_length, symbol_length, blocking: max_block }
    }

    pub(crate) const fn reed_solomon(
        scheme: FecScheme,
        transfer_length: u64,
        symbol_length: u16,
        max_block: u32,
    ) -> Self {
        Self { scheme, transfer_length, symbol_length, blocking: max_block }
    }

    pub(crate) const fn coded(
        scheme: FecScheme,
        transfer_length: u64,
        symbol_length: u16,
        (blocks, sub_blocks, alignment): (u32, u32, u32),
    ) -> Self {
        let blocks_at = if matches!(scheme, FecScheme::RaptorQ) { 24 } else { 16 };
        let blocking = blocks << blocks_at | sub_blocks << 8 | alignment;
        Self { scheme, transfer_length, symbol_length, blocking }
    }

    /// The FEC scheme.
    pub const fn scheme(&self) -> FecScheme {
        self.scheme
    }

    /// The object's length as sent, which is after compression.
    pub const fn transfer_length(&self) -> u64 {
        self.transfer_length
    }

    /// The bytes in one symbol.
    pub const fn symbol_length(&self) -> u16 {
        self.symbol_length
    }

    pub(crate) const fn blocking(&self) -> u32 {
        self.blocking
    }

    /// Z, N and Al of a Raptor or RaptorQ object.
    pub(super) const fn partitioning(&self) -> (u32, u32, u32) {
        let word = self.blocking;
        match self.scheme {
            FecScheme::RaptorQ => (word >> 24, word >> 8 & 0xFFFF, word & 0xFF),
            _ => (word >> 16, word >> 8 & 0xFF, word & 0xFF),
        }
    }

    /// Where F ends and T starts in EXT_FTI (RFC 5445, 3.2.2; RFC 5053, 3.2; RFC 6330, 3.3).
    const fn offsets(scheme: FecScheme) -> (usize, usize) {
        if matches!(scheme, FecScheme::RaptorQ) { (5, 6) } else { (6, 8) }
    }

    pub(crate) fn parse(scheme: FecScheme, content: &[u8]) -> Result<Self, FormatError> {
        if scheme.is_reed_solomon() {
            return Self::parse_reed_solomon(scheme, content);
        }
        let (length_end, symbol_at) = Self::offsets(scheme);
        if content.len() < symbol_at + 6 {
            return Err(FormatError::new("EXT_FTI", "is too short for its FEC scheme"));
        }
        Ok(Self {
            scheme,
            transfer_length: big_endian(&content[..length_end]) as u64,
            symbol_length: big_endian(&content[symbol_at..][..2]) as u16,
            blocking: big_endian(&content[symbol_at + 2..][..4]) as u32,
        })
    }

    /// RFC 5510, 4.2.4.1 and 5.2.4.1; RFC 5445, 5.2.2. The highest number of symbols is not kept, since any symbol is of use.
    fn parse_reed_solomon(scheme: FecScheme, content: &[u8]) -> Result<Self, FormatError> {
        let refuse = |cause: &'static str| Err(FormatError::new("EXT_FTI", cause));
        let (symbol_length, max_block) = match (scheme, content.get(6..).unwrap_or_default()) {
            (FecScheme::ReedSolomon, &[e0, e1, b, _, ..]) => ([e0, e1], [0, b]),
            (FecScheme::ReedSolomonGf2m, &[0 | 8, _, e0, e1, b0, b1, _, _, ..])
            | (FecScheme::SmallBlockSystematic, &[0, 0, e0, e1, b0, b1, _, _, ..]) => {
                ([e0, e1], [b0, b1])
            }
            (_, [_, _, _, _, _, _, _, _, ..]) => {
                return refuse("names another field or instance than Reed-Solomon over GF(256)");
            }
            _ => return refuse("is too short for its FEC scheme"),
        };
        Ok(Self::reed_solomon(
            scheme,
            big_endian(&content[..6]) as u64,
            u16::from_be_bytes(symbol_length),
            u16::from_be_bytes(max_block).into(),
        ))
    }

    /// Not for Reed-Solomon, since only FDT instances are sent with EXT_FTI.
    pub(crate) fn emit(&self) -> [u8; 14] {
        let (length_end, symbol_at) = Self::offsets(self.scheme);
        let mut out = [0; 14];
        out[..length_end].copy_from_slice(&self.transfer_length.to_be_bytes()[8 - length_end..]);
        out[symbol_at..][..2].copy_from_slice(&self.symbol_length.to_be_bytes());
        out[symbol_at + 2..][..4].copy_from_slice(&self.blocking.to_be_bytes());
        out
    }
}

/// The `FEC-OTI-` attributes of an FDT, any of which may be left to EXT_FTI.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct FecAttributes {
    pub(crate) encoding_id: Option<u8>,
    pub(crate) symbol_length: Option<u16>,
    pub(crate) max_block_length: Option<u32>,
    pub(crate) scheme_specific: Option<[u8; 4]>,
}

impl FecAttributes {
    /// The OTI, if the attributes give all of it.
    pub(crate) fn oti(&self, length: u64, codepoint: u8) -> Result<Option<Oti>, FormatError> {
        let scheme = FecScheme::from_id(self.encoding_id.unwrap_or(codepoint))?;
        let blocking = match scheme {
            FecScheme::Raptor | FecScheme::RaptorQ => self.scheme_specific.map(u32::from_be_bytes),
            FecScheme::ReedSolomonGf2m
                if scheme.is_reed_solomon()
                    && self.scheme_specific.is_some_and(|[m, ..]| m != 0 && m != 8) =>
            {
                return Err(FormatError::new(
                    "FEC-OTI-Scheme-Specific-Info",
                    "names another field than GF(256)",
                ));
            }
            _ => self.max_block_length,
        };
        Ok(self.symbol_length.zip(blocking).map(|(symbol_length, blocking)| Oti {
            scheme,
            transfer_length: length,
            symbol_length,
            blocking,
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_scheme_has_the_layout_of_its_rfc() {
        let cases = [
            (
                Oti::no_code(0x0102_0304_0506, 0x0578, 64),
                [1, 2, 3, 4, 5, 6, 0, 0, 5, 0x78, 0, 0, 0, 64],
            ),
            (
                Oti::coded(FecScheme::Raptor, 0x0102_0304_0506, 0x0578, (0x0708, 9, 4)),
                [1, 2, 3, 4, 5, 6, 0, 0, 5, 0x78, 7, 8, 9, 4],
            ),
            (
                Oti::coded(FecScheme::RaptorQ, 0x01_0203_0405, 0x0578, (7, 0x0109, 4)),
                [1, 2, 3, 4, 5, 0, 5, 0x78, 7, 1, 9, 4, 0, 0],
            ),
        ];
        for (oti, bytes) in cases {
            assert_eq!(oti.emit(), bytes);
            assert_eq!(Oti::parse(oti.scheme(), &bytes), Ok(oti));
        }
    }
}
