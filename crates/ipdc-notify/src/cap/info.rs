//! The `info` block (CAP 1.2, 3.2.2), and its resources (3.2.3).

use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_wire::text::excerpt;
use ipdc_wire::xml::Element;
use ipdc_wire::{FormatError, ParseContext, Timestamp};

use super::{Area, SEVERITIES, time};

/// One telling of an alert: in one language, for one area and one span of time.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// Its language tag. CAP's default is `en-US`.
    pub language: String,
    /// Its [categories](super::CATEGORIES), in lower case.
    pub categories: Vec<String>,
    /// What has happened, such as `Flood`.
    pub event: Option<String>,
    /// What kind of action is called for, in lower case, such as `evacuate` or `allclear`.
    pub response_types: Vec<String>,
    /// How soon to act.
    pub urgency: Urgency,
    /// How great the threat is.
    pub severity: Severity,
    /// How sure it is.
    pub certainty: Certainty,
    /// When the block comes into force. Default: the alert's `sent`.
    pub effective: Timestamp,
    /// When the event itself is expected to begin.
    pub onset: Option<Timestamp>,
    /// When the block is over.
    pub expires: Option<Timestamp>,
    /// The authority's name, for people.
    pub sender_name: Option<String>,
    /// One line to show. [`title`](Self::title) falls back on the event.
    pub headline: Option<String>,
    /// What is happening.
    pub description: Option<String>,
    /// What to do.
    pub instruction: Option<String>,
    /// A link to more.
    pub web: Option<String>,
    /// Whom to ask.
    pub contact: Option<String>,
    /// The codes of the event, such as `SAME` `FFW`.
    pub event_codes: Vec<NamedValue>,
    /// What the authority's own system adds.
    pub parameters: Vec<NamedValue>,
    /// Pictures, sounds and other files.
    pub resources: Vec<Resource>,
    /// Where it applies. With none, it applies everywhere.
    pub areas: Vec<Area>,
}

impl Info {
    pub(super) fn read(
        info: &Element,
        sent: Timestamp,
        is_brief: bool,
        context: &mut ParseContext,
    ) -> Result<Self, FormatError> {
        let words = |name| -> Vec<String> {
            info.children_named(name).map(|each| each.text().to_ascii_lowercase()).collect()
        };
        let place_in = |names: [&str; 5], name| {
            let word = info.child_text(name)?;
            names.iter().position(|each| each.eq_ignore_ascii_case(word))
        };
        let severity = place_in(SEVERITIES, "severity");
        if let Some(element) = info.child("severity").filter(|_| severity.is_none()) {
            let (line, text) = (element.line(), excerpt(element.text()));
            let detail = format!(
                "line {line}: \"{text}\" is no severity, so no filter holds this alert back"
            );
            context.depart("CAP 1.2 3.2.2", detail);
        }
        let categories = words("category");
        let is_geophysical = categories.iter().any(|each| each == "geo");
        let areas = info
            .children_named("area")
            .map(|area| Area::read(area, is_geophysical, is_brief, context));
        Ok(Self {
            areas: areas.collect(),
            language: info.child_text("language").unwrap_or("en-US").to_owned(),
            categories,
            event: text(info, "event"),
            response_types: words("responseType"),
            urgency: Urgency::ALL[place_in(Urgency::NAMES, "urgency").unwrap_or(0)],
            severity: Severity::ALL[severity.unwrap_or(0)],
            certainty: Certainty::ALL[place_in(Certainty::NAMES, "certainty").unwrap_or(0)],
            effective: time(info, "effective")?.unwrap_or(sent),
            // Nothing is scheduled by it, so a garbled one must not cost the alert.
            onset: time(info, "onset").unwrap_or_default(),
            expires: time(info, "expires")?,
            sender_name: text(info, "senderName"),
            headline: text(info, "headline"),
            description: text(info, "description"),
            instruction: text(info, "instruction"),
            web: text(info, "web"),
            contact: text(info, "contact"),
            event_codes: NamedValue::read_all(info, "eventCode"),
            parameters: NamedValue::read_all(info, "parameter"),
            resources: info.children_named("resource").map(Resource::read).collect(),
        })
    }

    /// Its headline, or else its event.
    pub fn title(&self) -> Option<&str> {
        self.headline.as_deref().or(self.event.as_deref())
    }

    /// Whether it has expired by `now`, or expires before it would come into force.
    pub fn is_over(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|expires| expires <= now.max(self.effective))
    }
}

pub(super) fn text(parent: &Element, name: &str) -> Option<String> {
    parent.child_text(name).map(str::to_owned)
}

/// A `valueName` with its `value`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct NamedValue {
    /// The name of its scheme.
    pub name: String,
    /// Its value.
    pub value: String,
}

impl NamedValue {
    pub(super) fn read_all(parent: &Element, name: &str) -> Vec<Self> {
        let read =
            |pair| Some(Self { name: text(pair, "valueName")?, value: text(pair, "value")? });
        parent.children_named(name).filter_map(read).collect()
    }
}

/// A file that belongs to a block: within the alert, or elsewhere.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resource {
    /// What it is, for people.
    pub description: Option<String>,
    /// Its media type.
    pub media_type: Option<String>,
    /// Where it is, or what it is called.
    pub uri: Option<String>,
    /// `derefUri`, decoded only when it is asked for.
    base64: Option<String>,
}

impl Resource {
    fn read(resource: &Element) -> Self {
        Self {
            description: text(resource, "resourceDesc"),
            media_type: text(resource, "mimeType"),
            uri: text(resource, "uri"),
            base64: text(resource, "derefUri"),
        }
    }

    /// Its bytes, if the alert holds them and they are not garbled.
    pub fn content(&self) -> Option<Vec<u8>> {
        let digits = self.base64.as_ref()?.bytes().filter(|byte| !byte.is_ascii_whitespace());
        BASE64_STANDARD.decode(Vec::from_iter(digits)).ok()
    }
}

/// How soon to act, from the least urgent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// Not said, or not legible.
    Unknown,
    /// No longer.
    Past,
    /// In the near future.
    Future,
    /// Within the hour.
    Expected,
    /// Now.
    Immediate,
}

impl Urgency {
    const ALL: [Self; 5] =
        [Self::Unknown, Self::Past, Self::Future, Self::Expected, Self::Immediate];
    const NAMES: [&str; 5] = ["unknown", "past", "future", "expected", "immediate"];

    /// Its name in lower case.
    pub const fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}

/// How great the threat to life or property is, from the least.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Not said, or not legible.
    Unknown,
    /// Little or none.
    Minor,
    /// Possible.
    Moderate,
    /// Significant.
    Severe,
    /// Extraordinary.
    Extreme,
}

impl Severity {
    /// Every one, from the least.
    pub const ALL: [Self; 5] =
        [Self::Unknown, Self::Minor, Self::Moderate, Self::Severe, Self::Extreme];

    /// Its name in lower case.
    pub const fn name(self) -> &'static str {
        SEVERITIES[self as usize]
    }
}

/// How sure the event is, from the least.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    /// Not said, or not legible.
    Unknown,
    /// Not expected.
    Unlikely,
    /// At most an even chance.
    Possible,
    /// More than an even chance.
    Likely,
    /// It has happened, or is happening.
    Observed,
}

impl Certainty {
    const ALL: [Self; 5] =
        [Self::Unknown, Self::Unlikely, Self::Possible, Self::Likely, Self::Observed];
    const NAMES: [&str; 5] = ["unknown", "unlikely", "possible", "likely", "observed"];

    /// Its name in lower case.
    pub const fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}
