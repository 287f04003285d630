//! The routes that say how the service is doing.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Deserialize;
use utoipa::IntoParams;

use super::Api;
use crate::frontend::http::auth::Caller;
use crate::frontend::http::{Answer, Options, Peer, Problem, typed};
use crate::model::metrics::METRICS_TYPE;
use crate::model::views::{AuditPage, FeedPage, LoadView};
use crate::publish::Carousel;
use crate::store::tokens::Scope;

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
    typed(METRICS_TYPE, metrics.text())
}
