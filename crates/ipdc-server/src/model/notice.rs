//! What an initiator is told when a delivery has ended. It is queued in the write that ends that.

use ipdc_push::aoi::Operation;
use ipdc_push::pap::{Reply, Report, State, Version};
use ipdc_push::{Application, Members, Push};
use ipdc_wire::Timestamp;

/// The form in which an initiator is told of a delivery's end.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Notice {
    Pap(Version),
    Aoi,
}

impl Notice {
    pub(crate) const fn to_stored(self) -> i64 {
        match self {
            Self::Aoi => 0,
            Self::Pap(Version::One) => 1,
            Self::Pap(_) => 2,
        }
    }

    pub(crate) const fn from_stored(number: i64) -> Self {
        match number {
            0 => Self::Aoi,
            1 => Self::Pap(Version::One),
            _ => Self::Pap(Version::Two),
        }
    }
}

/// A state's name in AOI (appendix E).
pub(crate) const fn state_name(state: State) -> &'static str {
    match state {
        State::Pending => "Server_Received",
        State::Delivered => "Client_Received",
        State::Cancelled => "Cancelled",
        State::Expired => "Expired",
        _ => "Failed",
    }
}

/// What an application's callback is told when the delivery to one instance has ended.
pub(crate) fn state_notice(name: &str, token: &str, state: State, cause: &str) -> Push {
    let members =
        Members::default().with("notificationId", name.trim_end()).with("clientAppToken", token);
    let members = members
        .with("state", state_name(state))
        .with("desc", Some(cause).filter(|cause| !cause.is_empty()));
    to_server(Operation::TellState, members)
}

pub(crate) fn to_server(operation: Operation, members: Members) -> Push {
    Push::json(Application::WML, members.with("messageType", operation.name()).to_string())
}

/// PAP's result notification, with the terminal's response if one was stored.
pub(crate) fn pap_result(
    version: Version,
    (name, received): (&str, Timestamp),
    report: &Report,
    response: Option<Vec<u8>>,
) -> Push {
    let mut reply = Reply::result(version, name, received, report);
    if let Some(response) = response.and_then(|bytes| Push::parse_http(&bytes.into()).ok()) {
        reply = reply.followed_by(&response.content_type, &response.body);
    }
    Push::new(Application::WML, reply.content_type, reply.body)
}
