use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use ipdc_wire::FormatError;
use sha2::{Digest as _, Sha256};

use crate::MediaType;

/// The SHA-256 of a part's media type and content. Its text is base64.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    pub(crate) const ATTRIBUTE: &str = "x-ipdc-digest";

    /// The digest of this content.
    pub fn of(content_type: &MediaType, data: &[u8]) -> Self {
        let name = content_type.as_str();
        let hasher = Sha256::new().chain_update((name.len() as u32).to_be_bytes());
        Self(hasher.chain_update(name).chain_update(data).finalize().into())
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_STANDARD_NO_PAD.encode(self.0))
    }
}

impl FromStr for Digest {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let bytes = BASE64_STANDARD_NO_PAD.decode(text).ok().and_then(|each| each.try_into().ok());
        bytes.map(Self).ok_or_else(|| FormatError::bad_value(Self::ATTRIBUTE, text, "a SHA-256"))
    }
}
