//! The DVB-H link layer (ETSI EN 301 192), both ways, without I/O.
//!
//! An [`Encapsulator`] takes UDP datagrams, and gives the MPEG transport stream that a modulator needs. Each group of
//! addresses is one *elementary stream*. That is sent in short bursts (*time slicing*), so that a handset's radio can sleep
//! between them, and each burst is one frame with Reed-Solomon parity (*MPE-FEC*).
//!
//! A [`Decapsulator`] takes packets or sections as a tuner gives them, repairs frames, and says when the radio may
//! sleep. A [`Recording`] does that for a file, and works out its clock.
//!
//! ```
//! use ipdc_link::{Config, Decapsulator, Encapsulator, Priority, Stream, Timestamp};
//!
//! let (source, group) = ("10.0.0.1:4001".parse()?, "239.255.0.1:4001".parse()?);
//! let mut config = Config::default();
//! config.streams.push(Stream::new([group]));
//!
//! let start = Timestamp::from_unix_seconds(1_800_000_000);
//! let mut encapsulator = Encapsulator::new(&config, start)?;
//! encapsulator.push(source, group, b"Flood", Priority::Urgent)?;
//!
//! let (mut decapsulator, mut heard) = (Decapsulator::new(1 << 20), Vec::new());
//! encapsulator.handle_timeout(start + std::time::Duration::from_millis(500));
//! while let Some((time, packet)) = encapsulator.poll_transmit() {
//!     decapsulator.handle_packet(time, &packet, &mut |ip| {
//!         heard.extend(ipdc_link::udp_in(ip).map(|datagram| datagram.payload.to_vec()));
//!     });
//! }
//! assert_eq!(heard, [b"Flood"]);
//! assert!(decapsulator.sleep_until().is_some());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod framer;
mod ip;
mod mpe;
mod packet;
mod receive;
#[doc(hidden)]
pub mod reed_solomon;
mod section;
mod send;
#[doc(hidden)]
pub mod tables;

pub use framer::{Framer, is_transport_stream};
pub use ip::udp_in;
pub use ipdc_wire::{Datagram, Departure, FormatError, Now, Timestamp};
pub use mpe::MAX_DATAGRAM;
pub use packet::{PACKET_SIZE, Packet, Pid};
#[doc(hidden)]
pub use receive::report;
pub use receive::{Decapsulator, Recording};
pub use send::{
    Carriers, CodeRate, Config, Constellation, Encapsulator, Guard, Mode, Output, Priority, Stream,
};
