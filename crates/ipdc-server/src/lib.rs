//! The service behind `ipdc serve`: a store, an HTTP API and console, the broadcast, and the
//! interaction channel.
//!
//! A message is acknowledged once it is in the store. From there it goes to the *board*, each
//! node's picture of all current messages, which the broadcast and the polls both read.

mod api;
mod bearer;
mod board;
mod broadcast;
mod console;
mod error;
mod http;
mod interaction;
mod metrics;
mod outbox;
mod pap;
mod publishing;
mod server;
mod service;
mod settings;
mod store;

pub use api::types::{Content, MessageView, NewMessage};
pub use error::Error;
pub use server::Server;
pub use settings::Settings;
pub use store::Store;
pub use store::tokens::Scope;
