//! OMA AOI, as a front end of the outbox. Clients connect to `/aoi`, and server applications post to it.

mod clients;
mod deliveries;
mod servers;
mod session;
pub(crate) mod standing;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::routing::get;
use ipdc_push::aoi::Reply;

use super::http::auth::Gate;
use super::http::{Peer, Problem};
use super::websocket;
use crate::devices::Devices;
use crate::messages::Messages;
use crate::model::clock::Clock;
use crate::model::error::Error;
use crate::model::settings::Settings;
use crate::outbox::Outbox;
use crate::publish::Publisher;
use crate::store::Store;

/// What clients and server applications are served with.
#[derive(Debug)]
pub(crate) struct Aoi {
    pub(crate) settings: Arc<Settings>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) gate: Arc<Gate>,
    pub(crate) messages: Arc<Messages>,
    pub(crate) outbox: Arc<Outbox>,
    pub(crate) publisher: Arc<Publisher>,
    pub(crate) devices: Arc<Devices>,
}

pub(crate) fn routes(aoi: Arc<Aoi>) -> Router {
    let connect = async |State(aoi): State<Arc<Aoi>>, peer: Peer, request: Request| {
        let session = session::Session::new(aoi.clone(), peer);
        websocket::upgrade(&aoi.gate, aoi.devices.clone(), peer, request, session)
    };
    Router::new().route("/aoi", get(connect).post(servers::answer)).with_state(aoi)
}

/// AOI has one code for a bad request, and one for every kind of overload.
impl From<Problem> for Reply {
    fn from(Problem { status, error, .. }: Problem) -> Self {
        let code = match status {
            StatusCode::UNPROCESSABLE_ENTITY => 400,
            StatusCode::TOO_MANY_REQUESTS => 503,
            other => other.as_u16(),
        };
        Self::new(code.into(), error)
    }
}

impl From<Error> for Reply {
    fn from(error: Error) -> Self {
        Problem::from(error).into()
    }
}
