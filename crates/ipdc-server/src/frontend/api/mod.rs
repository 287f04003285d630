//! The operator's JSON API, and its OpenAPI document.

mod changes;
mod reads;

use axum::routing::{get, post};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::{Modify, OpenApi};

pub(crate) use self::reads::Options;
use super::http::Routes;

#[derive(OpenApi)]
#[openapi(
    info(title = "ipdc", description = "Publishes DVB IP Datacast notifications. A refusal has the body `{\"error\": \"...\"}`."),
    paths(
        changes::publish, changes::update, changes::launch, changes::cancel, changes::remove,
        reads::list, reads::one, reads::payload, reads::load, reads::audit, reads::live, reads::ready, reads::metrics,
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

pub(crate) fn routes() -> Routes {
    Routes::new()
        .route("/v1/messages", get(reads::list).post(changes::publish))
        .route(
            "/v1/messages/{type}/{id}",
            get(reads::one).put(changes::update).delete(changes::remove),
        )
        .route("/v1/messages/{type}/{id}/launch", post(changes::launch))
        .route("/v1/messages/{type}/{id}/cancel", post(changes::cancel))
        .route("/v1/messages/{type}/{id}/payload", get(reads::payload))
        .route("/v1/load", get(reads::load))
        .route("/v1/audit", get(reads::audit))
        .route("/health/live", get(reads::live))
        .route("/health/ready", get(reads::ready))
        .route("/metrics", get(reads::metrics))
        .route("/openapi.json", get(async || axum::Json(Document::openapi())))
}
