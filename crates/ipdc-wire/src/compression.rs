use std::io::{Read, Write};

use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};

use crate::FormatError;

/// A content encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Compression {
    /// RFC 1952.
    Gzip,
    /// RFC 1950.
    Zlib,
    /// RFC 1951, with no wrapper.
    Deflate,
}

impl Compression {
    /// The encoding called `name`, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        let name = name.trim();
        let is = |known: &str| name.eq_ignore_ascii_case(known);
        let known = [Self::Gzip, Self::Zlib, Self::Deflate];
        known.into_iter().find(|each| is(each.name())).or(is("x-gzip").then_some(Self::Gzip))
    }

    /// Its name in a `Content-Encoding`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zlib => "zlib",
            Self::Deflate => "deflate",
        }
    }

    /// The encoding that the first bytes of `data` announce, where they announce one.
    pub fn sniff(data: &[u8]) -> Option<Self> {
        match *data {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            [cmf, flg, ..] if cmf & 0x8F == 8 && u16::from_be_bytes([cmf, flg]) % 31 == 0 => {
                Some(Self::Zlib)
            }
            _ => None,
        }
    }

    /// Compresses `data`.
    pub fn compress(self, data: &[u8]) -> Vec<u8> {
        fn fill<W: Write>(mut encoder: W, data: &[u8]) -> std::io::Result<W> {
            encoder.write_all(data).map(|()| encoder)
        }
        let (out, level) = (Vec::new(), flate2::Compression::default());
        match self {
            Self::Gzip => fill(GzEncoder::new(out, level), data).and_then(GzEncoder::finish),
            Self::Zlib => fill(ZlibEncoder::new(out, level), data).and_then(ZlibEncoder::finish),
            Self::Deflate => {
                fill(DeflateEncoder::new(out, level), data).and_then(DeflateEncoder::finish)
            }
        }
        .expect("writing to a Vec cannot fail")
    }

    /// Decompresses `data`, never holding more than `maximum` bytes of output.
    ///
    /// # Errors
    /// If `data` is damaged, or would grow past `maximum`; `limit` is that setting's name.
    pub fn decompress(
        self,
        data: &[u8],
        limit: &'static str,
        maximum: usize,
    ) -> Result<Vec<u8>, FormatError> {
        let inflate = |decoder: &mut dyn Read| self.read_bounded(decoder, limit, maximum);
        match self {
            Self::Gzip => inflate(&mut MultiGzDecoder::new(data)),
            Self::Zlib => inflate(&mut ZlibDecoder::new(data)),
            // FLUTE's "deflate" is bare, HTTP's has the zlib wrapper, and senders use both.
            Self::Deflate if Self::sniff(data) == Some(Self::Zlib) => {
                inflate(&mut ZlibDecoder::new(data))
                    .or_else(|error| inflate(&mut DeflateDecoder::new(data)).map_err(|_| error))
            }
            Self::Deflate => inflate(&mut DeflateDecoder::new(data)),
        }
    }

    fn read_bounded(
        self,
        decoder: &mut dyn Read,
        limit: &'static str,
        maximum: usize,
    ) -> Result<Vec<u8>, FormatError> {
        let mut out = Vec::new();
        let mut chunk = [0; 8192];
        loop {
            let read = decoder
                .read(&mut chunk)
                .map_err(|error| FormatError::new(self.name(), error.to_string()))?;
            if read == 0 {
                out.shrink_to_fit();
                return Ok(out);
            }
            if read > maximum - out.len() {
                return Err(FormatError::over_limit("decompressed content", limit, maximum));
            }
            if read > out.capacity() - out.len() {
                // `Vec`'s own doubling could overshoot the limit.
                out.reserve_exact(out.len().max(read).min(maximum - out.len()));
            }
            out.extend_from_slice(&chunk[..read]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Compression::*;

    /// "hello" as Python's zlib writes it.
    const ZLIB: [u8; 13] = [0x78, 0x9C, 0xCB, 0x48, 0xCD, 0xC9, 0xC9, 7, 0, 6, 0x2C, 2, 0x15];

    #[test]
    fn deflate_is_read_bare_and_wrapped() {
        assert_eq!(Deflate.decompress(&ZLIB, "size", 5).unwrap(), b"hello");
        assert_eq!(Deflate.decompress(&ZLIB[2..9], "size", 5).unwrap(), b"hello");
    }

    #[test]
    fn a_bomb_is_refused_by_name() {
        let bomb = Gzip.compress(&vec![0; 1 << 20]);
        let error = Gzip.decompress(&bomb, "object_size", (1 << 20) - 1).unwrap_err();
        assert_eq!(error.limit(), Some("object_size"));
        assert_eq!(Gzip.decompress(&bomb, "object_size", 1 << 20).unwrap().len(), 1 << 20);
    }

    #[test]
    fn cut_off_data_is_an_error() {
        let text: Vec<u8> = (0..2000u32).flat_map(|n| (n * n).to_le_bytes()).collect();
        for encoding in [Gzip, Zlib, Deflate] {
            let packed = encoding.compress(&text);
            let cut = &packed[..packed.len() / 2];
            assert!(encoding.decompress(cut, "size", 1 << 20).is_err(), "{encoding:?}");
        }
    }
}
