//! Text as people save it, and text as it is safe to show.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{FormatError, ParseContext};

/// Decodes a text file.
///
/// A byte-order mark decides; then the pattern of UTF-16; then an XML declaration. What remains
/// is UTF-8, or else Windows-1252, which is noted as a departure because it is a guess.
///
/// # Errors
/// If the bytes are not valid in the encoding that they announce.
pub fn decode<'a>(
    bytes: &'a [u8],
    context: &mut ParseContext,
) -> Result<Cow<'a, str>, FormatError> {
    let (encoding, body) = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, mark)), _) => (encoding, &bytes[mark..]),
        (None, [1..=127, 0, _, 0, ..]) => (UTF_16LE, bytes),
        (None, [0, 1..=127, 0, _, ..]) => (UTF_16BE, bytes),
        (None, _) => (declared_encoding(bytes)?.unwrap_or(UTF_8), bytes),
    };
    if let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(body) {
        return Ok(text);
    }
    let (damaged, _) = encoding.decode_without_bom_handling(body);
    let line = line_at(&damaged, damaged.find('\u{FFFD}').unwrap_or(0));
    let has_real_utf8 = damaged.chars().any(|c| !c.is_ascii() && c != '\u{FFFD}');
    if encoding != UTF_8 || body.len() != bytes.len() || has_real_utf8 {
        return Err(
            FormatError::new("text", format!("is not valid {}", encoding.name())).on_line(line)
        );
    }
    context.depart("RFC 3629", format!("line {line} is not UTF-8; read as Windows-1252"));
    Ok(WINDOWS_1252.decode_without_bom_handling(body).0)
}

fn declared_encoding(bytes: &[u8]) -> Result<Option<&'static Encoding>, FormatError> {
    let Some(label) = declared_label(bytes) else { return Ok(None) };
    match Encoding::for_label_no_replacement(label) {
        // The declaration was legible as ASCII, so a claim of UTF-16 is left over from re-saving.
        Some(encoding) => Ok(Some(encoding.output_encoding())),
        None => {
            let label = String::from_utf8_lossy(label);
            Err(FormatError::bad_value("encoding", &label, "a known character encoding").on_line(1))
        }
    }
}

fn declared_label(bytes: &[u8]) -> Option<&[u8]> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = &rest[..memchr::memchr(b'>', rest)?];
    let name = declaration.windows(8).position(|window| window == b"encoding")?;
    declaration[name..].split(|&byte| byte == b'"' || byte == b'\'').nth(1)
}

/// The line, counted from 1, that holds byte `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    1 + memchr::memchr_iter(b'\n', &text.as_bytes()[..offset.min(text.len())]).count()
}

/// Whether a character could steer a terminal, or break or reorder a line.
pub fn steers_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// `text` with each such character escaped.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(steers_terminal) {
        return text.into();
    }
    let mut out = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if steers_terminal(c) { out.extend(c.escape_default()) } else { out.push(c) }
    }
    out.into()
}

/// The start of `text`, printable and short enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}...", printable(&text[..end])),
        None => printable(text).into_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<(String, usize), FormatError> {
        let mut context = ParseContext::default();
        let text = decode(bytes, &mut context)?.into_owned();
        Ok((text, context.departures().len()))
    }

    #[test]
    fn marked_encodings_read_like_utf8() {
        let clean = ("<a>río</a>".to_owned(), 0);
        let little: Vec<u8> = clean.0.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = clean.0.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for (mark, body) in [
            (&b"\xEF\xBB\xBF"[..], clean.0.as_bytes()),
            (b"\xFF\xFE", &little),
            (b"\xFE\xFF", &big),
            (b"", &little),
            (b"", &big),
        ] {
            assert_eq!(read(&[mark, body].concat()).unwrap(), clean);
        }
    }

    #[test]
    fn a_declaration_is_believed_and_a_guess_is_reported() {
        let (text, departures) =
            read(b"\n<?xml version='1.0' encoding='KOI8-R'?>\xC4\xC1").unwrap();
        assert_eq!((&text[text.len() - 4..], departures), ("да", 0));
        assert_eq!(read(b"r\xEDo").unwrap(), ("río".to_owned(), 1));
    }

    #[test]
    fn mixed_encodings_are_refused_with_the_line() {
        assert_eq!(read(b"r\xC3\xADo\nr\xEDo").unwrap_err().line(), Some(2));
    }

    #[test]
    fn escape_sequences_do_not_reach_the_terminal() {
        assert_eq!(printable("río\x1b[2J\n\u{202e}"), "río\\u{1b}[2J\\n\\u{202e}");
    }
}
