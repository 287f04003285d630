//! From a captured frame down to its IP payload.

use std::net::IpAddr;

use pcap_file::DataLink;
use pnet::packet::ipv4::{Ipv4Flags, Ipv4Packet};
use pnet::packet::ipv6::Ipv6Packet;

const UDP: u8 = 17;

/// A UDP datagram with its header, or a piece of one.
pub(super) struct IpPayload<'a> {
    pub(super) source: IpAddr,
    pub(super) destination: IpAddr,
    pub(super) fragment: Option<Fragment>,
    pub(super) bytes: &'a [u8],
}

#[derive(Clone, Copy)]
pub(super) struct Fragment {
    pub(super) id: u32,
    pub(super) offset: usize,
    pub(super) is_last: bool,
}

/// Why a frame gives no UDP.
pub(super) enum Skip {
    OtherProtocol,
    UnknownLink,
    /// The capture kept only its beginning.
    Truncated,
}

pub(super) fn udp_in(link: DataLink, frame: &[u8]) -> Result<IpPayload<'_>, Skip> {
    let packet = match link {
        DataLink::ETHERNET => after_ethertype(frame, 12, 14),
        DataLink::LINUX_SLL => after_ethertype(frame, 14, 16),
        DataLink::LINUX_SLL2 => after_ethertype(frame, 0, 20),
        DataLink::NULL | DataLink::LOOP => frame.get(4..),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => Some(frame),
        _ => return Err(Skip::UnknownLink),
    };
    match packet {
        Some(packet @ [0x40..=0x4F, ..]) => ipv4(packet),
        Some(packet @ [0x60..=0x6F, ..]) => ipv6(packet),
        _ => Err(Skip::OtherProtocol),
    }
}

/// The IP packet behind a link header and any VLAN tags.
fn after_ethertype(frame: &[u8], type_at: usize, header_length: usize) -> Option<&[u8]> {
    let (mut ethertype, mut rest) =
        (frame.get(type_at..)?.first_chunk()?, frame.get(header_length..)?);
    loop {
        match u16::from_be_bytes(*ethertype) {
            0x0800 | 0x86DD => return Some(rest),
            0x8100 | 0x88A8 | 0x9100 => (ethertype, rest) = rest.get(2..)?.split_first_chunk()?,
            _ => return None,
        }
    }
}

fn ipv4(packet: &[u8]) -> Result<IpPayload<'_>, Skip> {
    let header = Ipv4Packet::new(packet).ok_or(Skip::Truncated)?;
    if header.get_next_level_protocol().0 != UDP {
        return Err(Skip::OtherProtocol);
    }
    let (offset, is_last) = (
        8 * usize::from(header.get_fragment_offset()),
        header.get_flags() & Ipv4Flags::MoreFragments == 0,
    );
    Ok(IpPayload {
        source: header.get_source().into(),
        destination: header.get_destination().into(),
        fragment: (offset > 0 || !is_last).then(|| Fragment {
            id: header.get_identification().into(),
            offset,
            is_last,
        }),
        bytes: packet
            .get(4 * usize::from(header.get_header_length())..header.get_total_length().into())
            .ok_or(Skip::Truncated)?,
    })
}

fn ipv6(packet: &[u8]) -> Result<IpPayload<'_>, Skip> {
    let header = Ipv6Packet::new(packet).ok_or(Skip::Truncated)?;
    let (mut next, mut fragment) = (header.get_next_header().0, None);
    let cut_off = if next == UDP { Skip::Truncated } else { Skip::OtherProtocol };
    let mut bytes = packet[40..].get(..header.get_payload_length().into()).ok_or(cut_off)?;
    while next != UDP {
        (next, bytes) = match (next, bytes) {
            // Hop-by-hop, routing and destination options.
            (0 | 43 | 60, &[next, words, ..]) => {
                (next, bytes.get(8 + 8 * usize::from(words)..).ok_or(Skip::Truncated)?)
            }
            (44, &[UDP, _, high, low, a, b, c, d, ref rest @ ..]) => {
                let offset = usize::from(u16::from_be_bytes([high, low & 0xF8]));
                fragment = Some(Fragment {
                    id: u32::from_be_bytes([a, b, c, d]),
                    offset,
                    is_last: low & 1 == 0,
                });
                (UDP, rest)
            }
            _ => return Err(Skip::OtherProtocol),
        };
    }
    Ok(IpPayload {
        source: header.get_source().into(),
        destination: header.get_destination().into(),
        fragment,
        bytes,
    })
}
