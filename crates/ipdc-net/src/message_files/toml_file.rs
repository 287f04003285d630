//! Message files in TOML, and the other kinds of TOML file that are given in their place.

use std::path::{Path, PathBuf};
use std::time::Duration;

use ipdc_headend::{
    Action, Draft, FilterRule, Inherited, MediaType, MessageId, NotificationType, Part, Placement,
    References, Version,
};
use ipdc_wire::{ParseContext, units};
use serde::Deserialize;

use super::error::{Cause, slip};
use super::{Loader, When};

/// The kinds of TOML file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum TomlKind {
    /// A message.
    Message,
    /// The settings of a headend or a service.
    Configuration,
    /// A scenario of the rig.
    Scenario,
}

impl TomlKind {
    /// Tells it by the keys that only one kind has. `None` if it has none of them, or is not TOML.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        const KEYS: [(TomlKind, &[&str]); 3] = [
            (TomlKind::Message, &["text", "payload", "payload_uri", "id", "type", "action"]),
            (TomlKind::Scenario, &["audience", "traffic", "headend"]),
            (
                TomlKind::Configuration,
                &[
                    "bitrate",
                    "bootstrap",
                    "server",
                    "init",
                    "push",
                    "provider",
                    "smsc",
                    "pap",
                    "always_on",
                    "feed",
                    "interaction",
                ],
            ),
        ];
        let table =
            units::parse_toml(bytes, &mut ParseContext::default(), str::parse::<toml::Table>)
                .ok()?;
        let found = KEYS.iter().find(|(_, keys)| keys.iter().any(|&key| table.contains_key(key)));
        let has_channels = table.get("channel").is_some_and(toml::Value::is_array);
        // Both have this table: one for a modulator, and one for a model of the radio.
        let by_link = table.get("link").map(|link| {
            let is_model = ["loss", "burst", "reorder", "duplicate", "delay", "time_slice"]
                .iter()
                .any(|key| link.get(key).is_some());
            if is_model { Self::Scenario } else { Self::Configuration }
        });
        found.map(|&(kind, _)| kind).or(has_channels.then_some(Self::Configuration)).or(by_link)
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct MessageFile {
    #[serde(rename = "type")]
    notification_type: Option<NotificationType>,
    id: Option<MessageId>,
    version: Option<Version>,
    action: Option<Action>,
    launch_at: Option<When>,
    #[serde(deserialize_with = "units::optional_duration")]
    active: Option<Duration>,
    #[serde(deserialize_with = "units::optional_duration")]
    life: Option<Duration>,
    filters: Vec<FilterRule>,
    clear: Vec<Inherited>,
    drill: bool,
    payload: Option<PathBuf>,
    text: Option<String>,
    payload_uri: Option<String>,
    content_type: Option<MediaType>,
    media: Vec<PathBuf>,
    apart: Option<Placement>,
    channel: Option<String>,
    references: References,
}

impl Loader {
    pub(super) fn load_toml(&mut self, path: &Path, bytes: &[u8]) -> Result<Draft, Cause> {
        match TomlKind::of(bytes) {
            Some(TomlKind::Configuration) => {
                Err(slip("is a configuration, which goes after --config"))
            }
            Some(TomlKind::Scenario) => Err(slip("is a scenario, for ipdc rig")),
            Some(TomlKind::Message) | None => {
                let parser = |context: &mut _| {
                    units::parse_toml(bytes, context, |text| toml::from_str(text))
                };
                let file = self.parse(path, parser)?;
                self.draft_of(path, file)
            }
        }
    }

    fn draft_of(&mut self, path: &Path, file: MessageFile) -> Result<Draft, Cause> {
        let mut draft = Draft::new(file.notification_type.unwrap_or(NotificationType::EMERGENCY));
        (draft.id, draft.version, draft.action) =
            (file.id, file.version, file.action.unwrap_or_default());
        draft.launch_at = file.launch_at.map(|time| time.resolve(self.now));
        (draft.active_time, draft.life_time, draft.filters) =
            (file.active, file.life, file.filters);
        (draft.references, draft.channel, draft.placement) =
            (file.references, file.channel, file.apart);
        (draft.clears, draft.is_drill) = (file.clear, file.drill);
        draft.payload = match (file.payload, file.text, file.payload_uri) {
            (Some(name), None, None) => {
                Some(self.payload(&path.with_file_name(name), file.content_type)?)
            }
            (None, Some(text), None) => Some(Part::new(
                file.content_type.unwrap_or_else(|| MediaType::of_text(&text)),
                text,
            )),
            (None, None, uri) => uri.map(Part::reference),
            _ => return Err(slip("give only one of payload, text and payload_uri")),
        };
        draft.media = file
            .media
            .iter()
            .map(|name| self.media(&path.with_file_name(name)))
            .collect::<Result<_, _>>()?;
        if draft == Draft::new(draft.notification_type) {
            return Err(slip("the message has no payload, text or id, and so says nothing"));
        }
        Ok(draft)
    }
}
