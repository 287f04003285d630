//! URLs and headers, as both the front ends and the bearers use them.

use axum::http::HeaderMap;
use url::Url;

use super::settings::Settings;

pub(crate) fn below<const N: usize>(base: &Url, segments: [&str; N]) -> Url {
    let mut url = base.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().extend(segments);
    }
    url
}

impl Settings {
    /// Where handsets and application servers reach the service.
    pub(crate) fn public_url(&self) -> &Url {
        self.tables.server.public_url.as_ref().expect("it is set before any part starts")
    }

    /// The URL under which the world reaches one of the service's paths.
    pub(crate) fn public<const N: usize>(&self, segments: [&str; N]) -> Url {
        below(self.public_url(), segments)
    }

    /// Where a channel takes registrations and queries.
    pub(crate) fn access_url(&self, channel: &str) -> Url {
        self.public(["ia", channel])
    }
}

pub(crate) fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
