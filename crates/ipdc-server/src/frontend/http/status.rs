//! `/status`, for load balancers, and `/about`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;

use super::auth::Gate;
use super::{Answer, Peer};
use crate::devices::Devices;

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

/// What the two pages read.
#[derive(Debug)]
pub(crate) struct StatusPages {
    pub(crate) gate: Arc<Gate>,
    pub(crate) devices: Arc<Devices>,
    pub(crate) maintenance: Maintenance,
}

pub(crate) fn routes(pages: Arc<StatusPages>) -> Router {
    Router::new().route("/status", get(status)).route("/about", get(about)).with_state(pages)
}

async fn status(State(pages): State<Arc<StatusPages>>) -> Response {
    if pages.devices.messages.is_cut_off() {
        return (StatusCode::SERVICE_UNAVAILABLE, "The store cannot be reached\n").into_response();
    }
    pages.maintenance.status()
}

async fn about(State(pages): State<Arc<StatusPages>>, peer: Peer) -> Answer<Html<String>> {
    pages.gate.admit(peer)?;
    Ok(Html(format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><title>ipdc</title><h1>ipdc {}</h1>\n<p>Connections: {}</p></html>\n",
        env!("CARGO_PKG_VERSION"),
        pages.devices.hub.links.len()
    )))
}
