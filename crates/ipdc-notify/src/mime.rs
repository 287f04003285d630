//! `multipart/related` (RFC 2387), binary-safe and one level deep.

use std::borrow::Cow;
use std::hash::BuildHasher;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use ipdc_wire::{FormatError, ParseContext};
use memchr::{memchr, memmem};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

use crate::MediaType;

/// What cannot stand in a header as part of a URI. Text beyond ASCII is encoded as well.
const NOT_IN_URI: &AsciiSet = &CONTROLS.add(b' ').add(b'<').add(b'>').add(b'"');

/// A header block that is longer than this is not one.
const MAX_HEADER_BYTES: usize = 16 << 10;

/// One part of a multipart body.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entity {
    /// Its headers in order, unfolded.
    pub headers: Headers,
    /// Its content, with any transfer encoding undone.
    pub data: Bytes,
    /// Why it could not be read. Only [`Multipart::parse_leniently`] gives such a part.
    pub(crate) fault: Option<FormatError>,
}

impl Entity {
    pub(crate) const fn headless(data: Bytes) -> Self {
        Self { headers: Vec::new(), data, fault: None }
    }

    /// Reads `part`, which is a slice of `bytes`.
    fn read(bytes: &Bytes, part: &[u8]) -> Self {
        let (headers, content) = match read_headers(part) {
            Ok(read) => read,
            Err(error) => return Self { fault: Some(error), ..Self::headless(Bytes::new()) },
        };
        let data = match header(&headers, "Content-Transfer-Encoding") {
            Some(encoding) => undo_transfer_encoding(encoding, bytes.slice_ref(content)),
            None => Ok(bytes.slice_ref(content)),
        };
        match data {
            Ok(data) => Self { headers, data, fault: None },
            Err(error) => Self { headers, data: Bytes::new(), fault: Some(error) },
        }
    }

    /// The value of a header, whose name may be in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        header(&self.headers, name)
    }

    /// Its `Content-Type`.
    pub fn content_type(&self) -> Option<MediaType> {
        self.header("Content-Type").map(MediaType::lenient)
    }

    /// Its `Content-ID`, without the angle brackets.
    pub fn id(&self) -> Option<&str> {
        self.header("Content-ID").map(bare_id)
    }
}

fn header<'a>(headers: &'a [(String, String)], name: &str) -> Option<&'a str> {
    headers
        .iter()
        .find(|(each, _)| each.eq_ignore_ascii_case(name))
        .map(|(_, value)| value.as_str())
}

pub(crate) fn decoded(uri: &str) -> Cow<'_, str> {
    percent_decode_str(uri).decode_utf8_lossy()
}

fn bare_id(text: &str) -> &str {
    text.trim_matches(['<', '>', ' '])
}

/// The Content-ID that a reference stands for.
pub(crate) fn id_of(uri: &str) -> Cow<'_, str> {
    match uri.split_at_checked(4) {
        Some((scheme, id)) if scheme.eq_ignore_ascii_case("cid:") => decoded(id),
        _ => bare_id(uri).into(),
    }
}

/// A multipart body, split into its parts.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Multipart {
    /// The parts in order. There is at least one.
    pub entities: Vec<Entity>,
    /// Which of them is the root.
    pub root: usize,
    /// The `type` parameter: the root's media type.
    pub root_type: Option<String>,
}

impl Multipart {
    /// Splits `bytes` without copying. The boundary comes from a header block at the start, else
    /// from `content_type`, else from the first line.
    ///
    /// # Errors
    /// If there is no boundary, the body is cut off, or it has more parts than `limit` allows,
    /// which is a setting's name and value.
    pub fn parse(
        bytes: &Bytes,
        content_type: &MediaType,
        limit: (&'static str, usize),
        context: &mut ParseContext,
    ) -> Result<Self, FormatError> {
        let multipart = Self::parse_leniently(bytes, content_type, limit, context)?;
        match multipart.entities.iter().find_map(|each| each.fault.clone()) {
            Some(fault) => Err(fault),
            None => Ok(multipart),
        }
    }

    /// Like [`Self::parse`], but a part that cannot be read keeps its place, and holds its fault.
    pub(crate) fn parse_leniently(
        bytes: &Bytes,
        content_type: &MediaType,
        limit: (&'static str, usize),
        context: &mut ParseContext,
    ) -> Result<Self, FormatError> {
        let text = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes).trim_ascii_start();
        let block = read_headers(text).ok().filter(|_| !text.starts_with(b"--"));
        let own = block.and_then(|(headers, body)| {
            Some((header(&headers, "Content-Type")?.parse().ok()?, body))
        });
        let (content_type, body) = own.unwrap_or_else(|| (content_type.clone(), text));
        let boundary = content_type.parameter("boundary").map(String::into_bytes).or_else(|| {
            let line = body.strip_prefix(b"--")?;
            Some(line[..memchr(b'\n', line)?].trim_ascii_end().to_vec())
        });
        let boundary = boundary.filter(|each| (1..=200).contains(&each.len()));
        let boundary = boundary.ok_or_else(|| FormatError::missing("MIME boundary"))?;

        let parts = split(body, &boundary, limit, context)?;
        let entities: Vec<_> = parts.into_iter().map(|part| Entity::read(bytes, part)).collect();
        let start = content_type.parameter("start");
        let root = start
            .and_then(|start| entities.iter().position(|each| each.id() == Some(bare_id(&start))))
            .unwrap_or(0);
        Ok(Self { entities, root, root_type: content_type.parameter("type") })
    }
}

/// The text of each part, between the delimiter lines (RFC 2046, 5.1.1).
fn split<'a>(
    body: &'a [u8],
    boundary: &[u8],
    (limit, maximum): (&'static str, usize),
    context: &mut ParseContext,
) -> Result<Vec<&'a [u8]>, FormatError> {
    let delimiter = [b"--", boundary].concat();
    let (mut parts, mut start, mut line_end) = (Vec::new(), None, &b"\r\n"[..]);
    for at in memmem::find_iter(body, &delimiter).filter(|&at| at == 0 || body[at - 1] == b'\n') {
        let after = &body[at + delimiter.len()..];
        let closes = after.starts_with(b"--");
        let after = if closes { &after[2..] } else { after };
        let rest =
            &after[after.iter().take_while(|&&byte| byte == b' ' || byte == b'\t').count()..];
        let next = match rest {
            [b'\r', b'\n', next @ ..] | [b'\n', next @ ..] => next,
            [] if closes => rest,
            _ => continue,
        };
        match start {
            Some(_) if parts.len() == maximum => {
                return Err(FormatError::over_limit("container", limit, maximum));
            }
            Some(start) => {
                let part = &body[start..at];
                parts
                    .push(part.strip_suffix(line_end).or(part.strip_suffix(b"\n")).unwrap_or(part));
            }
            // The first delimiter shows how lines end, so a payload's own last CR is not taken for one.
            None if rest.starts_with(b"\n") => {
                context.depart("RFC 2046 5.1.1", "a container's lines end in LF, not CRLF");
                line_end = b"\n";
            }
            None => {}
        }
        if closes && !parts.is_empty() {
            return Ok(parts);
        }
        start = Some(body.len() - next.len());
    }
    Err(FormatError::new("container", "has no closing MIME boundary"))
}

/// Names and values, in order.
pub type Headers = Vec<(String, String)>;

/// The headers up to the first empty line, unfolded, and what follows it.
///
/// # Errors
/// If a line is no header, or there are more than 16 KiB of them.
pub fn read_headers(text: &[u8]) -> Result<(Headers, &[u8]), FormatError> {
    let (mut headers, mut rest) = (Vec::<(String, String)>::new(), text);
    while !rest.is_empty() {
        let line;
        (line, rest) = rest.split_at(memchr(b'\n', rest).map_or(rest.len(), |end| end + 1));
        if text.len() - rest.len() > MAX_HEADER_BYTES {
            return Err(FormatError::over_limit("MIME headers", "header bytes", MAX_HEADER_BYTES));
        }
        let line = String::from_utf8_lossy(line);
        match (headers.last_mut(), line.split_once(':')) {
            _ if line == "\r\n" || line == "\n" => break,
            (Some((_, value)), _) if line.starts_with([' ', '\t']) => {
                value.extend([" ", line.trim()])
            }
            (_, Some((name, value))) => {
                headers.push((name.trim().to_owned(), value.trim().to_owned()))
            }
            (_, None) => {
                return Err(FormatError::bad_value("MIME header", line.trim(), "Name: value"));
            }
        }
    }
    Ok((headers, rest))
}

pub(crate) fn undo_transfer_encoding(encoding: &str, data: Bytes) -> Result<Bytes, FormatError> {
    const FIELD: &str = "Content-Transfer-Encoding";
    match encoding.to_ascii_lowercase().as_str() {
        "binary" | "8bit" | "7bit" => Ok(data),
        "base64" => {
            let digits: Vec<u8> =
                data.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
            let decoded = BASE64_STANDARD.decode(digits).map(Bytes::from);
            decoded.map_err(|error| FormatError::new(FIELD, format!("bad base64: {error}")))
        }
        "quoted-printable" => Ok(quoted_printable(&data).into()),
        _ => Err(FormatError::bad_value(FIELD, encoding, "an encoding of RFC 2045")),
    }
}

fn quoted_printable(mut text: &[u8]) -> Vec<u8> {
    let hex = |digit: u8| char::from(digit).to_digit(16);
    let mut out = Vec::with_capacity(text.len());
    loop {
        text = match *text {
            [] => return out,
            [b'=', b'\r', b'\n', ref rest @ ..] | [b'=', b'\n', ref rest @ ..] => rest,
            [b'=', high, low, ref rest @ ..] if let Some((high, low)) = hex(high).zip(hex(low)) => {
                out.push((high << 4 | low) as u8);
                rest
            }
            [byte, ref rest @ ..] => {
                out.push(byte);
                rest
            }
        }
    }
}

/// A part to write.
pub(crate) struct NewEntity<'a> {
    pub(crate) content_type: &'a MediaType,
    pub(crate) id: String,
    pub(crate) location: Option<&'a str>,
    pub(crate) data: Cow<'a, [u8]>,
}

/// A whole container, which starts with the header that gives its boundary. The first part is the root.
pub(crate) fn emit(entities: &[NewEntity<'_>]) -> Vec<u8> {
    let boundary = boundary_for(entities);
    let mut out =
        Vec::with_capacity(128 + entities.iter().map(|each| each.data.len() + 160).sum::<usize>());
    let put = |out: &mut Vec<u8>, texts: &[&str]| {
        texts.iter().for_each(|text| out.extend_from_slice(text.as_bytes()))
    };
    let uri = |text| Cow::from(utf8_percent_encode(text, NOT_IN_URI));
    let root_type = entities[0].content_type.essence();
    put(
        &mut out,
        &[
            "Content-Type: multipart/related; boundary=\"",
            &boundary,
            "\"; type=\"",
            root_type,
            "\"\r\n",
        ],
    );
    for entity in entities {
        put(&mut out, &["\r\n--", &boundary, "\r\nContent-Type: ", entity.content_type.as_str()]);
        put(&mut out, &["\r\nContent-ID: <", &uri(&entity.id), ">\r\n"]);
        if let Some(location) = entity.location {
            put(&mut out, &["Content-Location: ", &uri(location), "\r\n"]);
        }
        // Without this header a part claims to be short lines of ASCII (RFC 2045, 6.1).
        put(&mut out, &["Content-Transfer-Encoding: binary\r\n\r\n"]);
        out.extend_from_slice(&entity.data);
    }
    put(&mut out, &["\r\n--", &boundary, "--\r\n"]);
    out
}

/// A boundary that no part contains. Later candidates depend on the content, so it cannot list them.
fn boundary_for(entities: &[NewEntity<'_>]) -> String {
    let mut boundary = "=_ipdc".to_owned();
    while entities.iter().any(|each| memmem::find(&each.data, boundary.as_bytes()).is_some()) {
        let content: Vec<&[u8]> = entities.iter().map(|each| &*each.data).collect();
        boundary = format!(
            "=_{:016x}",
            foldhash::quality::FixedState::default().hash_one((&boundary, content))
        );
    }
    boundary
}
