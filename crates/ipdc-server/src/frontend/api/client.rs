//! The client of a service's API.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use ipdc_headend::{Action, MessageKey, NotificationType};
use ipdc_net::BackOff;
use ipdc_wire::text;
use reqwest::{Certificate, ClientBuilder, Method, StatusCode};
use serde::de::DeserializeOwned;
use url::Url;

use crate::model::http::below;
use crate::model::ids::random_name;
use crate::model::monitoring::{AirPage, MonitorReport};
use crate::model::new_message::NewMessage;
use crate::model::views::{MessagePage, MessageView};

/// How often a request is tried again. The idempotency key makes that safe.
const MAX_RETRIES: u32 = 4;
const RETRIES: BackOff = BackOff::new(Duration::from_millis(250), Duration::from_secs(2));
const TIMEOUT: Duration = Duration::from_secs(30);

/// Publishes through a running service, and lists its messages. It tries again by itself where the
/// service cannot be reached or is busy, and no change is made twice by that.
///
/// ```no_run
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let client = ipdc_server::ApiClient::new("http://127.0.0.1:8080".parse()?, "ipdc_...", None)?;
/// let published = client.publish_alert(std::fs::read("flood.cap")?, &Default::default()).await?;
/// println!("on air: {}", published.view.on_air);
/// # Ok(())
/// # }
/// ```
pub struct ApiClient {
    http: reqwest::Client,
    server: Url,
    token: String,
    /// Each request's idempotency key is this and its number.
    key: String,
    requests: AtomicUsize,
}

/// Never the token.
impl std::fmt::Debug for ApiClient {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "ApiClient({})", self.server)
    }
}

/// How a CAP alert is to be published. The default suits a real one.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct AlertOptions {
    /// Launches it though it would be refused.
    pub force: bool,
    /// Publishes an Exercise or a Test as a drill.
    pub drill: bool,
    /// Its channel, if it is a new alert.
    pub channel: Option<String>,
}

/// What has come of a publish.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Published {
    /// The message as it now stands.
    pub view: MessageView,
    /// Whether the service had had the request or the alert before.
    pub is_repeat: bool,
    /// Whether it is stored, but a fault keeps it off the air for now. The view says which.
    pub is_held_up: bool,
}

/// Why a request of an [`ApiClient`] has failed.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{text}")]
pub struct ApiError {
    kind: ApiErrorKind,
    text: String,
}

/// The kinds of [`ApiError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ApiErrorKind {
    /// The URL, the token, the key or the certificates cannot be used.
    Settings,
    /// The service could not be reached, or does not answer as one.
    Unreachable,
    /// The service has refused, with this HTTP status.
    Refused(u16),
}

impl ApiError {
    fn new(kind: ApiErrorKind, text: impl ToString) -> Self {
        Self { kind, text: text.to_string() }
    }

    pub(crate) fn timed_out() -> Self {
        Self::new(ApiErrorKind::Unreachable, "the service does not answer")
    }

    /// Its kind, to match on.
    pub const fn kind(&self) -> ApiErrorKind {
        self.kind
    }
}

impl ApiClient {
    /// A client of the service at `server`. With `roots`, a PEM file's bytes, it trusts only those
    /// certificates, and not the system's.
    ///
    /// # Errors
    /// If the URL is not HTTP, or `roots` cannot be read.
    pub fn new(server: Url, token: &str, roots: Option<&[u8]>) -> Result<Self, ApiError> {
        let unusable =
            |error: reqwest::Error| ApiError::new(ApiErrorKind::Settings, text::root_cause(&error));
        let roots = match (roots, server.scheme()) {
            (Some(pem), "http" | "https") => {
                Some(Certificate::from_pem_bundle(pem).map_err(unusable)?)
            }
            (None, "http") => Some(Vec::new()),
            (None, "https") => None,
            _ => {
                return Err(ApiError::new(
                    ApiErrorKind::Settings,
                    "the URL must begin with http:// or https://",
                ));
            }
        };
        let adapt = |builder: ClientBuilder| match &roots {
            Some(roots) => builder.tls_certs_only(roots.clone()),
            None => builder,
        };
        let http = ipdc_net::http_client(TIMEOUT, adapt).map_err(unusable)?;
        Ok(Self {
            http,
            server,
            token: token.trim().to_owned(),
            key: random_name(),
            requests: 0.into(),
        })
    }

    /// Has the same requests, made again by a client with the same key, change nothing a second time.
    #[must_use]
    pub fn idempotency_key(self, key: impl Into<String>) -> Self {
        Self { key: key.into(), ..self }
    }

    /// Publishes a message, or with its ID the next version of one. `force` publishes a doubtful one.
    ///
    /// # Errors
    /// If the service cannot be reached, or refuses.
    pub async fn publish(&self, message: &NewMessage, force: bool) -> Result<Published, ApiError> {
        let body = serde_json::to_vec(message)
            .map_err(|error| ApiError::new(ApiErrorKind::Settings, error))?;
        self.post(body.into(), &AlertOptions { force, ..AlertOptions::default() }).await
    }

    /// Publishes a CAP alert, or those in a feed or an envelope. The view's `entries` then tell of each.
    ///
    /// # Errors
    /// If the service cannot be reached, or refuses.
    pub async fn publish_alert(
        &self,
        bytes: impl Into<Bytes>,
        options: &AlertOptions,
    ) -> Result<Published, ApiError> {
        self.post(bytes.into(), options).await
    }

    /// Launches, cancels or removes a message that the service has.
    ///
    /// # Errors
    /// If the service cannot be reached, or refuses, as it does a fetch.
    pub async fn act(&self, key: MessageKey, action: Action) -> Result<Published, ApiError> {
        let (method, path) = match action {
            Action::Remove => (Method::DELETE, format!("messages/{key}")),
            _ => (Method::POST, format!("messages/{key}/{}", action.name())),
        };
        let (status, view) = self.call(method, &path, &[], Bytes::new()).await?;
        Ok(Published { view, is_repeat: false, is_held_up: status == StatusCode::ACCEPTED })
    }

    /// A page of the messages, the latest change first. `before` is the `next` of the page before.
    ///
    /// # Errors
    /// If the service cannot be reached, or refuses.
    pub async fn list(
        &self,
        notification_type: Option<NotificationType>,
        before: Option<i64>,
    ) -> Result<MessagePage, ApiError> {
        let mut query = Vec::from_iter(before.map(|before| ("before", before.to_string())));
        query.extend(notification_type.map(|number| ("type", number.0.to_string())));
        Ok(self.call(Method::GET, "messages", &query, Bytes::new()).await?.1)
    }

    pub(crate) async fn air(&self, after: i64) -> Result<AirPage, ApiError> {
        Ok(self.call(Method::GET, "air", &[("after", after.to_string())], Bytes::new()).await?.1)
    }

    pub(crate) async fn report(
        &self,
        instance: &str,
        report: &MonitorReport,
    ) -> Result<(), ApiError> {
        let body = serde_json::to_vec(report)
            .map_err(|error| ApiError::new(ApiErrorKind::Settings, error))?;
        self.call::<()>(Method::PUT, &format!("monitors/{instance}"), &[], body.into())
            .await
            .map(drop)
    }

    async fn post(&self, body: Bytes, options: &AlertOptions) -> Result<Published, ApiError> {
        let mut query = vec![("force", options.force.to_string())];
        query.extend(options.drill.then(|| ("drill", true.to_string())));
        query.extend(options.channel.clone().map(|name| ("channel", name)));
        let (status, view) = self.call(Method::POST, "messages", &query, body).await?;
        Ok(Published {
            view,
            is_repeat: status == StatusCode::OK,
            is_held_up: status == StatusCode::ACCEPTED,
        })
    }

    async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        query: &[(&str, String)],
        body: Bytes,
    ) -> Result<(StatusCode, T), ApiError> {
        let mut url = below(&self.server, ["v1"]);
        url.set_path(&format!("{}/{path}", url.path()));
        for (name, value) in query {
            url.query_pairs_mut().append_pair(name, value);
        }
        let key = format!("{}.{}", self.key, self.requests.fetch_add(1, Ordering::Relaxed) + 1);
        let request =
            self.http.request(method, url).bearer_auth(&self.token).header("Idempotency-Key", key);
        let request = request.body(body).build().map_err(|_| {
            ApiError::new(
                ApiErrorKind::Settings,
                "the token or the idempotency key is not plain text",
            )
        })?;
        let unreachable = |cause: &str| {
            ApiError::new(ApiErrorKind::Unreachable, format!("{}{cause}", self.server))
        };
        let answer = self.execute(request).await;
        let (status, body) =
            answer.map_err(|error| unreachable(&format!(": {}", text::root_cause(&error))))?;
        if !status.is_success() {
            let problem: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
            let cause = problem["error"].as_str().unwrap_or("the server refuses");
            return Err(ApiError::new(
                ApiErrorKind::Refused(status.as_u16()),
                format!("{cause} ({status})"),
            ));
        }
        let json = if status == StatusCode::NO_CONTENT { &b"null"[..] } else { &body };
        let value = serde_json::from_slice(json)
            .map_err(|_| unreachable(" does not answer as ipdc serve does"))?;
        Ok((status, value))
    }

    async fn execute(&self, request: reqwest::Request) -> reqwest::Result<(StatusCode, Bytes)> {
        let mut failures = 0;
        loop {
            let attempt = async {
                let response =
                    self.http.execute(request.try_clone().expect("the body is no stream")).await?;
                Ok((response.status(), response.bytes().await?))
            };
            let answer: reqwest::Result<_> = attempt.await;
            let may_pass = |status: StatusCode| {
                status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS
            };
            if failures == MAX_RETRIES
                || answer.as_ref().is_ok_and(|&(status, _)| !may_pass(status))
            {
                return answer;
            }
            tokio::time::sleep(RETRIES.pause_after(failures)).await;
            failures += 1;
        }
    }
}
