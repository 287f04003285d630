//! A push message, and how the gateway transforms it (OMA Push Proxy Gateway 2.3, 5.1.2.1).

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use ipdc_notify::MediaType;
use ipdc_notify::mime::{Headers, read_headers};
use ipdc_wire::{Compression, FormatError, Limits};

use crate::wbxml;

/// The names of the first application IDs that OMNA has registered, by their codes.
const REGISTERED: [&str; 11] = [
    "*",
    "push.sia",
    "wml.ua",
    "wta.ua",
    "mms.ua",
    "push.syncml",
    "loc.ua",
    "syncml.dm",
    "drm.ua",
    "emn.ua",
    "wv.ua",
];

/// Headers of the way to the gateway, and those that only a gateway may vouch for.
const DROPPED: [&str; 9] = [
    "authorization",
    "connection",
    "content-id",
    "content-length",
    "content-transfer-encoding",
    "push-flag",
    "te",
    "transfer-encoding",
    "x-wap-push-info",
];

/// The application on the terminal that a push is for.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Application {
    /// By its number.
    Code(u32),
    /// By a URI that has none.
    Uri(String),
}

impl Application {
    /// The WML user agent, which is the default.
    pub const WML: Self = Self::Code(2);
    /// The notification framework (TS 102 832, 6.2.3.3.3).
    pub const DVB_NOTIFICATION: Self = Self::Code(0x9050);
}

/// By the rules of 5.1.2.1.2: a registered code wins, then a given one, then the URI.
impl FromStr for Application {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let code =
            |digits: &str| u32::from_str_radix(digits.trim().trim_start_matches("0x"), 16).ok();
        let (uri, given) = text
            .split_once("app-encoding=")
            .map_or((text, None), |(uri, digits)| (uri, code(digits)));
        let uri = uri.trim().trim_end_matches(';').trim_end();
        let name = uri.to_ascii_lowercase();
        let registered = (0..)
            .zip(REGISTERED)
            .find(|(_, each)| name.strip_prefix("x-wap-application:").unwrap_or(&name) == *each);
        match registered.map(|(code, _)| code).or(given).or(code(uri)) {
            Some(code) => Ok(Self::Code(code)),
            None if uri.contains(':') && uri.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Ok(Self::Uri(uri.to_owned()))
            }
            None => Err(FormatError::bad_value(
                "X-Wap-Application-Id",
                text,
                "a URI or a hexadecimal code",
            )),
        }
    }
}

impl fmt::Display for Application {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(code) => write!(f, "{code:x}"),
            Self::Uri(uri) => f.write_str(uri),
        }
    }
}

/// Content for an application.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Push {
    /// Who it is for.
    pub application: Application,
    /// What it is.
    pub content_type: MediaType,
    /// The content, in its `Content-Encoding` if it has one.
    pub body: Bytes,
    /// Every name is a token, and no value has a control character.
    pub(crate) headers: Headers,
}

impl Push {
    /// A push with no other headers.
    pub fn new(application: Application, content_type: MediaType, body: impl Into<Bytes>) -> Self {
        Self { application, content_type, body: body.into(), headers: Vec::new() }
    }

    /// A push of JSON.
    pub fn json(application: Application, text: String) -> Self {
        Self::new(application, MediaType::lenient("application/json"), text)
    }

    pub(crate) fn from_entity(headers: Headers, body: Bytes) -> Result<Self, FormatError> {
        let mut push = Self::new(Application::WML, MediaType::lenient("text/plain"), body);
        for (name, value) in headers {
            if name.is_empty()
                || !name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_')
                || value.contains(|c: char| c.is_control() && c != '\t')
            {
                return Err(FormatError::bad_value(
                    "header",
                    &name,
                    "a name and a value without control characters",
                ));
            }
            match name.to_ascii_lowercase().as_str() {
                "content-type" => push.content_type = value.parse()?,
                "x-wap-application-id" => push.application = value.parse()?,
                lower if DROPPED.contains(&lower) => {}
                _ => push.headers.push((name, value)),
            }
        }
        Ok(push)
    }

    /// Its other headers.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.headers()
            .filter(move |(each, _)| each.eq_ignore_ascii_case(name))
            .flat_map(|(_, values)| values.split(','))
            .map(str::trim)
    }

    fn may_transform(&self) -> bool {
        !self.values("Cache-Control").any(|each| each.eq_ignore_ascii_case("no-transform"))
            && self.values("Content-Encoding").next().is_none()
    }

    fn with_body(mut self, body: Vec<u8>) -> Self {
        self.headers.retain(|(name, _)| !name.eq_ignore_ascii_case("Content-MD5"));
        Self { body: body.into(), ..self }
    }

    /// SI, SL and CO as WBXML, unless it says `no-transform`. Anything else stays as it is.
    ///
    /// # Errors
    /// If the content is not what its type says.
    pub fn compiled(self) -> Result<Self, FormatError> {
        match wbxml::Language::of(&self.content_type).filter(|_| self.may_transform()) {
            Some(language) => {
                let body = language.compile(&self.body)?;
                Ok(Self {
                    content_type: MediaType::lenient(language.binary_type),
                    ..self.with_body(body)
                })
            }
            None => Ok(self),
        }
    }

    /// With this `Content-Encoding`, if that is allowed and makes it smaller. HTTP calls zlib `deflate`.
    #[must_use]
    pub fn compressed(mut self, compression: Compression) -> Self {
        let name = if compression == Compression::Gzip { "gzip" } else { "deflate" };
        match self
            .may_transform()
            .then(|| compression.compress(&self.body))
            .filter(|body| body.len() < self.body.len())
        {
            Some(body) => {
                self.headers.push(("Content-Encoding".to_owned(), name.to_owned()));
                self.with_body(body)
            }
            None => self,
        }
    }

    /// The content with its `Content-Encoding` undone.
    ///
    /// # Errors
    /// If that is unknown or damaged, or the content is beyond the limits.
    pub fn content(&self, limits: &Limits) -> Result<Bytes, FormatError> {
        let Some(name) = self.values("Content-Encoding").next() else {
            return Ok(self.body.clone());
        };
        let compression = Compression::sniff(&self.body).or(Compression::from_name(name));
        let compression = compression
            .ok_or_else(|| FormatError::bad_value("Content-Encoding", name, "gzip or deflate"))?;
        let (limit, maximum) = limits.inflation(("object_size", limits.object_size));
        compression.decompress(&self.body, limit, maximum).map(Into::into)
    }

    /// As an HTTP response, which is the body of an OTA-HTTP request.
    pub fn emit_http(&self) -> Vec<u8> {
        let headers: String =
            self.headers().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let Self { application, content_type, body, .. } = self;
        let head = format!(
            "HTTP/1.1 200 OK\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\nX-Wap-Application-Id: {application}\r\n{headers}\r\n",
            body.len()
        );
        [head.as_bytes(), body].concat()
    }

    /// Reads such a response, without copying its body.
    ///
    /// # Errors
    /// If it is none.
    pub fn parse_http(bytes: &Bytes) -> Result<Self, FormatError> {
        let end =
            bytes.iter().position(|&byte| byte == b'\n').filter(|_| bytes.starts_with(b"HTTP/"));
        let (headers, body) =
            read_headers(&bytes[end.ok_or_else(|| FormatError::missing("status line"))? + 1..])?;
        Self::from_entity(headers, bytes.slice_ref(body))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn push(headers: &str, body: &str) -> Result<Push, FormatError> {
        Push::parse_http(&format!("HTTP/1.1 200 OK\r\n{headers}\r\n\r\n{body}").into())
    }

    #[test]
    fn the_application_id_follows_5_1_2_1_2() {
        for (header, application) in [
            ("X-Wap-Application-Id: x-wap-application:mms.ua", Application::Code(4)),
            (
                "x-wap-application-id: x-wap-application:mms.ua; app-encoding=77",
                Application::Code(4),
            ),
            (
                "X-Wap-Application-Id: urn:example:a;app-encoding=9050",
                Application::DVB_NOTIFICATION,
            ),
            ("X-Wap-Application-Id: urn:example:a", Application::Uri("urn:example:a".into())),
            ("X-Wap-Application-Id: 9050", Application::DVB_NOTIFICATION),
            ("Date: today", Application::WML),
        ] {
            assert_eq!(push(header, "").unwrap().application, application);
        }
    }

    #[test]
    fn no_transform_is_kept_and_a_transformed_entity_gets_new_headers() {
        let body = format!("<sl href='{}'/>", "a".repeat(200));
        let kept =
            push("Content-Type: text/vnd.wap.sl\r\nCache-Control: private, No-Transform", &body)
                .unwrap();
        assert_eq!(kept.clone().compiled().unwrap().compressed(Compression::Zlib), kept);

        let original = push("Content-Type: text/vnd.wap.sl\r\nContent-MD5: AAAA", &body).unwrap();
        let compiled = original.clone().compiled().unwrap();
        assert_eq!(
            (compiled.content_type.as_str(), compiled.headers().count()),
            ("application/vnd.wap.slc", 0)
        );
        let deflated = original.compressed(Compression::Zlib);
        assert_eq!(Vec::from_iter(deflated.headers()), [("Content-Encoding", "deflate")]);
        assert_eq!(deflated.content(&Limits::default()).unwrap(), body);
    }

    #[test]
    fn a_header_cannot_become_two_or_vouch_for_itself() {
        for header in ["A: b\0Push-Flag", "A: b\rC: d", "A b: c"] {
            assert!(push(header, "").is_err(), "{header:?}");
        }
        assert_eq!(
            push("Push-Flag: 3\r\nX-Wap-Push-Info: trusted", "").unwrap().headers().count(),
            0
        );
    }
}
