use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use pnet::datalink::{self, NetworkInterface};

use crate::Error;

/// The longest IP packet.
const MAX_MTU: usize = 65_535;

/// A network interface to send and join on. It parses from its name or one of its addresses.
#[derive(Debug, Clone)]
pub struct Interface {
    name: String,
    pub(crate) index: u32,
    /// The preferred ones first.
    addresses: Vec<IpAddr>,
    /// The address by which it was asked for.
    chosen: Option<IpAddr>,
    is_loopback: bool,
    mtu: usize,
}

impl Interface {
    /// The loopback interface, from which nothing leaves the machine.
    ///
    /// # Errors
    /// If there is none.
    pub fn loopback() -> Result<Self, Error> {
        Ok(Self::new(&find("loopback", NetworkInterface::is_loopback)?, None, &[]))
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

    /// The longest IP packet that the interface took when it was looked up, in bytes.
    /// It is 65,535 where the system does not tell.
    pub const fn mtu(&self) -> usize {
        self.mtu
    }

    pub(crate) fn has_address(&self, address: IpAddr) -> bool {
        self.addresses.contains(&address)
    }

    /// Looks it up again by its name, since an interface that is made anew has another index.
    /// Fails if it is gone or cannot carry packets.
    pub(crate) fn refresh(&mut self) -> Result<(), Error> {
        let found = find(&self.name, |each| each.name == self.name)?;
        *self = Self::new(&found, self.chosen, &self.addresses);
        if !found.is_up() {
            Err(Error::Down { interface: found.name })
        } else if !found.is_running() {
            Err(Error::NoCarrier { interface: found.name })
        } else {
            Ok(())
        }
    }

    fn new(found: &NetworkInterface, chosen: Option<IpAddr>, earlier: &[IpAddr]) -> Self {
        let mut addresses: Vec<IpAddr> = found.ips.iter().map(|network| network.ip()).collect();
        sort_by_preference(&mut addresses, chosen, earlier);
        Self {
            name: found.name.clone(),
            index: found.index,
            addresses,
            chosen,
            is_loopback: found.is_loopback(),
            mtu: read_mtu(&found.name).map_or(MAX_MTU, |mtu| mtu.min(MAX_MTU)),
        }
    }
}

fn find(
    wanted: &str,
    matches: impl Fn(&NetworkInterface) -> bool,
) -> Result<NetworkInterface, Error> {
    let all = datalink::interfaces();
    all.iter().find(|each| matches(each)).cloned().ok_or_else(|| Error::NoInterface {
        wanted: wanted.to_owned(),
        known: all.iter().map(|each| each.name.clone()).collect(),
    })
}

/// The chosen address goes first, and link-local ones last. Otherwise the earlier order holds, so
/// that an added address does not move a sender.
fn sort_by_preference(addresses: &mut [IpAddr], chosen: Option<IpAddr>, earlier: &[IpAddr]) {
    addresses.sort_by_key(|address| {
        let is_link_local = matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local());
        let rank = earlier.iter().position(|each| each == address).unwrap_or(usize::MAX);
        (chosen != Some(*address), is_link_local, rank)
    });
}

/// Asks through a socket, which is in this process's network namespace. `/sys` may show another.
#[cfg(any(target_os = "linux", target_os = "android"))]
#[expect(unsafe_code, reason = "a socket ioctl that no safe wrapper offers")]
fn read_mtu(name: &str) -> Option<usize> {
    use std::os::fd::AsRawFd;

    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::DGRAM, None).ok()?;
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_mtu: 0 },
    };
    for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *slot = byte as libc::c_char;
    }
    // SAFETY: the descriptor is open, and SIOCGIFMTU reads and writes only the `ifreq` it is given.
    if unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCGIFMTU as _, &raw mut request) } != 0 {
        return None;
    }
    // SAFETY: this is the member that was set above, and that SIOCGIFMTU fills.
    unsafe { request.ifr_ifru.ifru_mtu }.try_into().ok()
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn read_mtu(_: &str) -> Option<usize> {
    None
}

/// How an interface was asked for is no part of what it is.
impl PartialEq for Interface {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.index == other.index && self.addresses == other.addresses
    }
}

impl Eq for Interface {}

impl FromStr for Interface {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if text == "loopback" {
            return Self::loopback();
        }
        let chosen = text.parse().ok();
        let found = find(text, |each| {
            each.name == text || each.ips.iter().any(|network| chosen == Some(network.ip()))
        })?;
        Ok(Self::new(&found, chosen, &[]))
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.name, if self.is_loopback { " (loopback)" } else { "" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sender_moves_only_to_the_chosen_address_or_off_a_link_local_one() {
        let [link_local, old, new]: [IpAddr; 3] =
            ["fe80::1", "2001:db8::1", "2001:db8::2"].map(|text| text.parse().unwrap());
        let first = |chosen, earlier: &[IpAddr]| {
            let mut addresses = [link_local, new, old];
            sort_by_preference(&mut addresses, chosen, earlier);
            addresses[0]
        };
        assert_eq!(first(None, &[old, link_local]), old);
        assert_eq!(first(None, &[link_local]), new);
        assert_eq!(first(Some(new), &[old, link_local]), new);
    }
}
