use std::fmt;
use std::net::{IpAddr, SocketAddr};

/// Transport Session Identifier, of up to 48 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tsi(pub u64);

/// Transport Object Identifier, of up to 112 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Toi(pub u128);

impl Toi {
    /// The TOI that carries FDT instances.
    pub const FDT: Self = Self(0);
}

/// FDT Instance ID, of 20 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InstanceId(pub u32);

impl InstanceId {
    pub(crate) const MASK: u32 = (1 << 20) - 1;
}

/// What tells one session from another.
///
/// RFC 3926 needs only source and TSI, but IP Datacast headends use one TSI on several groups
/// (TS 102 832, table C.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct SessionId {
    /// The session's number.
    pub tsi: Tsi,
    /// Its group and port.
    pub destination: SocketAddr,
    /// Its sender.
    pub source: IpAddr,
}

impl SessionId {
    /// The session `tsi` from `source` to `destination`.
    pub const fn new(source: IpAddr, destination: SocketAddr, tsi: Tsi) -> Self {
        Self { tsi, destination, source }
    }
}

impl fmt::Display for SessionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} from {} TSI {}", self.destination, self.source, self.tsi.0)
    }
}
