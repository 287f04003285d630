//! A transport stream in, datagrams out.

mod analysis;
mod burst_analysis;
mod clock;
mod decapsulator;
mod directory;
mod frame;
mod observation;
mod recording;
pub mod report;
mod stream;

pub use decapsulator::Decapsulator;
pub use recording::Recording;
