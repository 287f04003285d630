//! A signature, and its forms in bytes, in text and in XML.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use ipdc_wire::{FormatError, Timestamp};

use super::fields::{Reader, Writer, representable};
use super::{Certificate, KeyId, PublicKey, SecretKey, Subject};
use crate::GenericPart;

const FORMAT: u8 = 0x10;
const IS_TIMED: u8 = 0x01;
const COMMENT: [&str; 2] = ["<!--x-ipdc-signature ", "-->"];

/// The times that a signature gives, on its sender's clock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Validity {
    /// A time that had come when it was signed. Handsets take it as proof of that.
    pub at: Timestamp,
    /// After this it is a recording, and counts no more.
    pub void: Timestamp,
    /// Whether a message's action takes effect at its stamp's `start`, and not at once.
    pub is_timed: bool,
}

impl Validity {
    /// For what takes effect at once.
    pub const fn new(at: Timestamp, void: Timestamp) -> Self {
        Self { at, void, is_timed: false }
    }
}

/// An Ed25519 signature with its times, and with the certificate of its key. Its text is base64.
///
/// Nothing that it says is proven until [`verify`](Self::verify) has passed with a key that is trusted or certified.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Signature {
    key: KeyId,
    validity: Validity,
    lead_seconds: u32,
    ed25519: [u8; 64],
    certificate: Option<Certificate>,
}

impl Signature {
    pub(crate) const ATTRIBUTE: &str = "x-ipdc-signature";
    /// The header of an HTTP answer that has the server's signed time.
    pub const TIME_HEADER: &str = "ipdc-time";

    pub(super) fn new(
        (key, certificate): (&SecretKey, Option<&Certificate>),
        subject: Subject<'_>,
        mut validity: Validity,
        lead: Duration,
    ) -> Result<Self, FormatError> {
        (validity.at, validity.void) = (representable(validity.at), representable(validity.void));
        let mut signature = Self {
            key: key.public().id(),
            validity,
            lead_seconds: lead.as_millis().div_ceil(1000).try_into().unwrap_or(u32::MAX),
            ed25519: [0; 64],
            certificate: certificate.cloned(),
        };
        signature.ed25519 = key.sign(&signature.signed_bytes(subject)?);
        Ok(signature)
    }

    /// The ID of the key that it claims to be from.
    pub const fn key(&self) -> KeyId {
        self.key
    }

    /// Its times.
    pub const fn validity(&self) -> Validity {
        self.validity
    }

    /// How far its sender's clock has been set back. With this added, a key's times never go back.
    pub fn lead(&self) -> Duration {
        Duration::from_secs(self.lead_seconds.into())
    }

    /// The certificate of its key, if that is a working key.
    pub const fn certificate(&self) -> Option<&Certificate> {
        self.certificate.as_ref()
    }

    /// Checks that `key` has signed `subject`. It does not judge the times or the certificate.
    ///
    /// # Errors
    /// If it has not.
    pub fn verify(&self, key: &PublicKey, subject: Subject<'_>) -> Result<(), FormatError> {
        let may_be_timed = matches!(subject, Subject::Message(_) | Subject::Brief(_));
        if key.id() == self.key
            && (may_be_timed || !self.validity.is_timed)
            && key.verifies(&self.signed_bytes(subject)?, &self.ed25519)
        {
            return Ok(());
        }
        Err(FormatError::new("signature", "is wrong: this is not what its key has signed"))
    }

    /// The signature that a generic part has.
    ///
    /// # Errors
    /// If it has none, or a damaged one.
    pub fn of_message(message: &GenericPart) -> Result<Self, FormatError> {
        message.signature.as_deref().ok_or_else(|| FormatError::missing("signature"))?.parse()
    }

    /// Splits XML that ends in a signature's comment into what is before that, and the signature.
    ///
    /// # Errors
    /// If it does not end in one, or in a damaged one.
    pub fn split_comment(xml: &[u8]) -> Result<(&[u8], Self), FormatError> {
        let [opening, closing] = COMMENT.map(str::as_bytes);
        let split = || {
            let body = xml.trim_ascii_end().strip_suffix(closing)?;
            let (before, comment) = body.split_at(memchr::memmem::rfind(body, opening)?);
            Some((before, &comment[opening.len()..]))
        };
        let (before, digits) = split().ok_or_else(|| FormatError::missing("signature"))?;
        Ok((before, Self::from_base64(digits)?))
    }

    /// The comment in which it follows an init container, or stands in an FDT's `File` element.
    pub fn to_comment(&self) -> String {
        format!("{}{self}{}", COMMENT[0], COMMENT[1])
    }

    /// Reads the form that it has in a packet: a length of 2 bytes, its bytes, and any padding.
    ///
    /// # Errors
    /// If it is damaged.
    pub fn parse(bytes: &[u8]) -> Result<Self, FormatError> {
        let (length, rest) = bytes.split_first_chunk().ok_or_else(damaged)?;
        Self::read(rest.get(..u16::from_be_bytes(*length).into()).ok_or_else(damaged)?)
    }

    /// Writes the form that it has in a packet, without padding.
    pub fn emit(&self) -> Vec<u8> {
        let bytes = self.to_bytes();
        [&(bytes.len() as u16).to_be_bytes()[..], &bytes].concat()
    }

    fn from_base64(digits: &[u8]) -> Result<Self, FormatError> {
        Self::read(&BASE64_STANDARD_NO_PAD.decode(digits).map_err(|_| damaged())?)
    }

    fn read(bytes: &[u8]) -> Result<Self, FormatError> {
        let mut input = Reader(bytes);
        let mut read = || {
            let format = input.byte().filter(|format| format & !IS_TIMED == FORMAT)?;
            let (key, at, void) = (KeyId(input.take()?), input.time()?, input.time()?);
            let validity = Validity { at, void, is_timed: format & IS_TIMED != 0 };
            let lead_seconds = u32::from_be_bytes(input.take()?);
            Some(Self { key, validity, lead_seconds, ed25519: input.take()?, certificate: None })
        };
        let mut signature = read().ok_or_else(damaged)?;
        if !input.0.is_empty() {
            signature.certificate = Some(Certificate::parse(input.0)?);
        }
        Ok(signature)
    }

    fn to_bytes(&self) -> Vec<u8> {
        let mut out = Writer::default();
        self.write_fields(&mut out);
        out.put(self.ed25519);
        if let Some(certificate) = &self.certificate {
            certificate.write(&mut out);
        }
        out.0
    }

    fn signed_bytes(&self, subject: Subject<'_>) -> Result<Vec<u8>, FormatError> {
        let mut out = Writer::labelled(subject.label());
        self.write_fields(&mut out);
        subject.write(&mut out).map(|()| out.0)
    }

    fn write_fields(&self, out: &mut Writer) {
        out.put([if self.validity.is_timed { FORMAT | IS_TIMED } else { FORMAT }]);
        out.put(self.key.0);
        out.time(self.validity.at);
        out.time(self.validity.void);
        out.put(self.lead_seconds.to_be_bytes());
    }
}

fn damaged() -> FormatError {
    FormatError::new("signature", "is damaged, or of a later format")
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_STANDARD_NO_PAD.encode(self.to_bytes()))
    }
}

impl FromStr for Signature {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        Self::from_base64(text.as_bytes())
    }
}
