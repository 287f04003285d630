use std::str::FromStr;
use std::time::Duration;

use ipdc_notify::{
    Action, FilterRule, MessageId, MessageKey, NotificationType, Part, References, Version,
};
use ipdc_wire::{FormatError, Timestamp, units};

/// A message to publish. The headend gives it its ID and version unless it has them.
///
/// Where it changes a message that the headend knows, it need only say what is different.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct Draft {
    /// Its type.
    pub notification_type: NotificationType,
    /// Its ID. Default: the next that is free.
    pub id: Option<MessageId>,
    /// Its version. Default: the next for its ID.
    pub version: Option<Version>,
    /// Its action.
    pub action: Action,
    /// When it is to become active. On FLUTE this is rounded down to a whole second.
    /// On RTP, a cancel or remove may have one too.
    pub launch_at: Option<Timestamp>,
    /// From activation to cancellation.
    pub active_time: Option<Duration>,
    /// From a handset's first loading to removal.
    pub life_time: Option<Duration>,
    /// Whom it concerns, by number or by the names of its type's init container.
    pub filters: Vec<FilterRule>,
    /// Its payload.
    pub payload: Option<Part>,
    /// Its media objects.
    pub media: Vec<Part>,
    /// What it relates to.
    pub references: References,
    /// Its channel. Default: where it was before, or the first.
    pub channel: Option<String>,
    /// Which parts travel as objects of their own. Default: as before, or none. An emergency's
    /// media do if they have more than 4 KiB.
    pub placement: Option<Placement>,
    /// What it does not keep of the version before, though it gives nothing in its place.
    pub clears: Vec<Inherited>,
    /// Whether it is a drill, which only the handsets that ask for drills show. It must be an emergency.
    pub is_drill: bool,
    /// Whether it keeps those also where a new payload follows a launch that is over.
    pub(crate) is_correction: bool,
}

impl Draft {
    /// An empty launch.
    pub fn new(notification_type: NotificationType) -> Self {
        Self {
            notification_type,
            id: None,
            version: None,
            action: Action::Launch,
            launch_at: None,
            active_time: None,
            life_time: None,
            filters: Vec::new(),
            payload: None,
            media: Vec::new(),
            references: References::default(),
            channel: None,
            placement: None,
            clears: Vec::new(),
            is_drill: false,
            is_correction: false,
        }
    }

    /// An action on the message `key`.
    pub fn act(key: MessageKey, action: Action) -> Self {
        Self::new(key.notification_type).id(key.id).action(action)
    }

    /// Sets its ID.
    pub fn id(self, id: MessageId) -> Self {
        Self { id: Some(id), ..self }
    }

    /// Sets its action.
    pub fn action(self, action: Action) -> Self {
        Self { action, ..self }
    }

    /// Sets its launch time.
    pub fn launch_at(self, time: Timestamp) -> Self {
        Self { launch_at: Some(time), ..self }
    }

    /// Sets its active time.
    pub fn active_time(self, duration: Duration) -> Self {
        Self { active_time: Some(duration), ..self }
    }

    /// Sets its life time.
    pub fn life_time(self, duration: Duration) -> Self {
        Self { life_time: Some(duration), ..self }
    }

    /// Adds filter elements.
    pub fn filter(mut self, rule: FilterRule) -> Self {
        self.filters.push(rule);
        self
    }

    /// Sets its payload.
    pub fn payload(self, payload: Part) -> Self {
        Self { payload: Some(payload), ..self }
    }

    /// Adds a media object.
    pub fn media(mut self, media: Part) -> Self {
        self.media.push(media);
        self
    }

    /// Sets its channel.
    pub fn channel(self, name: impl Into<String>) -> Self {
        Self { channel: Some(name.into()), ..self }
    }

    /// Sets which parts travel apart.
    pub fn placement(self, placement: Placement) -> Self {
        Self { placement: Some(placement), ..self }
    }

    /// Makes it a drill.
    pub fn drill(self) -> Self {
        Self { is_drill: true, ..self }
    }

    /// Drops something that it would keep of the version before. Without filters it is for everyone.
    pub fn clear(mut self, inherited: Inherited) -> Self {
        self.clears.push(inherited);
        self
    }
}

/// What a correction keeps of the version before, unless it gives its own or [clears](Draft::clear) it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Inherited {
    /// Whom the message concerns.
    Filters,
    /// The media objects.
    Media,
    /// What the message relates to.
    References,
}

impl Inherited {
    /// Every one.
    pub const ALL: &[Self] = &[Self::Filters, Self::Media, Self::References];

    /// Its name as a value of a setting called `clear`.
    pub const fn name(self) -> &'static str {
        ["filters", "media", "references"][self as usize]
    }
}

impl FromStr for Inherited {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let choices: Vec<_> = Self::ALL.iter().map(|&each| (each.name(), each)).collect();
        units::parse_choice("clear", text, &choices)
    }
}

/// Which parts of a message travel as FLUTE objects of their own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Placement {
    /// None: all is in one container.
    #[default]
    Inline,
    /// The media objects.
    MediaApart,
    /// The payload and the media objects. On RTP, the message is then a small trigger.
    AllApart,
}

impl Placement {
    /// Its name as the value of a setting called `apart`.
    pub const fn name(self) -> &'static str {
        ["none", "media", "all"][self as usize]
    }
}

impl FromStr for Placement {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        units::parse_choice(
            "apart",
            text,
            &[Self::Inline, Self::MediaApart, Self::AllApart].map(|each| (each.name(), each)),
        )
    }
}

ipdc_wire::deserialize_from_str!(Placement, Inherited);
