//! The files that stand for as long as the settings do: descriptors, ESG containers and init containers.

use std::time::Duration;

use bytes::Bytes;
use ipdc_flute::File;
use ipdc_notify::signature::{Signer, Validity};
use ipdc_notify::{InitContainer, MediaType};
use ipdc_wire::{Compression, Timestamp};

/// How often they are signed again.
pub(crate) const RENEWAL_INTERVAL: Duration = Duration::from_secs(15 * 60);

/// For how long a recording of one counts, after the settings have changed.
const VALIDITY: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone)]
pub(crate) struct Document {
    location: String,
    content: Content,
    compression: Option<Compression>,
}

#[derive(Debug, Clone)]
enum Content {
    Signalling(String, Bytes),
    Init(InitContainer),
}

impl Document {
    pub(crate) fn signalling(
        location: impl Into<String>,
        content_type: &MediaType,
        data: impl Into<Bytes>,
    ) -> Self {
        let content = Content::Signalling(content_type.as_str().to_owned(), data.into());
        Self { location: location.into(), content, compression: None }
    }

    pub(crate) const fn init(location: String, init: InitContainer) -> Self {
        Self { location, content: Content::Init(init), compression: None }
    }

    pub(crate) fn compressed(self) -> Self {
        Self { compression: Some(Compression::Gzip), ..self }
    }

    pub(crate) fn to_file(&self, now: Timestamp, signer: Option<&Signer>) -> File {
        let location = self.location.clone();
        let file = match &self.content {
            Content::Init(init) => {
                File::new(location, seal_init(init, now, signer)).content_type(MediaType::INIT)
            }
            Content::Signalling(content_type, data) => {
                let signature = signer
                    .map(|each| each.sign_signalling(&location, content_type, data, validity(now)));
                File::new(location, data.clone())
                    .content_type(content_type.clone())
                    .extensions(signature.unwrap_or_default())
            }
        };
        match self.compression {
            Some(compression) => file.compress(compression),
            None => file,
        }
    }
}

/// The XML of an init container as it goes out at `now`. With a signer it is signed.
pub fn seal_init(init: &InitContainer, now: Timestamp, signer: Option<&Signer>) -> String {
    signer.map_or_else(|| init.emit(), |signer| signer.sign_init(init, validity(now)))
}

fn validity(now: Timestamp) -> Validity {
    Validity::new(now, now + VALIDITY)
}
