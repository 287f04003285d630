use std::fmt;
use std::str::FromStr;

use ipdc_wire::FormatError;

use crate::MediaType;

/// Which application a message is for. Values up to 255 are registered with DVB (annex A).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "settings", derive(serde::Serialize, serde::Deserialize))]
pub struct NotificationType(pub u16);

impl NotificationType {
    /// The ESG has changed (C.2).
    pub const ESG_UPDATE: Self = Self(1);
    /// For an application on the smartcard (C.3).
    pub const SMARTCARD: Self = Self(2);
    /// An emergency message.
    pub const EMERGENCY: Self = Self(3);

    /// Whether its messages go first on air and last from memory.
    pub const fn is_emergency(self) -> bool {
        self.0 == Self::EMERGENCY.0
    }

    /// The media type that annex A gives its payloads.
    pub const fn registered_media_type(self) -> Option<MediaType> {
        match self {
            Self::ESG_UPDATE | Self::EMERGENCY => Some(MediaType::XML),
            Self::SMARTCARD => Some(MediaType::OCTET_STREAM),
            _ => None,
        }
    }
}

/// A message's number within its type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "settings", derive(serde::Serialize, serde::Deserialize))]
pub struct MessageId(pub u16);

/// What names a notification object through all its versions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MessageKey {
    /// Its type.
    pub notification_type: NotificationType,
    /// Its number within that type.
    pub id: MessageId,
}

impl MessageKey {
    /// Message `id` of `notification_type`.
    pub const fn new(notification_type: u16, id: u16) -> Self {
        Self { notification_type: NotificationType(notification_type), id: MessageId(id) }
    }
}

impl fmt::Display for MessageKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.notification_type.0, self.id.0)
    }
}

/// A message's version: a serial number, in which 0 follows 255.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "settings", derive(serde::Serialize, serde::Deserialize))]
pub struct Version(pub u8);

impl Version {
    /// The version after this one.
    #[must_use]
    pub const fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    /// Whether it is from 1 to 127 steps ahead of `other`.
    pub const fn is_newer_than(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0) as i8 > 0
    }
}

/// What a message does to its object (table 2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum Action {
    /// Activate it, now or at the launch time.
    #[default]
    Launch = 0,
    /// Deactivate it, but keep it.
    Cancel = 1,
    /// Discard it.
    Remove = 2,
    /// Load it for later.
    Fetch = 3,
}

impl Action {
    const ALL: [Self; 4] = [Self::Launch, Self::Cancel, Self::Remove, Self::Fetch];

    /// Its value on the wire.
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// The action with this value.
    ///
    /// # Errors
    /// If the value is reserved.
    pub fn from_code(code: u8) -> Result<Self, FormatError> {
        let known = Self::ALL.get(usize::from(code)).copied();
        known.ok_or_else(|| FormatError::new("Action", format!("{code} is reserved")))
    }

    /// Its name in lower case.
    pub const fn name(self) -> &'static str {
        ["launch", "cancel", "remove", "fetch"][self as usize]
    }

    /// Whether it loads an object that is absent.
    pub const fn loads(self) -> bool {
        matches!(self, Self::Launch | Self::Fetch)
    }
}

impl FromStr for Action {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let known =
            Self::ALL.into_iter().find(|each| each.name().eq_ignore_ascii_case(text.trim()));
        known.ok_or_else(|| {
            FormatError::bad_value("action", text, "launch, cancel, remove or fetch")
        })
    }
}

#[cfg(feature = "settings")]
ipdc_wire::deserialize_from_str!(Action);

#[test]
fn zero_follows_255() {
    assert_eq!(Version(255).next(), Version(0));
    assert!(Version(0).is_newer_than(Version(255)) && Version(127).is_newer_than(Version(0)));
    assert!(!Version(255).is_newer_than(Version(0)) && !Version(128).is_newer_than(Version(0)));
    assert!(!Version(7).is_newer_than(Version(7)));
}
