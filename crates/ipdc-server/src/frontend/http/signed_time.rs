//! The header by which a trusting handset learns the service's time. It cannot go by `Date`.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::middleware::map_response_with_state;
use axum::response::Response;
use ipdc_notify::signature::Signature;

use crate::messages::Messages;
use crate::model::clock::Clock;

/// Adds it to every answer of these routes that is no refusal, if the service has a key.
pub(crate) fn add_to(routes: Router, messages: Arc<Messages>, clock: Clock) -> Router {
    if messages.sealer.get().signer().is_none() {
        return routes;
    }
    routes.layer(map_response_with_state((messages, clock), add))
}

async fn add(
    State((messages, clock)): State<(Arc<Messages>, Clock)>,
    mut response: Response,
) -> Response {
    if !response.status().is_client_error()
        && let Some(signature) = messages.sealer.get().time(clock.now())
        && let Ok(value) = signature.to_string().try_into()
    {
        response.headers_mut().insert(Signature::TIME_HEADER, value);
    }
    response
}
