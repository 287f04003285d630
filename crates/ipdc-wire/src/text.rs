//! Text as people save it, and text as it is safe to show.

use std::borrow::Cow;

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
    match bytes {
        [0xEF, 0xBB, 0xBF, body @ ..] => utf_8(body),
        [0xFF, 0xFE, body @ ..] | body @ [1..=127, 0, _, 0, ..] => {
            utf_16("UTF-16LE", body, u16::from_le_bytes)
        }
        [0xFE, 0xFF, body @ ..] | body @ [0, 1..=127, 0, _, ..] => {
            utf_16("UTF-16BE", body, u16::from_be_bytes)
        }
        _ if let Some(text) = declared_label(bytes).and_then(|label| as_declared(label, bytes)) => {
            text
        }
        _ => utf_8(bytes).or_else(|error| {
            // Broken UTF-8 is damage, not another encoding.
            if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
                return Err(error);
            }
            let line =
                bytes.utf8_chunks().next().map_or(1, |chunk| line_at(chunk.valid(), usize::MAX));
            context.depart("RFC 3629", format!("line {line} is not UTF-8; read as Windows-1252"));
            Ok(windows_1252(bytes))
        }),
    }
}

/// Refuses what [`decode`] would take for Windows-1252, and is more likely in another code page:
/// no Western word has four letters beyond ASCII in a row. TOML has no way to name its encoding.
#[cfg(feature = "settings")]
pub(crate) fn check_guess(bytes: &[u8]) -> Result<(), FormatError> {
    let is_guessed = !bytes.contains(&0) && str::from_utf8(bytes).is_err();
    match bytes.windows(4).position(|run| is_guessed && run.iter().all(|byte| !byte.is_ascii())) {
        Some(offset) => {
            Err(FormatError::new("text", "is neither UTF-8, UTF-16 nor Latin-1; save it as UTF-8")
                .on_line(1 + memchr::memchr_iter(b'\n', &bytes[..offset]).count()))
        }
        None => Ok(()),
    }
}

fn invalid(encoding: &str, before: &str) -> FormatError {
    FormatError::new("text", format!("is not valid {encoding}"))
        .on_line(line_at(before, usize::MAX))
}

fn utf_8(bytes: &[u8]) -> Result<Cow<'_, str>, FormatError> {
    str::from_utf8(bytes)
        .map(Into::into)
        .map_err(|error| invalid("UTF-8", &String::from_utf8_lossy(&bytes[..error.valid_up_to()])))
}

fn utf_16(
    name: &str,
    bytes: &[u8],
    unit: fn([u8; 2]) -> u16,
) -> Result<Cow<'static, str>, FormatError> {
    let ((pairs, odd), mut text) = (bytes.as_chunks(), String::new());
    for c in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(c.map_err(|_| invalid(name, &text))?);
    }
    if odd.is_empty() { Ok(text.into()) } else { Err(invalid(name, &text)) }
}

fn windows_1252(bytes: &[u8]) -> Cow<'static, str> {
    /// Where it differs from Latin-1.
    const FROM_0X80: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";
    let special = |byte: u8| FROM_0X80.chars().nth(byte.checked_sub(0x80)?.into());
    bytes.iter().map(|&byte| special(byte).unwrap_or(byte.into())).collect()
}

/// `None` for UTF-8. The declaration was legible as ASCII, so a claim of UTF-16 is left over from
/// re-saving, and counts as that too.
fn as_declared<'a>(label: &[u8], bytes: &'a [u8]) -> Option<Result<Cow<'a, str>, FormatError>> {
    if label.eq_ignore_ascii_case(b"utf-8") {
        return None;
    }
    let label = String::from_utf8_lossy(label).trim().to_ascii_lowercase();
    if ["utf8", "utf-16", "utf-16le", "utf-16be"].contains(&&*label) {
        return None;
    }
    if ["iso-8859-1", "latin1", "windows-1252", "us-ascii"].contains(&&*label) {
        return Some(Ok(windows_1252(bytes)));
    }
    #[cfg(feature = "encodings")]
    if let Some(encoding) = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()) {
        let (text, is_damaged) = encoding.output_encoding().decode_without_bom_handling(bytes);
        return Some(if is_damaged {
            Err(invalid(encoding.name(), text.split('\u{FFFD}').next()?))
        } else {
            Ok(text)
        });
    }
    Some(Err(FormatError::bad_value("encoding", &label, "a known character encoding").on_line(1)))
}

fn declared_label(bytes: &[u8]) -> Option<&[u8]> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = &rest[..memchr::memchr(b'>', rest)?];
    let name = declaration.windows(8).position(|window| window == b"encoding")?;
    declaration[name..].split(|&byte| byte == b'"' || byte == b'\'').nth(1)
}

/// The line, counted from 1, that holds byte `offset`.
pub(crate) fn line_at(text: &str, offset: usize) -> usize {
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

/// The [start](excerpt) of `text`, with one space for each run of white space.
pub fn one_line(text: &str) -> String {
    excerpt(&text.split_whitespace().take(40).collect::<Vec<_>>().join(" "))
}

/// The cause behind an error, which for an HTTP client's says more than the error does.
pub fn root_cause(error: &dyn std::error::Error) -> String {
    let deepest = std::iter::successors(Some(error), |each| each.source()).last().unwrap_or(error);
    match deepest.to_string() {
        // What rustls makes of plain HTTP.
        text if text.ends_with("InvalidContentType") => "the server does not speak TLS".to_owned(),
        text => text,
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
    #[cfg(feature = "encodings")]
    fn windows_1252_is_that_of_the_encoding_standard() {
        let all = Vec::from_iter(0..=255);
        assert_eq!(
            windows_1252(&all),
            encoding_rs::WINDOWS_1252.decode_without_bom_handling(&all).0
        );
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
    #[cfg(feature = "encodings")]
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
