use std::borrow::Cow;
use std::time::Duration;

use bytes::Bytes;
use ipdc_wire::Compression;
use md5::{Digest, Md5};

/// A file to send.
#[derive(Debug, Clone)]
#[must_use]
pub struct File {
    pub(super) location: Cow<'static, str>,
    pub(super) data: Bytes,
    pub(super) content_type: Option<Cow<'static, str>>,
    pub(super) extensions: String,
    pub(super) compression: Option<Compression>,
    pub(super) priority: Priority,
    pub(super) lead_interval: Option<Duration>,
    encoded: Option<Box<Encoded>>,
}

/// What takes long to work out of a large file.
#[derive(Debug, Clone)]
struct Encoded {
    data: Bytes,
    encoding: Option<Compression>,
    md5: [u8; 16],
}

/// How soon and how often a file is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
#[non_exhaustive]
pub enum Priority {
    /// After other new files, ahead of repeats.
    #[default]
    Normal,
    /// Like an urgent file the first time, and like a normal one after that.
    First,
    /// Ahead of everything else, under an FDT instance of its own, and repeated more often.
    Urgent,
}

impl File {
    /// The file `data`, announced under the URI `location`.
    pub fn new(location: impl Into<Cow<'static, str>>, data: impl Into<Bytes>) -> Self {
        Self {
            location: location.into(),
            data: data.into(),
            content_type: None,
            extensions: String::new(),
            compression: None,
            priority: Priority::Normal,
            lead_interval: None,
            encoded: None,
        }
    }

    /// Makes it urgent, and has it queue with the short files whatever its size. It is repeated no
    /// more often than `interval`. Only [`Sender::insert`](crate::Sender::insert) heeds this.
    #[doc(hidden)]
    pub fn leading(self, interval: Duration) -> Self {
        Self { priority: Priority::Urgent, lead_interval: Some(interval), ..self }
    }

    /// The URI that it is announced under.
    #[must_use]
    pub fn location(&self) -> &str {
        &self.location
    }

    /// Its media type.
    pub fn content_type(self, content_type: impl Into<Cow<'static, str>>) -> Self {
        Self { content_type: Some(content_type.into()), ..self }
    }

    /// XML elements to put inside its `File` element.
    pub fn extensions(self, xml: impl Into<String>) -> Self {
        Self { extensions: xml.into(), ..self }
    }

    /// Compresses it, if that saves airtime.
    pub fn compress(self, compression: Compression) -> Self {
        Self { compression: Some(compression), encoded: None, ..self }
    }

    /// Its priority.
    pub fn priority(self, priority: Priority) -> Self {
        Self { priority, ..self }
    }

    /// Compresses and digests it now, so that inserting it into a [`Sender`](crate::Sender) is quick.
    /// Call it last, on a thread that sends nothing.
    pub fn prepare(self) -> Self {
        let ((data, encoding), md5) = (self.encoded(), self.md5());
        Self { encoded: Some(Box::new(Encoded { data, encoding, md5 })), ..self }
    }

    pub(super) fn md5(&self) -> [u8; 16] {
        self.encoded.as_ref().map_or_else(|| Md5::digest(&self.data).into(), |encoded| encoded.md5)
    }

    /// The bytes to send, and their encoding.
    pub(super) fn encoded(&self) -> (Bytes, Option<Compression>) {
        /// What saying so costs in the FDT.
        const ANNOUNCEMENT: usize = r#" Content-Encoding="gzip""#.len();
        if let Some(encoded) = &self.encoded {
            return (encoded.data.clone(), encoded.encoding);
        }
        match self.compression.and_then(|each| each.compress_if_smaller(&self.data, ANNOUNCEMENT)) {
            Some(packed) => (packed.into(), self.compression),
            _ => (self.data.clone(), None),
        }
    }
}
