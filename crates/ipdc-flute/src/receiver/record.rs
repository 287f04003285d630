//! The FDT database: what a receiver remembers of each announced file.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use ipdc_wire::{Compression, FormatError, Timestamp};
use md5::{Digest, Md5};

use super::Cause;
use crate::FileEntry;
use crate::fec::FecAttributes;

#[derive(Debug)]
pub(super) struct Record {
    pub(super) identity: Identity,
    /// On the receiver's clock.
    pub(super) expires: Timestamp,
    /// When an FDT instance last named it.
    pub(super) announced: Timestamp,
    pub(super) state: State,
}

#[derive(Debug)]
pub(super) enum State {
    Wanted(Box<Description>),
    /// Delivered, skipped or refused: its packets are dropped.
    Settled,
    /// Settled, but to be put to the policy again when it is next announced.
    Reconsider,
}

impl Record {
    /// A table slot, with the slack of a table that has just doubled.
    pub(super) const SLOT: usize = 2 * (size_of::<Self>() + size_of::<crate::Toi>());

    pub(super) fn wanted(&self) -> Option<&Description> {
        match &self.state {
            State::Wanted(description) => Some(description),
            State::Settled | State::Reconsider => None,
        }
    }

    pub(super) fn wanted_mut(&mut self) -> Option<&mut Description> {
        match &mut self.state {
            State::Wanted(description) => Some(description),
            State::Settled | State::Reconsider => None,
        }
    }

    pub(super) fn cost(&self) -> usize {
        Self::SLOT + self.wanted().map_or(0, Description::cost)
    }
}

/// Digests of what an FDT may add to, but never change (RFC 3926, 3.3). Zero is "not said".
///
/// A sender that changes one has reused the TOI, by wrapping or by restarting.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Identity([u32; 4]);

impl Identity {
    const MD5: usize = 2;

    pub(super) fn of(entry: &FileEntry<'_>, hasher: &RandomState) -> Self {
        fn digest(hasher: &RandomState, value: Option<impl Hash>) -> u32 {
            value.map_or(0, |value| (hasher.hash_one(value) as u32).max(1))
        }
        Self([
            digest(hasher, Some(&entry.location)),
            digest(hasher, entry.content_length),
            digest(hasher, entry.md5),
            digest(hasher, Some(entry.extensions.trim_ascii()).filter(|xml| !xml.is_empty())),
        ])
    }

    /// One that contradicts that of every entry which differs in anything.
    pub(super) fn exact(entry: &FileEntry<'_>, hasher: &RandomState) -> Self {
        let FileEntry { location, content_type, content_encoding, extensions, fec, md5, .. } =
            entry;
        let lengths = (entry.content_length, entry.transfer_length);
        let digest = hasher.hash_one((
            location,
            content_type,
            content_encoding,
            extensions,
            fec,
            md5,
            lengths,
        ));
        Self([digest as u32 | 1, (digest >> 32) as u32 | 1, md5.is_some().into(), 0])
    }

    pub(super) fn contradicts(self, other: Self) -> bool {
        self.0.into_iter().zip(other.0).any(|(a, b)| a != 0 && b != 0 && a != b)
    }

    /// Whether equal identities mean equal content.
    pub(super) const fn covers_content(self) -> bool {
        self.0[Self::MD5] != 0
    }

    pub(super) fn complement(&mut self, other: Self) {
        self.0 = std::array::from_fn(|index| self.0[index].max(other.0[index]));
    }
}

/// A wanted file's FDT entry, kept in one allocation until the file arrives.
#[derive(Debug, Clone)]
pub(super) struct Description {
    /// Location, content type and extensions, end to end.
    text: String,
    type_at: usize,
    extensions_at: usize,
    pub(super) content_length: Option<u64>,
    transfer_length: Option<u64>,
    md5: Option<[u8; 16]>,
    pub(super) encoding: Option<Compression>,
    pub(super) fec: FecAttributes,
    pub(super) urgent: bool,
    /// Why packets of it were last put aside or dropped.
    pub(super) obstacle: Option<Cause>,
}

impl Description {
    pub(super) fn new(entry: &FileEntry<'_>, urgent: bool) -> Result<Self, FormatError> {
        let encoding = match entry.content_encoding.as_deref().map(str::trim) {
            None | Some("" | "identity" | "null") => None,
            Some(name) => Some(Compression::from_name(name).ok_or_else(|| {
                FormatError::bad_value("Content-Encoding", name, "gzip, zlib or deflate")
            })?),
        };
        let content_type = entry.content_type.as_deref().unwrap_or_default();
        Ok(Self {
            text: [&entry.location, content_type, entry.extensions].concat(),
            type_at: entry.location.len(),
            extensions_at: entry.location.len() + content_type.len(),
            content_length: entry.content_length,
            transfer_length: entry.transfer_length,
            md5: entry.md5,
            encoding,
            fec: entry.fec,
            urgent,
            obstacle: None,
        })
    }

    /// Keeps what an earlier entry for the same file said and this one leaves out.
    pub(super) fn complement(&mut self, earlier: &Self) {
        if self.content_type().is_empty() || self.extensions().is_empty() {
            let either = |own: fn(&Self) -> &str| {
                if own(self).is_empty() { own(earlier) } else { own(self) }
            };
            let content_type = either(Self::content_type);
            let extensions_at = self.type_at + content_type.len();
            self.text = [self.location(), content_type, either(Self::extensions)].concat();
            self.extensions_at = extensions_at;
        }
        self.content_length = self.content_length.or(earlier.content_length);
        self.transfer_length = self.transfer_length.or(earlier.transfer_length);
        self.md5 = self.md5.or(earlier.md5);
        self.encoding = self.encoding.or(earlier.encoding);
        self.urgent |= earlier.urgent;
        // The packets that waited for a renewal are taken now.
        self.obstacle = earlier.obstacle.filter(|&cause| cause != Cause::ExpiredFdt);
        if self.fec.symbol_length.is_none() {
            self.fec = earlier.fec;
        }
    }

    pub(super) fn location(&self) -> &str {
        &self.text[..self.type_at]
    }

    pub(super) fn content_type(&self) -> &str {
        &self.text[self.type_at..self.extensions_at]
    }

    pub(super) fn extensions(&self) -> &str {
        &self.text[self.extensions_at..]
    }

    pub(super) const fn has_digest(&self) -> bool {
        self.md5.is_some()
    }

    pub(super) fn cost(&self) -> usize {
        size_of::<Self>() + self.text.len()
    }

    pub(super) fn transfer_length(&self) -> Option<u64> {
        self.transfer_length.or(self.content_length.filter(|_| self.encoding.is_none()))
    }

    /// What keeps packets with this codepoint and no EXT_FTI from being placed.
    pub(super) fn missing_oti(&self, codepoint: u8) -> Cause {
        let missing = match self.transfer_length() {
            Some(_) => Cause::NoFecParameters,
            None => Cause::NoTransferLength,
        };
        Cause::of_scheme(self.fec.encoding_id.unwrap_or(codepoint)).unwrap_or(missing)
    }

    /// Decompresses the file to at most `maximum` bytes, the value of `limit`, and checks it.
    pub(super) fn decode(
        &self,
        transferred: Vec<u8>,
        (limit, maximum): (&'static str, usize),
    ) -> Result<Vec<u8>, FormatError> {
        let inflate = |encoding: Compression| encoding.decompress(&transferred, limit, maximum);
        let inflated =
            self.encoding.filter(|_| !transferred.is_empty()).map(inflate).transpose()?;
        let content = inflated.as_ref().unwrap_or(&transferred);
        // Senders differ on whether length and digest are of the file or of what is sent.
        let forms = || [content].into_iter().chain(inflated.as_ref().map(|_| &transferred));
        if self.content_length.is_some_and(|length| forms().all(|form| form.len() as u64 != length))
        {
            return Err(FormatError::new("Content-Length", "differs from the length received"));
        }
        if self.md5.is_some_and(|md5| forms().all(|form| Md5::digest(form)[..] != md5)) {
            return Err(FormatError::new(
                "Content-MD5",
                "differs from the digest of what was received",
            ));
        }
        Ok(inflated.unwrap_or(transferred))
    }
}
