//! The sections that carry datagrams (EN 301 192, 7.1) and their parity (9.9).

use std::net::IpAddr;
use std::time::Duration;

use crate::section::{self, CRC_SIZE, MAX_SECTION};

pub(crate) const DATAGRAM_TABLE: u8 = 0x3E;
pub(crate) const PARITY_TABLE: u8 = 0x78;

const HEADER: usize = 12;
/// What a section adds to its payload.
pub(crate) const OVERHEAD: usize = HEADER + CRC_SIZE;

/// The longest IP packet that fits a section, in bytes.
pub const MAX_DATAGRAM: usize = MAX_SECTION - OVERHEAD;

/// The syntax indicator, and the reserved bits.
const FLAGS: u8 = 0xB;
/// Not scrambled, without LLC/SNAP, and current.
const PLAIN: u8 = 0xC1;
const LLC_SNAP: usize = 8;

/// What each section of a stream with time slicing or MPE-FEC says of its burst (9.10).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct RealTime {
    /// With time slicing, the time to the next burst in steps of 10 ms; 0 if there is none. Without, a count of frames.
    pub delta_t: u16,
    /// Whether it is the last section of its frame's datagrams, or of its parity.
    pub table_boundary: bool,
    /// Whether it is the last section of its burst.
    pub frame_boundary: bool,
    /// Where its payload stands among the frame's datagrams, or among its parity.
    pub address: usize,
}

impl RealTime {
    pub(crate) const STEP: Duration = Duration::from_millis(10);
    /// The address in a stream without MPE-FEC.
    pub(crate) const NO_ADDRESS: usize = 0x3_FFFF;

    pub(crate) fn wait(self) -> Duration {
        Self::STEP * self.delta_t.into()
    }

    fn parse(bytes: [u8; 4]) -> Self {
        let word = u32::from_be_bytes(bytes);
        Self {
            delta_t: (word >> 20) as u16,
            table_boundary: word >> 19 & 1 == 1,
            frame_boundary: word >> 18 & 1 == 1,
            address: word as usize & Self::NO_ADDRESS,
        }
    }

    fn emit(self) -> [u8; 4] {
        let flags = u32::from(self.table_boundary) << 19 | u32::from(self.frame_boundary) << 18;
        (u32::from(self.delta_t) << 20 | flags | self.address as u32).to_be_bytes()
    }
}

/// Which part of its frame's parity a section has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct ParityColumn {
    /// Its number, from 0.
    pub number: u8,
    /// That of the last which is sent.
    pub last: u8,
    /// The columns of the frame that hold no datagram.
    pub padding_columns: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    /// An IP packet, or one of the pieces that plain MPE may cut it into.
    Datagram {
        piece: u8,
        last_piece: u8,
        has_llc_snap: bool,
    },
    Parity(ParityColumn),
    Scrambled,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Section<'a> {
    pub(crate) content: Content,
    /// In plain MPE these bytes are a part of the MAC address. Only the tables tell.
    pub(crate) real_time: RealTime,
    pub(crate) payload: &'a [u8],
}

impl<'a> Section<'a> {
    /// `None` if it is of another table, or too short. Its CRC is not looked at.
    pub(crate) fn parse(section: &'a [u8]) -> Option<Self> {
        let (&[table_id, _, _, padding_columns, _, control, number, last, a, b, c, d], rest) =
            section.split_first_chunk::<HEADER>()?;
        let content = match table_id {
            DATAGRAM_TABLE if control & 0x30 != 0 => Content::Scrambled,
            DATAGRAM_TABLE => Content::Datagram {
                piece: number,
                last_piece: last,
                has_llc_snap: control & 0x02 != 0,
            },
            PARITY_TABLE => Content::Parity(ParityColumn { number, last, padding_columns }),
            _ => return None,
        };
        let payload = &rest[..rest.len().checked_sub(CRC_SIZE)?];
        Some(Self { content, real_time: RealTime::parse([a, b, c, d]), payload })
    }

    /// Its payload, without the LLC/SNAP header that the first piece of a datagram may have.
    pub(crate) fn ip_bytes(&self) -> &'a [u8] {
        match self.content {
            Content::Datagram { piece: 0, has_llc_snap: true, .. } => {
                self.payload.get(LLC_SNAP..).unwrap_or_default()
            }
            _ => self.payload,
        }
    }
}

/// The section of an IP packet to `group`. Without real-time parameters it has the whole MAC address.
pub(crate) fn emit_datagram(packet: &[u8], group: IpAddr, real_time: Option<RealTime>) -> Vec<u8> {
    // RFC 1112, 6.4, and RFC 2464, 7.
    let [mac_1, mac_2, mac_3, mac_4, mac_5, mac_6] = match group {
        IpAddr::V4(group) => {
            let [_, b, c, d] = group.octets();
            [0x01, 0x00, 0x5E, b & 0x7F, c, d]
        }
        IpAddr::V6(group) => {
            let [.., a, b, c, d] = group.octets();
            [0x33, 0x33, a, b, c, d]
        }
    };
    let last_bytes = real_time.map_or([mac_4, mac_3, mac_2, mac_1], RealTime::emit);
    section::emit(DATAGRAM_TABLE, FLAGS, &[&[mac_6, mac_5, PLAIN, 0, 0], &last_bytes, packet])
}

pub(crate) fn emit_parity(bytes: &[u8], column: ParityColumn, real_time: RealTime) -> Vec<u8> {
    let ParityColumn { number, last, padding_columns } = column;
    section::emit(
        PARITY_TABLE,
        FLAGS,
        &[&[padding_columns, 0xFF, 0xFF, number, last], &real_time.emit(), bytes],
    )
}
