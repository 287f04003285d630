//! The IP addresses that an entry of the INT is for.

use std::fmt;
use std::net::IpAddr;

/// The addresses that equal one in the bits of a mask. It displays as `239.255.0.0/16`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Target {
    pub address: IpAddr,
    /// From the highest bit down, also for IPv4.
    pub mask: u128,
    /// The only senders that are meant, with the length of their prefix.
    pub source: Option<(IpAddr, u8)>,
}

impl Target {
    pub(crate) fn only(address: IpAddr) -> Self {
        Self { address, mask: prefix(if address.is_ipv4() { 32 } else { 128 }), source: None }
    }

    pub(crate) fn contains(&self, address: IpAddr) -> bool {
        address.is_ipv4() == self.address.is_ipv4()
            && (bits(address) ^ bits(self.address)) & self.mask == 0
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.mask.leading_ones() {
            length if length == self.mask.count_ones() => write!(f, "{}/{length}", self.address)?,
            _ if self.address.is_ipv4() => write!(
                f,
                "{}/{}",
                self.address,
                std::net::Ipv4Addr::from((self.mask >> 96) as u32)
            )?,
            _ => write!(f, "{}/{}", self.address, std::net::Ipv6Addr::from(self.mask))?,
        }
        self.source.map_or(Ok(()), |(source, length)| write!(f, " from {source}/{length}"))
    }
}

#[cfg(feature = "settings")]
impl serde::Serialize for Target {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

pub(super) fn prefix(length: u8) -> u128 {
    !u128::MAX.checked_shr(length.into()).unwrap_or(0)
}

pub(super) fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}
