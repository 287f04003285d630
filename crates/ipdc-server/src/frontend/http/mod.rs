//! What every HTTP front end shares.

pub(crate) mod aoi_exchange;
pub(crate) mod auth;
pub(crate) mod certificate;
pub(crate) mod listener;
pub(crate) mod signed_time;
pub(crate) mod status;

use std::net::IpAddr;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{FromRequestParts, Query};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use ipdc_wire::{FormatError, ParseContext, text};
use serde::de::DeserializeOwned;

use crate::model::error::Error;

pub(crate) type Answer<T = Response> = Result<T, Problem>;

/// A body of up to this many bytes takes no time and no memory worth managing.
pub(crate) const MAX_SMALL: usize = 64 << 10;

/// The address that a request came from.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Peer(pub(crate) IpAddr);

/// A refusal. Its body is `{"error": "..."}`.
#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) status: StatusCode,
    pub(crate) error: String,
    retry_after: Option<Duration>,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, error: impl ToString) -> Self {
        Self { status, error: error.to_string(), retry_after: None }
    }

    pub(crate) fn bad_request(error: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, error)
    }

    pub(crate) fn not_found(error: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, error)
    }

    pub(crate) fn overloaded(limit: &str, wait: Duration) -> Self {
        let error = format!("the limit {limit} is reached");
        Self { retry_after: Some(wait), ..Self::new(StatusCode::SERVICE_UNAVAILABLE, error) }
    }

    pub(crate) fn too_soon(limit: &str, wait: Duration) -> Self {
        Self {
            retry_after: Some(wait),
            ..Self::new(StatusCode::TOO_MANY_REQUESTS, format!("requests exceed the limit {limit}"))
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match &error {
            Error::Invalid(_) => StatusCode::UNPROCESSABLE_ENTITY,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Conflict(_) => StatusCode::CONFLICT,
            Error::Store(_) | Error::Network(_) | Error::System(_) => {
                tracing::error!(%error, "a request failed");
                StatusCode::SERVICE_UNAVAILABLE
            }
        };
        Self::new(status, error)
    }
}

impl From<FormatError> for Problem {
    fn from(error: FormatError) -> Self {
        Error::Invalid(error).into()
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response =
            (self.status, axum::Json(serde_json::json!({ "error": self.error }))).into_response();
        if let Some(wait) = self.retry_after {
            response.headers_mut().insert(header::RETRY_AFTER, (wait.as_secs() + 1).into());
        }
        if self.status == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

/// Reads a body of at most `maximum` bytes, the value of `limit`. One that declares more is refused unread.
pub(crate) async fn read_body(
    body: Body,
    (limit, maximum): (&'static str, usize),
) -> Answer<Bytes> {
    let too_large = || {
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, FormatError::over_limit("body", limit, maximum))
    };
    if hyper::body::Body::size_hint(&body).lower() > maximum as u64 {
        return Err(too_large());
    }
    axum::body::to_bytes(body, maximum).await.map_err(|_| too_large())
}

/// Reads a body of JSON, in any encoding that a file may have.
pub(crate) async fn read_json<T: DeserializeOwned>(
    body: Body,
    limit: (&'static str, usize),
) -> Answer<T> {
    let bytes = read_body(body, limit).await?;
    let json = text::decode(&bytes, &mut ParseContext::default()).map_err(Problem::bad_request)?;
    serde_json::from_str(&json).map_err(|error| Problem::bad_request(format!("JSON: {error}")))
}

pub(crate) fn typed(content_type: &str, body: impl Into<Body>) -> Response {
    ([(header::CONTENT_TYPE, content_type)], body.into()).into_response()
}

/// A query string, refused as JSON like everything else.
pub(crate) struct Options<T>(pub(crate) T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Options<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        Query::try_from_uri(&parts.uri)
            .map(|Query(options)| Self(options))
            .map_err(Problem::bad_request)
    }
}

/// Does work on `size` bytes. If they are many, it does so where no other request waits for it.
pub(crate) async fn off_thread_if_large<T: Send + 'static>(
    size: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    if size <= MAX_SMALL {
        return Ok(work());
    }
    tokio::task::spawn_blocking(work).await.map_err(Error::system("a request's task"))
}
