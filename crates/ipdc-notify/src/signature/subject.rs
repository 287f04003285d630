//! What can be signed, and the canonical form of each.

use ipdc_wire::FormatError;

use super::Digest;
use super::fields::Writer;
use crate::{GenericPart, NotificationType, Part, References, Stamp};

const HAS_CONTENT: u8 = 1;
const HAS_DIGEST: u8 = 2;

/// What a [`Signature`](super::Signature) is of. A signature of one kind passes for no other.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Subject<'a> {
    /// A message, with the content of the parts that are in its container.
    Message(&'a GenericPart),
    /// The brief that goes ahead of a large alert.
    Brief(&'a GenericPart),
    /// The XML of the init container of this type.
    Init(NotificationType, &'a [u8]),
    /// A file of the bootstrap session or of an ESG.
    Signalling {
        /// Its `Content-Location`.
        location: &'a str,
        /// Its `Content-Type`.
        content_type: &'a str,
        /// Its content, not compressed.
        data: &'a [u8],
    },
    /// The sender's time, which is the signature's own `at`.
    Time,
}

impl Subject<'_> {
    /// The type that a working key must be certified for to sign it.
    pub fn notification_type(&self) -> NotificationType {
        let own = match self {
            Self::Message(message) => message.description.notification_type,
            Self::Init(notification_type, _) => Some(*notification_type),
            Self::Brief(_) | Self::Signalling { .. } | Self::Time => None,
        };
        own.unwrap_or(NotificationType::EMERGENCY)
    }

    pub(super) const fn label(&self) -> &'static str {
        match self {
            Self::Message(_) => "ipdc message 1",
            Self::Brief(_) => "ipdc brief 1",
            Self::Init(..) => "ipdc init 1",
            Self::Signalling { .. } => "ipdc signalling 1",
            Self::Time => "ipdc time 1",
        }
    }

    /// Fails if a message lacks a field that places it among its versions.
    pub(super) fn write(&self, out: &mut Writer) -> Result<(), FormatError> {
        match *self {
            Self::Message(message) | Self::Brief(message) => write_message(message, out)?,
            Self::Init(_, xml) => out.put(xml),
            Self::Signalling { location, content_type, data } => {
                out.string(location);
                out.string(content_type);
                out.put(data);
            }
            Self::Time => {}
        }
        Ok(())
    }
}

fn write_message(message: &GenericPart, out: &mut Writer) -> Result<(), FormatError> {
    let description = &message.description;
    let (Some(key), Some(version), Some(stamp)) =
        (description.key(), description.version, description.stamp)
    else {
        return Err(FormatError::new("signed message", "lacks its type, ID, version or stamp"));
    };
    out.put(key.notification_type.0.to_be_bytes());
    out.put(key.id.0.to_be_bytes());
    out.put([
        version.0,
        description.action.unwrap_or_default().code(),
        description.is_drill.into(),
    ]);
    let Stamp { issued, launch, start, loaded } = stamp;
    for time in [issued, launch, start, loaded] {
        out.put(time.unix_millis().to_be_bytes());
    }
    for timer in [description.timing.active_time, description.timing.life_time] {
        out.optional(timer.map(|millis| millis.0.to_be_bytes()), Writer::put);
    }
    out.string(description.filters.emit());
    out.optional(description.area.map(|area| area.to_string()), Writer::string);
    out.optional(message.payload.as_ref(), write_part);
    out.list(&message.media, write_part);
    let References { schedules, services, esgs, ip_platform } = &message.references;
    for uris in [schedules, services, esgs] {
        out.list(uris, Writer::string);
    }
    out.optional(ip_platform.as_ref(), Writer::string);
    Ok(())
}

/// It says whether the content is inside, or a forger could take a warning's text away.
fn write_part(out: &mut Writer, part: &Part) {
    let own = part.content_type().zip(part.data()).map(|(kind, data)| Digest::of(kind, data));
    out.string(part.uri().unwrap_or_default());
    out.optional(part.container(), Writer::string);
    out.put([own.map_or(0, |_| HAS_CONTENT) | part.digest().map_or(0, |_| HAS_DIGEST)]);
    for digest in own.into_iter().chain(part.digest()) {
        out.put(digest.0);
    }
}
