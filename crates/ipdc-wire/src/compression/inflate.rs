//! Bounded decompression, on one state for each thread.
//!
//! flate2's readers each allocate an aligned state of about 46 KiB. glibc may be unable to reuse
//! such a block for the next (its bug 14581), so every message that a receiver kept would pin one.
//! The state that flate2 can reset knows no gzip, whose frame is therefore read here.

use std::cell::Cell;

use flate2::{Crc, Decompress, FlushDecompress, Status};

use super::Compression;
use crate::FormatError;

/// The flags of a gzip header (RFC 1952, 2.3.1).
const FHCRC: u8 = 2;
const FEXTRA: u8 = 4;
const FNAME: u8 = 8;
const FCOMMENT: u8 = 16;

thread_local! {
    static SPARE: Cell<Option<Decompress>> = const { Cell::new(None) };
}

struct Inflater {
    framing: Compression,
    state: Decompress,
    /// A setting's name and value.
    limit: (&'static str, usize),
    out: Vec<u8>,
}

pub(super) fn run(
    framing: Compression,
    data: &[u8],
    limit: (&'static str, usize),
) -> Result<Vec<u8>, FormatError> {
    let state = SPARE.try_with(Cell::take).ok().flatten().unwrap_or_else(|| Decompress::new(false));
    let mut inflater = Inflater { framing, state, limit, out: Vec::new() };
    let outcome = match framing {
        Compression::Gzip => inflater.gzip_members(data),
        Compression::Zlib | Compression::Deflate => inflater.stream(data).map(drop),
    };
    let Inflater { state, mut out, .. } = inflater;
    SPARE.try_with(|spare| spare.set(Some(state))).ok();
    outcome?;
    out.shrink_to_fit();
    Ok(out)
}

impl Inflater {
    fn gzip_members(&mut self, mut data: &[u8]) -> Result<(), FormatError> {
        loop {
            let (start, mut crc) = (self.out.len(), Crc::new());
            let body = after_gzip_header(data).ok_or_else(|| self.damaged("has a bad header"))?;
            let rest = self.stream(body)?;
            crc.update(&self.out[start..]);
            let trailer = [crc.sum(), crc.amount()].map(u32::to_le_bytes);
            data = rest
                .strip_prefix(trailer.as_flattened())
                .ok_or_else(|| self.damaged("does not end with its checksum and length"))?;
            if data.is_empty() {
                return Ok(());
            }
        }
    }

    /// Appends what one stream holds, and returns what follows it.
    fn stream<'a>(&mut self, mut data: &'a [u8]) -> Result<&'a [u8], FormatError> {
        self.state.reset(self.framing == Compression::Zlib);
        let mut chunk = [0; 8192];
        loop {
            let (read, written) = (self.state.total_in(), self.state.total_out());
            let status = self.state.decompress(data, &mut chunk, FlushDecompress::None);
            let status = status.map_err(|_| self.damaged("is damaged"))?;
            let read = (self.state.total_in() - read) as usize;
            let written = (self.state.total_out() - written) as usize;
            data = &data[read..];
            self.append(&chunk[..written])?;
            if status == Status::StreamEnd {
                return Ok(data);
            }
            if read + written == 0 {
                return Err(self.damaged("is cut off"));
            }
        }
    }

    fn append(&mut self, bytes: &[u8]) -> Result<(), FormatError> {
        let (out, (limit, maximum)) = (&mut self.out, self.limit);
        if bytes.len() > maximum - out.len() {
            return Err(FormatError::over_limit("decompressed content", limit, maximum));
        }
        if bytes.len() > out.capacity() - out.len() {
            // `Vec`'s own doubling could overshoot the limit.
            out.reserve_exact(out.len().max(bytes.len()).min(maximum - out.len()));
        }
        out.extend_from_slice(bytes);
        Ok(())
    }

    fn damaged(&self, cause: &'static str) -> FormatError {
        FormatError::new(self.framing.name(), cause)
    }
}

fn after_gzip_header(member: &[u8]) -> Option<&[u8]> {
    let (&[0x1F, 0x8B, 8, flags @ ..0x20, ..], mut rest) = member.split_first_chunk::<10>()? else {
        return None;
    };
    if flags & FEXTRA != 0 {
        let (&length, extra) = rest.split_first_chunk()?;
        rest = extra.get(u16::from_le_bytes(length).into()..)?;
    }
    for _ in [FNAME, FCOMMENT].iter().filter(|&text| flags & text != 0) {
        rest = &rest[memchr::memchr(0, rest)? + 1..];
    }
    rest.get(if flags & FHCRC != 0 { 2 } else { 0 }..)
}
