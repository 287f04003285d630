//! Which URLs from the air may be followed.

use std::str::FromStr;

use ipdc_wire::FormatError;
use url::{Host, Url};

use crate::Error;

/// A host that the user allows, as `name`, `192.0.2.1` or `[2001:db8::1]`, each with or without a
/// port. Without one, every port is allowed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AllowedHost {
    host: Host,
    port: Option<u16>,
}

impl AllowedHost {
    pub(crate) fn of(url: &Url) -> Option<Self> {
        Some(Self { host: url.host()?.to_owned(), port: url.port_or_known_default() })
    }

    fn admits(&self, url: &Url) -> bool {
        Self::of(url).is_some_and(|asked| {
            asked.host == self.host && self.port.is_none_or(|port| Some(port) == asked.port)
        })
    }
}

impl FromStr for AllowedHost {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let parse = || match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
            Some((host, port)) => {
                Some(Self { host: Host::parse(host).ok()?, port: Some(port.parse().ok()?) })
            }
            None => Some(Self { host: Host::parse(text).ok()?, port: None }),
        };
        parse().ok_or_else(|| {
            FormatError::bad_value("host", text, "a name or an address, with or without a port")
        })
    }
}

/// The URL, if it is HTTP and one of `hosts` admits it.
pub(crate) fn admit(hosts: &[AllowedHost], text: &str) -> Result<Url, Error> {
    let url = Url::parse(text).ok().filter(|url| {
        matches!(url.scheme(), "http" | "https") && hosts.iter().any(|host| host.admits(url))
    });
    url.ok_or_else(|| Error::NotAllowed(text.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_very_host_and_port_are_admitted() {
        let hosts =
            ["Alerts.example", "192.0.2.1:8080", "[2001:db8::1]"].map(|each| each.parse().unwrap());
        for url in [
            "https://alerts.example/ia",
            "http://ALERTS.example:81",
            "http://192.0.2.1:8080/",
            "http://[2001:db8:0::1]:9/",
        ] {
            assert!(admit(&hosts, url).is_ok(), "{url}");
        }
        for url in [
            "http://alerts.example.test/",
            "http://my.alerts.example/",
            "http://alerts.example@other.example/",
            "http://other.example\\@alerts.example/",
            "http://other.example/#alerts.example",
            "http://192.0.2.1/",
            "ftp://alerts.example/",
            "file:///etc/passwd",
            "alerts.example",
        ] {
            assert!(admit(&hosts, url).is_err(), "{url}");
        }
        assert!(admit(&[], "http://127.0.0.1/").is_err());
    }
}
