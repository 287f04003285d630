use std::fmt;
use std::net::{IpAddr, SocketAddr};

/// A UDP datagram as it was received.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Datagram<'a> {
    /// The sender's address.
    pub source: IpAddr,
    /// The group and port that it was sent to.
    pub destination: SocketAddr,
    /// The UDP payload.
    pub payload: &'a [u8],
}

impl<'a> Datagram<'a> {
    /// A datagram from `source` to `destination`.
    #[inline]
    pub const fn new(source: IpAddr, destination: SocketAddr, payload: &'a [u8]) -> Self {
        Self { source, destination, payload }
    }
}

/// A multicast membership: a group and port, from one source or from any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Group {
    /// The group and port.
    pub address: SocketAddr,
    /// The only sender to hear, for a source-specific join.
    pub source: Option<IpAddr>,
}

impl Group {
    /// A group, heard from any source.
    pub const fn new(address: SocketAddr) -> Self {
        Self { address, source: None }
    }

    /// The same group, heard from `source` only. `0.0.0.0` and `::` stand for any source.
    #[must_use]
    pub fn with_source(self, source: IpAddr) -> Self {
        Self { source: (!source.is_unspecified()).then_some(source), ..self }
    }

    /// Whether a member of this group would receive `datagram`.
    #[inline]
    pub fn admits(&self, datagram: &Datagram<'_>) -> bool {
        // Not `==` on the socket addresses: an IPv6 scope ID is no part of a group's identity.
        self.address.port() == datagram.destination.port()
            && self.address.ip() == datagram.destination.ip()
            && self.source.is_none_or(|source| source == datagram.source)
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.source {
            Some(source) => write!(f, "{} from {source}", self.address),
            None => self.address.fmt(f),
        }
    }
}

/// The bytes of IP and UDP header in front of a datagram to `destination`. Bitrates count them.
pub const fn ip_udp_overhead(destination: SocketAddr) -> usize {
    if destination.is_ipv4() { 20 + 8 } else { 40 + 8 }
}
