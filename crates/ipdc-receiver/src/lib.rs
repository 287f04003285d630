//! The receiver of DVB IP Datacast notifications (ETSI TS 102 832).
//!
//! Datagrams and time go in; lifecycle events come out. It has no socket, thread or clock of its
//! own, so it fits any event loop, and a test can run a day in a millisecond.
//!
//! # The loop
//!
//! 1. Call [`Receiver::poll_event`] until it returns `None`. Join and leave the groups that it
//!    names; show a message on [`EventKind::Active`], and take it down on `Cancelled` or `Removed`.
//! 2. Sleep until a datagram comes, or until [`Receiver::poll_timeout`].
//! 3. Call [`Receiver::handle_datagram`] or [`Receiver::handle_timeout`], and begin again.
//!
//! ```
//! use ipdc_receiver::{Config, EventKind, Receiver, Timestamp};
//!
//! let now = Timestamp::from_unix_seconds(1_800_000_000);
//! let mut receiver = Receiver::new(Config::new().filter("region=north".parse()?), now);
//!
//! // All that it knows at first is the bootstrap address.
//! let Some(EventKind::Join(group)) = receiver.poll_event().map(|event| event.kind) else { panic!() };
//! assert_eq!(group.address.to_string(), "224.0.23.14:9214");
//! # Ok::<(), ipdc_receiver::FormatError>(())
//! ```
//!
//! However often and by however many ways a message arrives, it has one lifecycle. A repeat
//! changes nothing, and never brings back what was cancelled, has run out or was removed.
//!
//! # On a handset
//!
//! - Give it [`Now`], with a clock that never jumps and runs on in suspend. Setting the wall clock
//!   then moves launch times, and no active or life time.
//! - The CPU may sleep until [`Receiver::poll_timeout`], and the radio once [`Receiver::holds_all`].
//! - Store [`Receiver::snapshot`] when [`Receiver::revision`] has changed, and begin with
//!   [`Receiver::restore`]. Without that, a reboot sounds every alert that is on air again.
//! - Give it [`Config::locale`], and [`Receiver::set_position`] as it moves. It then shows only the CAP alerts
//!   for its place, and [`Event::info`] gives their texts in the user's language.
//! - Give it the authority's public key with `Config::trust`. Without one, anyone who can reach it can sound an alert.
//! - [`Limits::memory`] is a hard budget, in which emergencies displace all else.
//!
//! The features `raptor`, `raptorq` and `reed-solomon`, all on by default, decode those codes' repair symbols.
//! `encodings`, also on, reads XML in encodings beyond UTF-8, UTF-16 and Latin-1. `signatures`, also on,
//! adds `Config::trust`. `simd`, also on, inflates with the vector instructions that the processor has.
//! `link`, also on, takes a DVB-H transport stream from a tuner: see `Receiver::handle_transport_stream`.

mod clock;
mod config;
mod descriptors;
mod discovery;
mod event;
mod generations;
mod interest;
mod lifecycle;
mod parts;
mod pipeline;
mod receiver;
mod sender_clocks;
mod snapshot;
mod transport;
mod trust;

pub use config::Config;
pub use event::{Discard, Discovery, Event, EventKind, Reason, State};
pub use ipdc_flute::{Cause, Gap, RepairRequest, SessionId, Toi, Unfinished};
#[cfg(feature = "link")]
pub use ipdc_link::Pid;
pub use ipdc_notify::{
    Action, Description, FilterElement, FilterId, FilterList, FilterMode, FilterRule,
    InitContainer, LaunchTime, MediaType, Message, MessageId, MessageKey, Millis, NotificationType,
    Part, References, Stamp, Timing, Version, bootstrap, cap, esg, geo, sdp, signature,
};
pub use ipdc_wire::{
    Datagram, Departure, FormatError, FormatErrorKind, Group, Limits, Now, ParseContext, Timestamp,
};
pub use receiver::Receiver;
pub use snapshot::Snapshot;
