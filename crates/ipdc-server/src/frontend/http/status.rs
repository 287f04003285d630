//! `/status`, for load balancers, and `/about`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;

use super::{Answer, Peer, Routes, Shared};

/// The switch by which a server tells load balancers to send it no one. It goes on serving.
#[derive(Debug, Clone, Default)]
pub struct Maintenance(Arc<AtomicBool>);

impl Maintenance {
    /// Begins maintenance, or ends it.
    pub fn set(&self, is_on: bool) {
        if self.0.swap(is_on, Ordering::Relaxed) != is_on {
            tracing::info!("maintenance {}", if is_on { "begins" } else { "ends" });
        }
    }

    pub(crate) fn status(&self) -> Response {
        match self.0.load(Ordering::Relaxed) {
            true => (StatusCode::SERVICE_UNAVAILABLE, "Under Maintenance\n").into_response(),
            false => "OK\n".into_response(),
        }
    }
}

pub(crate) fn routes() -> Routes {
    Routes::new().route("/status", get(status)).route("/about", get(about))
}

async fn status(State(service): Shared) -> Response {
    if service.is_cut_off() {
        return (StatusCode::SERVICE_UNAVAILABLE, "The store cannot be reached\n").into_response();
    }
    service.maintenance.status()
}

async fn about(State(service): Shared, peer: Peer) -> Answer<Html<String>> {
    service.gate.admit(peer)?;
    Ok(Html(format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><title>ipdc</title><h1>ipdc {}</h1>\n<p>Connections: {}</p></html>\n",
        env!("CARGO_PKG_VERSION"),
        service.hub.links.len()
    )))
}
