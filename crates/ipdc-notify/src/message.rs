use bytes::Bytes;
use ipdc_wire::{FormatError, ParseContext, Timestamp, text, xml};

use crate::cap::{Alert, Locale};
use crate::signature::Digest;
use crate::{
    Action, Description, FilterList, GenericPart, MediaType, MessageKey, Stamp, Timing, Version,
};

/// Percent-encoded, it still fits a block of MIME headers.
const MAX_URI: usize = 4096;

/// A notification message: the generic part of table 1, with its payload and media objects.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// The object that it is about.
    pub key: MessageKey,
    /// Its version.
    pub version: Version,
    /// What it does to the object.
    pub action: Action,
    /// Its launch time and timers.
    pub timing: Timing,
    /// Whom it concerns.
    pub filters: FilterList,
    /// The application-specific part.
    pub payload: Option<Part>,
    /// Further objects, such as a map or a sound.
    pub media: Vec<Part>,
    /// What it relates to. Few messages have any.
    pub references: Option<Box<References>>,
    /// When it was issued, and which launch it belongs to. A receiver takes this out as it applies it.
    pub stamp: Option<Box<Stamp>>,
    /// Whether it is a drill. Only a receiver that asks for drills gets one, and must show it as such.
    pub is_drill: bool,
}

impl Message {
    /// A launch with nothing in it.
    pub fn new(key: MessageKey, version: Version) -> Self {
        Self {
            key,
            version,
            action: Action::Launch,
            timing: Timing::default(),
            filters: FilterList::default(),
            payload: None,
            media: Vec::new(),
            references: None,
            stamp: None,
            is_drill: false,
        }
    }

    /// If it has no payload, takes that of an older version, with the media and references that it
    /// does not replace. A headend and a receiver must agree on this.
    pub fn keep_content_of(&mut self, older: &Self) {
        if self.payload.is_none() {
            self.payload.clone_from(&older.payload);
            if self.media.is_empty() {
                self.media.clone_from(&older.media);
            }
            self.references = self.references.take().or_else(|| older.references.clone());
        }
    }

    /// The payload's bytes, if it has a payload and not just a reference to one.
    pub fn payload_data(&self) -> Option<&[u8]> {
        Some(self.payload.as_ref()?.data()?)
    }

    /// Its payload's fields, if it is an emergency and that is a CAP alert. This reads the XML each time.
    pub fn alert(&self) -> Option<Alert> {
        let data = self
            .payload_data()
            .filter(|data| self.key.notification_type.is_emergency() && Alert::recognises(data))?;
        Alert::parse(data, &mut ParseContext::default()).ok()
    }

    /// The payload, then the media objects.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.payload.iter().chain(&self.media)
    }

    /// The payload, then the media objects, to change.
    pub fn parts_mut(&mut self) -> impl Iterator<Item = &mut Part> {
        self.payload.iter_mut().chain(&mut self.media)
    }

    /// What a transport may say of it.
    pub fn description(&self) -> Description {
        Description {
            notification_type: Some(self.key.notification_type),
            id: Some(self.key.id),
            version: Some(self.version),
            action: Some(self.action),
            timing: self.timing,
            filters: self.filters.clone(),
            stamp: self.stamp.as_deref().copied(),
            is_drill: self.is_drill,
            area: None,
        }
    }

    /// One transport object and its type: a container, or the generic part if that is all.
    pub fn emit(&self) -> (MediaType, Vec<u8>) {
        GenericPart::from(self.clone()).emit_object()
    }

    /// A container, even if the generic part is all that is in it.
    pub fn emit_container(&self) -> Vec<u8> {
        GenericPart::from(self.clone()).emit_container()
    }

    /// Roughly the bytes of memory that it holds.
    pub fn memory(&self) -> usize {
        let uris = |references: &References| {
            references.all().map(|uri| size_of::<String>() + uri.len()).sum::<usize>()
        };
        size_of::<Self>()
            + size_of_val(&self.filters[..])
            + size_of_val(&self.media[..])
            + self.parts().map(Part::memory).sum::<usize>()
            + self.references.as_deref().map_or(0, |each| size_of::<References>() + uris(each))
    }
}

/// A payload or media object: its content, or a reference to content that travels apart.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Part {
    uri: Option<Box<str>>,
    /// Boxed, since few parts have one and every object has room for a part.
    apart: Option<Box<Apart>>,
    content: Option<(MediaType, Bytes)>,
}

/// What a reference says of content that travels apart.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
struct Apart {
    container: Option<Box<str>>,
    digest: Option<Digest>,
}

impl Part {
    /// A part with content.
    pub fn new(content_type: MediaType, data: impl Into<Bytes>) -> Self {
        Self { uri: None, apart: None, content: Some((content_type, data.into())) }
    }

    /// A bare reference.
    pub fn reference(uri: impl Into<Box<str>>) -> Self {
        Self { uri: Some(uri.into()), apart: None, content: None }
    }

    /// Gives it the URI by which the generic part and the payload refer to it.
    #[must_use]
    pub fn with_uri(self, uri: impl Into<Box<str>>) -> Self {
        Self { uri: Some(uri.into()), ..self }
    }

    /// Names the container that it travels in (`ContainerRef`).
    #[must_use]
    pub fn in_container(mut self, container: impl Into<Box<str>>) -> Self {
        self.apart.get_or_insert_default().container = Some(container.into());
        self
    }

    /// Gives a reference the digest of its content, so that a signature covers that.
    #[must_use]
    pub fn with_digest(mut self, digest: Digest) -> Self {
        self.apart.get_or_insert_default().digest = Some(digest);
        self
    }

    /// The digest that its reference gives. Hold content that you fetch yourself to it.
    pub fn digest(&self) -> Option<Digest> {
        self.apart.as_ref()?.digest
    }

    /// Gives it its content.
    pub fn fill(&mut self, content_type: MediaType, data: Bytes) {
        self.content = Some((content_type, data));
    }

    /// Takes its content, and leaves the bare reference.
    pub fn take_content(&mut self) -> Option<(MediaType, Bytes)> {
        self.content.take()
    }

    /// Its URI.
    pub fn uri(&self) -> Option<&str> {
        self.uri.as_deref()
    }

    /// Checks that its URI, if it has one, can stand in a generic part and be read as the same.
    ///
    /// # Errors
    /// If it is empty, begins or ends with a space, has a character that XML cannot carry, or is too
    /// long for the MIME header of a part that has content.
    pub fn check_uri(&self) -> Result<(), FormatError> {
        match self.uri() {
            Some(uri)
                if uri.is_empty() || uri != uri.trim_ascii() || uri.contains(xml::is_forbidden) =>
            {
                let expected = "a name without control characters, or spaces at its ends";
                Err(FormatError::bad_value("uri", uri, expected))
            }
            Some(uri) if uri.len() > MAX_URI && self.content.is_some() => {
                Err(FormatError::over_limit("uri", "bytes", MAX_URI))
            }
            _ => Ok(()),
        }
    }

    /// The URI of the container that it travels in.
    pub fn container(&self) -> Option<&str> {
        self.apart.as_ref()?.container.as_deref()
    }

    /// Its media type, unless it is a bare reference.
    pub fn content_type(&self) -> Option<&MediaType> {
        self.content.as_ref().map(|(content_type, _)| content_type)
    }

    /// Its bytes, unless it is a bare reference.
    pub fn data(&self) -> Option<&Bytes> {
        self.content.as_ref().map(|(_, data)| data)
    }

    /// Its headline, if it is a CAP alert.
    pub fn headline(&self) -> Option<String> {
        let data = self.data().filter(|data| Alert::recognises(data))?;
        crate::cap::headline(data)
    }

    /// Its [summary](Self::summary), which for a CAP alert is that of the blocks in force at `now`.
    pub fn summary_at(&self, now: Timestamp) -> Option<String> {
        self.headline_at(now).map(|headline| text::one_line(&headline)).or_else(|| self.summary())
    }

    /// The headline that a handset without a place or a language shows at `now`, if it is a CAP alert.
    pub fn headline_at(&self, now: Timestamp) -> Option<String> {
        let data = self.data().filter(|data| Alert::recognises(data))?;
        let alert = Alert::parse(data, &mut ParseContext::default()).ok();
        let title =
            alert.and_then(|alert| Some(alert.info_for(&Locale::new(), now)?.title()?.to_owned()));
        title.or_else(|| crate::cap::headline(data))
    }

    /// One short, printable line of it, if it is text: its headline, or else its start.
    pub fn summary(&self) -> Option<String> {
        let (essence, data) = (self.content_type()?.essence().to_ascii_lowercase(), self.data()?);
        let is_text =
            essence.starts_with("text/") || essence.ends_with("xml") || essence.ends_with("json");
        let decoded = || {
            text::decode(
                data.get(..).filter(|_| is_text && data.len() < 1 << 20)?,
                &mut ParseContext::default(),
            )
            .ok()
        };
        let whole = self.headline().map(Into::into).or_else(decoded)?;
        let body = whole
            .trim_start()
            .strip_prefix("<?xml")
            .and_then(|rest| rest.split_once("?>"))
            .map_or(&*whole, |(_, body)| body);
        Some(text::one_line(body))
    }

    fn memory(&self) -> usize {
        let texts = [self.uri(), self.container(), self.content_type().map(MediaType::as_str)];
        texts.into_iter().flatten().map(str::len).sum::<usize>()
            + self.apart.as_deref().map_or(0, size_of_val)
            + self.data().map_or(0, Bytes::len)
    }
}

/// What a message relates to in the ESG and the network, each by its URI.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[cfg_attr(
    feature = "settings",
    derive(serde::Serialize, serde::Deserialize),
    serde(default, deny_unknown_fields)
)]
#[non_exhaustive]
pub struct References {
    /// `ScheduleRef`.
    pub schedules: Vec<String>,
    /// `ServiceRef`.
    pub services: Vec<String>,
    /// `ESGRef`.
    pub esgs: Vec<String>,
    /// `IPPlatformRef`.
    pub ip_platform: Option<String>,
}

impl References {
    /// The form that a message holds: `None` if there is nothing in it.
    pub fn boxed(self) -> Option<Box<Self>> {
        (self != Self::default()).then(|| Box::new(self))
    }

    fn all(&self) -> impl Iterator<Item = &String> {
        self.schedules.iter().chain(&self.services).chain(&self.esgs).chain(&self.ip_platform)
    }
}
