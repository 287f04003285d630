//! The routes that change nothing.

use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequestParts, Path, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use ipdc_headend::{Edition, MessageKey};
use serde::Deserialize;
use utoipa::IntoParams;

use super::Api;
use crate::frontend::http::auth::Caller;
use crate::frontend::http::{Answer, Options, Peer, Problem, typed};
use crate::model::ids::Sequence;
use crate::model::views::{AuditPage, FeedPage, LoadView, MessagePage, MessageView};
use crate::store::tokens::Scope;

/// The message that a path names.
#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct Target {
    /// Its notification type.
    #[serde(rename = "type")]
    notification_type: u16,
    /// Its ID.
    id: u16,
}

impl Target {
    pub(super) const fn key(&self) -> MessageKey {
        MessageKey::new(self.notification_type, self.id)
    }

    fn find(&self, api: &Api, caller: &Caller) -> Answer<Arc<Edition>> {
        caller.require(Scope::Read)?;
        let found = api.messages.cache().get(self.key()).map(|cached| cached.edition.clone());
        found.ok_or_else(|| Problem::not_found(format!("there is no message {}", self.key())))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Target {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Answer<Self> {
        Path::from_request_parts(parts, state)
            .await
            .map(|Path(target)| target)
            .map_err(Problem::bad_request)
    }
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct ListOptions {
    /// Only this notification type.
    #[serde(rename = "type")]
    notification_type: Option<u16>,
    /// Only what is, or is not, on air.
    on_air: Option<bool>,
    /// Goes on from an earlier page's `next`.
    before: Option<i64>,
    /// At most this many. Default: 1,000.
    limit: Option<u16>,
}

/// Lists the messages that handsets may hold, the latest change first.
#[utoipa::path(get, path = "/v1/messages", params(ListOptions), responses((status = 200, description = "The messages", body = MessagePage)))]
pub(super) async fn list(
    State(api): State<Arc<Api>>,
    caller: Caller,
    Options(options): Options<ListOptions>,
) -> Answer<Json<MessagePage>> {
    caller.require(Scope::Read)?;
    let (now, limit) = (api.clock.now(), options.limit.unwrap_or(1000).into());
    let is_of_type = |key: MessageKey| {
        options.notification_type.is_none_or(|each| each == key.notification_type.0)
    };
    // Whether one is really on air is asked without the cache's lock, and so a page at a time.
    let (mut before, mut page) = (Sequence(options.before.unwrap_or(i64::MAX)), Vec::new());
    while page.len() < limit {
        let candidates = api.messages.cache().before(before, limit, |cached| {
            is_of_type(cached.edition.message.key)
                && (options.on_air != Some(true) || cached.is_on_air(now))
        });
        let Some(last) = candidates.last() else { break };
        before = last.sequence;
        let views = candidates.iter().map(|cached| (cached.sequence, api.view(&cached.edition)));
        let wanted =
            views.filter(|(_, view)| options.on_air.is_none_or(|each| each == view.on_air));
        page.extend(wanted.take(limit - page.len()));
    }
    let next = page.last().filter(|_| page.len() == limit).map(|(sequence, _)| sequence.0);
    Ok(Json(MessagePage { messages: page.into_iter().map(|(_, view)| view).collect(), next }))
}

/// Describes one message.
#[utoipa::path(get, path = "/v1/messages/{type}/{id}", params(Target),
    responses((status = 200, description = "The message", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn one(
    State(api): State<Arc<Api>>,
    caller: Caller,
    target: Target,
) -> Answer<Json<MessageView>> {
    Ok(Json(api.view(&*target.find(&api, &caller)?)))
}

/// Gives a message's payload as it was published.
#[utoipa::path(get, path = "/v1/messages/{type}/{id}/payload", params(Target),
    responses((status = 200, description = "The payload, under its own media type"), (status = 404, description = "No such message or payload")))]
pub(super) async fn payload(State(api): State<Arc<Api>>, caller: Caller, target: Target) -> Answer {
    let edition = target.find(&api, &caller)?;
    let content =
        edition.message.payload.as_ref().and_then(|part| part.content_type().zip(part.data()));
    let (content_type, data) =
        content.ok_or_else(|| Problem::not_found("the message has no payload"))?;
    // A payload that is HTML must not run as a page of the console's origin.
    let inert =
        [(header::CONTENT_SECURITY_POLICY, "sandbox"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")];
    Ok((inert, typed(content_type.as_str(), data.clone())).into_response())
}

/// Says how each feed that the service follows is doing.
#[utoipa::path(get, path = "/v1/feeds", responses((status = 200, description = "The feeds", body = FeedPage)))]
pub(super) async fn feeds(State(api): State<Arc<Api>>, caller: Caller) -> Answer<Json<FeedPage>> {
    caller.require(Scope::Read)?;
    Ok(Json(FeedPage { feeds: api.feeds.iter().map(|status| status.view()).collect() }))
}

/// Says how full the carousel is.
#[utoipa::path(get, path = "/v1/load", responses((status = 200, description = "The load", body = LoadView)))]
pub(super) async fn load(State(api): State<Arc<Api>>, caller: Caller) -> Answer<Json<LoadView>> {
    caller.require(Scope::Read)?;
    let (load, config) = (api.broadcaster.load(), &api.settings.headend);
    Ok(Json(LoadView {
        time: api.clock.now(),
        bitrate: config.bitrate,
        messages: load.messages,
        cycle_seconds: load.cycle.as_secs_f64(),
        utilisation: load.utilisation,
        overfull: load.is_overfull,
        channels: config.channels.iter().map(|channel| channel.name.clone()).collect(),
    }))
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct AuditOptions {
    /// Only entries before this sequence number.
    before: Option<i64>,
    /// At most this many. Default: 100.
    limit: Option<u16>,
}

/// Says who published what, the latest first.
#[utoipa::path(get, path = "/v1/audit", params(AuditOptions), responses((status = 200, description = "The entries", body = AuditPage)))]
pub(super) async fn audit(
    State(api): State<Arc<Api>>,
    caller: Caller,
    Options(options): Options<AuditOptions>,
) -> Answer<Json<AuditPage>> {
    caller.require(Scope::Read)?;
    let limit = options.limit.unwrap_or(100);
    let entries = api.store.audit(options.before.unwrap_or(i64::MAX), limit).await?;
    let next =
        entries.last().filter(|_| entries.len() == usize::from(limit)).map(|entry| entry.sequence);
    Ok(Json(AuditPage { entries, next }))
}

/// Answers while the process runs.
#[utoipa::path(get, path = "/health/live", security(()), responses((status = 200, description = "It runs")))]
pub(super) async fn live() -> &'static str {
    "live\n"
}

/// Answers with success while the store takes writes, this node could send, and some node does.
#[utoipa::path(get, path = "/health/ready", security(()), responses((status = 200, description = "It is ready"), (status = 503, description = "It is not")))]
pub(super) async fn ready(State(api): State<Arc<Api>>, peer: Peer) -> Answer<&'static str> {
    api.gate.admit(peer)?;
    let of_broadcast = || api.broadcaster.own_fault().or_else(|| api.broadcaster.silence());
    match api.store.fault().await.or_else(of_broadcast) {
        Some(cause) => Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, cause)),
        None => Ok("ready\n"),
    }
}

/// Gives the metrics, for Prometheus.
#[utoipa::path(get, path = "/metrics", security(()), responses((status = 200, description = "OpenMetrics text")))]
pub(super) async fn metrics(State(api): State<Arc<Api>>) -> Response {
    let (load, metrics) = (api.broadcaster.load(), &api.metrics);
    metrics.connections.set(api.devices.hub.links.len() as i64);
    metrics.on_air.set(load.messages as i64);
    metrics.cycle_seconds.set(load.cycle.as_secs_f64());
    metrics.utilisation.set(load.utilisation);
    typed("application/openmetrics-text; version=1.0.0; charset=utf-8", metrics.text())
}
