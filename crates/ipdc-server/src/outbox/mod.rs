//! The one queue of all that goes to single recipients.
//!
//! A front end adds a push and its deliveries within its own transaction. Each bearer claims those
//! that are due, tries them, and records the outcome. Only this module retries. What was being sent
//! at a crash is sent again, so a recipient gets a push at least once.

pub(crate) mod dispatch;
pub(crate) mod sweeper;

use std::time::Duration;

use ipdc_headend::Timestamp;
use ipdc_net::BackOff;
use ipdc_push::Push;
use ipdc_push::pap::{Code, Method, State, Status};

use crate::model::recipient::{BearerKind, Recipient};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct PushId(pub(crate) i64);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct DeliveryId(pub(crate) i64);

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

type Statement<'q> = sqlx::query::Query<'q, sqlx::Any, sqlx::any::AnyArguments>;

impl DeliveryWindow {
    /// Binds the last four columns of [`entries::INSERT_DELIVERY`].
    pub(crate) fn bind_to(self, insert: Statement<'_>, now: Timestamp) -> Statement<'_> {
        let times = [self.not_before, self.expires, now].map(Timestamp::unix_millis);
        times.into_iter().fold(insert.bind(self.urgency as i64), Statement::bind)
    }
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
    pub(crate) received: Timestamp,
    pub(crate) window: DeliveryWindow,
    pub(crate) attempts: u32,
    /// Whether its end is to be posted to the initiator.
    pub(crate) notifies: bool,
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

pub(crate) const RETRIES: BackOff = BackOff::new(Duration::from_secs(1), Duration::from_secs(300));
