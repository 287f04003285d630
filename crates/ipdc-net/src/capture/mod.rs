mod defragment;
mod frame;
mod offload;
mod reader;
mod writer;

pub use reader::{CaptureReader, Damage};
pub use writer::CaptureWriter;
