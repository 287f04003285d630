//! Decompression, beside flate2's own reader of gzip.
#![no_main]

use std::io::Read;

use ipdc_wire::Compression;

const LIMIT: usize = 1 << 18;

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let mut theirs = Vec::new();
    if flate2::read::MultiGzDecoder::new(data).take(LIMIT as u64).read_to_end(&mut theirs).is_ok()
        && theirs.len() < LIMIT
    {
        assert_eq!(Compression::Gzip.decompress(data, "limit", LIMIT), Ok(theirs));
    }
    for compression in [Compression::Gzip, Compression::Zlib, Compression::Deflate] {
        // Whatever this leaves in the shared state must not reach the next.
        let _ = compression.decompress(data, "limit", LIMIT);
        let packed = compression.compress(data);
        assert_eq!(compression.decompress(&packed, "limit", data.len()).as_deref(), Ok(data));
    }
}
