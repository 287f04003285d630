//! The JSON of the API.

use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_headend::{
    Action, Config, Draft, Edition, MediaType, MessageId, NotificationType, Part, References,
    Timestamp,
};
use ipdc_wire::{FormatError, units};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A message to publish, or what is to change in one.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NewMessage {
    /// Its notification type. Default: 3, emergency.
    #[serde(rename = "type")]
    pub notification_type: Option<u16>,
    /// Its ID. Default: a free one.
    pub id: Option<u16>,
    /// `launch`, `fetch`, `cancel` or `remove`. Default: `launch`.
    pub action: Option<String>,
    /// When it becomes active, in RFC 3339. Default: on arrival.
    pub launch_at: Option<String>,
    /// How long it stays active, such as `10m`.
    pub active: Option<String>,
    /// How long a handset keeps it, such as `24h`.
    pub life: Option<String>,
    /// Whom it concerns, such as `1=7` or `region=north,south`.
    pub filters: Vec<String>,
    /// Its payload.
    pub payload: Option<Content>,
    /// Its media objects.
    pub media: Vec<Content>,
    /// Lists of `schedules`, `services` and `esgs`, and an `ip_platform`.
    #[schema(value_type = Object)]
    pub references: References,
    /// Its channel. Default: the first.
    pub channel: Option<String>,
    /// Which parts travel as objects of their own: `none`, `media` or `all`.
    pub apart: Option<String>,
}

/// A part: `text` or `base64`, or with neither a bare reference to `uri`.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields, expecting = "an object with text, base64 or uri")]
#[non_exhaustive]
pub struct Content {
    /// Its media type. Default: XML or plain text for `text`, and an octet stream for `base64`.
    pub content_type: Option<String>,
    /// Its content as text, which is sent in UTF-8.
    pub text: Option<String>,
    /// Its content as bytes.
    pub base64: Option<String>,
    /// The name by which it is referred to.
    pub uri: Option<String>,
}

impl TryFrom<Content> for Part {
    type Error = FormatError;

    fn try_from(Content { content_type, text, base64, uri }: Content) -> Result<Self, FormatError> {
        let (default_type, data) = match (text, base64, &uri) {
            (Some(text), None, _) => (MediaType::of_text(&text), text.into_bytes()),
            (None, Some(digits), _) => (
                MediaType::OCTET_STREAM,
                BASE64_STANDARD
                    .decode(digits)
                    .map_err(|error| FormatError::new("base64", error.to_string()))?,
            ),
            (None, None, Some(uri)) => return Ok(Self::reference(uri.as_str())),
            _ => {
                return Err(FormatError::new(
                    "payload or media",
                    "needs one of text and base64, or else a uri",
                ));
            }
        };
        let part = Self::new(content_type.map_or(Ok(default_type), |text| text.parse())?, data);
        Ok(uri.into_iter().fold(part, Self::with_uri))
    }
}

impl From<&Part> for Content {
    fn from(part: &Part) -> Self {
        Self {
            content_type: part.content_type().map(ToString::to_string),
            text: None,
            base64: part.data().map(|data| BASE64_STANDARD.encode(data)),
            uri: part.uri().map(Into::into),
        }
    }
}

impl TryFrom<NewMessage> for Draft {
    type Error = FormatError;

    fn try_from(new: NewMessage) -> Result<Self, FormatError> {
        let duration = |field: &'static str, text: Option<String>| {
            text.map(|text| {
                units::parse_duration(&text)
                    .map_err(|error| FormatError::new(field, error.to_string()))
            })
            .transpose()
        };
        let mut draft =
            Self::new(new.notification_type.map_or(NotificationType::EMERGENCY, NotificationType));
        (draft.id, draft.references, draft.channel) =
            (new.id.map(MessageId), new.references, new.channel);
        draft.action = new.action.map_or(Ok(Action::Launch), |text| text.parse())?;
        draft.launch_at = new.launch_at.map(|text| text.parse()).transpose()?;
        (draft.active_time, draft.life_time) =
            (duration("active", new.active)?, duration("life", new.life)?);
        draft.filters = new.filters.iter().map(|text| text.parse()).collect::<Result<_, _>>()?;
        draft.payload = new.payload.map(Part::try_from).transpose()?;
        draft.media = new.media.into_iter().map(Part::try_from).collect::<Result<_, _>>()?;
        draft.placement = new.apart.map(|text| text.parse()).transpose()?;
        Ok(draft)
    }
}

impl From<&Draft> for NewMessage {
    fn from(draft: &Draft) -> Self {
        Self {
            notification_type: Some(draft.notification_type.0),
            id: draft.id.map(|id| id.0),
            action: Some(draft.action.name().to_owned()),
            launch_at: draft.launch_at.map(|time| format!("{time:.6}")),
            active: draft.active_time.map(units::format_duration),
            life: draft.life_time.map(units::format_duration),
            filters: draft.filters.iter().map(ToString::to_string).collect(),
            payload: draft.payload.as_ref().map(Into::into),
            media: draft.media.iter().map(Into::into).collect(),
            references: draft.references.clone(),
            channel: draft.channel.clone(),
            apart: draft.placement.map(|each| each.name().to_owned()),
        }
    }
}

/// A message's newest version, with its times as a handset that has heard every version sees them.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MessageView {
    /// Its notification type.
    #[serde(rename = "type")]
    pub notification_type: u16,
    /// Its ID.
    pub id: u16,
    /// Its version.
    pub version: u8,
    /// This version's action.
    pub action: String,
    /// `loaded`, `waiting`, `active` or `absent`.
    pub state: String,
    /// Whether this version is being broadcast.
    pub on_air: bool,
    /// Its channel.
    pub channel: String,
    /// When this version was published.
    #[schema(value_type = String, format = DateTime)]
    pub published_at: Timestamp,
    /// When the first version was.
    #[schema(value_type = String, format = DateTime)]
    pub loaded_at: Timestamp,
    /// When it becomes active, if it is launched.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub active_from: Option<Timestamp>,
    /// When its active time ends.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub active_until: Option<Timestamp>,
    /// When it is removed.
    #[schema(value_type = String, format = DateTime)]
    pub removed_at: Timestamp,
    /// When this version leaves the air.
    #[schema(value_type = String, format = DateTime)]
    pub on_air_until: Timestamp,
    /// Its filter elements.
    pub filters: Vec<String>,
    /// Its payload's media type.
    pub content_type: Option<String>,
    /// The bytes of its payload and media.
    pub size: usize,
    /// The headline or the start of its payload.
    pub summary: Option<String>,
}

impl MessageView {
    pub(crate) fn new(config: &Config, now: Timestamp, edition: &Edition) -> Self {
        let (message, schedule) = (&edition.message, &edition.schedule);
        let (active, life) = config.timers(message);
        let is_removed = message.action == Action::Remove && edition.sets.life_time.is_none();
        let removed_at = if is_removed {
            schedule.launch_at.unwrap_or(schedule.published)
        } else {
            schedule.loaded + life
        };
        let shown = schedule.is_launched.then(|| {
            schedule.activated..schedule.end.min(schedule.activated + active).min(removed_at)
        });
        let state = match &shown {
            _ if now >= removed_at => "absent",
            Some(shown) if now < shown.start => "waiting",
            Some(shown) if now < shown.end => "active",
            _ => "loaded",
        };
        Self {
            notification_type: message.key.notification_type.0,
            id: message.key.id.0,
            version: message.version.0,
            action: message.action.name().to_owned(),
            state: state.to_owned(),
            on_air: now < schedule.until,
            channel: edition.channel.clone(),
            published_at: schedule.published,
            loaded_at: schedule.loaded,
            active_from: shown.as_ref().map(|shown| shown.start),
            active_until: shown.map(|shown| shown.end),
            removed_at,
            on_air_until: schedule.until,
            filters: message.filters.iter().map(ToString::to_string).collect(),
            content_type: message
                .payload
                .as_ref()
                .and_then(Part::content_type)
                .map(ToString::to_string),
            size: message.parts().filter_map(Part::data).map(|data| data.len()).sum(),
            summary: message.payload.as_ref().and_then(Part::summary),
        }
    }
}

/// How full the carousel is.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct LoadView {
    /// The service's clock.
    #[schema(value_type = String, format = DateTime)]
    pub(crate) time: Timestamp,
    pub(crate) bitrate: u64,
    pub(crate) messages: usize,
    pub(crate) cycle_seconds: f64,
    /// The share of the bitrate in use, from 0 to 1.
    pub(crate) utilisation: f64,
    pub(crate) overfull: bool,
    pub(crate) channels: Vec<String>,
}

/// One change: who made it, from where, and when.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct AuditEntry {
    pub(crate) sequence: i64,
    #[schema(value_type = String, format = DateTime)]
    pub(crate) time: Timestamp,
    /// The name of the token.
    pub(crate) token: String,
    pub(crate) peer: String,
    pub(crate) action: String,
    #[serde(rename = "type")]
    pub(crate) notification_type: u16,
    pub(crate) id: u16,
    pub(crate) version: u8,
}

/// Some messages, the latest change first.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MessagePage {
    /// The messages.
    pub messages: Vec<MessageView>,
    /// The `before` of the next page, if there may be one.
    pub next: Option<i64>,
}

/// Some of the audit log, the latest first.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct AuditPage {
    pub(crate) entries: Vec<AuditEntry>,
    /// The `before` of the next page, if there may be one.
    pub(crate) next: Option<i64>,
}
