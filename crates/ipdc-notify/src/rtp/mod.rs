//! Notifications over RTP (6.2.2), and the sender reports that give them their time.

mod format;
mod fragments;
mod packet;
mod reassembly;
mod rtcp;
mod sequences;

pub use format::{PayloadFormat, PayloadHeader, PayloadId, Position};
pub use fragments::Fragments;
pub use packet::{Header, Ssrc};
pub use reassembly::{Reassembled, Reassembler};
pub use rtcp::{SenderReport, Timeline};
