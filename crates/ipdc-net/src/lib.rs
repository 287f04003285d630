//! Where datagrams come from and go to: multicast sockets on tokio, capture files, and transport streams.

mod back_off;
mod capture;
mod clock;
mod error;
#[cfg(feature = "http")]
mod http;
mod interface;
#[cfg(feature = "headend")]
pub mod key_files;
mod link;
#[cfg(feature = "headend")]
pub mod message_files;
mod multicast;
#[cfg(feature = "headend")]
mod transmitter;
mod transport_stream;

#[doc(hidden)]
pub use back_off::BackOff;
pub use capture::{CaptureReader, CaptureWriter, Damage, is_capture};
pub use clock::{now, sleep_until};
pub use error::{Error, ErrorKind};
#[cfg(feature = "http")]
#[doc(hidden)]
pub use http::http_client;
pub use interface::Interface;
pub use ipdc_wire::{Datagram, Group, Now, Timestamp};
pub use link::{LinkEvent, LinkReceiver, LinkSender};
pub use multicast::{MulticastReceiver, MulticastSender, Sent};
#[cfg(feature = "headend")]
pub use transmitter::{TransmitEvent, Transmitter};
pub use transport_stream::TransportStreamInput;
#[cfg(feature = "headend")]
pub use transport_stream::TransportStreamOutput;
