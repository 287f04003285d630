use std::num::NonZeroU32;
use std::time::Duration;

use ipdc_wire::{Compression, FormatError};

use crate::{FecScheme, InstanceId, Oti, Toi, Tsi};

/// Al, as RFC 5053 and RFC 6330 recommend it.
const ALIGNMENT: u32 = 4;

/// How a [`Sender`](crate::Sender) packs and repeats its files.
#[derive(Debug, Clone)]
#[must_use]
pub struct SenderConfig {
    pub(crate) tsi: Tsi,
    pub(crate) wide_ids: bool,
    pub(crate) first_ids: Option<(Toi, InstanceId)>,
    pub(crate) symbol_length: u16,
    pub(crate) max_block_length: u32,
    pub(crate) fec: FecScheme,
    pub(crate) repair_percent: u16,
    pub(crate) sub_blocks: u8,
    pub(crate) source_every: NonZeroU32,
    pub(crate) md5: bool,
    pub(crate) repeat_interval: Duration,
    pub(crate) urgent_interval: Duration,
    pub(crate) fdt_lifetime: Duration,
    pub(crate) fdt_size: Option<usize>,
    pub(crate) fdt_encoding: Option<Compression>,
    pub(crate) namespaces: Vec<(&'static str, &'static str)>,
}

impl SenderConfig {
    /// The defaults, for session `tsi`.
    pub fn new(tsi: Tsi) -> Self {
        Self {
            tsi,
            wide_ids: false,
            first_ids: None,
            symbol_length: 1400,
            max_block_length: 256,
            fec: FecScheme::NoCode,
            repair_percent: 25,
            sub_blocks: 1,
            source_every: const { NonZeroU32::new(4).unwrap() },
            md5: true,
            repeat_interval: Duration::from_secs(1),
            urgent_interval: Duration::from_millis(250),
            fdt_lifetime: Duration::from_secs(300),
            fdt_size: None,
            fdt_encoding: None,
            namespaces: vec![("xmlns", "urn:IETF:metadata:2005:FLUTE:FDT")],
        }
    }

    /// Uses 32-bit TSI and TOI, for more than 65,535 files at once. Default: 16 bits.
    pub fn wide_ids(self, wide_ids: bool) -> Self {
        Self { wide_ids, ..self }
    }

    /// Counts on from here, as the successor of a sender whose [`next_ids`](crate::Sender::next_ids)
    /// these are. Both wrap. Default: from the clock.
    pub fn first_ids(self, toi: Toi, instance: InstanceId) -> Self {
        Self { first_ids: Some((toi, instance)), ..self }
    }

    /// The bytes of a file in one packet. The default, 1,400, fits an MTU of 1,500 over IPv6.
    pub fn symbol_length(self, symbol_length: u16) -> Self {
        Self { symbol_length, ..self }
    }

    /// The most symbols in a source block, unless a file needs more. Default: 256.
    ///
    /// With Reed-Solomon a block has at most 255 symbols with its repair symbols, and is shortened to fit.
    pub fn max_block_length(self, max_block_length: u32) -> Self {
        Self { max_block_length, ..self }
    }

    /// Adds `repair_percent` repair symbols to each round. Default: no FEC.
    ///
    /// A file that is too small for the code, and every FDT instance, is repeated instead.
    pub fn fec(self, fec: FecScheme, repair_percent: u16) -> Self {
        Self { fec, repair_percent, ..self }
    }

    /// N, the sub-blocks of a Raptor or RaptorQ block. Default: 1.
    pub fn sub_blocks(self, sub_blocks: u8) -> Self {
        Self { sub_blocks, ..self }
    }

    /// Sends a coded file's source symbols in every so-many-th round, for receivers that lack the
    /// codec. The other rounds hold only new repair symbols. Default: 4.
    pub fn source_every(self, source_every: NonZeroU32) -> Self {
        Self { source_every, ..self }
    }

    /// Whether the FDT gives each file's `Content-MD5`. Default: it does.
    pub fn md5(self, md5: bool) -> Self {
        Self { md5, ..self }
    }

    /// The least time from one start of a file to the next. Default: 1 s.
    pub fn repeat_interval(self, repeat_interval: Duration) -> Self {
        Self { repeat_interval, ..self }
    }

    /// The same for an urgent file. Default: 250 ms.
    pub fn urgent_interval(self, urgent_interval: Duration) -> Self {
        Self { urgent_interval, ..self }
    }

    /// How long an FDT instance is valid; longer where the carousel is slow. Default: 5 minutes.
    pub fn fdt_lifetime(self, fdt_lifetime: Duration) -> Self {
        Self { fdt_lifetime, ..self }
    }

    /// The size at which a further FDT instance is begun.
    /// Default: one symbol, so that a lost packet costs only the few files that it describes.
    pub fn fdt_size(self, bytes: usize) -> Self {
        Self { fdt_size: Some(bytes), ..self }
    }

    /// Compresses FDT instances, which not every receiver can read. Default: plain.
    pub fn fdt_encoding(self, encoding: Compression) -> Self {
        Self { fdt_encoding: Some(encoding), ..self }
    }

    /// Declares a namespace on `FDT-Instance`. `attribute` is `xmlns` or `xmlns:prefix`.
    pub fn namespace(mut self, attribute: &'static str, namespace: &'static str) -> Self {
        self.namespaces.retain(|&(each, _)| each != attribute);
        self.namespaces.push((attribute, namespace));
        self
    }

    pub(super) fn check(&self) -> Result<(), FormatError> {
        let refuse = |field: &'static str, cause: &'static str| Err(FormatError::new(field, cause));
        let (coded, symbol_length) = (self.fec != FecScheme::NoCode, u32::from(self.symbol_length));
        if !(16..=65_000).contains(&symbol_length) {
            refuse("symbol_length", "must be from 16 to 65,000")
        } else if self.max_block_length < 8
            || (!self.fec.is_reed_solomon()
                && self.max_block_length > *self.fec.block_lengths().end())
        {
            refuse("max_block_length", "must be at least 8, and within the FEC scheme's limit")
        } else if coded && !self.fec.has_codec() {
            refuse("fec", "this build lacks the codec")
        } else if coded && !self.fec.is_reed_solomon() && symbol_length % ALIGNMENT != 0 {
            refuse("symbol_length", "must be a multiple of 4 with Raptor and RaptorQ")
        } else if !(1..=symbol_length / ALIGNMENT).contains(&self.sub_blocks.into()) {
            refuse("sub_blocks", "must be from 1 to a quarter of the symbol length")
        } else if self.repair_percent > 400 {
            refuse("repair_percent", "must be at most 400")
        } else if self.fdt_lifetime < Duration::from_secs(2) {
            refuse("fdt_lifetime", "must be at least 2 s")
        } else {
            Ok(())
        }
    }

    /// How an object of `length` bytes is cut up under `scheme`.
    pub(super) fn oti(&self, scheme: FecScheme, length: usize) -> Oti {
        let symbols = u32::try_from(length.div_ceil(self.symbol_length.into())).unwrap_or(u32::MAX);
        // With one symbol, repetition is the perfect code. Raptor starts at four.
        let codable = symbols >= (*scheme.block_lengths().start()).max(2);
        let scheme = if codable { scheme } else { FecScheme::NoCode };
        let block_length = self.max_block_length.max(symbols.div_ceil(scheme.max_blocks()));
        match scheme {
            FecScheme::NoCode => Oti::no_code(length as u64, self.symbol_length, block_length),
            _ if scheme.is_reed_solomon() => {
                let most = (100 * scheme.symbol_ids() / (100 + u32::from(self.repair_percent)))
                    .min(scheme.symbol_ids() - 1);
                let blocks = symbols.div_ceil(block_length.min(most));
                Oti::reed_solomon(
                    scheme,
                    length as u64,
                    self.symbol_length,
                    symbols.div_ceil(blocks),
                )
            }
            _ => {
                let partitioning =
                    (symbols.div_ceil(block_length), self.sub_blocks.into(), ALIGNMENT);
                Oti::coded(scheme, length as u64, self.symbol_length, partitioning)
            }
        }
    }
}
