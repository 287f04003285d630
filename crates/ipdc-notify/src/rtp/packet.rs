use ipdc_wire::FormatError;

/// A synchronisation source: one sender's stream, with its own sequence numbers and timestamps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ssrc(pub u32);

/// The fixed RTP header (RFC 3550, 5.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Header {
    /// The payload type that the session description gives the stream.
    pub payload_type: u8,
    /// The sequence number.
    pub sequence: u16,
    /// When the action is to be performed, on the stream's clock.
    pub timestamp: u32,
    /// The sender.
    pub ssrc: Ssrc,
}

impl Header {
    /// Its length as it is written here.
    pub const LEN: usize = 12;

    /// A header.
    pub const fn new(payload_type: u8, sequence: u16, timestamp: u32, ssrc: Ssrc) -> Self {
        Self { payload_type, sequence, timestamp, ssrc }
    }

    /// Reads a packet, and returns its payload without CSRC list, header extension or padding.
    ///
    /// # Errors
    /// If it is not RTP version 2, or its lengths overrun it.
    #[inline]
    pub fn parse(packet: &[u8]) -> Result<(Self, &[u8]), FormatError> {
        let cut_off = || FormatError::new("RTP header", "is cut off");
        let (fixed, rest) = packet.split_first_chunk::<{ Self::LEN }>().ok_or_else(cut_off)?;
        let &[flags, payload_type, s0, s1, t0, t1, t2, t3, ssrc @ ..] = fixed;
        if flags >> 6 != 2 {
            return Err(FormatError::new("RTP version", "is not 2"));
        }
        let mut payload = rest.get(4 * usize::from(flags & 0x0F)..).ok_or_else(cut_off)?;
        if flags & 0x10 != 0 {
            let (&[_, _, high, low], rest) = payload.split_first_chunk().ok_or_else(cut_off)?;
            payload =
                rest.get(4 * usize::from(u16::from_be_bytes([high, low]))..).ok_or_else(cut_off)?;
        }
        if flags & 0x20 != 0 {
            let length =
                payload.last().and_then(|&padding| payload.len().checked_sub(padding.into()));
            payload = &payload[..length
                .ok_or_else(|| FormatError::new("RTP padding", "is longer than the payload"))?];
        }
        let (sequence, timestamp) =
            (u16::from_be_bytes([s0, s1]), u32::from_be_bytes([t0, t1, t2, t3]));
        Ok((
            Self::new(payload_type & 0x7F, sequence, timestamp, Ssrc(u32::from_be_bytes(ssrc))),
            payload,
        ))
    }

    /// Writes it. The clause gives the marker bit no meaning, so it stays zero.
    #[inline]
    pub fn emit(&self) -> [u8; Self::LEN] {
        let mut out = [0x80, self.payload_type & 0x7F, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        out[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        out[4..8].copy_from_slice(&self.timestamp.to_be_bytes());
        out[8..].copy_from_slice(&self.ssrc.0.to_be_bytes());
        out
    }
}
