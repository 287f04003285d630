//! The WebSocket handshake.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use hyper_util::rt::TokioIo;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use super::http::auth::Gate;
use super::http::{Answer, Peer, Problem};
use crate::devices::Devices;
use crate::devices::link::{Dialect, Link, Socket};
use crate::model::settings::always_on::MAX_MESSAGE;

/// An idle connection holds this much. It grows for a larger message.
const READ_BUFFER: usize = 512;

/// Takes a client that asks for the dialect's subprotocol, or for none.
pub(crate) fn upgrade<D: Dialect>(
    gate: &Gate,
    devices: Arc<Devices>,
    peer: Peer,
    mut request: Request,
    dialect: D,
) -> Answer {
    gate.admit(peer)?;
    gate.admit_handset(request.headers())?;
    let mut response = create_response_with_body(&request, Body::empty)
        .map_err(|error| Problem::new(StatusCode::UPGRADE_REQUIRED, error))?;
    let lists = request.headers().get_all("sec-websocket-protocol");
    let asked: Vec<_> = lists
        .iter()
        .filter_map(|list| list.to_str().ok())
        .flat_map(|list| list.split(','))
        .collect();
    if asked.iter().any(|name| name.trim() == D::SUBPROTOCOL) {
        let name = axum::http::HeaderValue::from_static(D::SUBPROTOCOL);
        response.headers_mut().insert("sec-websocket-protocol", name);
    } else if !asked.is_empty() {
        return Err(Problem::bad_request(format!(
            "the only subprotocol here is {}",
            D::SUBPROTOCOL
        )));
    }
    let Ok(place) = devices.hub.places.clone().try_acquire_owned() else {
        return Err(Problem::overloaded("max_connections", Duration::from_secs(30)));
    };

    let (upgrade, links) = (hyper::upgrade::on(&mut request), devices.hub.links.clone());
    let config = WebSocketConfig::default()
        .read_buffer_size(READ_BUFFER)
        .write_buffer_size(0)
        .max_message_size(Some(MAX_MESSAGE))
        .max_frame_size(Some(MAX_MESSAGE));
    links.spawn(async move {
        let Ok(stream) = upgrade.await else { return };
        let socket =
            Box::pin(Socket::from_raw_socket(TokioIo::new(stream), Role::Server, Some(config)))
                .await;
        Box::new(Link::new(devices, socket)).run(dialect).await;
        drop(place);
    });
    Ok(response.into_response())
}
