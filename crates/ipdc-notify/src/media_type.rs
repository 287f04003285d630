use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use ipdc_wire::FormatError;

/// A media type with its parameters. It holds only printable ASCII, so it is safe in any header.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct MediaType(Cow<'static, str>);

impl MediaType {
    /// The generic part on its own.
    pub const GENERIC: Self = Self::known("application/vnd.dvb.notif-generic+xml");
    /// A multipart container of one message or of several.
    pub const CONTAINER: Self = Self::known("application/vnd.dvb.notif-container+xml");
    /// The index of an aggregate.
    pub const AGGREGATE_ROOT: Self = Self::known("application/vnd.dvb.notif-aggregate-root+xml");
    /// A notification init container.
    pub const INIT: Self = Self::known("application/vnd.dvb.notif-init+xml");
    /// The `ESGAccessDescriptor`.
    pub const ESG_ACCESS: Self = Self::known("application/vnd.dvb.ipdcesgaccess");
    /// An ESG container.
    pub const ESG_CONTAINER: Self = Self::known("application/vnd.dvb.esgcontainer");
    /// The brief that goes ahead of a large CAP alert. It is this project's own, and holds a container.
    pub const BRIEF: Self = Self::known("application/x.ipdc-brief");
    /// `text/xml`.
    pub const XML: Self = Self::known("text/xml");
    /// `application/octet-stream`.
    pub const OCTET_STREAM: Self = Self::known("application/octet-stream");

    /// That of a text which is sent in UTF-8: XML if it begins as that, or else plain.
    pub fn of_text(text: &str) -> Self {
        match ipdc_wire::xml::root_name(text.as_bytes()) {
            Some(_) => Self::XML,
            None => Self::known("text/plain; charset=utf-8"),
        }
    }

    pub(crate) const fn known(name: &'static str) -> Self {
        Self(Cow::Borrowed(name))
    }

    /// A type from the air: one that cannot be read is `application/octet-stream`.
    pub fn lenient(text: &str) -> Self {
        text.parse().unwrap_or(Self::OCTET_STREAM)
    }

    /// The whole text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The type and subtype, without parameters.
    pub fn essence(&self) -> &str {
        essence(&self.0)
    }

    /// Whether `other` names the same type and subtype, whatever its case and parameters.
    pub fn matches(&self, other: &str) -> bool {
        self.essence().eq_ignore_ascii_case(essence(other))
    }

    /// The value of a parameter, unquoted.
    pub fn parameter(&self, name: &str) -> Option<String> {
        self.parameters().find(|(each, _)| each.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// Each parameter's name, and its value unquoted.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, String)> {
        let mut rest = self.0.split_once(';').map_or("", |(_, rest)| rest);
        std::iter::from_fn(move || {
            let (name, after) = rest.split_once('=')?;
            let value;
            (value, rest) = parameter_value(after.trim_start());
            Some((name.trim_matches([';', ' ']), value))
        })
    }

    /// Whether it is one of the three types of table 5, which the framework itself unpacks.
    pub fn is_notification(content_type: &str) -> bool {
        [Self::GENERIC, Self::CONTAINER, Self::INIT].iter().any(|each| each.matches(content_type))
    }
}

fn essence(text: &str) -> &str {
    text.split_once(';').map_or(text, |(essence, _)| essence).trim_ascii()
}

/// A token or a quoted string (RFC 2045, 5.1), and what follows it.
fn parameter_value(text: &str) -> (String, &str) {
    let Some(quoted) = text.strip_prefix('"') else {
        let (value, rest) = text.split_once(';').unwrap_or((text, ""));
        return (value.trim().to_owned(), rest);
    };
    let (mut value, mut chars) = (String::new(), quoted.chars());
    while let Some(c) = chars.next().filter(|&c| c != '"') {
        value.extend(if c == '\\' { chars.next() } else { Some(c) });
    }
    (value, chars.as_str())
}

impl FromStr for MediaType {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let text = text.trim_ascii();
        let common = [
            Self::XML,
            Self::known("text/plain"),
            Self::known("text/plain; charset=utf-8"),
            Self::OCTET_STREAM,
            Self::GENERIC,
            Self::CONTAINER,
        ];
        if let Some(known) = common.into_iter().find(|each| each.0 == text) {
            return Ok(known);
        }
        let is_token = |token: &str| {
            !token.is_empty()
                && token.bytes().all(|b| b.is_ascii_alphanumeric() || b"!#$&-^_.+*".contains(&b))
        };
        let named = essence(text).split_once('/').is_some_and(|(a, b)| is_token(a) && is_token(b));
        if !named || text.len() > 900 || !text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
            return Err(FormatError::bad_value(
                "Content-Type",
                text,
                "a media type, like text/xml",
            ));
        }
        Ok(Self(text.to_owned().into()))
    }
}

#[cfg(feature = "settings")]
ipdc_wire::deserialize_from_str!(MediaType);

impl fmt::Display for MediaType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<MediaType> for Cow<'static, str> {
    fn from(media_type: MediaType) -> Self {
        media_type.0
    }
}

#[test]
fn parameters_may_be_quoted_and_a_line_break_is_refused() {
    let parsed: MediaType =
        r#"Multipart/Related; type="a/b;x=\"y\"";BOUNDARY==_p ; start="<r>""#.parse().unwrap();
    assert!(parsed.matches("multipart/related"));
    let values = ["type", "boundary", "start", "x"].map(|name| parsed.parameter(name));
    assert_eq!(
        values.each_ref().map(Option::as_deref),
        [Some(r#"a/b;x="y""#), Some("=_p"), Some("<r>"), None]
    );
    assert!("text/xml; a=b\r\nX-Injected: 1".parse::<MediaType>().is_err());
}
