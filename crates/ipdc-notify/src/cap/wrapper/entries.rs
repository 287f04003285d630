//! Cuts a wrapper in XML into its entries, and reads each by itself.
//!
//! The cut goes by the entries' own tags alone, so that XML which is malformed within one entry does not
//! spoil the next.

use std::ops::Range;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use ipdc_wire::FormatError;
use ipdc_wire::xml::Writer;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::{Entry, EntryContent, WrapperKind};
use crate::cap::Alert;

/// A wrapper may declare so many namespaces round an alert.
const MAX_NAMESPACES: usize = 64;

/// The declarations of namespaces in scope, as attributes. A later one stands over an earlier one.
type Namespaces = Vec<(String, String)>;

/// `is_lossy` says that bytes which were no text have been replaced. It stops soon after `limit` entries.
pub(super) fn read(
    text: &str,
    kind: WrapperKind,
    is_lossy: bool,
    limit: usize,
) -> Result<Vec<Entry>, FormatError> {
    let name = match kind {
        WrapperKind::Rss => "item",
        WrapperKind::Edxl => "contentObject",
        _ => "entry",
    };
    let spans = spans_of(text, name);
    let head =
        Reading::of(&text[..spans.first().map_or(text.len(), |span| span.start)], &Vec::new());
    if head.declares_entities {
        return Err(FormatError::new("DOCTYPE", "declares entities, which are never expanded"));
    }
    let (mut entries, mut line, mut counted) = (Vec::new(), 1, 0);
    for span in spans.iter().take(limit + 1) {
        line += memchr::memchr_iter(b'\n', &text.as_bytes()[counted..span.start]).count();
        counted = span.start;
        let mut reading = Reading::of(&text[span.clone()], &head.namespaces);
        reading.is_not_actual |= head.is_not_actual;
        let revision = std::mem::take(&mut reading.revision);
        for content in reading.contents(is_lossy) {
            let content = content.unwrap_or_else(|cause| {
                EntryContent::Fault(FormatError::new(name, cause).on_line(line))
            });
            entries.push(Entry { line, revision: revision.clone(), content });
        }
    }
    let root = head.root.unwrap_or_default();
    if !head.is_closed && !text[counted..].contains(&format!("</{root}")) {
        let content = EntryContent::Fault(FormatError::new(
            "document",
            "is cut off, and may have lost entries",
        ));
        entries.push(Entry { line, revision: String::new(), content });
    }
    Ok(entries)
}

/// Where the elements called `name` are. One that is not closed ends where the next begins.
fn spans_of(text: &str, name: &str) -> Vec<Range<usize>> {
    let (mut spans, mut open, mut at) = (Vec::new(), None, 0);
    while let Some(start) = text[at..].find('<').map(|offset| at + offset) {
        let tag = &text[start + 1..];
        let skipped = [("!--", "-->"), ("![CDATA[", "]]>")]
            .into_iter()
            .find(|(begin, _)| tag.starts_with(begin));
        if let Some((_, end)) = skipped {
            at = tag.find(end).map_or(text.len(), |length| start + length);
            continue;
        }
        at = start + 1;
        let (is_end, tag) = tag.strip_prefix('/').map_or((false, tag), |tag| (true, tag));
        let own = tag
            .split(|c: char| c.is_whitespace() || matches!(c, '>' | '/' | '<'))
            .next()
            .unwrap_or_default();
        if own.rsplit(':').next() == Some(name) {
            spans.extend(open.take().map(|open| open..start));
            open = (!is_end).then_some(start);
        }
    }
    spans.extend(open.map(|open| open..text.len()));
    spans
}

/// What has been found in one entry, or in what stands before the first.
#[derive(Default)]
struct Reading {
    namespaces: Namespaces,
    /// For each open element, its name and how many namespaces were declared before it.
    open: Vec<(String, usize)>,
    text: String,
    root: Option<String>,
    is_closed: bool,
    declares_entities: bool,
    /// Whether an EDXL distribution calls itself a test or an exercise.
    is_not_actual: bool,
    revision: String,
    alerts: Vec<Bytes>,
    /// The best link so far, after its rank.
    link: Option<(u8, String)>,
    error: Option<String>,
}

impl Reading {
    fn of(xml: &str, outer: &Namespaces) -> Self {
        let mut reading = Self { namespaces: outer.clone(), ..Self::default() };
        let mut reader = Reader::from_str(xml);
        let config = reader.config_mut();
        // Titles and summaries often have stray HTML. Each alert is read strictly later.
        (config.check_end_names, config.allow_unmatched_ends, config.allow_dangling_amp) =
            (false, true, true);
        loop {
            let start = reader.buffer_position() as usize;
            match reader.read_event() {
                Ok(Event::Eof) => return reading,
                Ok(Event::Start(tag)) if local(tag.name().0) == "alert" => {
                    let end =
                        reader.read_to_end(tag.name()).map(|_| reader.buffer_position() as usize);
                    let alert = &xml[start..end.unwrap_or(xml.len())];
                    reading.take_alert(&tag, alert);
                }
                Ok(event) => reading.take(event),
                Err(error) => {
                    reading.error = Some(error.to_string());
                    return reading;
                }
            }
        }
    }

    fn take(&mut self, event: Event<'_>) {
        match event {
            Event::Start(tag) => self.start(&tag),
            Event::Empty(tag) => {
                self.start(&tag);
                self.end();
            }
            Event::End(_) => self.end(),
            Event::Text(text) => self.text.push_str(&text.xml10_content()),
            Event::CData(text) => self.text.push_str(&text.xml10_content()),
            Event::GeneralRef(reference) => match reference.resolve_char_ref() {
                Ok(Some(c)) => self.text.push(c),
                _ => self.text.push_str(
                    quick_xml::escape::resolve_xml_entity(&reference).unwrap_or_default(),
                ),
            },
            Event::DocType(doctype) => self.declares_entities |= doctype.contains("<!ENTITY"),
            _ => {}
        }
    }

    fn start(&mut self, tag: &BytesStart<'_>) {
        let (name, attributes) = (local(tag.name().0).to_owned(), attributes_of(tag));
        let value = |wanted: &str| {
            attributes.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
        };
        let url = match &*name {
            "link" => value("href"),
            "enclosure" => value("url"),
            "content" => value("src"),
            _ => None,
        };
        if let Some(url) = url {
            self.offer_link(
                url,
                value("type").unwrap_or_default(),
                value("rel").unwrap_or("alternate"),
            );
        }
        self.root.get_or_insert_with(|| tag.name().0.to_owned());
        self.open.push((name, self.namespaces.len()));
        let declared = attributes
            .into_iter()
            .filter(|(name, _)| name == "xmlns" || name.starts_with("xmlns:"));
        self.namespaces.extend(declared.take(MAX_NAMESPACES.saturating_sub(self.namespaces.len())));
        self.text.clear();
    }

    fn end(&mut self) {
        let Some((name, declared)) = self.open.pop() else { return };
        self.namespaces.truncate(declared);
        self.is_closed = self.open.is_empty();
        let whole = std::mem::take(&mut self.text);
        let text = whole.trim();
        match &*name {
            "id" | "guid" | "title" | "updated" | "pubDate" | "date" => {
                self.revision.extend([text, "\n"])
            }
            "link" | "uri"
                if !text.is_empty()
                    && self.open.last().is_some_and(|(parent, _)| parent != "author") =>
            {
                self.offer_link(text, "", "alternate");
            }
            "distributionStatus" => self.is_not_actual = !text.eq_ignore_ascii_case("actual"),
            "contentData" => {
                let digits =
                    Vec::from_iter(text.bytes().filter(|byte| !byte.is_ascii_whitespace()));
                let alert =
                    BASE64_STANDARD.decode(digits).ok().filter(|bytes| Alert::recognises(bytes));
                self.alerts.extend(alert.map(Bytes::from));
            }
            // An alert as escaped text. It is in UTF-8 now, whatever its declaration says.
            _ if Alert::recognises(text.as_bytes()) => {
                let declared = text.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>"));
                self.alerts
                    .push(declared.map_or(text, |(_, body)| body.trim_start()).to_owned().into());
            }
            _ => {}
        }
    }

    /// Feeds link to a page for people as well as to the alert, and only the media type tells which is which.
    fn offer_link(&mut self, url: &str, media_type: &str, relation: &str) {
        let rank = match media_type.to_ascii_lowercase() {
            each if each.contains("cap+xml") || each.contains("common-alerting") => 3,
            _ if !matches!(relation, "alternate" | "enclosure" | "related") => return,
            each if each.ends_with("/xml") => 2,
            each if each.is_empty() => 1,
            _ => return,
        };
        if self.link.as_ref().is_none_or(|(best, _)| rank > *best) {
            self.link = Some((rank, url.trim().to_owned()));
        }
    }

    /// Gives an alert the namespaces that it uses and leaves to its wrapper.
    fn take_alert(&mut self, tag: &BytesStart<'_>, xml: &str) {
        let mut declared = attributes_of(tag);
        let (start, rest) = xml.split_at(1 + tag.name().0.len());
        let mut alert = start.to_owned();
        for (name, uri) in self.namespaces.iter().rev() {
            let is_used = match name.strip_prefix("xmlns:") {
                Some(prefix) => {
                    ['<', ' '].iter().any(|before| xml.contains(&format!("{before}{prefix}:")))
                }
                None => !start.contains(':'),
            };
            if is_used && declared.iter().all(|(own, _)| own != name) {
                let mut value = Writer::appending(String::new());
                value.text(uri);
                alert.extend([" ", name, "=\"", &value.finish().replace('"', "&quot;"), "\""]);
                declared.push((name.clone(), String::new()));
            }
        }
        self.alerts.push((alert + rest).into());
    }

    /// The entry's alerts, or else its link, or else why it has neither.
    fn contents(self, is_lossy: bool) -> Vec<Result<EntryContent, String>> {
        let judge = |bytes: Bytes| {
            if is_lossy && memchr::memmem::find(&bytes, "\u{FFFD}".as_bytes()).is_some() {
                return Err("its alert is not in the document's encoding".to_owned());
            }
            let is_actual = || {
                Alert::parse(&bytes, &mut Default::default())
                    .is_ok_and(|alert| alert.status == "actual")
            };
            if self.is_not_actual && is_actual() {
                return Err("its alert says Actual, but the distribution does not".to_owned());
            }
            Ok(EntryContent::Alert(bytes))
        };
        match (self.link, self.error) {
            _ if !self.alerts.is_empty() => self.alerts.into_iter().map(judge).collect(),
            (Some((_, url)), _) if !self.is_not_actual => vec![Ok(EntryContent::Link(url))],
            (_, Some(error)) => {
                vec![Err(format!("is malformed: {}", ipdc_wire::text::excerpt(&error)))]
            }
            _ => vec![Err("has no CAP alert, and no link to one".to_owned())],
        }
    }
}

fn local(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name)
}

/// A value that cannot be read, as with a bare ampersand in a URL, is taken as it is written.
fn attributes_of(tag: &BytesStart<'_>) -> Vec<(String, String)> {
    let mut attributes = tag.attributes();
    let read = |attribute: quick_xml::events::attributes::Attribute<'_>| {
        let value =
            attribute.normalized_value(XmlVersion::Implicit1_0).unwrap_or(attribute.value.clone());
        (attribute.key.0.to_owned(), value.into_owned())
    };
    attributes.with_checks(false).flatten().map(read).collect()
}
