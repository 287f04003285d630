use std::ops::RangeInclusive;

use ipdc_wire::{FormatError, Timestamp};

use super::fields::{Reader, Writer, representable};
use super::keys::{read_pem, write_pem};
use super::{KeyId, PublicKey, SecretKey};
use crate::NotificationType;

const FORMAT: u8 = 0x10;
const LABEL: &str = "ipdc certificate 1";
const PEM_LABEL: &str = "IPDC CERTIFICATE";
/// Of types, and of withdrawn keys. With more, a signed time would not fit the smallest packet.
const MAX_LISTED: usize = 16;

/// What a [`Certificate`] says.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grant {
    /// The working key.
    pub key: PublicKey,
    /// When that key may sign.
    pub period: RangeInclusive<Timestamp>,
    /// The notification types that it may sign, at most 16. None stands for all.
    pub types: Vec<NotificationType>,
    /// The keys that count no more once a handset has heard this, at most 16.
    pub withdrawn: Vec<KeyId>,
}

impl Grant {
    /// Lets `key` sign every type during `period`, and withdraws nothing.
    pub const fn new(key: PublicKey, period: RangeInclusive<Timestamp>) -> Self {
        Self { key, period, types: Vec::new(), withdrawn: Vec::new() }
    }

    /// Whether its key may sign messages and the init container of this type. With the right to
    /// emergencies comes that to briefs, signalling and the time.
    pub fn covers(&self, notification_type: NotificationType) -> bool {
        self.types.is_empty() || self.types.contains(&notification_type)
    }

    fn check(&self) -> Result<(), FormatError> {
        let cause = if self.types.len() > MAX_LISTED || self.withdrawn.len() > MAX_LISTED {
            "lists more than 16 types, or more than 16 withdrawn keys"
        } else if self.period.is_empty() {
            "ends before it begins"
        } else if self.withdrawn.contains(&self.key.id()) {
            "withdraws the key that it certifies"
        } else {
            return Ok(());
        };
        Err(FormatError::new("certificate", cause))
    }
}

/// A trusted key's word that a working key may sign. It travels with every signature of that key.
///
/// ```
/// use ipdc_notify::signature::{Certificate, Grant, SecretKey, Signer};
/// use ipdc_notify::{NotificationType, Timestamp};
///
/// let (root, quiz) = (SecretKey::from_seed(&[1; 32]), SecretKey::from_seed(&[2; 32]));
/// let [start, end] = [1_800_000_000, 1_830_000_000].map(Timestamp::from_unix_seconds);
/// let mut grant = Grant::new(quiz.public(), start..=end);
/// grant.types = vec![NotificationType(300)];
///
/// let signer = Signer::new(quiz).with_certificate(Certificate::issue(&root, grant)?)?;
/// assert!(signer.check(NotificationType::EMERGENCY, start).is_err());
/// # Ok::<(), ipdc_notify::FormatError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Certificate {
    issuer: KeyId,
    grant: Grant,
    signature: [u8; 64],
}

impl Certificate {
    /// Signs a grant with a key that handsets trust.
    ///
    /// # Errors
    /// If it lists too much, ends before it begins, or withdraws its own key.
    pub fn issue(issuer: &SecretKey, mut grant: Grant) -> Result<Self, FormatError> {
        grant.period = representable(*grant.period.start())..=representable(*grant.period.end());
        grant.check()?;
        let mut certificate = Self { issuer: issuer.public().id(), grant, signature: [0; 64] };
        certificate.signature = issuer.sign(&certificate.signed_bytes());
        Ok(certificate)
    }

    /// The ID of the key that it claims to be from.
    pub const fn issuer(&self) -> KeyId {
        self.issuer
    }

    /// What it says. That is proven only once [`is_issued_by`](Self::is_issued_by) has said so.
    pub const fn grant(&self) -> &Grant {
        &self.grant
    }

    /// Whether this key has signed it.
    pub fn is_issued_by(&self, key: &PublicKey) -> bool {
        key.id() == self.issuer && key.verifies(&self.signed_bytes(), &self.signature)
    }

    /// Reads the file that `ipdc key certify` writes.
    ///
    /// # Errors
    /// If it is no certificate, or is damaged.
    pub fn from_pem(file: &[u8]) -> Result<Self, FormatError> {
        Self::parse(&read_pem(file, PEM_LABEL)?)
    }

    /// The text of its PEM file.
    pub fn to_pem(&self) -> String {
        let mut out = Writer::default();
        self.write(&mut out);
        write_pem(&out.0, PEM_LABEL)
    }

    pub(super) fn parse(bytes: &[u8]) -> Result<Self, FormatError> {
        let read = |mut input: Reader<'_>| {
            input.byte().filter(|&format| format == FORMAT)?;
            let issuer = KeyId(input.take()?);
            let key = PublicKey::from_bytes(&input.take()?).ok()?;
            let mut grant = Grant::new(key, input.time()?..=input.time()?);
            grant.types = input.short_list(|bytes| NotificationType(u16::from_be_bytes(bytes)))?;
            grant.withdrawn = input.short_list(KeyId)?;
            let signature = input.take()?;
            input.0.is_empty().then_some(Self { issuer, grant, signature })
        };
        let certificate = read(Reader(bytes))
            .ok_or_else(|| FormatError::new("certificate", "is damaged, or of a later format"))?;
        certificate.grant.check().map(|()| certificate)
    }

    pub(super) fn write(&self, out: &mut Writer) {
        self.write_fields(out);
        out.put(self.signature);
    }

    fn signed_bytes(&self) -> Vec<u8> {
        let mut out = Writer::labelled(LABEL);
        self.write_fields(&mut out);
        out.0
    }

    fn write_fields(&self, out: &mut Writer) {
        let Grant { key, period, types, withdrawn } = &self.grant;
        out.put([FORMAT]);
        out.put(self.issuer.0);
        out.put(key.to_bytes());
        out.time(*period.start());
        out.time(*period.end());
        out.put([types.len() as u8]);
        types.iter().for_each(|each| out.put(each.0.to_be_bytes()));
        out.put([withdrawn.len() as u8]);
        withdrawn.iter().for_each(|each| out.put(each.0));
    }
}
