//! Datagrams in, a transport stream out.

mod burst;
mod config;
mod encapsulator;
mod layout;
mod mode;
mod queue;
mod signalling;
mod stream;

pub use config::{Config, Output, Stream};
pub use encapsulator::Encapsulator;
pub use mode::{Carriers, CodeRate, Constellation, Guard, Mode};
pub use queue::Priority;
