use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use pnet::datalink::{self, NetworkInterface};

use crate::Error;

/// A network interface to send and join on. It parses from its name or one of its addresses.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Interface {
    name: String,
    pub(crate) index: u32,
    /// The preferred ones first.
    addresses: Vec<IpAddr>,
    is_loopback: bool,
}

impl Interface {
    /// The loopback interface, from which nothing leaves the machine.
    ///
    /// # Errors
    /// If there is none.
    pub fn loopback() -> Result<Self, Error> {
        Self::find("loopback", NetworkInterface::is_loopback)
    }

    /// Whether it is the loopback interface.
    pub const fn is_loopback(&self) -> bool {
        self.is_loopback
    }

    /// The address that its datagrams come from.
    ///
    /// # Errors
    /// If it has none of that IP version.
    pub fn address(&self, ipv6: bool) -> Result<IpAddr, Error> {
        let address = self.addresses.iter().copied().find(|address| address.is_ipv6() == ipv6);
        address.ok_or_else(|| Error::NoAddress {
            interface: self.name.clone(),
            version: if ipv6 { 6 } else { 4 },
        })
    }

    fn find(wanted: &str, matches: impl Fn(&NetworkInterface) -> bool) -> Result<Self, Error> {
        let all = datalink::interfaces();
        let found = all.iter().find(|each| matches(each)).ok_or_else(|| Error::NoInterface {
            wanted: wanted.to_owned(),
            known: all.iter().map(|each| each.name.clone()).collect(),
        })?;
        let mut addresses: Vec<IpAddr> = found.ips.iter().map(|network| network.ip()).collect();
        let is_link_local =
            |address: &IpAddr| matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local());
        addresses.sort_by_key(|address| (wanted.parse() != Ok(*address), is_link_local(address)));
        Ok(Self {
            name: found.name.clone(),
            index: found.index,
            addresses,
            is_loopback: found.is_loopback(),
        })
    }
}

impl FromStr for Interface {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if text == "loopback" {
            return Self::loopback();
        }
        Self::find(text, |each| {
            each.name == text || each.ips.iter().any(|network| text.parse() == Ok(network.ip()))
        })
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.name, if self.is_loopback { " (loopback)" } else { "" })
    }
}
