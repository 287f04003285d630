use bytes::Bytes;

use super::SenderConfig;
use crate::FecScheme;
use crate::fec::{Encoder, Layout, PayloadId};

/// An object's encoding symbols, in the order in which each round sends them.
#[derive(Debug)]
pub(super) struct Symbols {
    layout: Layout,
    /// The source symbols one after another. The last may lack its padding.
    data: Bytes,
    /// Empty without a code.
    blocks: Vec<CodedBlock>,
    /// The packets of this round, and how many of them have gone.
    planned: usize,
    sent: usize,
    /// Where the next source symbol of an uncoded object is.
    block: u32,
    esi: u32,
}

#[derive(Debug, Default)]
struct CodedBlock {
    /// Made when the first repair symbol is due, so that it never delays a source symbol.
    encoder: Option<Encoder>,
    next_source: u32,
    repairs_sent: u64,
}

impl Symbols {
    pub(super) fn new(layout: Layout, mut data: Bytes) -> Self {
        if layout.has_sub_blocks() {
            let mut padded = data.to_vec();
            padded.resize(layout.padded_length(), 0);
            layout.interleave(&mut padded);
            data = padded.into();
        }
        let coded_blocks = if layout.scheme() == FecScheme::NoCode { 0 } else { layout.blocks() };
        let blocks = (0..coded_blocks).map(|_| CodedBlock::default()).collect();
        Self { layout, data, blocks, planned: 0, sent: 0, block: 0, esi: 0 }
    }

    pub(super) const fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The packets and symbol bytes of any round but the first.
    pub(super) fn round_size(&self, config: &SenderConfig) -> (usize, usize) {
        if self.blocks.is_empty() {
            // An empty file still gets a packet, since some receivers wait for one.
            return (self.layout.symbols().max(1), self.layout.length());
        }
        let longest = self.layout.block(0).map_or(0, |symbols| symbols.len());
        let repair = (longest * usize::from(config.repair_percent)).div_ceil(100);
        let packets = (longest + repair) * self.blocks.len();
        (packets, packets * self.layout.symbol_length())
    }

    pub(super) fn start_round(&mut self, round: u32, config: &SenderConfig) {
        // Later rounds are repetition enough for a file that the code does not cover.
        let doubled = round == 0 && self.blocks.is_empty() && config.fec != FecScheme::NoCode;
        self.plan(self.round_size(config).0 * if doubled { 2 } else { 1 });
        // Reed-Solomon has too few repair symbols to fill a round.
        if round % config.source_every == 0 || self.layout.scheme().is_reed_solomon() {
            self.blocks.iter_mut().for_each(|block| block.next_source = 0);
        }
    }

    pub(super) fn plan(&mut self, packets: usize) {
        (self.planned, self.sent, self.block, self.esi) = (packets, 0, 0, 0);
    }

    pub(super) const fn round_is_over(&self) -> bool {
        self.sent >= self.planned
    }

    /// Chooses the next symbol. Coded blocks take turns, so that a burst of loss is shared out.
    #[inline]
    pub(super) fn advance(&mut self) -> PayloadId {
        let scheme = self.layout.scheme();
        self.sent += 1;
        if self.blocks.is_empty() {
            let id = PayloadId::new(scheme, self.block, self.esi);
            self.esi += 1;
            if self.esi >= self.block_length(self.block) {
                self.esi = 0;
                self.block = if self.block + 1 < self.layout.blocks() { self.block + 1 } else { 0 };
            }
            return id;
        }
        let number = ((self.sent - 1) % self.blocks.len()) as u32;
        let length = self.block_length(number);
        let block = &mut self.blocks[number as usize];
        let esi = if block.next_source < length {
            block.next_source += 1;
            block.next_source - 1
        } else {
            block.repairs_sent += 1;
            // With Reed-Solomon, a shorter block may have no more repair symbols than the longest (RFC 5510, 6.2).
            let longest =
                if scheme.is_reed_solomon() { self.layout.oti().blocking() } else { length };
            length + ((block.repairs_sent - 1) % u64::from(scheme.symbol_ids() - longest)) as u32
        };
        PayloadId::new(scheme, number, esi)
    }

    /// Appends the symbol `id`.
    #[inline]
    pub(super) fn write(&mut self, id: PayloadId, out: &mut Vec<u8>) {
        let (number, esi) = id.split(self.layout.scheme());
        let Some(symbols) = self.layout.block(number) else { return };
        let symbol = symbols.start + esi as usize;
        if symbols.contains(&symbol) {
            return self.write_source(symbol..symbol + 1, out);
        }
        if self.blocks[number as usize].encoder.is_none() {
            let (bytes, symbol_length) =
                (self.layout.bytes(symbols.clone()), self.layout.symbol_length());
            let block = if bytes.end <= self.data.len() {
                self.data.slice(bytes)
            } else {
                let mut padded = Vec::new();
                self.write_source(symbols, &mut padded);
                padded.into()
            };
            self.blocks[number as usize].encoder =
                Encoder::new(self.layout.scheme(), block, symbol_length);
        }
        let start = out.len();
        out.resize(start + self.layout.symbol_length(), 0);
        let encoder = self.blocks[number as usize].encoder.as_ref();
        encoder
            .expect("the sender only picks block lengths that its codec takes")
            .write_repair(esi, &mut out[start..]);
    }

    /// The answer to a repair request, each symbol at most once. Without runs, it is all symbols.
    pub(super) fn repair(&self, request: &crate::RepairRequest) -> Vec<u8> {
        let mut runs = request.runs.clone();
        runs.extend(
            (0..self.layout.blocks())
                .filter(|_| request.runs.is_empty())
                .map(|block| (block, 0..=u32::MAX)),
        );
        runs.sort_by_key(|(block, ids)| (*block, *ids.start()));
        let (mut out, mut done) = (Vec::new(), 0);
        for (number, ids) in runs {
            let Some(block) = self.layout.block(number) else { break };
            let at = |id: u32| block.start.saturating_add(id as usize);
            for symbol in
                at(*ids.start()).max(done)..at(*ids.end()).saturating_add(1).min(block.end)
            {
                out.extend([0, 1]);
                PayloadId::new(self.layout.scheme(), number, (symbol - block.start) as u32)
                    .emit(&self.layout, &mut out);
                self.write_source(symbol..symbol + 1, &mut out);
                done = symbol + 1;
            }
        }
        out
    }

    #[inline]
    fn write_source(&self, symbols: std::ops::Range<usize>, out: &mut Vec<u8>) {
        let bytes = self.layout.bytes(symbols);
        let end = out.len() + bytes.len();
        out.extend_from_slice(&self.data[bytes.start..bytes.end.min(self.data.len())]);
        out.resize(end, 0);
    }

    fn block_length(&self, number: u32) -> u32 {
        self.layout.block(number).map_or(0, |symbols| symbols.len() as u32)
    }
}
