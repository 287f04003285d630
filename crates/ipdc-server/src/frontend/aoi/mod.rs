//! OMA AOI, as a front end of the outbox. Clients connect to `/aoi`, and server applications post to it.

mod clients;
mod deliveries;
mod servers;
mod session;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::routing::get;
use ipdc_push::aoi::Reply;

use super::http::{Peer, Problem, Routes, Shared};
use super::websocket;
use crate::model::error::Error;
pub(crate) use deliveries::state_notice;
pub(crate) use session::{addressed, delivery};

pub(crate) fn routes() -> Routes {
    let connect = async |State(service): Shared, peer: Peer, request: Request| {
        websocket::upgrade(service, peer, request, session::Session::default())
    };
    Routes::new().route("/aoi", get(connect).post(servers::answer))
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
