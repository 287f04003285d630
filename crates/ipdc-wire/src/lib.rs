//! What the `ipdc` crates have in common: time, datagrams, limits, text, XML and compression.
//!
//! `ipdc-flute` and `ipdc-notify` do not know each other, yet must agree on what a time is and
//! read XML by the same rules. Applications need not depend on this crate: the others re-export
//! the types that their interfaces use. What its documentation does not show serves those crates
//! alone, and may change in any release.

mod compression;
mod context;
mod datagram;
mod error;
#[doc(hidden)]
pub mod gf256;
#[doc(hidden)]
pub mod lanes;
mod sort;
#[doc(hidden)]
pub mod text;
mod time;
#[cfg(feature = "settings")]
#[doc(hidden)]
pub mod units;
#[doc(hidden)]
pub mod xml;

pub use compression::Compression;
pub use context::{Departure, Limits, ParseContext};
pub use datagram::{Datagram, Group, ip_udp_overhead};
pub use error::{FormatError, FormatErrorKind};
pub use sort::sorted;
pub use time::{ClockStep, Now, Timestamp};
