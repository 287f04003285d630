//! What every HTTP front end shares.

pub(crate) mod aoi_exchange;
pub(crate) mod auth;
pub(crate) mod listener;
pub(crate) mod status;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use ipdc_wire::FormatError;
use url::Url;

use crate::model::error::Error;
use crate::server::service::Service;

pub(crate) type Routes = axum::Router<Arc<Service>>;
pub(crate) type Shared = axum::extract::State<Arc<Service>>;
pub(crate) type Answer<T = Response> = Result<T, Problem>;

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

pub(crate) fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}

pub(crate) fn typed(content_type: &str, body: impl Into<Body>) -> Response {
    ([(header::CONTENT_TYPE, content_type)], body.into()).into_response()
}

pub(crate) fn below<const N: usize>(base: &Url, segments: [&str; N]) -> Url {
    let mut url = base.clone();
    url.path_segments_mut()
        .into_iter()
        .for_each(|mut path| _ = path.pop_if_empty().extend(segments));
    url
}
