//! Signatures: this project's addition to TS 102 832, by which a handset shows only what its authority sent.
//!
//! This module has the keys and the formats. A headend signs with a [`Signer`] in its settings, and a receiver
//! that is given a [`PublicKey`] verifies by itself, and also refuses recordings. `docs/signatures.md` gives every byte.
//!
//! ```
//! use ipdc_notify::signature::{SecretKey, Signature, Signer, Subject, Validity};
//! use ipdc_notify::{Message, MessageKey, Stamp, Timestamp, Version};
//!
//! // A real key is made from the system's random bytes, or read with `SecretKey::from_pem`.
//! let key = SecretKey::from_seed(&[7; 32]);
//! let (public, now) = (key.public(), Timestamp::from_unix_seconds(1_800_000_000));
//! let mut message = Message::new(MessageKey::new(3, 1), Version(1));
//! message.stamp = Some(Stamp::new(now).into());
//!
//! let validity = Validity::new(now, now + std::time::Duration::from_secs(3600));
//! let signed = Signer::new(key).sign_message(message.into(), validity);
//! let signature = Signature::of_message(&signed)?;
//! assert!(signature.verify(&public, Subject::Message(&signed)).is_ok());
//! # Ok::<(), ipdc_notify::FormatError>(())
//! ```

mod certificate;
mod digest;
mod fields;
mod format;
mod keys;
mod signer;
mod subject;

pub use certificate::{Certificate, Grant};
pub use digest::Digest;
pub use format::{Signature, Validity};
pub use keys::{KeyId, PublicKey, SecretKey};
pub use signer::Signer;
pub use subject::Subject;
