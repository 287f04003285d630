//! FDT instances (RFC 3926, 3.4.2).

mod read;
pub(crate) mod write;

use std::borrow::Cow;

pub use read::FdtReader;

use crate::Toi;
use crate::fec::FecAttributes;

/// What an FDT instance says of one file, with the instance's defaults filled in.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileEntry<'a> {
    /// The object that carries the file.
    pub toi: Toi,
    /// `Content-Location`: the file's URI. It is the sender's text, and no safe path.
    pub location: Cow<'a, str>,
    /// `Content-Type`.
    pub content_type: Option<Cow<'a, str>>,
    /// `Content-Encoding`.
    pub content_encoding: Option<Cow<'a, str>>,
    /// `Content-Length`: the file's length before any encoding.
    pub content_length: Option<u64>,
    /// `Transfer-Length`: its length as sent.
    pub transfer_length: Option<u64>,
    /// `Content-MD5`.
    pub md5: Option<[u8; 16]>,
    /// The content of the `File` element, as written.
    pub extensions: &'a str,
    pub(crate) fec: FecAttributes,
}

impl FileEntry<'_> {
    /// `FEC-OTI-FEC-Encoding-ID`.
    pub const fn fec_encoding_id(&self) -> Option<u8> {
        self.fec.encoding_id
    }

    /// `FEC-OTI-Encoding-Symbol-Length`.
    pub const fn symbol_length(&self) -> Option<u16> {
        self.fec.symbol_length
    }
}
