//! The Common Alerting Protocol (OASIS CAP 1.1 and 1.2): an alert's fields, whom it concerns, and the
//! wrappers that it comes in. An alert is only ever read here: it travels as the bytes that it came in.
//!
//! ```
//! use ipdc_notify::cap::{Alert, Locale};
//! use ipdc_notify::geo::Position;
//!
//! let alert = Alert::parse(br#"<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">
//!   <identifier>17</identifier><sender>rivers@example.org</sender><sent>2027-03-01T12:00:00Z</sent>
//!   <status>Actual</status><msgType>Alert</msgType>
//!   <info><language>en-GB</language><headline>Flood</headline><area><circle>46.2,7.3 5</circle></area></info>
//!   <info><language>de-CH</language><headline>Hochwasser</headline><area><circle>46.2,7.3 5</circle></area></info>
//! </alert>"#, &mut Default::default())?;
//!
//! let locale = Locale::new().position(Position::new("46.21,7.31".parse()?, 30)).languages(["de"]);
//! assert!(alert.concerns(&locale, alert.sent));
//! assert_eq!(alert.info_for(&locale, alert.sent).and_then(|info| info.title()), Some("Hochwasser"));
//! # Ok::<(), ipdc_notify::FormatError>(())
//! ```

mod area;
mod date_time;
mod info;
mod locale;
mod reference;
mod selection;
mod wrapper;

pub use area::{Area, Geocode};
pub use info::{Certainty, Info, NamedValue, Resource, Severity, Urgency};
use ipdc_wire::xml::{self, Element};
use ipdc_wire::{FormatError, ParseContext, Timestamp};
pub use locale::Locale;
pub use reference::Reference;
#[doc(hidden)]
pub use selection::Verdict;
pub use wrapper::{Entry, EntryContent, Wrapper, WrapperKind};

/// The `code` that marks a brief, and the name of the `geocode` that holds its outline.
#[doc(hidden)]
pub const BRIEF_CODE: &str = "x-ipdc-brief";
#[doc(hidden)]
pub const OUTLINE_NAME: &str = "x-ipdc-outline";

const NAMESPACE: &str = "urn:oasis:names:tc:emergency:cap:";

/// The values of `severity`, from the least.
pub const SEVERITIES: [&str; 5] = ["unknown", "minor", "moderate", "severe", "extreme"];

/// The values of `category`.
pub const CATEGORIES: [&str; 12] = [
    "geo",
    "met",
    "safety",
    "security",
    "rescue",
    "fire",
    "health",
    "env",
    "transport",
    "infra",
    "cbrne",
    "other",
];

/// An alert. The values of its enumerations are in lower case.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alert {
    /// Its sender and identifier, with a comma between them, as references begin.
    pub name: String,
    /// `sent`.
    pub sent: Timestamp,
    /// `status`, such as `actual` or `test`.
    pub status: String,
    /// `msgType`, such as `alert`, `update` or `cancel`.
    pub message_type: String,
    /// `scope`, such as `public`.
    pub scope: String,
    /// The names of the alerts that it updates or cancels.
    pub references: Vec<String>,
    /// The earliest `effective` of its `info` blocks, where `sent` stands for a missing one.
    pub effective: Timestamp,
    /// The latest `expires`. `None` if any block, or the alert, has none.
    pub expires: Option<Timestamp>,
    /// Each block's `severity`.
    pub severities: Vec<String>,
    /// Each block's `category` values.
    pub categories: Vec<String>,
    /// `sender`.
    pub sender: String,
    /// `identifier`.
    pub identifier: String,
    /// `references`, each with its `sent`.
    pub referenced: Vec<Reference>,
    /// The `info` blocks. [`info_for`](Self::info_for) picks the one to show.
    pub infos: Vec<Info>,
    /// Whether it is only the brief that goes ahead of a large alert, which is still to come.
    pub is_brief: bool,
}

/// An alert's first `headline`, or else its first `event`, whatever else is wrong with it.
pub(crate) fn headline(bytes: &[u8]) -> Option<String> {
    let root = Element::parse(bytes, &mut ParseContext::default()).ok()?;
    ["headline", "event"]
        .iter()
        .find_map(|name| root.children_named("info").find_map(|info| info.child_text(name)))
        .map(str::to_owned)
}

impl Alert {
    /// The names of the alerts that this one ends. A test or an exercise ends none.
    pub fn superseded(&self) -> &[String] {
        if self.status == "actual" && matches!(self.message_type.as_str(), "update" | "cancel") {
            &self.references
        } else {
            &[]
        }
    }

    /// Its `sent` in whole seconds, as CAP has it. With its [name](Self::name), that tells it from every other alert.
    pub const fn whole_sent(&self) -> Timestamp {
        Timestamp::from_unix_seconds(self.sent.unix_seconds())
    }

    /// Whether it is an Exercise or a Test, and so can be published as a drill.
    pub fn is_exercise(&self) -> bool {
        matches!(self.status.as_str(), "exercise" | "test")
    }

    /// Whether the bytes claim to be CAP.
    pub fn recognises(bytes: &[u8]) -> bool {
        if !bytes.iter().take(1 << 10).any(|&byte| byte == b'<') {
            return false;
        }
        let start: Vec<u8> =
            bytes.iter().take(1 << 16).copied().filter(|&byte| byte != 0).collect();
        memchr::memmem::find(&start, NAMESPACE.as_bytes()).is_some()
            && xml::root_name(bytes).as_deref() == Some("alert")
    }

    /// Reads it.
    ///
    /// # Errors
    /// If it is no CAP alert, or lacks or garbles its identity, status, type or times. A garbled area
    /// is only noted in `context`, and concerns everyone.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let root = Element::parse_root(bytes, "alert", context)?;
        let namespace = root.declared_namespace().unwrap_or_default();
        if !matches!(namespace.strip_prefix(NAMESPACE), Some("1.1" | "1.2")) {
            return Err(FormatError::bad_value("namespace", namespace, "that of CAP 1.1 or 1.2")
                .on_line(root.line()));
        }
        let sent = time(&root, "sent")?
            .ok_or_else(|| FormatError::missing("sent in <alert>").on_line(root.line()))?;
        let is_brief = root.children_named("code").any(|code| code.text() == BRIEF_CODE);
        let mut infos = Vec::new();
        for info in root.children_named("info") {
            infos.push(Info::read(info, sent, is_brief, context)?);
        }
        let severities =
            root.children_named("info").flat_map(|info| info.children_named("severity"));
        let (sender, identifier) =
            (root.required_text("sender")?, root.required_text("identifier")?);
        let referenced =
            Reference::parse_all(root.child_text("references").unwrap_or_default(), context);
        let is_open = infos.iter().any(|info| info.expires.is_none());
        Ok(Self {
            name: format!("{sender},{identifier}"),
            sent,
            status: root.required_text("status")?.to_ascii_lowercase(),
            message_type: root.required_text("msgType")?.to_ascii_lowercase(),
            scope: root.child_text("scope").unwrap_or("public").to_ascii_lowercase(),
            references: referenced.iter().map(|each| each.name.clone()).collect(),
            effective: infos.iter().map(|info| info.effective).min().unwrap_or(sent),
            expires: infos.iter().filter_map(|info| info.expires).max().filter(|_| !is_open),
            severities: severities.map(|each| each.text().to_ascii_lowercase()).collect(),
            categories: infos.iter().flat_map(|info| info.categories.clone()).collect(),
            sender: sender.to_owned(),
            identifier: identifier.to_owned(),
            referenced,
            infos,
            is_brief,
        })
    }
}

fn time(parent: &Element, name: &str) -> Result<Option<Timestamp>, FormatError> {
    let Some(element) = parent.child(name).filter(|each| !each.text().is_empty()) else {
        return Ok(None);
    };
    let bad = || {
        FormatError::bad_value(name, element.text(), "a time with its zone").on_line(element.line())
    };
    date_time::parse(element.text()).map(Some).ok_or_else(bad)
}
