use std::sync::Arc;
use std::time::Duration;

use ipdc_net::Now;
use ipdc_notify::signature::Signature;
use ipdc_wire::{FormatError, Timestamp};
use reqwest::header::HeaderMap;
use reqwest::{RequestBuilder, StatusCode};
use url::Url;

use crate::Error;

const TIMEOUT: Duration = Duration::from_secs(30);

/// A client for one server.
pub(crate) fn client(url: &Url) -> Result<reqwest::Client, Error> {
    // Plain HTTP need not read the root certificates.
    let adapt = |builder: reqwest::ClientBuilder| match url.scheme() {
        "http" => builder.tls_certs_only([]),
        _ => builder,
    };
    ipdc_net::http_client(TIMEOUT, adapt).map_err(|error| Error::http(url, &error))
}

/// What a server's clock read, by the `Date` of an answer, and when that came.
#[derive(Debug, Clone)]
pub(crate) struct ServerTime {
    date: Timestamp,
    signed: Option<Arc<str>>,
    heard: Now,
}

impl ServerTime {
    /// Call it as soon as the headers have come.
    pub(crate) fn of(headers: &HeaderMap) -> Option<Self> {
        let date = httpdate::parse_http_date(headers.get("date")?.to_str().ok()?).ok()?;
        let signed = headers.get(Signature::TIME_HEADER).and_then(|value| value.to_str().ok());
        Some(Self { date: date.into(), signed: signed.map(Into::into), heard: ipdc_net::now() })
    }

    /// Its signed time, if that has only just come. Nobody but the server could bring it up to date.
    pub(crate) fn signed(&self, now: Now) -> Option<&str> {
        self.signed.as_deref().filter(|_| self.at(now).since(self.date) < Duration::from_secs(2))
    }

    /// What that clock reads at `now`.
    pub(crate) const fn at(&self, now: Now) -> Timestamp {
        self.date.shifted(now.monotonic_nanos() - self.heard.monotonic_nanos())
    }

    /// The same, unless the wall clock agrees within 2 s: `Date` has only whole seconds.
    pub(crate) fn or_wall(&self, now: Now) -> Timestamp {
        let differs = self.at(now).nanos_after(now.wall()).unsigned_abs() > 2_000_000_000;
        if differs { self.at(now) } else { now.wall() }
    }
}

/// A server's answer, whatever its status.
#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Vec<u8>,
    pub(crate) time: Option<ServerTime>,
}

impl Reply {
    /// Sends a request to `url`, and reads at most `limit` bytes of its answer.
    pub(crate) async fn to(
        request: RequestBuilder,
        url: &Url,
        limit: usize,
    ) -> Result<Self, Error> {
        let mut response = request.send().await.map_err(|error| Error::http(url, &error))?;
        let time = ServerTime::of(response.headers());
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|error| Error::http(url, &error))? {
            if body.len() + chunk.len() > limit {
                return Err(Error::http(
                    url,
                    &FormatError::over_limit("the answer", "object_size", limit),
                ));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Self {
            status: response.status(),
            headers: std::mem::take(response.headers_mut()),
            body,
            time,
        })
    }

    pub(crate) fn successful(self, url: &Url) -> Result<Self, Error> {
        if self.status.is_success() {
            Ok(self)
        } else {
            let body = String::from_utf8_lossy(&self.body).parse::<ipdc_push::Members>();
            let given = body
                .ok()
                .and_then(|body| body.text("error"))
                .map(|text| ipdc_wire::text::excerpt(&text));
            let cause = given
                .unwrap_or_else(|| self.status.canonical_reason().unwrap_or_default().to_owned());
            Err(Error::Refused { url: url.to_string(), code: self.status.as_u16().into(), cause })
        }
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(crate) fn seconds(&self, name: &str) -> Option<Duration> {
        self.header(name)?.parse::<u16>().ok().map(|seconds| Duration::from_secs(seconds.into()))
    }
}
