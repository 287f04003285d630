//! The DVB-H link layer (ETSI EN 301 192), both ways, without I/O.

mod framer;
mod ip;
mod mpe;
mod packet;
mod reed_solomon;
mod section;
mod send;
mod tables;

pub use packet::{PACKET_SIZE, Packet, Pid};
