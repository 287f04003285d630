//! The JSON of a message that is published.

use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_headend::{Action, Draft, MediaType, MessageId, NotificationType, Part, References};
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
    #[serde(skip_serializing_if = "Vec::is_empty")]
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
    /// What a correction is not to keep: `filters`, so that it is for everyone, `media` or `references`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub clear: Vec<String>,
    /// Whether it is a drill, which only the handsets that ask for drills show.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub drill: bool,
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
        Ok(match uri {
            Some(uri) => part.with_uri(uri),
            None => part,
        })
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
        draft.clears = new.clear.iter().map(|text| text.parse()).collect::<Result<_, _>>()?;
        draft.is_drill = new.drill;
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
            drill: draft.is_drill,
            clear: draft.clears.iter().map(|each| each.name().to_owned()).collect(),
            apart: draft.placement.map(|each| each.name().to_owned()),
        }
    }
}
