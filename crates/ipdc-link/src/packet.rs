//! Transport stream packets (ISO/IEC 13818-1, 2.4.3).

use std::fmt;
use std::time::Duration;

/// The bytes of a packet.
pub const PACKET_SIZE: usize = 188;

/// One packet of a transport stream.
pub type Packet = [u8; PACKET_SIZE];

pub(crate) const SYNC: u8 = 0x47;
pub(crate) const PAYLOAD_SIZE: usize = PACKET_SIZE - 4;
pub(crate) const PACKET_BITS: u64 = 8 * PACKET_SIZE as u64;
pub(crate) const STUFFING: u8 = 0xFF;

/// A packet identifier, which says what a packet belongs to. It has 13 bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Pid(pub u16);

impl Pid {
    pub(crate) const PAT: Self = Self(0);
    pub(crate) const NIT: Self = Self(0x10);
    pub(crate) const SDT: Self = Self(0x11);
    pub(crate) const TDT: Self = Self(0x14);
    /// That of the packets which only fill the stream.
    pub const NULL: Self = Self(0x1FFF);

    /// The PID that a packet has.
    pub const fn of(packet: &Packet) -> Self {
        Self::from_field(u16::from_be_bytes([packet[1], packet[2]]))
    }

    /// From 16 bits of which the first three are something else.
    pub(crate) const fn from_field(field: u16) -> Self {
        Self(field & 0x1FFF)
    }
}

impl fmt::Display for Pid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#06x}", self.0)
    }
}

/// What a packet's header and adaptation field say.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Header {
    pub(crate) pid: Pid,
    /// The demodulator could not correct it, so no other field can be relied on.
    pub(crate) is_flagged: bool,
    /// A section begins in it, and its payload with the count of the bytes before that.
    pub(crate) has_start: bool,
    pub(crate) counter: u8,
    /// Its counter need not follow the last.
    pub(crate) is_discontinuous: bool,
}

impl Header {
    /// With the payload, unless there is none or that is scrambled.
    pub(crate) fn parse(packet: &Packet) -> (Self, Option<&[u8]>) {
        let (is_scrambled, has_field, has_payload) =
            (packet[3] >> 6 != 0, packet[3] & 0x20 != 0, packet[3] & 0x10 != 0);
        let header = Self {
            pid: Pid::of(packet),
            is_flagged: packet[0] != SYNC || packet[1] & 0x80 != 0,
            has_start: packet[1] & 0x40 != 0,
            counter: packet[3] & 0x0F,
            is_discontinuous: has_field && packet[4] > 0 && packet[5] & 0x80 != 0,
        };
        let start = if has_field { 5 + usize::from(packet[4]) } else { 4 };
        (header, packet.get(start..).filter(|_| has_payload && !is_scrambled))
    }

    /// The bytes that are left for a payload.
    pub(crate) const fn capacity(self) -> usize {
        if self.is_discontinuous { PAYLOAD_SIZE - 2 } else { PAYLOAD_SIZE }
    }

    /// A packet whose payload is its last [`capacity`](Self::capacity) bytes, all stuffing.
    pub(crate) fn emit(self) -> Packet {
        let mut packet = [STUFFING; PACKET_SIZE];
        let [high, low] = self.pid.0.to_be_bytes();
        packet[..4].copy_from_slice(&[
            SYNC,
            u8::from(self.has_start) << 6 | high,
            low,
            0x10 | self.counter,
        ]);
        if self.is_discontinuous {
            packet[3] |= 0x20;
            packet[4..6].copy_from_slice(&[1, 0x80]);
        }
        packet
    }
}

pub(crate) fn null_packet() -> Packet {
    Header {
        pid: Pid::NULL,
        is_flagged: false,
        has_start: false,
        counter: 0,
        is_discontinuous: false,
    }
    .emit()
}

/// The bits a second of a transport stream, which turn a count of packets into time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rate(pub(crate) u64);

impl Rate {
    const NANOS_A_PACKET_AT_ONE_BIT: u128 = PACKET_BITS as u128 * 1_000_000_000;

    /// How long so many packets take, rounded down.
    pub(crate) fn time_of(self, packets: u64) -> Duration {
        let nanos = u128::from(packets) * Self::NANOS_A_PACKET_AT_ONE_BIT / u128::from(self.0);
        Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
    }

    /// The first position whose time is not before `time`.
    pub(crate) fn packets_in(self, time: Duration) -> u64 {
        (time.as_nanos() * u128::from(self.0)).div_ceil(Self::NANOS_A_PACKET_AT_ONE_BIT) as u64
    }
}
