//! FLUTE file delivery (RFC 3926 and RFC 6726) with no sockets, threads or clock.
//!
//! A [`Sender`] repeats a set of files and writes each packet into the caller's buffer. A
//! [`Receiver`] takes datagrams in any order, from any number of sessions, and yields files.
//!
//! ```
//! use ipdc_flute::{Datagram, Event, File, Receiver, Sender, SenderConfig, Timestamp, Tsi};
//!
//! let now = Timestamp::from_unix_seconds(1_800_000_000);
//! let mut sender = Sender::new(SenderConfig::new(Tsi(1)), now)?;
//! sender.insert(File::new("hello.txt", "Hello").content_type("text/plain"))?;
//!
//! let (source, group) = ("127.0.0.1".parse()?, "239.255.0.1:4001".parse()?);
//! let mut receiver = Receiver::default();
//! let mut packet = Vec::new();
//! while sender.poll_transmit(now, &mut packet).is_some() {
//!     receiver.handle_datagram(now, Datagram::new(source, group, &packet))?;
//!     packet.clear();
//! }
//!
//! let Some(Event::Received(object)) = receiver.poll_event() else { panic!() };
//! assert_eq!((object.location(), &object.data()[..]), ("hello.txt", &b"Hello"[..]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Extension elements of an FDT pass through unread: a sender gives them with
//! [`File::extensions`], and a receiver's [`Policy`] sees them before a byte of the file is kept.

mod fdt;
mod fec;
mod ids;
mod packet;
mod receiver;
mod repair;
mod sender;

pub use fdt::{FdtReader, FileEntry};
pub use fec::{FecScheme, Oti};
pub use ids::{InstanceId, SessionId, Toi, Tsi};
pub use ipdc_wire::{
    Compression, Datagram, Departure, FormatError, FormatErrorKind, Limits, ParseContext, Timestamp,
};
pub use packet::Packet;
pub use receiver::{Cause, Event, Failure, Gap, Object, Policy, Receiver, Selection, Unfinished};
pub use repair::RepairRequest;
pub use sender::{File, Load, Priority, Sender, SenderConfig};
