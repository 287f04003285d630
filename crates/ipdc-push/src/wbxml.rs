//! Service Indication, Service Loading and Cache Operation in WBXML 1.2.

use ipdc_notify::MediaType;
use ipdc_wire::xml::Element;
use ipdc_wire::{FormatError, ParseContext, Timestamp};

const VERSION: u8 = 0x02;
const UTF_8: u8 = 0x6A;
const END: u8 = 0x01;
const INLINE_TEXT: u8 = 0x03;
const OPAQUE: u8 = 0xC3;
const HAS_CONTENT: u8 = 0x40;
const HAS_ATTRIBUTES: u8 = 0x80;
/// In all three languages, tags and attribute starts are numbered from here.
const FIRST_TOKEN: u8 = 0x05;

pub(crate) struct Language {
    text_type: &'static str,
    pub(crate) binary_type: &'static str,
    public_id: u8,
    /// In the order of their tokens, the root first.
    tags: &'static [&'static str],
    /// Likewise: a name, and how the value begins.
    attributes: &'static [(&'static str, &'static str)],
}

#[rustfmt::skip]
const LANGUAGES: [Language; 3] = [
    Language {
        text_type: "text/vnd.wap.si", binary_type: "application/vnd.wap.sic", public_id: 0x05,
        tags: &["si", "indication", "info", "item"],
        attributes: &[
            ("action", "signal-none"), ("action", "signal-low"), ("action", "signal-medium"), ("action", "signal-high"),
            ("action", "delete"), ("created", ""),
            ("href", ""), ("href", "http://"), ("href", "http://www."), ("href", "https://"), ("href", "https://www."),
            ("si-expires", ""), ("si-id", ""), ("class", ""),
        ],
    },
    Language {
        text_type: "text/vnd.wap.sl", binary_type: "application/vnd.wap.slc", public_id: 0x06,
        tags: &["sl"],
        attributes: &[
            ("action", "execute-low"), ("action", "execute-high"), ("action", "cache"),
            ("href", ""), ("href", "http://"), ("href", "http://www."), ("href", "https://"), ("href", "https://www."),
        ],
    },
    Language {
        text_type: "text/vnd.wap.co", binary_type: "application/vnd.wap.coc", public_id: 0x07,
        tags: &["co", "invalidate-object", "invalidate-service"],
        attributes: &[("uri", ""), ("uri", "http://"), ("uri", "http://www."), ("uri", "https://"), ("uri", "https://www.")],
    },
];

impl Language {
    pub(crate) fn of(content_type: &MediaType) -> Option<&'static Self> {
        LANGUAGES.iter().find(|language| content_type.matches(language.text_type))
    }

    pub(crate) fn compile(&self, xml: &[u8]) -> Result<Vec<u8>, FormatError> {
        // The string table is empty.
        let mut out = vec![VERSION, self.public_id, UTF_8, 0];
        self.element(
            &Element::parse_root(xml, self.tags[0], &mut ParseContext::default())?,
            &mut out,
        )?;
        Ok(out)
    }

    fn element(&self, element: &Element, out: &mut Vec<u8>) -> Result<(), FormatError> {
        let unknown = || {
            FormatError::bad_value("element", element.name(), &format!("one of {}", self.text_type))
        };
        let (token, _) = (FIRST_TOKEN..)
            .zip(self.tags)
            .find(|(_, name)| **name == element.name())
            .ok_or_else(unknown)?;
        let has_content = !element.text().is_empty() || !element.children().is_empty();
        let has_attributes = element.attributes().next().is_some();
        out.push(
            token
                | if has_content { HAS_CONTENT } else { 0 }
                | if has_attributes { HAS_ATTRIBUTES } else { 0 },
        );
        for (name, value) in element.attributes() {
            self.attribute(name, value, out).map_err(|error| error.on_line(element.line()))?;
        }
        out.extend(has_attributes.then_some(END));
        text(element.text(), out);
        element.children().iter().try_for_each(|child| self.element(child, out))?;
        out.extend(has_content.then_some(END));
        Ok(())
    }

    fn attribute(&self, name: &str, value: &str, out: &mut Vec<u8>) -> Result<(), FormatError> {
        let fits = |(_, (each, start)): &(u8, &(&str, &str))| {
            *each == name
                && if name == "action" { value == *start } else { value.starts_with(start) }
        };
        let best = (FIRST_TOKEN..)
            .zip(self.attributes)
            .filter(fits)
            .max_by_key(|(_, (_, start))| start.len());
        let (token, (_, start)) = best.ok_or_else(|| {
            FormatError::bad_value(name, value, &format!("an attribute of {}", self.text_type))
        })?;
        out.push(token);
        if matches!(name, "created" | "si-expires") && !value.is_empty() {
            // Two digits to a byte, without the zeros at the end.
            let digits: Vec<u8> = format!("{:.0}", value.parse::<Timestamp>()?)
                .bytes()
                .filter(u8::is_ascii_digit)
                .collect();
            let mut date: Vec<u8> =
                digits.chunks_exact(2).map(|pair| (pair[0] << 4) | (pair[1] & 0x0F)).collect();
            while date.pop_if(|last| *last == 0).is_some() {}
            out.extend([OPAQUE, date.len() as u8].into_iter().chain(date));
        } else {
            text(&value[start.len()..], out);
        }
        Ok(())
    }
}

fn text(text: &str, out: &mut Vec<u8>) {
    if !text.is_empty() {
        out.extend(
            [INLINE_TEXT].into_iter().chain(text.bytes().filter(|&byte| byte != 0)).chain([0]),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tokens_dates_and_text() {
        let xml = "<si><indication href='https://www.a/' action='signal-high' created='1999-06-30T10:00:00Z'> Hi </indication></si>";
        let expected = b"\x02\x05\x6A\x00\x45\xC6\x0F\x03a/\0\x08\x0A\xC3\x05\x19\x99\x06\x30\x10\x01\x03Hi\0\x01\x01";
        assert_eq!(LANGUAGES[0].compile(xml.as_bytes()).unwrap(), expected);
        assert_eq!(
            LANGUAGES[2].compile(b"<co><invalidate-service uri='http://b'/></co>").unwrap(),
            b"\x02\x07\x6A\x00\x45\x87\x06\x03b\0\x01\x01"
        );
        for bad in [
            "<sl/>",
            "<si><b/></si>",
            "<si><indication action='deleted'/></si>",
            "<si><indication created='soon'/></si>",
        ] {
            assert!(LANGUAGES[0].compile(bad.as_bytes()).is_err(), "{bad}");
        }
    }
}
