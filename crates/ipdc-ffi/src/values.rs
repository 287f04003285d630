//! The plain structs.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipdc_receiver::{Now, Timestamp};

use crate::border::{Outcome, bad};

/// The present, on two clocks.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Time {
    /// Milliseconds since 1970, UTC. It may jump.
    pub wall_ms: i64,
    /// Milliseconds on a clock that never jumps and runs on in suspend, such as CLOCK_BOOTTIME.
    pub steady_ms: u64,
}

impl From<Time> for Now {
    fn from(time: Time) -> Self {
        Self::new(Timestamp::from_unix_millis(time.wall_ms), Duration::from_millis(time.steady_ms))
    }
}

/// An IP address and a UDP port.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default)]
pub struct Address {
    /// 4 or 6, or 0 for no address.
    pub version: u8,
    /// In network order. IPv4 uses the first four.
    pub ip: [u8; 16],
    /// In the host's order.
    pub port: u16,
}

impl Address {
    pub(crate) fn new(address: IpAddr, port: u16) -> Self {
        match address {
            IpAddr::V4(ip) => {
                Self { version: 4, ip: (u128::from(ip.to_bits()) << 96).to_be_bytes(), port }
            }
            IpAddr::V6(ip) => Self { version: 6, ip: ip.octets(), port },
        }
    }

    pub(crate) fn read(self, name: &str) -> Outcome<SocketAddr> {
        match (self.version, self.ip) {
            (4, [a, b, c, d, ..]) => Ok(([a, b, c, d], self.port).into()),
            (6, ip) => Ok((IpAddr::from(ip).to_canonical(), self.port).into()),
            _ => Err(bad(name, "its version is neither 4 nor 6")),
        }
    }
}

/// A multicast group.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Group {
    /// The group and port.
    pub address: Address,
    /// The only sender that counts, if there is one. Joining for any sender works too.
    pub source: Address,
}

/// Borrowed bytes, with no zero at their end.
#[repr(C)]
#[derive(Debug, Clone, Copy)]
pub struct Bytes {
    /// NULL where there is no such thing.
    pub data: *const u8,
    /// How many.
    pub length: usize,
}

impl Bytes {
    pub(crate) fn new(bytes: Option<&(impl AsRef<[u8]> + ?Sized)>) -> Self {
        let bytes = bytes.map(AsRef::as_ref);
        Self {
            data: bytes.map_or(std::ptr::null(), <[u8]>::as_ptr),
            length: bytes.map_or(0, <[u8]>::len),
        }
    }
}
