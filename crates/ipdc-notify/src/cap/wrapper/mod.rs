//! What alerts come wrapped in: Atom (RFC 4287), RSS, EDXL-DE, or a header of text.

mod entries;

use std::borrow::Cow;

use bytes::Bytes;
use ipdc_wire::{FormatError, ParseContext, text, xml};

use super::Alert;

/// A header of text has at most so many bytes.
const MAX_HEADER: usize = 4096;

/// A document that holds CAP alerts, or links to them.
///
/// ```
/// use ipdc_notify::cap::{EntryContent, Wrapper};
///
/// let feed = b"<rss><channel><item><link>https://alerts.example/17.xml</link></item></channel></rss>";
/// let wrapper = Wrapper::parse(feed, &mut Default::default())?;
/// assert_eq!(wrapper.entries[0].content, EntryContent::Link("https://alerts.example/17.xml".into()));
/// # Ok::<(), ipdc_notify::FormatError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wrapper {
    /// Its format.
    pub kind: WrapperKind,
    /// What it holds, in its order. An entry with several alerts stands once for each.
    pub entries: Vec<Entry>,
}

/// The formats of a [`Wrapper`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum WrapperKind {
    /// An Atom feed, or one entry of one.
    Atom,
    /// An RSS feed.
    Rss,
    /// An OASIS EDXL Distribution Element.
    Edxl,
    /// Lines of text in front of an alert, such as the heading of a WMO bulletin.
    TextHeader,
}

/// One item of a [`Wrapper`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The line on which it starts.
    pub line: usize,
    /// Its ID, title and dates in one text, which changes when what it links to does.
    pub revision: String,
    /// What it has to offer.
    pub content: EntryContent,
}

/// What an [`Entry`] has to offer.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum EntryContent {
    /// The bytes of an alert, for [`Alert::parse`]. From XML they are in UTF-8, and have gained any
    /// namespace that they took from the wrapper. Otherwise they are unchanged.
    Alert(Bytes),
    /// The URL of an alert, which may be relative to the wrapper's.
    Link(String),
    /// Nothing, for this cause.
    Fault(FormatError),
}

impl WrapperKind {
    /// The format that these bytes begin like, if it is one of a wrapper.
    pub fn of(bytes: &[u8]) -> Option<Self> {
        memchr::memchr(b'<', &bytes[..bytes.len().min(MAX_HEADER)])?;
        match xml::root_name(bytes).as_deref() {
            Some("feed" | "entry")
                if has_text(bytes, "/2005/Atom") || has_text(bytes, super::NAMESPACE) =>
            {
                Some(Self::Atom)
            }
            Some("rss") => Some(Self::Rss),
            Some("RDF") if has_text(bytes, "purl.org/rss/") => Some(Self::Rss),
            Some("EDXLDistribution" | "edxlDistribution") => Some(Self::Edxl),
            Some(_) => None,
            None => {
                let bytes = narrowed(bytes);
                after_header(&bytes)
                    .filter(|rest| Alert::recognises(rest))
                    .map(|_| Self::TextHeader)
            }
        }
    }

    /// What it is, for a sentence: `an Atom feed`.
    pub const fn description(self) -> &'static str {
        ["an Atom feed", "an RSS feed", "an EDXL distribution", "a bulletin with a text header"]
            [self as usize]
    }
}

impl Wrapper {
    /// Reads it. An entry that is damaged costs no other.
    ///
    /// # Errors
    /// If it is no wrapper, cannot be decoded at all, or has more entries than `aggregate_messages`.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let kind = WrapperKind::of(bytes).ok_or_else(|| {
            FormatError::new("document", "is neither Atom, RSS nor EDXL-DE, and holds no CAP alert")
        })?;
        let limit = context.limits().aggregate_messages;
        let entries = match (kind, text::decode(bytes, context)) {
            (WrapperKind::TextHeader, _) => bulletins(&narrowed(bytes), limit),
            (_, Ok(text)) => entries::read(&text, kind, false, limit)?,
            // Feeds are pasted together from many senders' bytes.
            (_, Err(_)) if !bytes.contains(&0) => {
                entries::read(&String::from_utf8_lossy(bytes), kind, true, limit)?
            }
            (_, Err(error)) => return Err(error),
        };
        if entries.len() > limit {
            return Err(FormatError::over_limit("entries", "aggregate_messages", limit));
        }
        Ok(Self { kind, entries })
    }

    /// Reads each entry's alert, and gives it with its bytes. A link is an error here, as nothing is fetched.
    pub fn alerts(
        &self,
        context: &mut ParseContext,
    ) -> impl Iterator<Item = Result<(Alert, Bytes), FormatError>> {
        self.entries.iter().map(|entry| {
            let cause = match &entry.content {
                EntryContent::Alert(bytes) => match Alert::parse(bytes, context) {
                    Ok(alert) => return Ok((alert, bytes.clone())),
                    Err(error) => format!("its alert is damaged: {error}"),
                },
                EntryContent::Link(url) => {
                    format!(
                        "only links to {}; a [[feed]] of the service follows links",
                        text::excerpt(url)
                    )
                }
                EntryContent::Fault(error) => return Err(error.clone()),
            };
            Err(FormatError::new("entry", cause).on_line(entry.line))
        })
    }
}

/// Whether the start of a document in any encoding has this text.
fn has_text(bytes: &[u8], text: &str) -> bool {
    let start: Vec<u8> = bytes.iter().take(1 << 16).copied().filter(|&byte| byte != 0).collect();
    memchr::memmem::find(&start, text.as_bytes()).is_some()
}

/// UTF-16 as UTF-8, and any other bytes as they are.
fn narrowed(bytes: &[u8]) -> Cow<'_, [u8]> {
    let is_wide = matches!(
        bytes,
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [1..=127, 0, _, 0, ..] | [0, 1..=127, 0, _, ..]
    );
    match is_wide.then(|| text::decode(bytes, &mut ParseContext::default())) {
        Some(Ok(text)) => text.into_owned().into_bytes().into(),
        _ => bytes.into(),
    }
}

/// The XML that follows whole lines of text.
fn after_header(bytes: &[u8]) -> Option<&[u8]> {
    let start = bytes.iter().take(MAX_HEADER).position(|&byte| byte == b'<')?;
    let line_start = memchr::memrchr2(b'\n', b'\r', &bytes[..start])?;
    let indent = &bytes[line_start..start];
    indent.iter().all(|byte| !byte.is_ascii_graphic()).then_some(&bytes[start..])
}

/// The alerts of one bulletin after another. What follows the last, such as `NNNN`, is passed over.
fn bulletins(bytes: &[u8], limit: usize) -> Vec<Entry> {
    let (mut entries, mut rest, mut line) = (Vec::new(), bytes, 1);
    let lines = |bytes: &[u8]| memchr::memchr_iter(b'\n', bytes).count();
    while let Some(start) = memchr::memchr(b'<', rest).filter(|_| entries.len() <= limit) {
        line += lines(&rest[..start]);
        rest = &rest[start..];
        let is_end_tag = |at: &usize| {
            memchr::memrchr(b'<', &rest[..*at]).is_some_and(|tag| rest[tag + 1] == b'/')
        };
        let end = memchr::memmem::find_iter(rest, "alert>").find(is_end_tag);
        let (alert, after) = rest.split_at(end.map_or(rest.len(), |at| at + "alert>".len()));
        let content = EntryContent::Alert(Bytes::copy_from_slice(alert));
        entries.push(Entry { line, revision: String::new(), content });
        (line, rest) = (line + lines(alert), after);
    }
    entries
}
