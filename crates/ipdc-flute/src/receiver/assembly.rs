use std::ops::Range;

use foldhash::HashMap;

use crate::FecScheme;
use crate::fec::{Block, Layout, PayloadId, Shortfall};

/// Symbols beyond K after which a block that will not decode is begun again. By chance Raptor
/// needs this many less than once in 10^9 blocks (RFC 5053's code fails as 0.85 x 0.567^n).
const MAX_EXTRA_SYMBOLS: usize = 40;

/// An object being put together from its symbols.
#[derive(Debug)]
pub(super) struct Assembly {
    layout: Layout,
    /// Source symbols in their places. It has its full capacity from the start, and is filled as
    /// far as the highest symbol heard, so that symbols in order are copied once and never zeroed.
    data: Vec<u8>,
    present: Vec<u64>,
    missing: usize,
    repairs: HashMap<u32, Repair>,
    repair_memory: usize,
    /// Whether it has been offered as whole, and kept in case a symbol of it was forged.
    pub(super) was_tried: bool,
}

/// What a block with gaps has towards filling them.
#[derive(Debug, Default)]
struct Repair {
    source_symbols: usize,
    /// The repair symbols' IDs, each with its place in `symbols`.
    ids: HashMap<u32, usize>,
    symbols: Vec<u8>,
    /// An attempt has shown that fewer symbols than this are not enough.
    needed: usize,
    memory: usize,
}

impl Assembly {
    /// The memory that an object needs, with the workspace to decode one of its blocks.
    pub(super) fn cost(layout: &Layout) -> usize {
        let symbols = layout.block(0).map_or(0, |block| block.len());
        let workspace = layout
            .scheme()
            .codes(symbols)
            .then(|| Block::workspace(symbols, layout.symbol_length()));
        let reordering = if layout.has_sub_blocks() { symbols * layout.symbol_length() } else { 0 };
        2 * size_of::<Self>()
            + layout.padded_length()
            + layout.symbols() / 8
            + workspace.unwrap_or(reordering)
    }

    pub(super) fn new(layout: Layout) -> Self {
        Self {
            layout,
            data: Vec::with_capacity(layout.padded_length()),
            present: vec![0; layout.symbols().div_ceil(64)],
            missing: layout.symbols(),
            repairs: HashMap::default(),
            repair_memory: 0,
            was_tried: false,
        }
    }

    pub(super) const fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The memory held for repair symbols, on top of [`Self::cost`].
    pub(super) const fn repair_memory(&self) -> usize {
        self.repair_memory
    }

    pub(super) const fn missing(&self) -> usize {
        self.missing
    }

    /// The block number and ID of each source symbol that is missing.
    pub(super) fn missing_ids(&self) -> impl Iterator<Item = (u32, u32)> {
        let blocks = (0..self.layout.blocks())
            .filter_map(|number| Some((number, self.layout.block(number)?)));
        blocks.flat_map(|(number, block)| {
            (0..)
                .zip(block)
                .filter(|&(_, symbol)| !self.has(symbol))
                .map(move |(id, _)| (number, id))
        })
    }

    /// Whether a packet gives other bytes for a source symbol that is already here.
    pub(super) fn contradicts(&self, id: PayloadId, bytes: &[u8]) -> bool {
        self.source_symbol(id).filter(|&symbol| self.has(symbol)).is_some_and(|symbol| {
            let held = &self.data[self.layout.bytes(symbol..symbol + 1)];
            let length = held.len().min(bytes.len());
            held[..length] != bytes[..length]
        })
    }

    /// Lets the next [`push`](Self::push) of this packet replace the source symbol that is here.
    pub(super) fn give_up(&mut self, id: PayloadId) {
        if let Some(symbol) = self.source_symbol(id).filter(|&symbol| self.has(symbol)) {
            self.present[symbol / 64] &= !(1 << (symbol % 64));
            self.missing += 1;
        }
    }

    /// Whether this packet has the last source symbol, and so ends a round of an object without a code.
    pub(super) fn ends_round(&self, id: PayloadId, bytes: &[u8]) -> bool {
        let symbols = bytes.len().div_ceil(self.layout.symbol_length());
        self.source_symbol(id).is_some_and(|first| first + symbols >= self.layout.symbols())
    }

    /// A copy of an object without a code, once no symbol is missing.
    pub(super) fn to_vec(&self) -> Vec<u8> {
        self.data[..self.layout.length()].to_vec()
    }

    fn source_symbol(&self, id: PayloadId) -> Option<usize> {
        let (number, esi) = id.split(self.layout.scheme());
        self.layout.block(number)?.nth(esi as usize)
    }

    /// Takes the symbols of one packet. Those that cannot belong to the object are dropped.
    #[inline]
    pub(super) fn push(&mut self, id: PayloadId, mut bytes: &[u8]) {
        let (number, mut esi) = id.split(self.layout.scheme());
        let Some(block) = self.layout.block(number) else { return };
        while !bytes.is_empty() {
            let symbol;
            (symbol, bytes) = bytes.split_at(bytes.len().min(self.layout.symbol_length()));
            if (esi as usize) < block.len() {
                self.push_source(number, &block, esi, symbol);
            } else if self.layout.scheme() != FecScheme::NoCode {
                self.push_repair(number, &block, esi, symbol);
            }
            esi += 1;
        }
    }

    /// The object, once no symbol is missing.
    pub(super) fn finish(mut self) -> Vec<u8> {
        self.layout.deinterleave(&mut self.data);
        self.data.truncate(self.layout.length());
        self.data
    }

    #[inline]
    fn has(&self, symbol: usize) -> bool {
        self.present[symbol / 64] >> (symbol % 64) & 1 != 0
    }

    #[inline]
    fn push_source(&mut self, number: u32, block: &Range<usize>, esi: u32, bytes: &[u8]) {
        let symbol = block.start + esi as usize;
        let place = self.layout.bytes(symbol..symbol + 1);
        // The last symbol may come without its padding (RFC 5053, 5.3.2).
        if self.has(symbol) || bytes.len() < self.unpadded_length(&place) {
            return;
        }
        self.store(symbol, &bytes[..bytes.len().min(place.len())]);
        if self.layout.scheme().has_codec()
            && !self.repairs.is_empty()
            && let Some(repair) = self.repairs.get_mut(&number)
        {
            repair.source_symbols += 1;
            self.try_decode(number, block);
        }
    }

    fn unpadded_length(&self, place: &Range<usize>) -> usize {
        if self.layout.has_sub_blocks() {
            // Padding then lies at the ends of many symbols, and senders do not leave it out.
            return place.len();
        }
        place.end.min(self.layout.length()) - place.start
    }

    #[inline]
    fn store(&mut self, symbol: usize, bytes: &[u8]) {
        let place = self.layout.bytes(symbol..symbol + 1);
        if place.start < self.data.len() {
            self.data[place.start..][..bytes.len()].copy_from_slice(bytes);
        } else {
            self.data.resize(place.start, 0);
            self.data.extend_from_slice(bytes);
            self.data.resize(place.end, 0);
        }
        self.present[symbol / 64] |= 1 << (symbol % 64);
        self.missing -= 1;
    }

    fn push_repair(&mut self, number: u32, block: &Range<usize>, esi: u32, bytes: &[u8]) {
        let (scheme, symbol_length) = (self.layout.scheme(), self.layout.symbol_length());
        let usable = bytes.len() == symbol_length
            && esi < scheme.symbol_ids().next_power_of_two()
            && scheme.codes(block.len());
        if !usable {
            return;
        }
        if !self.repairs.contains_key(&number) {
            let source_symbols = block.clone().filter(|&symbol| self.has(symbol)).count();
            if source_symbols == block.len() {
                return;
            }
            self.repairs.insert(number, Repair { source_symbols, ..Repair::default() });
        }
        let Some(repair) = self.repairs.get_mut(&number).filter(|r| !r.ids.contains_key(&esi))
        else {
            return;
        };
        repair.ids.insert(esi, repair.symbols.len());
        repair.symbols.extend_from_slice(bytes);
        self.try_decode(number, block);
    }

    /// Fills the block's gaps if the newest symbol has made that possible.
    fn try_decode(&mut self, number: u32, block: &Range<usize>) {
        let Some(mut repair) = self.repairs.remove(&number) else { return };
        self.repair_memory -= repair.memory;
        let heard = repair.source_symbols + repair.ids.len();
        let is_over =
            repair.source_symbols == block.len() || heard > block.len() + MAX_EXTRA_SYMBOLS;
        if is_over {
            return;
        }
        if heard >= block.len().max(repair.needed) {
            let Err(Shortfall(more)) = self.decode(&repair, block) else { return };
            repair.needed = heard + more;
        }
        repair.memory =
            size_of::<Repair>() + repair.symbols.capacity() + 24 * repair.ids.capacity();
        self.repair_memory += repair.memory;
        self.repairs.insert(number, repair);
    }

    fn decode(&mut self, repair: &Repair, block: &Range<usize>) -> Result<(), Shortfall> {
        let (symbol_length, bytes) =
            (self.layout.symbol_length(), self.layout.bytes(block.clone()));
        let missing = Vec::from_iter(
            (0..).zip(block.clone()).filter(|&(_, symbol)| !self.has(symbol)).map(|(esi, _)| esi),
        );
        let repairs = Vec::from_iter(
            repair
                .ids
                .iter()
                .map(|(&esi, &place)| (esi, &repair.symbols[place..][..symbol_length])),
        );
        self.data.resize(self.data.len().max(bytes.end), 0);
        let source = &mut self.data[bytes];
        Block { source, symbol_length, missing: &missing, repairs: &repairs }
            .decode(self.layout.scheme())?;
        for symbol in missing.iter().map(|&esi| block.start + esi as usize) {
            self.present[symbol / 64] |= 1 << (symbol % 64);
        }
        self.missing -= missing.len();
        Ok(())
    }
}
