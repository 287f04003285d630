use bytes::Bytes;

use super::format::FIXED_LEN;
use super::{Header, PayloadHeader, Position};

/// A message cut to the size of a packet (6.2.2.4), to be sent any number of times.
///
/// The payload is shared, not copied: each fragment is a range of it.
#[derive(Debug, Clone)]
pub struct Fragments {
    /// With the extensions, which only the first packet carries.
    header: Vec<u8>,
    payload: Bytes,
    /// The bytes of a packet after its RTP header.
    room: usize,
}

impl Fragments {
    /// The least packet size, which leaves room for every extension at its longest.
    pub const MIN_PACKET: usize = 320;

    /// Cuts a message into RTP packets of at most `packet_size` bytes, or [`Self::MIN_PACKET`].
    pub fn new(header: &PayloadHeader, payload: Bytes, packet_size: usize) -> Self {
        Self {
            header: header.emit(),
            payload,
            room: packet_size.max(Self::MIN_PACKET) - Header::LEN,
        }
    }

    /// How many packets it takes.
    #[inline]
    pub fn packets(&self) -> usize {
        (self.header.len() - FIXED_LEN + self.payload.len()).div_ceil(self.room - FIXED_LEN).max(1)
    }

    /// The bytes of all its packets.
    pub fn bytes(&self) -> usize {
        self.packets() * (Header::LEN + FIXED_LEN) + self.header.len() - FIXED_LEN
            + self.payload.len()
    }

    /// Appends packet number `index`, under `rtp`.
    ///
    /// # Panics
    /// If `index` is not below [`packets`](Self::packets).
    #[inline]
    pub fn write(&self, index: usize, rtp: &Header, out: &mut Vec<u8>) {
        let (step, extensions) = (self.room - FIXED_LEN, &self.header[FIXED_LEN..]);
        let end = ((index + 1) * step - extensions.len()).min(self.payload.len());
        let start = (index * step).saturating_sub(extensions.len());
        let position = match (index == 0, end == self.payload.len()) {
            (true, true) => Position::Single,
            (true, false) => Position::Start,
            (false, false) => Position::Middle,
            (false, true) => Position::End,
        };
        let extensions = if index == 0 { extensions } else { &[] };
        let mut fixed = [0; FIXED_LEN];
        fixed.copy_from_slice(&self.header[..FIXED_LEN]);
        let (position, words) = (position as u64, (FIXED_LEN + extensions.len()) as u64 / 4);
        out.extend_from_slice(&rtp.emit());
        out.extend_from_slice(
            &(u64::from_be_bytes(fixed) & !0xFFF | position << 8 | words).to_be_bytes(),
        );
        if !extensions.is_empty() {
            out.extend_from_slice(extensions);
        }
        out.extend_from_slice(&self.payload[start..end]);
    }
}
