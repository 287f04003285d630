//! The formats of OMA Push, without I/O.
//!
//! An initiator submits a [`Push`] to an [`Address`] in a [`pap`] request. It goes over the air as a
//! connectionless [`wsp`] PDU, alone or in [`sms`] segments, or within an HTTP request.

mod address;
pub mod pap;
mod push;
pub mod sms;
mod wbxml;
pub mod wsp;

pub use address::Address;
pub use push::{Application, Push};
