//! One source block through the `raptor-code` or `raptorq` crate.
//!
//! Both are only ever given whole symbols of one size and a block length that their RFC defines.
//! `raptor-code` would otherwise cut uneven symbols where RFC 5053 pads, and both would panic.
#![cfg_attr(not(all(feature = "raptor", feature = "raptorq")), allow(unused, clippy::ptr_arg))]

use std::fmt;

use super::FecScheme;

#[cfg(feature = "raptorq")]
fn single_block(symbols: usize, symbol_length: usize) -> raptorq::ObjectTransmissionInformation {
    let length = (symbols * symbol_length) as u64;
    raptorq::ObjectTransmissionInformation::new(length, symbol_length as u16, 1, 1, 1)
}

fn applies(scheme: FecScheme, symbols: usize) -> bool {
    scheme.has_codec() && scheme.block_lengths().contains(&(symbols as u32))
}

/// Makes the repair symbols of a block.
pub(crate) enum Encoder {
    #[cfg(feature = "raptor")]
    Raptor(raptor_code::SourceBlockEncoder),
    #[cfg(feature = "raptorq")]
    RaptorQ { encoder: raptorq::SourceBlockEncoder, symbols: u32 },
}

impl Encoder {
    /// `block` is padded to whole symbols. `None` where the code does not apply to it.
    pub(crate) fn new(scheme: FecScheme, block: &[u8], symbol_length: usize) -> Option<Self> {
        let symbols = block.len() / symbol_length;
        match scheme {
            _ if !applies(scheme, symbols) => None,
            #[cfg(feature = "raptor")]
            FecScheme::Raptor => {
                raptor_code::SourceBlockEncoder::new(block, symbols).ok().map(Self::Raptor)
            }
            #[cfg(feature = "raptorq")]
            FecScheme::RaptorQ => Some(Self::RaptorQ {
                encoder: raptorq::SourceBlockEncoder::new(
                    0,
                    &single_block(symbols, symbol_length),
                    block,
                ),
                symbols: symbols as u32,
            }),
            _ => None,
        }
    }

    /// Appends repair symbol `esi`. Raptor leaves a symbol short where it is all zeros.
    pub(crate) fn write_repair(&mut self, esi: u32, out: &mut Vec<u8>) {
        match *self {
            #[cfg(feature = "raptor")]
            Self::Raptor(ref mut encoder) => out.extend_from_slice(&encoder.fountain(esi)),
            #[cfg(feature = "raptorq")]
            Self::RaptorQ { ref encoder, symbols } => {
                out.extend_from_slice(encoder.repair_packets(esi - symbols, 1)[0].data());
            }
        }
    }
}

impl fmt::Debug for Encoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Encoder")
    }
}

/// Rebuilds a block from any sufficient set of its symbols.
pub(crate) enum Decoder {
    #[cfg(feature = "raptor")]
    Raptor(raptor_code::SourceBlockDecoder),
    #[cfg(feature = "raptorq")]
    RaptorQ(raptorq::SourceBlockDecoder),
}

impl Decoder {
    pub(crate) fn new(scheme: FecScheme, symbols: usize, symbol_length: usize) -> Option<Self> {
        match scheme {
            _ if !applies(scheme, symbols) => None,
            #[cfg(feature = "raptor")]
            FecScheme::Raptor => Some(Self::Raptor(raptor_code::SourceBlockDecoder::new(symbols))),
            #[cfg(feature = "raptorq")]
            FecScheme::RaptorQ => {
                let config = single_block(symbols, symbol_length);
                Some(Self::RaptorQ(raptorq::SourceBlockDecoder::new(
                    0,
                    &config,
                    config.transfer_length(),
                )))
            }
            _ => None,
        }
    }

    /// A generous estimate of a decoder's peak memory, or `None` where the code does not apply.
    pub(crate) fn workspace(
        scheme: FecScheme,
        symbols: usize,
        symbol_length: usize,
    ) -> Option<usize> {
        let intermediate = symbols + symbols / 16 + 24;
        applies(scheme, symbols)
            .then(|| intermediate * (3 * symbol_length + 128 + intermediate / 8))
    }

    /// Adds symbols, each with its ID, and returns the `length` bytes of the block once they suffice.
    pub(crate) fn push<'a>(
        &mut self,
        symbols: impl Iterator<Item = (u32, &'a [u8])>,
        length: usize,
    ) -> Option<Vec<u8>> {
        match *self {
            #[cfg(feature = "raptor")]
            Self::Raptor(ref mut decoder) => {
                symbols.for_each(|(esi, symbol)| decoder.push_encoding_symbol(symbol, esi));
                decoder.decode(length)
            }
            #[cfg(feature = "raptorq")]
            Self::RaptorQ(ref mut decoder) => decoder.decode(symbols.map(|(esi, symbol)| {
                raptorq::EncodingPacket::new(raptorq::PayloadId::new(0, esi), symbol.to_vec())
            })),
        }
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Decoder")
    }
}
