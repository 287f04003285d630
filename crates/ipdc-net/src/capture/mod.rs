mod defragment;
mod frame;
mod offload;
mod reader;
mod writer;

pub use reader::{CaptureReader, Damage};
pub use writer::CaptureWriter;

/// Whether bytes begin as a pcap or pcapng file does.
pub fn is_capture(start: &[u8]) -> bool {
    const MAGIC: [u32; 3] = [0xA1B2_C3D4, 0xA1B2_3C4D, 0x0A0D_0D0A];
    start.first_chunk().is_some_and(|&first| {
        MAGIC.contains(&u32::from_be_bytes(first)) || MAGIC.contains(&u32::from_le_bytes(first))
    }) && start.get(4..12).is_none_or(|rest| rest.contains(&0))
}
