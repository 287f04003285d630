//! As much of the Common Alerting Protocol (OASIS CAP 1.1 and 1.2) as scheduling an alert takes.
//! An alert is only ever read here: it travels as the bytes that it came in.

use ipdc_wire::xml::{self, Element};
use ipdc_wire::{FormatError, ParseContext, Timestamp};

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

    /// Whether the bytes claim to be CAP.
    pub fn recognises(bytes: &[u8]) -> bool {
        let start: Vec<u8> =
            bytes.iter().take(1 << 16).copied().filter(|&byte| byte != 0).collect();
        memchr::memmem::find(&start, NAMESPACE.as_bytes()).is_some()
            && xml::root_name(bytes).as_deref() == Some("alert")
    }

    /// Reads it.
    ///
    /// # Errors
    /// If it is no CAP alert, or lacks or garbles a field that is read here.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let root = Element::parse_root(bytes, "alert", context)?;
        let namespace = root.declared_namespace().unwrap_or_default();
        if !matches!(namespace.strip_prefix(NAMESPACE), Some("1.1" | "1.2")) {
            return Err(FormatError::bad_value("namespace", namespace, "that of CAP 1.1 or 1.2")
                .on_line(root.line()));
        }
        let sent = time(&root, "sent")?
            .ok_or_else(|| FormatError::missing("sent in <alert>").on_line(root.line()))?;
        let infos = || root.children_named("info");
        let times = |name| infos().map(|info| time(info, name)).collect::<Result<Vec<_>, _>>();
        let values = |name| {
            infos()
                .flat_map(|info| info.children_named(name))
                .map(|each| each.text().to_ascii_lowercase())
                .collect()
        };
        for severity in infos().flat_map(|info| info.children_named("severity")) {
            if !SEVERITIES.iter().any(|each| each.eq_ignore_ascii_case(severity.text())) {
                let (line, text) = (severity.line(), ipdc_wire::text::excerpt(severity.text()));
                context.depart(
                    "CAP 1.2 3.2.2",
                    format!(
                        "line {line}: \"{text}\" is no severity, so no filter holds this alert back"
                    ),
                );
            }
        }
        let references = root.child_text("references").unwrap_or_default().split_whitespace();
        Ok(Self {
            name: format!(
                "{},{}",
                root.required_text("sender")?,
                root.required_text("identifier")?
            ),
            sent,
            status: root.required_text("status")?.to_ascii_lowercase(),
            message_type: root.required_text("msgType")?.to_ascii_lowercase(),
            scope: root.child_text("scope").unwrap_or("public").to_ascii_lowercase(),
            references: references
                .map(|each| each.splitn(3, ',').take(2).collect::<Vec<_>>().join(","))
                .collect(),
            effective: times("effective")?
                .into_iter()
                .map(|each| each.unwrap_or(sent))
                .min()
                .unwrap_or(sent),
            expires: times("expires")?
                .into_iter()
                .collect::<Option<Vec<_>>>()
                .and_then(|all| all.into_iter().max()),
            severities: values("severity"),
            categories: values("category"),
        })
    }
}

fn time(parent: &Element, name: &str) -> Result<Option<Timestamp>, FormatError> {
    let Some(element) = parent.child(name).filter(|each| !each.text().is_empty()) else {
        return Ok(None);
    };
    let bad = |_| {
        FormatError::bad_value(name, element.text(), "a time with its zone").on_line(element.line())
    };
    element.text().parse().map(Some).map_err(bad)
}
