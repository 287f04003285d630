//! The DVB-H link layer (ETSI EN 301 192), both ways, without I/O.

mod framer;
mod ip;
mod mpe;
mod packet;
mod section;

pub use packet::{PACKET_SIZE, Packet, Pid};
