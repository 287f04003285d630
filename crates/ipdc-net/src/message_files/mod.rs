//! Loads what an operator gives a headend: payloads, message files, CAP alerts, init containers, and
//! folders of them.
//!
//! ```no_run
//! use ipdc_net::message_files::{Input, Loader};
//!
//! let mut loader = Loader::new(Default::default(), ipdc_net::now().wall());
//! for (path, input) in loader.load("alerts".as_ref())? {
//!     if let Input::Alert(alert, _) = input {
//!         println!("{}: {}", path.display(), alert.name);
//!     }
//! }
//! # Ok::<(), ipdc_net::message_files::LoadError>(())
//! ```

mod error;
mod slips;
mod toml_file;
mod when;

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use bytes::Bytes;
use error::{Cause, slip};
pub use error::{LoadError, LoadErrorKind};
use ipdc_headend::cap::{self, Alert, Wrapper, WrapperKind};
use ipdc_headend::{Draft, MediaType, NotificationType, Part};
use ipdc_notify::{GenericPart, InitContainer};
use ipdc_wire::{FormatError, Limits, ParseContext, Timestamp, xml};
pub use toml_file::TomlKind;
pub use when::When;

/// What a file holds.
#[derive(Debug)]
#[non_exhaustive]
pub enum Input {
    /// A message. A file of no other kind is the payload of an emergency.
    Message(Box<Draft>),
    /// A CAP alert, and the bytes that it was read from.
    Alert(Box<Alert>, Bytes),
    /// The alerts in a feed, an envelope or a bulletin, in the order to publish them, and the file's bytes.
    Wrapped(Vec<(Alert, Bytes)>, Bytes),
    /// An init container.
    Init(InitContainer),
}

/// Loads files, and refuses those that look like a slip of the hand.
#[derive(Debug)]
pub struct Loader {
    limits: Limits,
    now: Timestamp,
    content_type: Option<MediaType>,
    unwraps: bool,
    /// The files that message files have taken in.
    parts: HashSet<PathBuf>,
    warnings: Vec<String>,
}

impl Loader {
    /// A loader that counts a time such as `+10s` from `now`.
    pub fn new(limits: Limits, now: Timestamp) -> Self {
        Self {
            limits,
            now,
            content_type: None,
            unwraps: true,
            parts: HashSet::new(),
            warnings: Vec::new(),
        }
    }

    /// Takes every file as a payload of this type, whatever it looks like.
    #[must_use]
    pub fn content_type(self, content_type: MediaType) -> Self {
        Self { content_type: Some(content_type), ..self }
    }

    /// Takes an Atom or RSS feed as a payload like any other, as for a news service.
    #[must_use]
    pub fn feeds_as_payloads(self) -> Self {
        Self { unwraps: false, ..self }
    }

    /// What has been skipped or read with doubt since the last call, each with its file's name.
    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    /// Loads a file, or a folder's files by name. Of those it passes over the parts of messages, and
    /// with a warning what is hidden, a backup, or left by a file manager.
    ///
    /// # Errors
    /// If a file cannot be read, is malformed, or looks like a damaged CAP alert or a configuration.
    pub fn load(&mut self, path: &Path) -> Result<Vec<(PathBuf, Input)>, LoadError> {
        if !path.is_dir() {
            return Ok(vec![(path.to_owned(), self.load_file(path)?)]);
        }
        let mut paths = fs::read_dir(path)
            .and_then(|all| all.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>, _>>())
            .map_err(LoadError::of(path))?;
        paths.retain(|each| each.is_file());
        paths.sort();
        let mut inputs = Vec::new();
        for each in paths {
            match slips::is_litter(&each) {
                true => {
                    self.warn(&each, "is skipped, as it looks hidden, temporary or like a backup")
                }
                false => inputs.push((self.load_file(&each), each)),
            }
        }
        inputs
            .retain(|(_, each)| !each.canonicalize().is_ok_and(|each| self.parts.contains(&each)));
        if inputs.is_empty() {
            return Err(LoadError::of(path)(slip("the folder has no files to send")));
        }
        inputs.into_iter().map(|(input, each)| Ok((each, input?))).collect()
    }

    /// Loads a media object, which a payload can refer to by its file name.
    ///
    /// # Errors
    /// If the file cannot be read, is past the limit `object_size`, or looks like a secret.
    pub fn media(&mut self, path: &Path) -> Result<Part, LoadError> {
        Ok(self.part(path)?.with_uri(path.file_name().unwrap_or_default().to_string_lossy()))
    }

    fn part(&mut self, path: &Path) -> Result<Part, LoadError> {
        let data = read(path, &self.limits)?;
        if let Some(kind) = slips::secret(&data) {
            return Err(LoadError::of(path)(slip(format!(
                "looks like {kind}, which is never sent as media"
            ))));
        }
        self.parts.extend(path.canonicalize());
        Ok(Part::new(media_type(path), data))
    }

    /// The payload that a message file names.
    fn payload(&mut self, path: &Path, content_type: Option<MediaType>) -> Result<Part, LoadError> {
        let data = read(path, &self.limits)?;
        self.parts.extend(path.canonicalize());
        self.payload_of(path, data, content_type).map_err(LoadError::of(path))
    }

    /// A content type that is given says that the file is meant, whatever it looks like.
    fn payload_of(
        &mut self,
        path: &Path,
        data: Vec<u8>,
        content_type: Option<MediaType>,
    ) -> Result<Part, Cause> {
        if content_type.is_none()
            && let Some(kind) = slips::suspicion(path, &data)
        {
            return Err(slip(format!(
                "looks like {kind}; with --content-type it is sent as it is"
            )));
        }
        let content_type = content_type.unwrap_or_else(|| match media_type(path) {
            unknown if unknown == MediaType::OCTET_STREAM && xml::root_name(&data).is_some() => {
                MediaType::XML
            }
            guessed => guessed,
        });
        if let Some(doubt) = slips::encoding_doubt(&content_type, &data) {
            self.warn(path, doubt);
        }
        Ok(Part::new(content_type, data))
    }

    fn warn(&mut self, path: &Path, warning: impl std::fmt::Display) {
        self.warnings.push(format!("{}: {warning}", path.display()));
    }

    /// Runs a parser, and notes what it has read past as warnings.
    fn parse<T>(
        &mut self,
        path: &Path,
        parser: impl FnOnce(&mut ParseContext) -> Result<T, FormatError>,
    ) -> Result<T, FormatError> {
        let mut context = ParseContext::new(self.limits);
        let parsed = parser(&mut context)?;
        for departure in context.departures() {
            self.warn(path, departure);
        }
        Ok(parsed)
    }

    fn load_file(&mut self, path: &Path) -> Result<Input, LoadError> {
        let bytes = read(path, &self.limits)?;
        self.interpret(path, bytes).map_err(LoadError::of(path))
    }

    fn interpret(&mut self, path: &Path, bytes: Vec<u8>) -> Result<Input, Cause> {
        let is_free = self.content_type.is_none();
        let has_extension =
            |name| path.extension().is_some_and(|each| each.eq_ignore_ascii_case(name));
        let draft = match xml::root_name(&bytes).filter(|_| is_free).as_deref() {
            _ if is_free && has_extension("toml") => self.load_toml(path, &bytes)?,
            Some("NotificationInitContainer") => {
                return Ok(Input::Init(
                    self.parse(path, |context| InitContainer::parse(&bytes, context))?,
                ));
            }
            Some("alert") if Alert::recognises(&bytes) => {
                let alert = self.parse(path, |context| Alert::parse(&bytes, context))?;
                return Ok(Input::Alert(alert.into(), bytes.into()));
            }
            _ if is_free && self.unwraps && WrapperKind::of(&bytes).is_some() => {
                return self.unwrap(path, bytes);
            }
            _ if is_free && has_extension("cap") => {
                return Err(slip("is no CAP alert; with --content-type it is sent as it is"));
            }
            Some("NotificationDescription") => {
                let generic = self.parse(path, |context| GenericPart::parse(&bytes, context))?;
                self.load_generic(path, generic)?
            }
            _ => {
                let payload = self.payload_of(path, bytes, self.content_type.clone())?;
                Draft::new(NotificationType::EMERGENCY).payload(payload)
            }
        };
        Ok(Input::Message(draft.into()))
    }

    /// An entry that is of no use costs only a warning.
    fn unwrap(&mut self, path: &Path, bytes: Vec<u8>) -> Result<Input, Cause> {
        let (kind, entries) = self.parse(path, |context| {
            let wrapper = Wrapper::parse(&bytes, context)?;
            Ok((wrapper.kind, Vec::from_iter(wrapper.alerts(context))))
        })?;
        if entries.iter().all(Result::is_err) {
            let first = entries
                .into_iter()
                .find_map(Result::err)
                .map_or(String::new(), |error| format!(": {error}"));
            return Err(slip(format!("is {} with no CAP alert in it{first}", kind.description())));
        }
        let alerts = entries
            .into_iter()
            .filter_map(|entry| entry.map_err(|error| self.warn(path, error)).ok());
        Ok(Input::Wrapped(cap::in_order(alerts.collect()), bytes.into()))
    }

    fn load_generic(&mut self, path: &Path, generic: GenericPart) -> Result<Draft, LoadError> {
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
            .collect::<Result<_, _>>()?;
        draft.references = references;
        Ok(draft)
    }

    /// A reference to a file in the message's folder, or below it, becomes that file.
    /// Any other stays a reference: XML from elsewhere must not put this machine's files on air.
    fn take_in(&mut self, message: &Path, reference: Part) -> Result<Part, LoadError> {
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
            return Ok(self.part(&path)?.with_uri(uri));
        }
        self.warn(
            message,
            format_args!("{uri} is no file in its folder, and is sent as a bare reference"),
        );
        Ok(reference)
    }
}

/// Reads a file that may hold one object at most.
#[doc(hidden)]
pub fn read(path: &Path, limits: &Limits) -> Result<Vec<u8>, LoadError> {
    let read = || {
        let (file, limit) = (File::open(path)?, limits.object_size);
        let mut bytes = Vec::new();
        // A pipe has no length to ask for.
        if file.metadata()?.len() > limit as u64
            || file.take(limit as u64 + 1).read_to_end(&mut bytes)? > limit
        {
            return Err(Cause::from(FormatError::over_limit("file", "object_size", limit)));
        }
        Ok(bytes)
    };
    read().map_err(LoadError::of(path))
}

/// A file's media type, by its extension.
fn media_type(path: &Path) -> MediaType {
    mime_guess::from_path(path).first_raw().map_or(MediaType::OCTET_STREAM, MediaType::lenient)
}
