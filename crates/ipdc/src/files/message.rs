//! What `send` takes: payload files, message files, CAP alerts, init containers, and folders.

use std::collections::HashSet;
use std::fs;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use ipdc_headend::cap::Alert;
use ipdc_headend::{
    Action, Draft, FilterRule, Inherited, MediaType, MessageId, NotificationType, Part, Placement,
    References, Version,
};
use ipdc_notify::{GenericPart, InitContainer};
use ipdc_wire::{FormatError, Limits, Timestamp, units, xml};
use serde::{Deserialize, Deserializer};

use super::{InFile, Toml, names};

#[derive(Debug)]
pub(crate) enum Input {
    Message(Box<Draft>),
    /// A CAP alert, and the bytes that it was read from.
    Alert(Box<Alert>, bytes::Bytes),
    Init(InitContainer),
}

#[derive(Debug)]
pub(crate) struct Loader {
    limits: Limits,
    now: Timestamp,
    /// With this, every file is a payload, whatever it looks like.
    content_type: Option<MediaType>,
    /// The files that message files have taken in.
    parts: HashSet<PathBuf>,
}

impl Loader {
    pub(crate) fn new(limits: Limits, now: Timestamp, content_type: Option<MediaType>) -> Self {
        Self { limits, now, content_type, parts: HashSet::new() }
    }

    /// A file, or a folder's files by name, except those that are hidden or part of a message.
    pub(crate) fn load(&mut self, path: &Path) -> Result<Vec<(PathBuf, Input)>> {
        if !path.is_dir() {
            return Ok(vec![(path.to_owned(), self.load_file(path)?)]);
        }
        let mut paths = fs::read_dir(path)
            .and_then(|all| all.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>, _>>())
            .in_file(path)?;
        paths.retain(|each| {
            each.is_file()
                && !each.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
        });
        paths.sort();
        let mut inputs: Vec<_> =
            paths.into_iter().map(|each| (self.load_file(&each), each)).collect();
        inputs
            .retain(|(_, each)| !each.canonicalize().is_ok_and(|each| self.parts.contains(&each)));
        if inputs.is_empty() {
            bail!("{}: the folder has no files to send", path.display());
        }
        inputs.into_iter().map(|(input, each)| Ok((each, input?))).collect()
    }

    /// A media object, which the payload can refer to by its file name.
    pub(crate) fn media(&mut self, path: &Path) -> Result<Part> {
        Ok(self.part(path, None)?.with_uri(path.file_name().unwrap_or_default().to_string_lossy()))
    }

    fn part(&mut self, path: &Path, content_type: Option<MediaType>) -> Result<Part> {
        let data = super::read(path, &self.limits)?;
        self.parts.extend(path.canonicalize());
        Ok(Part::new(content_type.unwrap_or_else(|| names::media_type(path)), data))
    }

    fn load_file(&mut self, path: &Path) -> Result<Input> {
        let has_extension =
            |name| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(name));
        if has_extension("toml") && self.content_type.is_none() {
            match Toml::kind_of(path, Toml::Message)? {
                Toml::Message => {}
                Toml::Configuration => {
                    bail!("{}: is a configuration, which goes after --config", path.display())
                }
                Toml::Scenario => bail!("{}: is a scenario, for ipdc rig", path.display()),
            }
            return self
                .load_toml(path, super::read_toml(path)?)
                .in_file(path)
                .map(|draft| Input::Message(draft.into()));
        }
        let bytes = super::read(path, &self.limits)?;
        let root = xml::root_name(&bytes).filter(|_| self.content_type.is_none());
        let draft = match root.as_deref() {
            Some("NotificationInitContainer") => {
                return super::parse(path, &self.limits, |context| {
                    InitContainer::parse(&bytes, context)
                })
                .map(Input::Init);
            }
            Some("alert") if Alert::recognises(&bytes) => {
                let alert =
                    super::parse(path, &self.limits, |context| Alert::parse(&bytes, context))?;
                return Ok(Input::Alert(alert.into(), bytes.into()));
            }
            _ if self.content_type.is_none() && has_extension("cap") => {
                bail!(
                    "{}: is no CAP alert; with --content-type it is sent as it is",
                    path.display()
                )
            }
            Some("NotificationDescription") => {
                let generic = super::parse(path, &self.limits, |context| {
                    GenericPart::parse(&bytes, context)
                })?;
                self.load_generic(path, generic)?
            }
            _ => {
                let guessed =
                    Some(names::media_type(path)).filter(|each| *each != MediaType::OCTET_STREAM);
                let content_type =
                    self.content_type.clone().or(guessed).or(root.map(|_| MediaType::XML));
                Draft::new(NotificationType::EMERGENCY)
                    .payload(Part::new(content_type.unwrap_or(MediaType::OCTET_STREAM), bytes))
            }
        };
        Ok(Input::Message(draft.into()))
    }

    fn load_generic(&mut self, path: &Path, generic: GenericPart) -> Result<Draft> {
        let GenericPart { description, payload, media, references, .. } = generic;
        let mut draft =
            Draft::new(description.notification_type.unwrap_or(NotificationType::EMERGENCY));
        (draft.id, draft.version, draft.action) =
            (description.id, description.version, description.action.unwrap_or_default());
        draft.launch_at = description
            .timing
            .launch_time
            .map(|time| Timestamp::from_ntp_seconds(time.0, self.now));
        draft.active_time = description.timing.active_time.map(Into::into);
        draft.life_time = description.timing.life_time.map(Into::into);
        draft.filters = description.filters.iter().copied().map(Into::into).collect();
        draft.payload = payload.map(|reference| self.take_in(path, reference)).transpose()?;
        draft.media = media
            .into_iter()
            .map(|reference| self.take_in(path, reference))
            .collect::<Result<_>>()?;
        draft.references = references;
        Ok(draft)
    }

    /// A reference to a file in the message's folder, or below it, becomes that file.
    /// Any other stays a reference: XML from elsewhere must not put this machine's files on air.
    fn take_in(&mut self, message: &Path, reference: Part) -> Result<Part> {
        let Some(uri) =
            reference.uri().filter(|uri| !uri.contains(':') && reference.container().is_none())
        else {
            return Ok(reference);
        };
        let relative = percent_encoding::percent_decode_str(uri).decode_utf8_lossy();
        let is_below = Path::new(&*relative)
            .components()
            .all(|each| matches!(each, Component::Normal(_) | Component::CurDir));
        let path = message.with_file_name(&*relative);
        if is_below && path.is_file() {
            return Ok(self.part(&path, None)?.with_uri(uri));
        }
        tracing::warn!(
            "{}: {uri} is no file in its folder, and is sent as a bare reference",
            message.display()
        );
        Ok(reference)
    }

    fn load_toml(&mut self, path: &Path, file: MessageFile) -> Result<Draft> {
        let mut draft = Draft::new(file.notification_type.unwrap_or(NotificationType::EMERGENCY));
        (draft.id, draft.version, draft.action) =
            (file.id, file.version, file.action.unwrap_or_default());
        draft.launch_at = file.launch_at.map(|time| time.resolve(self.now));
        (draft.active_time, draft.life_time, draft.filters) =
            (file.active, file.life, file.filters);
        (draft.references, draft.channel, draft.placement) =
            (file.references, file.channel, file.apart);
        draft.clears = file.clear;
        draft.payload = match (file.payload, file.text, file.payload_uri) {
            (Some(name), None, None) => {
                Some(self.part(&path.with_file_name(name), file.content_type)?)
            }
            (None, Some(text), None) => Some(Part::new(
                file.content_type.unwrap_or_else(|| MediaType::of_text(&text)),
                text,
            )),
            (None, None, uri) => uri.map(Part::reference),
            _ => bail!("give only one of payload, text and payload_uri"),
        };
        draft.media = file
            .media
            .iter()
            .map(|name| self.media(&path.with_file_name(name)))
            .collect::<Result<_>>()?;
        if draft == Draft::new(draft.notification_type) {
            bail!("the message has no payload, text or id, and so says nothing");
        }
        Ok(draft)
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
    payload: Option<PathBuf>,
    text: Option<String>,
    payload_uri: Option<String>,
    content_type: Option<MediaType>,
    media: Vec<PathBuf>,
    apart: Option<Placement>,
    channel: Option<String>,
    references: References,
}

/// A time of day, or a while from now.
#[derive(Debug, Clone, Copy)]
pub(crate) enum When {
    At(Timestamp),
    After(Duration),
}

impl When {
    pub(crate) fn resolve(self, now: Timestamp) -> Timestamp {
        match self {
            Self::At(time) => time,
            Self::After(duration) => now + duration,
        }
    }
}

impl std::str::FromStr for When {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let after = units::parse_duration(text.trim().trim_start_matches('+')).map(Self::After);
        after.or_else(|_| text.parse().map(Self::At))
    }
}

impl<'de> Deserialize<'de> for When {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(input)? {
            toml::Value::String(text) => text,
            toml::Value::Datetime(time) => time.to_string(),
            other => other.to_string(),
        };
        text.parse().map_err(serde::de::Error::custom)
    }
}
