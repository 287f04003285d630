//! The IP and UDP headers of the datagrams in a stream.

use std::net::{IpAddr, SocketAddr};

use ipdc_wire::{Datagram, FormatError};

const UDP: u8 = 17;
const UDP_HEADER: usize = 8;
const IPV4_HEADER: usize = 20;
const IPV6_HEADER: usize = 40;
const HOP_LIMIT: u8 = 64;

/// An IP packet with one UDP datagram. `id` serves only IPv4. The payload must be under 65,000 bytes.
pub(crate) fn emit(
    source: SocketAddr,
    destination: SocketAddr,
    payload: &[u8],
    id: u16,
) -> Result<Vec<u8>, FormatError> {
    let udp_length = (UDP_HEADER + payload.len()) as u16;
    let mut packet = Vec::with_capacity(IPV6_HEADER + usize::from(udp_length));
    match (source.ip(), destination.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let words = [
                0x4500,
                IPV4_HEADER as u16 + udp_length,
                id,
                0,
                u16::from_be_bytes([HOP_LIMIT, UDP]),
                0,
            ];
            packet.extend(
                words
                    .into_iter()
                    .flat_map(u16::to_be_bytes)
                    .chain(from.octets())
                    .chain(to.octets()),
            );
            let checksum = !fold(sum(&packet));
            packet[10..12].copy_from_slice(&checksum.to_be_bytes());
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let words = [0x6000, 0, udp_length, u16::from_be_bytes([UDP, HOP_LIMIT])];
            packet.extend(
                words
                    .into_iter()
                    .flat_map(u16::to_be_bytes)
                    .chain(from.octets())
                    .chain(to.octets()),
            );
        }
        _ => {
            return Err(FormatError::new(
                "datagram",
                "has a source and a destination of different IP versions",
            ));
        }
    }
    let udp_start = packet.len();
    packet.extend(
        [source.port(), destination.port(), udp_length, 0].into_iter().flat_map(u16::to_be_bytes),
    );
    packet.extend_from_slice(payload);
    let addresses = &packet[if source.is_ipv4() { 12 } else { 8 }..udp_start];
    // Zero would mean that there is none (RFC 768).
    let checksum =
        Some(!udp_sum(addresses, &packet[udp_start..])).filter(|&sum| sum != 0).unwrap_or(0xFFFF);
    packet[udp_start + 6..][..2].copy_from_slice(&checksum.to_be_bytes());
    Ok(packet)
}

/// The length of the IP packet that begins with these bytes, by its header.
pub(crate) fn length_of(start: &[u8]) -> Option<usize> {
    let word = |high, low| usize::from(u16::from_be_bytes([high, low]));
    match *start {
        [0x45..=0x4F, _, high, low, ..] => {
            Some(word(high, low)).filter(|&length| length >= 4 * usize::from(start[0] & 0x0F))
        }
        [0x60..=0x6F, _, _, _, high, low, ..] => Some(IPV6_HEADER + word(high, low)),
        _ => None,
    }
}

/// The IP packet at the start of some bytes, without what follows it.
pub(crate) fn trimmed(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(..length_of(bytes)?)
}

pub(crate) fn destination_of(packet: &[u8]) -> Option<IpAddr> {
    Some(Parts::of(packet)?.addresses().1)
}

/// Whether all checksums that a packet has are right.
pub(crate) fn is_intact(packet: &[u8]) -> bool {
    let Some(parts) = Parts::of(packet) else { return false };
    let is_ipv4 = packet[0] >> 4 == 4;
    let is_udp_intact = |udp: &[u8]| match udp {
        [_, _, _, _, _, _, 0, 0, ..] => is_ipv4,
        _ => udp_sum(parts.addresses, udp) == 0xFFFF,
    };
    (!is_ipv4 || fold(sum(parts.header)) == 0xFFFF) && parts.udp.is_none_or(is_udp_intact)
}

/// The UDP datagram in an IP packet. `None` for another protocol, a fragment, or an IPv6 packet with extension headers.
pub fn udp_in(packet: &[u8]) -> Option<Datagram<'_>> {
    let parts = Parts::of(packet)?;
    let (udp, (source, destination)) = (parts.udp?, parts.addresses());
    let [_, _, port_high, port_low, length_high, length_low] = *udp.first_chunk()?;
    let payload = udp.get(UDP_HEADER..u16::from_be_bytes([length_high, length_low]).into())?;
    Some(Datagram::new(
        source,
        (destination, u16::from_be_bytes([port_high, port_low])).into(),
        payload,
    ))
}

struct Parts<'a> {
    header: &'a [u8],
    /// The source and the destination.
    addresses: &'a [u8],
    udp: Option<&'a [u8]>,
}

impl<'a> Parts<'a> {
    fn of(packet: &'a [u8]) -> Option<Self> {
        let packet = trimmed(packet)?;
        if packet[0] >> 4 == 6 {
            let (header, rest) = packet.split_at(IPV6_HEADER);
            return Some(Self {
                header,
                addresses: &header[8..],
                udp: (header[6] == UDP).then_some(rest),
            });
        }
        let (header, rest) = packet.split_at(4 * usize::from(packet[0] & 0x0F));
        let is_fragment = u16::from_be_bytes([header[6], header[7]]) & 0x3FFF != 0;
        Some(Self {
            header,
            addresses: &header[12..IPV4_HEADER],
            udp: (header[9] == UDP && !is_fragment).then_some(rest),
        })
    }

    fn addresses(&self) -> (IpAddr, IpAddr) {
        match (self.addresses.as_chunks::<16>().0, self.addresses.as_chunks::<4>().0) {
            (&[source, destination], _) => (source.into(), destination.into()),
            (_, short) => (short[0].into(), short[1].into()),
        }
    }
}

/// With the pseudo-header, whose sum is the same in both IP versions but for the addresses.
fn udp_sum(addresses: &[u8], udp: &[u8]) -> u16 {
    fold(sum(addresses) + u32::from(UDP) + udp.len() as u32 + sum(udp))
}

/// The sum of the 16-bit words of at most 64 KiB (RFC 1071).
fn sum(bytes: &[u8]) -> u32 {
    let (words, odd) = bytes.as_chunks();
    let whole: u32 = words.iter().map(|&word| u32::from(u16::from_be_bytes(word))).sum();
    whole + odd.first().map_or(0, |&byte| u32::from(byte) << 8)
}

fn fold(sum: u32) -> u16 {
    let once = (sum & 0xFFFF) + (sum >> 16);
    ((once & 0xFFFF) + (once >> 16)) as u16
}
