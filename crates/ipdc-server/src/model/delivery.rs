//! What the outbox, its front ends and its bearers say to each other.

use std::time::Duration;

use ipdc_push::Push;
use ipdc_push::pap::{Code, Method, State, Status};
use ipdc_wire::{FormatError, Timestamp};

use super::error::Error;
use super::ids::{DeliveryId, PushId, Sequence};
use super::recipient::{BearerKind, Recipient};

/// The owners of the pushes that bring a message, and of those that wake handsets for one. The names of
/// both begin with the message's key and the change's number.
pub(crate) const DVB_OWNER: &str = "(dvb)";
pub(crate) const ALARM_OWNER: &str = "(alarms)";

/// The change that the push of this owner and name is for, if it is for one.
pub(crate) fn change_of(owner: &str, name: &str) -> Option<Sequence> {
    let number = name.split(' ').nth(1).filter(|_| [DVB_OWNER, ALARM_OWNER].contains(&owner))?;
    number.parse().ok().map(Sequence)
}

/// The order in which what is due goes out, from the first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    Emergency,
    High,
    Medium,
    Low,
}

impl Urgency {
    pub(crate) const ALL: [Self; 4] = [Self::Emergency, Self::High, Self::Medium, Self::Low];
}

/// When a delivery may be made.
#[derive(Debug, Clone, Copy)]
pub(crate) struct DeliveryWindow {
    pub(crate) urgency: Urgency,
    pub(crate) not_before: Timestamp,
    pub(crate) expires: Timestamp,
}

/// A delivery that a bearer has claimed.
#[derive(Debug, Clone)]
pub(crate) struct Claimed {
    pub(crate) id: DeliveryId,
    pub(crate) push_id: PushId,
    pub(crate) bearer: BearerKind,
    pub(crate) address: String,
    pub(crate) recipient: Recipient,
    pub(crate) push: Push,
    pub(crate) method: Method,
    pub(crate) owner: String,
    /// The change of a message that it brings, or wakes a handset for.
    pub(crate) change: Option<Sequence>,
    pub(crate) received: Timestamp,
    pub(crate) window: DeliveryWindow,
    pub(crate) attempts: u32,
    /// Whether its end is to be posted to the initiator.
    pub(crate) notifies: bool,
}

impl Claimed {
    /// A short number that is the same on every attempt, so that the segments of two fit together.
    pub(crate) const fn reference(&self) -> u8 {
        self.id.0 as u8
    }

    /// The error of a bearer that has been given another's delivery.
    pub(crate) fn misrouted(&self) -> Error {
        FormatError::bad_value("recipient", &self.recipient.to_string(), "one of this bearer")
            .into()
    }
}

/// How an attempt ended.
#[derive(Debug, Clone)]
pub(crate) enum Outcome {
    /// With the terminal's response, if one was asked for.
    Delivered(Option<Push>),
    /// The SMSC has taken it under these names, and will send a receipt for each.
    Awaiting(Vec<String>),
    /// It may work later.
    Retry(String),
    /// Nothing is wrong, but the device has yet to collect it. Look again after this long.
    Later(Duration),
    /// No further attempt is made. It waits for its device to come, or for its expiry.
    Parked,
    /// The next step is another bearer's.
    HandOver(BearerKind),
    Failed(State, Status),
}

impl Outcome {
    pub(crate) fn undeliverable(code: Code, cause: impl ToString) -> Self {
        Self::Failed(State::Undeliverable, code.because(cause))
    }
}

/// A device's last word on a delivery.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Ending {
    Delivered,
    /// With a code of AOI.
    Refused(i32),
}

impl Ending {
    pub(crate) fn result(self) -> (State, Status) {
        match self {
            Self::Delivered => (State::Delivered, Code::OK.because("")),
            Self::Refused(code) => (
                State::Aborted,
                Code::SERVICE_FAILURE.because(format!("the client answers {code}")),
            ),
        }
    }
}

impl From<Ending> for Outcome {
    fn from(ending: Ending) -> Self {
        let (state, status) = ending.result();
        Self::Failed(state, status)
    }
}
