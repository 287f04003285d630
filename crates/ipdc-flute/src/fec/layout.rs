use std::ops::Range;

use ipdc_wire::FormatError;

use super::{FecScheme, Oti};

/// `Partition[I, J]` of RFC 5053, 5.3.1.2, which is also the blocking of RFC 5052, 9.1.
#[derive(Debug, Clone, Copy)]
struct Partition {
    pieces: u32,
    short_length: u32,
    long_pieces: u32,
}

impl Partition {
    fn new(total: u32, pieces: u32) -> Self {
        let divisor = pieces.max(1);
        Self { pieces, short_length: total / divisor, long_pieces: total % divisor }
    }

    #[inline]
    fn piece(&self, index: u32) -> Range<usize> {
        let start = index * self.short_length + index.min(self.long_pieces);
        let length = self.short_length + u32::from(index < self.long_pieces);
        start as usize..(start + length) as usize
    }
}

/// An [`Oti`] that has been checked, and the place of each symbol that follows from it.
///
/// Nothing reaches a codec but through a `Layout`, which keeps wild parameters away from them.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    oti: Oti,
    symbols: u32,
    blocks: Partition,
    sub_symbols: Partition,
    alignment: u32,
}

impl Layout {
    pub(crate) fn new(oti: Oti) -> Result<Self, FormatError> {
        let refuse = |cause: &'static str| Err(FormatError::new("FEC OTI", cause));
        let (scheme, symbol_length) = (oti.scheme(), u32::from(oti.symbol_length()));
        if symbol_length == 0 {
            return refuse("the symbol length is zero");
        }
        let symbols = oti.transfer_length().div_ceil(symbol_length.into());
        let (Ok(symbols), Ok(_)) = (u32::try_from(symbols), isize::try_from(oti.transfer_length()))
        else {
            return refuse("the object has more symbols than can be numbered");
        };
        let (blocks, sub_blocks, alignment) = match scheme {
            FecScheme::Raptor | FecScheme::RaptorQ => oti.partitioning(),
            _ if oti.blocking() == 0 => return refuse("the block length is zero"),
            _ => (symbols.div_ceil(oti.blocking()), 1, 1),
        };
        if alignment == 0 || symbol_length % alignment != 0 {
            return refuse("the symbol length is not a multiple of the alignment");
        }
        if !(1..=symbol_length / alignment).contains(&sub_blocks) {
            return refuse("the sub-blocks do not fit a symbol");
        }
        if symbols > 0 && !(1..=symbols.min(scheme.max_blocks())).contains(&blocks) {
            return refuse("the number of source blocks does not fit the object");
        }
        if symbols.div_ceil(blocks.max(1)) > *scheme.block_lengths().end() {
            return refuse("a source block is longer than the scheme allows");
        }
        let blocks = Partition::new(symbols, blocks);
        let sub_symbols = Partition::new(symbol_length / alignment, sub_blocks);
        Ok(Self { oti, symbols, blocks, sub_symbols, alignment })
    }

    pub(crate) const fn oti(&self) -> &Oti {
        &self.oti
    }

    pub(crate) const fn scheme(&self) -> FecScheme {
        self.oti.scheme()
    }

    pub(crate) const fn length(&self) -> usize {
        self.oti.transfer_length() as usize
    }

    pub(crate) const fn symbol_length(&self) -> usize {
        self.oti.symbol_length() as usize
    }

    pub(crate) const fn symbols(&self) -> usize {
        self.symbols as usize
    }

    pub(crate) const fn blocks(&self) -> u32 {
        self.blocks.pieces
    }

    /// The length that the symbols cover: the codes pad the last one, No-Code does not.
    pub(crate) const fn padded_length(&self) -> usize {
        match self.scheme() {
            FecScheme::NoCode => self.length(),
            _ => self.symbols() * self.symbol_length(),
        }
    }

    /// The source symbols of a block, numbered through the whole object.
    #[inline]
    pub(crate) fn block(&self, number: u32) -> Option<Range<usize>> {
        (number < self.blocks()).then(|| self.blocks.piece(number))
    }

    /// The bytes of a run of source symbols.
    #[inline]
    pub(crate) fn bytes(&self, symbols: Range<usize>) -> Range<usize> {
        let offset = |symbol: usize| (symbol * self.symbol_length()).min(self.padded_length());
        offset(symbols.start)..offset(symbols.end)
    }

    /// Whether a symbol is made of pieces from several places of its block.
    pub(crate) const fn has_sub_blocks(&self) -> bool {
        self.sub_symbols.pieces > 1
    }

    /// Rearranges a padded object so that its symbols lie one after another.
    ///
    /// Both codes treat each byte position of a symbol alike, so sub-blocks amount to this
    /// permutation, and the codecs need not know of them.
    pub(crate) fn interleave(&self, data: &mut [u8]) {
        self.permute(data, |in_object, in_symbols| (in_object, in_symbols));
    }

    /// Undoes [`Self::interleave`].
    pub(crate) fn deinterleave(&self, data: &mut [u8]) {
        self.permute(data, |in_object, in_symbols| (in_symbols, in_object));
    }

    /// `route` turns a sub-symbol's two offsets into where it is read and where it is written.
    fn permute(&self, data: &mut [u8], route: fn(usize, usize) -> (usize, usize)) {
        if !self.has_sub_blocks() {
            return;
        }
        for symbols in (0..self.blocks()).map(|number| self.blocks.piece(number)) {
            let block = &mut data[self.bytes(symbols.clone())];
            let original = block.to_vec();
            for units in (0..self.sub_symbols.pieces).map(|index| self.sub_symbols.piece(index)) {
                let [offset, size] =
                    [units.start, units.len()].map(|n| n * self.alignment as usize);
                for symbol in 0..symbols.len() {
                    let in_object = offset * symbols.len() + symbol * size;
                    let in_symbols = symbol * self.symbol_length() + offset;
                    let (from, to) = route(in_object, in_symbols);
                    block[to..][..size].copy_from_slice(&original[from..][..size]);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_blocks_come_first_as_in_rfc_5052() {
        // 68 symbols, at most 16 a block: N = 5, A_large = 14, A_small = 13, I = 3.
        let layout = Layout::new(Oti::no_code(95_000, 1400, 16)).unwrap();
        let blocks: Vec<_> = (0..6).map(|number| layout.block(number)).collect();
        assert_eq!(
            blocks,
            [Some(0..14), Some(14..28), Some(28..42), Some(42..55), Some(55..68), None]
        );
        assert_eq!(layout.bytes(67..68), 93_800..95_000);
    }

    #[test]
    fn a_symbol_takes_one_sub_symbol_from_each_sub_block() {
        // K = 2, T = 5, N = 2, Al = 1: sub-blocks "abcdef" and "wxyz".
        let layout = Layout::new(Oti::coded(FecScheme::RaptorQ, 10, 5, (1, 2, 1))).unwrap();
        let mut data = *b"abcdefwxyz";
        layout.interleave(&mut data);
        assert_eq!(&data, b"abcwxdefyz");
        layout.deinterleave(&mut data);
        assert_eq!(&data, b"abcdefwxyz");
    }

    #[test]
    fn parameters_outside_the_rfcs_are_refused() {
        let raptor = |length, symbol, rest| Oti::coded(FecScheme::Raptor, length, symbol, rest);
        for oti in [
            Oti::no_code(10, 0, 64),
            Oti::no_code(10, 1, 0),
            Oti::no_code((1 << 48) - 1, 1400, 64),
            Oti::no_code(65_537, 1, 1),
            raptor(100, 10, (0, 1, 1)),
            raptor(100, 10, (11, 1, 1)),
            raptor(100, 10, (1, 0, 1)),
            raptor(100, 10, (1, 6, 2)),
            raptor(100, 10, (1, 1, 0)),
            raptor(100, 10, (1, 1, 4)),
            raptor(8193, 1, (1, 1, 1)),
            Oti::coded(FecScheme::RaptorQ, 56_404, 1, (1, 1, 1)),
        ] {
            assert!(Layout::new(oti).is_err(), "{oti:?}");
        }
    }
}
