//! What stands in for the codecs in a build without any. [`FecScheme::codes`] is then never true.

use bytes::Bytes;

use super::{FecScheme, Shortfall};

#[derive(Debug)]
pub(crate) enum Encoder {}

impl Encoder {
    pub(crate) fn new(_: FecScheme, _: Bytes, _: usize) -> Option<Self> {
        None
    }

    pub(crate) const fn write_repair(&self, _: u32, _: &mut [u8]) {
        match *self {}
    }
}

/// A block with gaps, and what there is towards filling them.
#[derive(Debug)]
pub(crate) struct Block<'a> {
    /// All source symbols, of which the missing ones may hold anything.
    pub(crate) source: &'a mut [u8],
    pub(crate) symbol_length: usize,
    /// Their IDs, in order.
    pub(crate) missing: &'a [u32],
    /// Whole repair symbols with their IDs, no two alike.
    pub(crate) repairs: &'a [(u32, &'a [u8])],
}

impl Block<'_> {
    pub(crate) const fn decode(self, _: FecScheme) -> Result<(), Shortfall> {
        Err(Shortfall(1))
    }

    pub(crate) const fn workspace(_: usize, _: usize) -> usize {
        0
    }
}
