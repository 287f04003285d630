//! One document from an authority's server: within its time and size, and from an allowed host.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use ipdc_wire::{Compression, FormatError, text};
use reqwest::header::{self, HeaderMap};
use reqwest::{Certificate, ClientBuilder, Response, StatusCode};
use url::Url;

use crate::frontend::http::off_thread_if_large;
use crate::model::error::Error;
use crate::model::http::header_text;
use crate::model::settings::feed::FeedTable;

const MAX_REDIRECTS: usize = 5;
/// A server that asks for a longer pause is asked again after this.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(900);
const ACCEPT: &str = "application/cap+xml, application/atom+xml, application/rss+xml, application/xml;q=0.9, */*;q=0.1";

#[derive(Debug, Clone)]
pub(crate) struct Fetcher {
    feed: Arc<FeedTable>,
    http: reqwest::Client,
}

#[derive(Debug)]
pub(super) struct Document {
    /// Where it was found, after any redirects.
    pub(super) url: Url,
    pub(super) body: Bytes,
    /// The headers that ask for it only if it has changed (RFC 9110, 13.1).
    pub(super) conditions: HeaderMap,
}

#[derive(Debug)]
pub(super) struct Failure {
    pub(super) cause: String,
    /// How long the server has asked to be left alone.
    pub(super) retry_after: Duration,
}

impl Failure {
    pub(super) fn new(cause: impl ToString) -> Self {
        Self {
            cause: text::printable(&cause.to_string()).into_owned(),
            retry_after: Duration::ZERO,
        }
    }
}

/// Only the deepest cause, since the others have the URL, which may hold a key.
impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        Self::new(text::root_cause(&error.without_url()))
    }
}

impl Fetcher {
    pub(crate) fn new(feed: Arc<FeedTable>) -> Result<Self, Error> {
        let mut roots = None;
        if let Some(path) = &feed.ca {
            let pem = std::fs::read(path).map_err(Error::system(path.display()))?;
            let read = Certificate::from_pem_bundle(&pem).ok().filter(|all| !all.is_empty());
            roots = Some(read.ok_or_else(|| {
                FormatError::new("feed.ca", format!("{} has no certificate", path.display()))
            })?);
        }
        let adapt = |builder: ClientBuilder| {
            let builder = builder.user_agent(concat!("ipdc/", env!("CARGO_PKG_VERSION")));
            match &roots {
                Some(roots) => builder.tls_certs_only(roots.clone()),
                None => builder,
            }
        };
        // The deadline of `get` comes first.
        let http = ipdc_net::http_client(2 * feed.timeout, adapt)
            .map_err(Error::system("the feeds' client"))?;
        Ok(Self { feed, http })
    }

    /// `None` if the server says that it has not changed.
    pub(super) async fn get(
        &self,
        url: Url,
        conditions: &HeaderMap,
    ) -> Result<Option<Document>, Failure> {
        let timeout = self.feed.timeout;
        let late = |_| {
            Failure::new(format!(
                "it has not come within {}",
                ipdc_wire::units::format_duration(timeout)
            ))
        };
        tokio::time::timeout(timeout, self.follow(url, conditions)).await.map_err(late)?
    }

    async fn follow(
        &self,
        mut url: Url,
        conditions: &HeaderMap,
    ) -> Result<Option<Document>, Failure> {
        for _ in 0..=MAX_REDIRECTS {
            if !self.feed.allows(&url) {
                let origin = format!(
                    "{}://{}",
                    url.scheme(),
                    url.authority().rsplit('@').next().unwrap_or_default()
                );
                return Err(Failure::new(format!(
                    "it leads to {}, which is not among the feed's hosts",
                    text::excerpt(&origin)
                )));
            }
            let request = self.http.get(url.clone()).headers(conditions.clone());
            let response = request
                .header(header::ACCEPT, ACCEPT)
                .header(header::ACCEPT_ENCODING, "gzip")
                .send()
                .await?;
            match (response.status(), header_text(response.headers(), "location")) {
                (StatusCode::NOT_MODIFIED, _) if !conditions.is_empty() => return Ok(None),
                (StatusCode::OK | StatusCode::NON_AUTHORITATIVE_INFORMATION, _) => {
                    return self.read(url, response).await.map(Some);
                }
                (status, Some(location)) if status.is_redirection() => {
                    url = url.join(location).map_err(Failure::new)?
                }
                (status, _) => {
                    let cause = format!("the server answers {status}");
                    return Err(Failure {
                        cause,
                        retry_after: retry_after(response.headers()).unwrap_or_default(),
                    });
                }
            }
        }
        Err(Failure::new(format!("it is redirected more than {MAX_REDIRECTS} times")))
    }

    async fn read(&self, url: Url, mut response: Response) -> Result<Document, Failure> {
        let (limit, mut body) = (self.feed.max_size, Vec::new());
        let too_large = || Failure::new(FormatError::over_limit("document", "max_size", limit));
        if response.content_length().is_some_and(|length| length > limit as u64) {
            return Err(too_large());
        }
        while let Some(chunk) = response.chunk().await? {
            if body.len() + chunk.len() > limit {
                return Err(too_large());
            }
            body.extend_from_slice(&chunk);
        }
        // By its content, since servers also give out files that are stored compressed.
        if Compression::sniff(&body) == Some(Compression::Gzip) {
            let inflate = move || Compression::Gzip.decompress(&body, "max_size", limit);
            body = off_thread_if_large(limit, inflate)
                .await
                .map_err(Failure::new)?
                .map_err(Failure::new)?;
        }
        Ok(Document { url, body: body.into(), conditions: conditions(response.headers()) })
    }
}

fn date(headers: &HeaderMap, name: &str) -> Option<SystemTime> {
    httpdate::parse_http_date(header_text(headers, name)?).ok()
}

fn conditions(headers: &HeaderMap) -> HeaderMap {
    // A second change within the same second would not show in the date (RFC 9110, 8.8.2.2).
    let is_settled = date(headers, "date")
        .zip(date(headers, "last-modified"))
        .is_none_or(|(now, modified)| modified < now);
    let mut conditions = HeaderMap::new();
    if let Some(tag) = headers.get(header::ETAG) {
        conditions.insert(header::IF_NONE_MATCH, tag.clone());
    }
    if let Some(modified) = headers.get(header::LAST_MODIFIED).filter(|_| is_settled) {
        conditions.insert(header::IF_MODIFIED_SINCE, modified.clone());
    }
    conditions
}

/// A date counts from the server's own, since the two clocks may differ.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let seconds = header_text(headers, "retry-after")?.trim().parse().ok().map(Duration::from_secs);
    let until = || date(headers, "retry-after")?.duration_since(date(headers, "date")?).ok();
    Some(seconds.or_else(until)?.min(MAX_RETRY_AFTER))
}
