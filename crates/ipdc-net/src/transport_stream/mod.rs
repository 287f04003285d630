//! MPEG transport streams: to a modulator, and from a tuner.

mod input;
#[cfg(feature = "headend")]
mod output;
#[cfg(feature = "headend")]
mod sink;

pub use input::TransportStreamInput;
#[cfg(feature = "headend")]
pub use output::TransportStreamOutput;
