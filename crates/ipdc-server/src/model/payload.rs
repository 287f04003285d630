use ipdc_push::aoi::Notification;
use ipdc_push::{Application, Members, Push};
use ipdc_wire::FormatError;

use super::ids::Sequence;

/// The content of a push to devices.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Payload {
    /// A SimplePush channel's version.
    Version(u64),
    /// An AOI notification, or a desktop one. It has an ID, and no token yet.
    Note(Notification),
    /// The emergency with this sequence number, for a device that may be asleep.
    Alarm(Sequence),
}

impl Payload {
    /// About how many bytes it takes in a message.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Note(note) => 200 + note.payload.as_ref().map_or(0, String::len),
            Self::Version(_) | Self::Alarm(_) => 50,
        }
    }

    pub(crate) fn to_push(&self) -> Push {
        let members = match self {
            Self::Version(version) => Members::default().with("version", *version),
            Self::Note(note) => note.emit(None),
            Self::Alarm(sequence) => Members::default().with("alarm", sequence.0),
        };
        Push::json(Application::WML, members.to_string())
    }

    pub(crate) fn from_push(push: &Push) -> Result<Self, FormatError> {
        let members: Members = String::from_utf8_lossy(&push.body).parse()?;
        Ok(match (members.parsed("version", "a number")?, members.parsed("alarm", "a number")?) {
            (Some(version), _) => Self::Version(version),
            (_, Some(sequence)) => Self::Alarm(Sequence(sequence)),
            _ => Self::Note(Notification::parse(&members, usize::MAX)?),
        })
    }
}
