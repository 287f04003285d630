//! The three descriptors of the bootstrap session (7.1).

mod access;
mod providers;

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

pub use access::{Access, AccessDescriptor, AccessEntry};
use ipdc_wire::Group;
pub use providers::{EsgAccessDescriptor, EsgEntry, Provider, ProviderDiscovery};

/// The well-known port, `ipdcesgbs`.
pub const PORT: u16 = 9214;
/// The bootstrap session over IPv4.
pub const IPV4: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(224, 0, 23, 14)), PORT);
/// The bootstrap session over IPv6: FF0X::12D, with site-local scope.
pub const IPV6: SocketAddr =
    SocketAddr::new(IpAddr::V6(Ipv6Addr::new(0xFF05, 0, 0, 0, 0, 0, 0, 0x12D)), PORT);

/// Whether `address` is the IPv6 bootstrap session, in any scope.
pub fn is_ipv6_bootstrap(address: SocketAddr) -> bool {
    let is_group =
        |ip: Ipv6Addr| matches!(ip.segments(), [0xFF00..=0xFF0F, 0, 0, 0, 0, 0, 0, 0x12D]);
    matches!(address, SocketAddr::V6(v6) if v6.port() == PORT && is_group(*v6.ip()))
}

/// An ESG provider's number on its IP platform.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "settings", derive(serde::Serialize, serde::Deserialize))]
pub struct ProviderId(pub u16);

/// Where a FLUTE session is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct FluteAddress {
    /// Its group, port and source.
    pub group: Group,
    /// Its Transport Session Identifier.
    pub tsi: u64,
}

impl FluteAddress {
    /// Session `tsi` on `group`.
    pub const fn new(group: Group, tsi: u64) -> Self {
        Self { group, tsi }
    }
}

impl fmt::Display for FluteAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} TSI {}", self.group, self.tsi)
    }
}
