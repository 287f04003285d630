//! The service behind `ipdc serve`: a store, an HTTP API and console, the broadcast, the
//! interaction channel, and an outbox with its front ends (DVB push, PAP, SimplePush, AOI) and bearers.
//!
//! A message is acknowledged once it is in the store. From there it goes to each node's message
//! cache, which the broadcast, the polls and the WebSockets all read.
//!
//! [`Server`] runs the service within a program, and [`ApiClient`] talks to one that runs elsewhere.

mod delivery;
mod devices;
mod frontend;
mod messages;
mod model;
mod outbox;
mod publish;
mod server;
mod store;

pub use frontend::api::client::{AlertOptions, ApiClient, ApiError, ApiErrorKind, Published};
pub use frontend::http::certificate::Certificates;
pub use frontend::http::status::Maintenance;
pub use frontend::monitor::{Monitor, MonitorBuilder, MonitorEvent};
pub use frontend::wakeup::{WakeUpBuilder, WakeUpServer};
pub use ipdc_headend::plan::Change;
pub use ipdc_headend::{Config as HeadendConfig, References};
pub use ipdc_net::Error as NetworkError;
pub use ipdc_push::MobileNetwork;
pub use ipdc_wire::{FormatError, FormatErrorKind, ParseContext, Timestamp};
pub use model::error::{Error, ErrorKind};
pub use model::monitoring::{Fault, FaultKind};
pub use model::new_message::{Content, NewMessage};
pub use model::settings::Settings;
pub use model::views::{EntryView, MessagePage, MessageView};
pub use server::Server;
pub use store::Store;
pub use store::applications::{Application, ClientReport, Standing};
pub use store::operators::Operator;
pub use store::tokens::{Scope, Token};
pub use url::Url;
