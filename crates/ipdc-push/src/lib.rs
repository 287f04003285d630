//! The formats by which a message reaches one handset, without I/O.
//!
//! In OMA Push, an initiator submits a [`Push`] to an [`Address`] in a [`pap`] request. It goes over
//! the air as a connectionless [`wsp`] PDU, alone or in [`sms`] segments, or within an HTTP request.
//!
//! [`simplepush`] and [`aoi`] are JSON, mostly on a WebSocket, and are read through [`Members`].

/// An enumeration of a protocol, with its names.
macro_rules! enumeration {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = concat!("`", $text, "`.")] $variant,)*
        }

        impl $name {
            /// Its name on the wire.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }

            /// The value with this name, in any letter case.
            pub fn from_name(name: &str) -> Option<Self> {
                [$(Self::$variant,)*].into_iter().find(|each| each.name().eq_ignore_ascii_case(name.trim()))
            }
        }
    };
}

mod address;
pub mod aoi;
mod json;
mod network;
pub mod pap;
mod push;
pub mod simplepush;
pub mod sms;
mod wbxml;
pub mod wsp;

pub use address::Address;
pub use ipdc_notify::MediaType;
pub use ipdc_wire::{Compression, FormatError, FormatErrorKind, Limits, ParseContext, Timestamp};
pub use json::Members;
pub use network::MobileNetwork;
pub use push::{Application, Push};
