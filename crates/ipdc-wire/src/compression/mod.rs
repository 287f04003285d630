mod deflate;
mod inflate;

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
        deflate::run(self, data)
    }

    /// Compresses `data`, unless that would not save more than `cost` bytes. Data that looks random is not even tried.
    pub fn compress_if_smaller(self, data: &[u8], cost: usize) -> Option<Vec<u8>> {
        let packed = deflate::may_shrink(data).then(|| self.compress(data))?;
        (packed.len() + cost < data.len()).then_some(packed)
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
        let read_as = |framing: Self| inflate::run(framing, data, (limit, maximum));
        match self {
            // FLUTE's "deflate" is bare, HTTP's has the zlib wrapper, and senders use both.
            Self::Deflate if Self::sniff(data) == Some(Self::Zlib) => {
                read_as(Self::Zlib).or_else(|error| read_as(Self::Deflate).map_err(|_| error))
            }
            _ => read_as(self),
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
    fn gzip_is_read_with_every_optional_field_and_in_several_members() {
        // By RFC 1952: FHCRC, FEXTRA, FNAME and FCOMMENT, and the CRC-32 and length of "hello".
        let header = b"\x1F\x8B\x08\x1E\0\0\0\0\0\x03\x04\0AP\0\0name\0comment\0\x30\x35";
        let member = [header, &ZLIB[2..9], b"\x86\xA6\x10\x36\x05\0\0\0"].concat();
        assert_eq!(Gzip.decompress(&member.repeat(2), "size", 10).unwrap(), b"hellohello");
        for end in 0..member.len() {
            assert!(Gzip.decompress(&member[..end], "size", 10).is_err(), "cut at {end}");
        }
        for from_the_end in [1, 5] {
            let mut damaged = member.clone();
            damaged[member.len() - from_the_end] ^= 1;
            assert!(Gzip.decompress(&damaged, "size", 10).is_err());
        }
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
