//! The keys that count: the trusted ones, and the working keys that they have certified and not withdrawn.

use ipdc_notify::NotificationType;
use ipdc_notify::signature::{Certificate, KeyId, PublicKey, Signature};
use ipdc_wire::FormatError;

use super::signed_clock::SignedClock;

/// The keys whose clocks are kept. The one that has been silent longest gives way.
const MAX_SIGNERS: usize = 32;

/// A key, and the trusted key on whose word it counts. That may be the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Identity {
    pub(crate) key: KeyId,
    pub(super) root: KeyId,
}

/// A key of which something has been accepted.
#[derive(Debug)]
pub(super) struct KnownSigner {
    pub(super) identity: Identity,
    /// Whether it may sign emergencies, and so tell the time.
    pub(super) keeps_time: bool,
    pub(super) clock: SignedClock,
}

#[derive(Debug)]
pub(super) struct Keyring {
    trusted: Vec<PublicKey>,
    pub(super) withdrawn: Vec<Identity>,
    pub(super) signers: Vec<KnownSigner>,
    /// Those that have been verified, the latest last.
    certificates: Vec<Certificate>,
    /// The known signers that count no more, until what they have signed is removed.
    pub(super) dismissed: Vec<KeyId>,
}

impl Keyring {
    pub(super) const fn new(trusted: Vec<PublicKey>) -> Self {
        Self {
            trusted,
            withdrawn: Vec::new(),
            signers: Vec::new(),
            certificates: Vec::new(),
            dismissed: Vec::new(),
        }
    }

    /// The key to verify a signature with. A certificate's withdrawals hold whatever becomes of the signature.
    pub(super) fn key_for(
        &mut self,
        signature: &Signature,
        notification_type: NotificationType,
    ) -> Result<(PublicKey, Identity), FormatError> {
        let refuse = |cause: String| FormatError::new("signature", cause);
        let root_id = signature.certificate().map_or(signature.key(), Certificate::issuer);
        let root = *self.root(root_id).ok_or_else(|| {
            refuse(format!("is on the word of the key {root_id}, which is not trusted"))
        })?;
        let mut key = root;
        if let Some(certificate) = signature.certificate() {
            self.take_certificate(certificate, &root)?;
            key = certificate.grant().key;
            if !certificate.grant().covers(notification_type) {
                return Err(refuse(format!(
                    "is by the key {}, which may not sign type {}",
                    key.id(),
                    notification_type.0
                )));
            }
        }
        let identity = Identity { key: key.id(), root: root_id };
        if self.withdrawn.contains(&identity) {
            return Err(refuse(format!("is by the key {}, which has been withdrawn", key.id())));
        }
        Ok((key, identity))
    }

    pub(super) fn root(&self, id: KeyId) -> Option<&PublicKey> {
        self.trusted.iter().find(|key| key.id() == id)
    }

    pub(super) fn signer(&self, key: KeyId) -> Option<&KnownSigner> {
        self.signers.iter().find(|each| each.identity.key == key)
    }

    pub(super) fn add(&mut self, signer: KnownSigner) {
        let worth =
            |&index: &usize| (self.signers[index].keeps_time, self.signers[index].clock.latest);
        if self.signers.len() >= MAX_SIGNERS
            && let Some(index) = (0..self.signers.len()).min_by_key(worth)
        {
            self.signers.remove(index);
        }
        self.signers.push(signer);
    }

    fn take_certificate(
        &mut self,
        certificate: &Certificate,
        root: &PublicKey,
    ) -> Result<(), FormatError> {
        if self.certificates.contains(certificate) {
            return Ok(());
        }
        if !certificate.is_issued_by(root) {
            return Err(FormatError::new("certificate", "is not what the trusted key has signed"));
        }
        if self.certificates.len() >= MAX_SIGNERS {
            self.certificates.remove(0);
        }
        self.certificates.push(certificate.clone());
        for &key in &certificate.grant().withdrawn {
            let identity = Identity { key, root: root.id() };
            if !self.withdrawn.contains(&identity) {
                self.withdrawn.push(identity);
                let known = self.signers.extract_if(.., |each| each.identity == identity);
                self.dismissed.extend(known.map(|each| each.identity.key));
            }
        }
        Ok(())
    }
}
