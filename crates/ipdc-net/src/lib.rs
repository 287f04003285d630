//! Where datagrams come from and go to: multicast sockets on tokio, and capture files.

mod capture;
mod clock;
mod error;
mod interface;
mod link;
mod multicast;

pub use capture::{CaptureReader, CaptureWriter, Damage};
pub use clock::{now, sleep_until};
pub use error::Error;
pub use interface::Interface;
pub use ipdc_wire::{Datagram, Group, Now, Timestamp};
pub use link::{LinkEvent, LinkReceiver, LinkSender};
pub use multicast::{MulticastReceiver, MulticastSender, Sent};
