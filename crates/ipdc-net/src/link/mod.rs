//! Multicast sockets that outlast changes of their interface.

mod outage;
mod receiver;
mod sender;

use std::time::Duration;

use ipdc_wire::Group;
pub use receiver::LinkReceiver;
pub use sender::LinkSender;

use crate::Error;

/// How often the interface is looked at, and what has failed is tried again.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// A change that a [`LinkSender`] or a [`LinkReceiver`] has noticed.
#[derive(Debug)]
#[non_exhaustive]
pub enum LinkEvent {
    /// An outage has begun, for this cause. It is told once, however long it lasts.
    Down(Error),
    /// The outage is over.
    Up,
    /// A sender's [source address](LinkSender::source) or [MTU](LinkSender::mtu) has changed.
    Changed,
    /// A receiver has joined a group for which [`LinkReceiver::join`] had failed.
    Joined(Group),
}
