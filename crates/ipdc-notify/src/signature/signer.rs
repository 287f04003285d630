use std::sync::Arc;
use std::time::Duration;

use ipdc_wire::{FormatError, ParseContext, Timestamp};

use super::{Certificate, KeyId, SecretKey, Signature, Subject, Validity};
use crate::container::as_written;
use crate::{GenericPart, InitContainer, NotificationType, References};

/// For how long a signed time counts.
const TIME_VALIDITY: Duration = Duration::from_secs(60);

/// A key that signs, with its certificate if handsets do not trust it directly. Clones share the key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Signer {
    key: Arc<SecretKey>,
    certificate: Option<Arc<Certificate>>,
    lead: Duration,
}

impl Signer {
    /// Signs with a key that handsets trust.
    pub fn new(key: SecretKey) -> Self {
        Self { key: key.into(), certificate: None, lead: Duration::ZERO }
    }

    /// Makes it a working key.
    ///
    /// # Errors
    /// If the certificate is of another key.
    pub fn with_certificate(self, certificate: Certificate) -> Result<Self, FormatError> {
        let certified = certificate.grant().key;
        if certified != self.key.public() {
            let cause = format!("is of the key {}, and not of {}", certified.id(), self.id());
            return Err(FormatError::new("certificate", cause));
        }
        Ok(Self { certificate: Some(certificate.into()), ..self })
    }

    /// Says how far the clock has been set back since this key first signed. A headend keeps that up by itself.
    #[must_use]
    pub fn with_lead(self, lead: Duration) -> Self {
        Self { lead, ..self }
    }

    /// What [`with_lead`](Self::with_lead) has set.
    pub const fn lead(&self) -> Duration {
        self.lead
    }

    /// The ID of its key.
    pub fn id(&self) -> KeyId {
        self.key.public().id()
    }

    /// Its certificate, if it is a working key.
    pub fn certificate(&self) -> Option<&Certificate> {
        self.certificate.as_deref()
    }

    /// Whether it may sign this type at all.
    pub fn covers(&self, notification_type: NotificationType) -> bool {
        self.certificate().is_none_or(|each| each.grant().covers(notification_type))
    }

    /// Checks that handsets take its signature on this type at `time`.
    ///
    /// # Errors
    /// If its certificate does not cover the type or the time.
    pub fn check(
        &self,
        notification_type: NotificationType,
        time: Timestamp,
    ) -> Result<(), FormatError> {
        if self.covers(notification_type) {
            return self.check_period(time);
        }
        let cause = format!("does not let the key {} sign type {}", self.id(), notification_type.0);
        Err(FormatError::new("certificate", cause))
    }

    /// Checks that handsets take any signature of it at `time`.
    ///
    /// # Errors
    /// If its certificate has not begun, or has run out.
    pub fn check_period(&self, time: Timestamp) -> Result<(), FormatError> {
        let Some(grant) = self.certificate().map(Certificate::grant) else { return Ok(()) };
        let cause = if time + self.lead < *grant.period.start() {
            format!("begins only at {:.0}", grant.period.start())
        } else if time > *grant.period.end() {
            format!("ends at {:.0}, which is before {time:.0}; issue a new one", grant.period.end())
        } else {
            return Ok(());
        };
        Err(FormatError::new("certificate", cause))
    }

    /// Signs a message. One that lacks its type, ID, version or stamp stays unsigned.
    pub fn sign_message(&self, message: GenericPart, validity: Validity) -> GenericPart {
        self.sign_generic(message, validity, |written| Subject::Message(written))
    }

    /// Signs the brief of a large alert.
    pub fn sign_brief(&self, brief: GenericPart, validity: Validity) -> GenericPart {
        self.sign_generic(brief, validity, |written| Subject::Brief(written))
    }

    /// An init container's XML, with its signature behind it.
    pub fn sign_init(&self, init: &InitContainer, validity: Validity) -> String {
        let xml = init.emit();
        let subject = Subject::Init(init.notification_type, xml.as_bytes());
        let comment = self.sign_bytes(subject, validity).to_comment();
        xml + &comment
    }

    /// The content of the `File` element of a descriptor or an ESG container. `data` is not compressed.
    pub fn sign_signalling(
        &self,
        location: &str,
        content_type: &str,
        data: &[u8],
        validity: Validity,
    ) -> String {
        self.sign_bytes(Subject::Signalling { location, content_type, data }, validity).to_comment()
    }

    /// Signs that it is `now`. `None` if handsets would not take that from this key.
    pub fn sign_time(&self, now: Timestamp) -> Option<Signature> {
        self.check(NotificationType::EMERGENCY, now).ok()?;
        Some(self.sign_bytes(Subject::Time, Validity::new(now, now + TIME_VALIDITY)))
    }

    fn sign_generic(
        &self,
        mut message: GenericPart,
        validity: Validity,
        subject: fn(&GenericPart) -> Subject<'_>,
    ) -> GenericPart {
        message.references = as_read(message.references);
        for part in message.payload.iter_mut().chain(&mut message.media) {
            if let Some(container) = part.container() {
                *part = part.clone().in_container(container.trim());
            }
        }
        let signature = self.sign(subject(&as_written(&message)), validity);
        message.signature = signature.ok().map(|signature| signature.to_string());
        message
    }

    fn sign_bytes(&self, subject: Subject<'_>, validity: Validity) -> Signature {
        self.sign(subject, validity).expect("only a message can lack a field")
    }

    fn sign(&self, subject: Subject<'_>, validity: Validity) -> Result<Signature, FormatError> {
        Signature::new((&self.key, self.certificate()), subject, validity, self.lead)
    }
}

/// References as a receiver gets them: XML keeps no empty one, no space at their ends, and not every character.
fn as_read(references: References) -> References {
    if references == References::default() {
        return references;
    }
    let written = GenericPart { references, ..GenericPart::default() };
    let read = GenericPart::parse(written.emit().as_bytes(), &mut ParseContext::default());
    read.unwrap_or(written).references
}
