//! The operator's JSON API, and its OpenAPI document.

mod approvals;
mod bodies;
mod changes;
pub(crate) mod client;
mod desk;
mod messages;
mod monitors;
mod reads;
mod request;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post, put};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::{Modify, OpenApi};

use super::feeds::status::FeedStatus;
use super::http::auth::Gate;
use crate::delivery::broadcast::Broadcaster;
use crate::devices::Devices;
use crate::messages::Messages;
use crate::messages::cache::CachedMessage;
use crate::messages::reach::ReachLog;
use crate::model::clock::Clock;
use crate::model::metrics::Metrics;
use crate::model::settings::Settings;
use crate::model::views::MessageView;
use crate::publish::{Carousel, Publisher};
use crate::store::Store;

#[derive(OpenApi)]
#[openapi(
    info(title = "ipdc", description = "Publishes DVB IP Datacast notifications. A refusal has the body `{\"error\": \"...\"}`."),
    paths(
        changes::publish, changes::update, changes::launch, changes::cancel, changes::remove,
        approvals::list, approvals::one, approvals::approve, approvals::reject,
        monitors::air, monitors::report, monitors::list,
        desk::session, desk::districts, desk::templates, desk::save_template, desk::delete_template,
        messages::list, messages::one, messages::payload, messages::content, messages::reach,
        reads::load, reads::feeds, reads::audit, reads::live, reads::ready, reads::metrics,
    ),
    modifiers(&BearerToken),
    security(("token" = [])),
)]
struct Document;

struct BearerToken;

impl Modify for BearerToken {
    fn modify(&self, document: &mut utoipa::openapi::OpenApi) {
        document
            .components
            .get_or_insert_default()
            .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    }
}

/// What the API reads and changes.
#[derive(Debug)]
pub(crate) struct Api {
    pub(crate) settings: Arc<Settings>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) gate: Arc<Gate>,
    pub(crate) messages: Arc<Messages>,
    pub(crate) publisher: Arc<Publisher>,
    pub(crate) broadcaster: Arc<Broadcaster>,
    pub(crate) devices: Arc<Devices>,
    pub(crate) feeds: Vec<Arc<FeedStatus>>,
    pub(crate) reach: Arc<ReachLog>,
    /// In JSON.
    pub(crate) districts: bytes::Bytes,
}

impl AsRef<Gate> for Api {
    fn as_ref(&self) -> &Gate {
        &self.gate
    }
}

impl Api {
    /// A message as it stands, and as the sender really has it.
    fn view(&self, cached: &CachedMessage) -> MessageView {
        let (config, edition) = (&self.settings.headend, &cached.edition);
        let mut view =
            MessageView::with_synopsis(config, self.clock.now(), edition, cached.synopsis());
        if view.on_air {
            view.hinder(self.broadcaster.hindrance(edition));
        }
        view
    }
}

pub(crate) fn routes(api: Arc<Api>) -> Router {
    Router::new()
        .route("/v1/messages", get(messages::list).post(changes::publish))
        .route(
            "/v1/messages/{type}/{id}",
            get(messages::one).put(changes::update).delete(changes::remove),
        )
        .route("/v1/messages/{type}/{id}/launch", post(changes::launch))
        .route("/v1/messages/{type}/{id}/cancel", post(changes::cancel))
        .route("/v1/messages/{type}/{id}/payload", get(messages::payload))
        .route("/v1/messages/{type}/{id}/content", get(messages::content))
        .route("/v1/messages/{type}/{id}/reach", get(messages::reach))
        .route("/v1/approvals", get(approvals::list))
        .route("/v1/approvals/{request}", get(approvals::one))
        .route("/v1/approvals/{request}/approve", post(approvals::approve))
        .route("/v1/approvals/{request}/reject", post(approvals::reject))
        .route("/v1/air", get(monitors::air))
        .route("/v1/monitors", get(monitors::list))
        .route("/v1/monitors/{instance}", put(monitors::report))
        .route("/v1/session", get(desk::session))
        .route("/v1/districts", get(desk::districts))
        .route("/v1/templates", get(desk::templates))
        .route("/v1/templates/{name}", put(desk::save_template).delete(desk::delete_template))
        .route("/v1/load", get(reads::load))
        .route("/v1/feeds", get(reads::feeds))
        .route("/v1/audit", get(reads::audit))
        .route("/health/live", get(reads::live))
        .route("/health/ready", get(reads::ready))
        .route("/metrics", get(reads::metrics))
        .route("/openapi.json", get(async || axum::Json(Document::openapi())))
        .with_state(api)
}
