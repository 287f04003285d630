//! The model and formats of ETSI TS 102 832, the notification framework of DVB IP Datacast.
//!
//! A format has `parse`, which takes bytes and mostly a [`ParseContext`], and `emit`, which gives
//! bytes or text. One form is written and every known form is read; what is tolerated is noted in the
//! context with its clause.
//!
//! ```
//! use ipdc_notify::{Container, MediaType, Message, MessageKey, ParseContext, Part, Version};
//!
//! let mut alert = Message::new(MessageKey::new(3, 1048), Version(1));
//! alert.payload = Some(Part::new(MediaType::XML, "<alert>Flood</alert>"));
//! let (content_type, bytes) = alert.emit();
//!
//! let context = &mut ParseContext::default();
//! let container = Container::parse(bytes.into(), &content_type, context)?;
//! let read = container.entries()[0].read(&container, context)?.into_message(&Default::default())?;
//! assert_eq!(read.payload_data(), Some(&b"<alert>Flood</alert>"[..]));
//! # Ok::<(), ipdc_notify::FormatError>(())
//! ```

mod binary;
pub mod bootstrap;
pub mod cap;
mod container;
mod description;
pub mod esg;
mod fdt_extension;
mod filter;
mod generic;
pub mod geo;
mod ids;
mod init;
pub mod interaction;
mod media_type;
mod message;
/// For `ipdc-push` alone. It may change in any release.
#[doc(hidden)]
pub mod mime;
pub mod rtp;
pub mod sdp;
pub mod signature;
mod stamp;

pub use container::{Container, Entry, emit_aggregate, emit_aggregate_of};
pub use description::{Description, LaunchTime, Millis, Timing};
pub use fdt_extension::{AggregateDescription, FdtExtension};
pub use filter::{Filter, FilterElement, FilterId, FilterList, FilterMode, FilterRule};
pub use generic::GenericPart;
pub use ids::{Action, MessageId, MessageKey, NotificationType, Version};
pub use init::{FilterDefinition, InitContainer, Label};
pub use ipdc_wire::{
    Compression, Departure, FormatError, FormatErrorKind, Group, Limits, ParseContext, Timestamp,
};
pub use media_type::MediaType;
pub use message::{Message, Part, References};
pub use stamp::Stamp;

/// The namespace of the generic part, the index, the init container and the interaction documents.
const NAMESPACE: &str = "urn:dvb:ipdc:notification:2008";
/// The namespace in which `xsi:type` is defined.
const XSI_NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema-instance";
