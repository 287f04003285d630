use std::fmt;

use bytes::Bytes;
use ipdc_wire::text::excerpt;
use ipdc_wire::{Compression, Departure, FormatError};

use super::record::Description;
use crate::{SessionId, Toi};

/// What a [`Receiver`](crate::Receiver) has to tell.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event {
    /// A file has arrived whole. Its repeats are dropped.
    Received(Object),
    /// A file or an FDT instance was refused.
    Failed(Failure),
    /// A session broke a rule in a way that could be read past.
    Departure(SessionId, Departure),
    /// Sessions or unfinished objects are being given up to keep to a limit. It is said once for each.
    Crowded(FormatError),
    /// The sender has closed a session.
    Closed(SessionId),
}

/// A received file, decompressed and checked.
#[derive(Debug, Clone)]
pub struct Object {
    pub(super) session: SessionId,
    pub(super) toi: Toi,
    pub(super) description: Box<Description>,
    pub(super) data: Bytes,
}

impl Object {
    /// The session that carried it.
    pub const fn session(&self) -> SessionId {
        self.session
    }

    /// Its TOI.
    pub const fn toi(&self) -> Toi {
        self.toi
    }

    /// Its `Content-Location`. This is the sender's text, and no safe path.
    pub fn location(&self) -> &str {
        self.description.location()
    }

    /// Its `Content-Type`.
    pub fn content_type(&self) -> Option<&str> {
        Some(self.description.content_type()).filter(|text| !text.is_empty())
    }

    /// The content of its `File` element, as written.
    pub fn extensions(&self) -> &str {
        self.description.extensions()
    }

    /// The compression that it travelled in.
    pub fn encoding(&self) -> Option<Compression> {
        self.description.encoding
    }

    /// Whether its FDT entry has a `Content-MD5`, so that no other content could have come under that entry.
    pub fn has_digest(&self) -> bool {
        self.description.has_digest()
    }

    /// Its content.
    pub const fn data(&self) -> &Bytes {
        &self.data
    }
}

/// A file or FDT instance that was refused.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Failure {
    /// The session.
    pub session: SessionId,
    /// The object, or [`Toi::FDT`].
    pub toi: Toi,
    /// The file's `Content-Location`; empty for an FDT instance.
    pub location: String,
    /// The cause.
    pub error: FormatError,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.toi {
            Toi::FDT => write!(f, "FDT of {}: {}", self.session, self.error),
            Toi(toi) => write!(f, "{} (TOI {toi}): {}", excerpt(&self.location), self.error),
        }
    }
}
