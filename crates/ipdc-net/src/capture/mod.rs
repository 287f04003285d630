mod defragment;
mod frame;
mod reader;
mod writer;

pub use reader::{CaptureReader, Damage};
pub use writer::CaptureWriter;
