//! A handset on tokio: [`ipdc_receiver`] with its sockets and timers, as a stream of events.
//!
//! [`Builder::start`] spawns the loop: it joins and leaves the groups that the receiver names, feeds
//! it datagrams and time, and polls when the broadcast is quiet. What happens waits in a queue for
//! [`Client::next`]. [`Client::with_receiver`] reaches the receiver itself.
//!
//! ```no_run
//! use ipdc_client::{Client, EventKind};
//!
//! # async fn run() -> Result<(), ipdc_client::Error> {
//! let mut client = Client::builder().start()?;
//! while let Some(event) = client.next().await {
//!     if let EventKind::Active(message) = event?.kind {
//!         println!("show {}", message.key);
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod always_on;
pub mod aoi;
mod client;
mod error;
mod hosts;
mod http;
mod interaction;
mod pushes;
mod redelivery;
mod smartcard;
#[cfg(feature = "link")]
mod tuner;
mod websocket;

pub use client::{Builder, Client};
pub use error::{Error, ErrorKind};
pub use hosts::AllowedHost;
pub use interaction::Subscription;
#[cfg(feature = "link")]
pub use ipdc_net::TransportStreamInput;
pub use ipdc_net::{Error as NetworkError, Interface};
pub use ipdc_notify::interaction::DeliveryMode;
/// All that a receiver's events and settings are made of.
pub use ipdc_receiver as receiver;
pub use ipdc_receiver::{Config, Event, EventKind, Message, MessageKey, Receiver, Snapshot, State};
pub use smartcard::Smartcard;
pub use url::Url;
