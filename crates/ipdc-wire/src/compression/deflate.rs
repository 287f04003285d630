//! Compression on one state for each thread. Setting up a new one costs more than compressing a kilobyte.

use std::cell::Cell;

use flate2::{Compress, Crc, FlushCompress, Status};

use super::Compression;

/// With no name and no time, from an unknown system (RFC 1952, 2.3).
const GZIP_HEADER: [u8; 10] = [0x1F, 0x8B, 8, 0, 0, 0, 0, 0, 0, 0xFF];

thread_local! {
    static SPARE: Cell<Option<Compress>> = const { Cell::new(None) };
}

pub(super) fn run(framing: Compression, data: &[u8]) -> Vec<u8> {
    let (mut out, level) = (Vec::new(), flate2::Compression::default());
    if framing == Compression::Zlib {
        // It is rare, and its wrapper is a part of the state.
        stream(&mut Compress::new(level, true), data, &mut out);
        return out;
    }
    let mut state =
        SPARE.try_with(Cell::take).ok().flatten().unwrap_or_else(|| Compress::new(level, false));
    if framing == Compression::Gzip {
        out.extend(GZIP_HEADER);
    }
    stream(&mut state, data, &mut out);
    if framing == Compression::Gzip {
        let mut crc = Crc::new();
        crc.update(data);
        out.extend([crc.sum(), crc.amount()].map(u32::to_le_bytes).as_flattened());
    }
    state.reset();
    SPARE.try_with(|spare| spare.set(Some(state))).ok();
    out
}

fn stream(state: &mut Compress, data: &[u8], out: &mut Vec<u8>) {
    loop {
        let rest = &data[state.total_in() as usize..];
        out.reserve(rest.len() / 2 + 512);
        let status = state
            .compress_vec(rest, out, FlushCompress::Finish)
            .expect("the state is fresh, and has room");
        if status == Status::StreamEnd {
            return;
        }
    }
}

/// False for data that is random or compressed already: all byte values are about as frequent, and no run of them recurs.
pub(super) fn may_shrink(data: &[u8]) -> bool {
    /// Less tells nothing, and takes little time to try.
    const MIN_LENGTH: usize = 512;
    /// Each piece is judged by itself, since deflate has a code for each block.
    const PIECE: usize = 16 << 10;
    if data.len() < MIN_LENGTH {
        return true;
    }
    data.chunks(PIECE).any(is_uneven) || has_repeats(data)
}

/// Whether two of its bytes are equal clearly more often than one time in 256. Otherwise no code for single bytes saves 3%.
fn is_uneven(bytes: &[u8]) -> bool {
    let mut counts = [0u32; 256];
    bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    let equal_pairs: u64 =
        counts.iter().map(|&count| u64::from(count) * u64::from(count.saturating_sub(1))).sum();
    let pairs = bytes.len() as u64 * (bytes.len() as u64 - 1);
    256 * equal_pairs > pairs + pairs / 6
}

/// Whether four bytes recur. Only those that begin with one of 16 values are looked at, which are the same in each copy.
fn has_repeats(bytes: &[u8]) -> bool {
    let (mut seen, mut repeats) = ([0u32; 2048], 0);
    for &word in bytes.array_windows::<4>().filter(|word| word[0] & 0x0F == 0x05) {
        let word = u32::from_le_bytes(word);
        let slot = &mut seen[(word.wrapping_mul(0x9E37_79B1) >> 21) as usize];
        repeats += usize::from(std::mem::replace(slot, word) == word);
    }
    // About a hundredth of it.
    repeats > bytes.len() / 1600
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    fn noise(length: usize) -> Vec<u8> {
        let next =
            |state: &u64| Some(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1));
        std::iter::successors(Some(length as u64), next)
            .skip(2)
            .map(|state| (state >> 56) as u8)
            .take(length)
            .collect()
    }

    #[test]
    fn a_state_that_is_used_again_writes_what_flate2_reads() {
        for data in [noise(0), b"flood ".repeat(9000), noise(300_000), noise(1)] {
            let (gzip, zlib, bare) = (
                run(Compression::Gzip, &data),
                run(Compression::Zlib, &data),
                run(Compression::Deflate, &data),
            );
            let readers: [Box<dyn Read>; 3] = [
                Box::new(flate2::read::GzDecoder::new(&gzip[..])),
                Box::new(flate2::read::ZlibDecoder::new(&zlib[..])),
                Box::new(flate2::read::DeflateDecoder::new(&bare[..])),
            ];
            for mut reader in readers {
                let mut read = Vec::new();
                reader.read_to_end(&mut read).unwrap();
                assert!(read == data);
            }
        }
    }

    #[test]
    fn only_what_looks_random_throughout_is_not_tried() {
        for length in [1024, 5000, 1 << 20] {
            assert!(!may_shrink(&noise(length)), "{length}");
        }
        let sevens = Vec::from_iter(noise(2000).iter().map(|byte| byte & 0x7F));
        let text_at_the_end = [noise(100_000), b"flood ".repeat(2000)].concat();
        for data in [
            sevens,
            text_at_the_end,
            noise(20_000).repeat(2),
            Vec::from_iter((0..=255).cycle().take(4096)),
        ] {
            assert!(may_shrink(&data), "{}", data.len());
        }
    }
}
