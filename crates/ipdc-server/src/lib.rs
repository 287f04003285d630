//! The service behind `ipdc serve`: a store, an HTTP API and console, the broadcast, the
//! interaction channel, and an outbox with its front ends (DVB push, PAP, SimplePush, AOI) and bearers.
//!
//! A message is acknowledged once it is in the store. From there it goes to the *board*, each
//! node's picture of all current messages, which the broadcast, the polls and the WebSockets all read.

mod aoi;
mod api;
mod bearer;
mod board;
mod broadcast;
mod clock_steps;
mod console;
mod devices;
mod error;
mod follow;
mod http;
mod interaction;
mod metrics;
mod outbox;
mod pap;
mod publishing;
mod server;
mod service;
mod settings;
mod simplepush;
mod store;
mod wakeup;

pub use aoi::applications::{Application, ClientReport, Standing};
pub use http::status::Maintenance;
pub use ipdc_push::MobileNetwork;
pub use ipdc_wire::{FormatError, FormatErrorKind, ParseContext, Timestamp};
pub use url::Url;
pub use wakeup::{WakeUpBuilder, WakeUpServer};

pub use api::types::{Content, MessagePage, MessageView, NewMessage};
pub use error::{Error, ErrorKind};
pub use ipdc_headend::{Config as HeadendConfig, References};
pub use ipdc_net::Error as NetworkError;
pub use server::Server;
pub use settings::Settings;
pub use store::Store;
pub use store::operators::Operator;
pub use store::tokens::{Scope, Token};

/// No lock here guards an invariant that a panic could leave half kept.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
