//! The headend of DVB IP Datacast notifications (ETSI TS 102 832): messages in, paced datagrams out.
//!
//! It has no socket, thread or clock of its own. Publish messages, then send what
//! [`Headend::poll_transmit`] gives, and sleep until [`Headend::poll_timeout`].
//!
//! ```
//! use std::time::Duration;
//! use ipdc_headend::{Config, Draft, Headend, MediaType, NotificationType, Part, Timestamp};
//!
//! let mut now = Timestamp::from_unix_seconds(1_800_000_000);
//! let mut headend = Headend::new(Config::default(), now)?;
//! let alert = Draft::new(NotificationType::EMERGENCY)
//!     .payload(Part::new(MediaType::XML, "<alert>Flood</alert>"))
//!     .active_time(Duration::from_secs(10));
//! headend.publish(now, alert)?;
//!
//! let mut datagram = Vec::new();
//! while headend.on_air().next().is_some() {
//!     while let Some(destination) = headend.poll_transmit(now, &mut datagram) {
//!         println!("{now}: {} bytes to {destination}", datagram.len());
//!         datagram.clear();
//!     }
//!     now = headend.poll_timeout().map_or(now, |next| next.max(now));
//! }
//! # Ok::<(), ipdc_headend::FormatError>(())
//! ```

pub mod cap;
mod channel;
pub mod config;
mod descriptor_copy;
mod document;
mod draft;
mod edition;
mod form;
mod headend;
mod history;
mod id_allocator;
mod load;
mod multiplex;
mod numbering;
mod pacer;
pub mod plan;
mod schedule;
mod signalling;
mod signing;
mod storage;

pub use channel::{Packed, PackingJob, Rounds};
pub use config::Config;
pub use document::seal_init;
pub use draft::{Draft, Inherited, Placement};
pub use edition::Edition;
pub use headend::{AirState, Headend};
pub use ipdc_flute::RepairRequest;
/// The DVB-H link layer, for [`Config::link`].
pub use ipdc_link as link;
pub use ipdc_notify::{
    Action, FilterId, FilterRule, InitContainer, MediaType, Message, MessageId, MessageKey, Millis,
    NotificationType, Part, References, Timing, Version, bootstrap::ProviderId, sdp, signature,
};
pub use ipdc_wire::{
    ClockStep, Compression, Datagram, FormatError, FormatErrorKind, Limits, Now, ParseContext,
    Timestamp,
};
pub use load::Load;
pub use numbering::Numbering;
pub use schedule::Schedule;
pub use signing::SigningClock;
