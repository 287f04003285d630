use std::num::NonZeroU32;

use ipdc_wire::{FormatError, Timestamp};

use super::Ssrc;

const SENDER_REPORT: u8 = 200;
const SOURCE_DESCRIPTION: u8 = 202;
const APPLICATION: u8 = 204;
const CNAME: u8 = 1;
/// The name of this project's APP packet.
const APPLICATION_NAME: &[u8; 4] = b"ipdc";
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// An RTCP sender report (RFC 3550, 6.4.1): one moment on the sender's clock and on its stream's.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct SenderReport {
    /// The stream.
    pub ssrc: Ssrc,
    /// The moment on the sender's wall clock.
    pub time: Timestamp,
    /// The same moment as an RTP timestamp.
    pub timestamp: u32,
    /// The packets sent so far.
    pub packets: u32,
    /// The bytes of RTP payload sent so far.
    pub octets: u32,
}

impl SenderReport {
    /// A report with counters of zero.
    pub const fn new(ssrc: Ssrc, time: Timestamp, timestamp: u32) -> Self {
        Self { ssrc, time, timestamp, packets: 0, octets: 0 }
    }

    /// Finds the sender report in a compound packet. Its time is read in the era nearest to `now`.
    ///
    /// # Errors
    /// If the bytes are not RTCP.
    pub fn parse(bytes: &[u8], now: Timestamp) -> Result<Option<Self>, FormatError> {
        let Some(body) = find_packet(bytes, SENDER_REPORT)? else { return Ok(None) };
        let words = body.as_chunks::<4>().0.first_chunk::<6>();
        let words = words.ok_or_else(|| FormatError::new("RTCP sender report", "is cut off"))?;
        let [ssrc, seconds, fraction, timestamp, packets, octets] = words.map(u32::from_be_bytes);
        let time = Timestamp::from_ntp(u64::from(seconds) << 32 | u64::from(fraction), now);
        // A sender without a wall clock may report zero, which maps to nothing.
        let report = Self { ssrc: Ssrc(ssrc), time, timestamp, packets, octets };
        Ok((seconds | fraction != 0).then_some(report))
    }

    /// Finds the [signed time](crate::signature::Signature::parse) in a compound packet, if it has one.
    pub fn signed_time(bytes: &[u8]) -> Option<&[u8]> {
        find_packet(bytes, APPLICATION).ok()??.get(4..)?.strip_prefix(APPLICATION_NAME)
    }

    /// Appends a signed time to the compound packet of this report, as an APP packet (RFC 3550, 6.7).
    pub fn emit_signed_time(&self, signature: &[u8], out: &mut Vec<u8>) {
        let words = 2 + signature.len().div_ceil(4);
        let end = out.len() + 4 + 4 * words;
        out.extend([0x80, APPLICATION]);
        out.extend((words as u16).to_be_bytes());
        out.extend(self.ssrc.0.to_be_bytes());
        out.extend(APPLICATION_NAME.iter().chain(signature));
        out.resize(end, 0);
    }

    /// Appends a compound packet: the report, and the CNAME that RFC 3550 requires with it.
    pub fn emit(&self, cname: &str, out: &mut Vec<u8>) {
        let ntp = self.time.ntp();
        out.extend([0x80, SENDER_REPORT, 0, 6]);
        let words = [
            self.ssrc.0,
            (ntp >> 32) as u32,
            ntp as u32,
            self.timestamp,
            self.packets,
            self.octets,
        ];
        out.extend(words.into_iter().flat_map(u32::to_be_bytes));

        let cname = &cname.as_bytes()[..cname.floor_char_boundary(255)];
        // The item, then at least one zero, up to a whole word.
        let items = (2 + cname.len() + 1).next_multiple_of(4);
        out.extend([0x81, SOURCE_DESCRIPTION, 0, 1 + (items / 4) as u8]);
        out.extend(self.ssrc.0.to_be_bytes());
        let end = out.len() + items;
        out.extend([CNAME, cname.len() as u8].iter().chain(cname));
        out.resize(end, 0);
    }
}

/// The body of a compound packet's first packet of one type.
fn find_packet(mut bytes: &[u8], wanted: u8) -> Result<Option<&[u8]>, FormatError> {
    while let [flags, kind, high, low, ref rest @ ..] = *bytes {
        let length = 4 * usize::from(u16::from_be_bytes([high, low]));
        let packet = rest
            .split_at_checked(length)
            .filter(|_| flags >> 6 == 2 && (192..=223).contains(&kind));
        let (body, after) = packet.ok_or_else(|| {
            FormatError::new("RTCP header", "is not version 2, or overruns the packet")
        })?;
        if kind == wanted {
            return Ok(Some(body));
        }
        bytes = after;
    }
    Ok(None)
}

/// Converts between a stream's timestamps and the time of day.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Timeline {
    time: Timestamp,
    timestamp: u32,
    clock_rate: NonZeroU32,
}

impl Timeline {
    /// The timeline on which `timestamp` is `time`.
    pub const fn new(time: Timestamp, timestamp: u32, clock_rate: NonZeroU32) -> Self {
        Self { time, timestamp, clock_rate }
    }

    /// The time at which it is anchored.
    pub const fn anchor(&self) -> Timestamp {
        self.time
    }

    /// The time of a timestamp: the nearest one to the anchor, since timestamps wrap.
    pub fn time_of(&self, timestamp: u32) -> Timestamp {
        let ticks = i128::from(timestamp.wrapping_sub(self.timestamp) as i32);
        self.time.shifted((ticks * NANOS_PER_SECOND / i128::from(self.clock_rate.get())) as i64)
    }

    /// The timestamp of the last tick up to `time`, so that "now" is never in the future.
    pub fn timestamp_at(&self, time: Timestamp) -> u32 {
        // A tick's own time may have been rounded down on its way here.
        const ROUNDING_NANOS: i128 = 1000;
        let scaled = (i128::from(time.nanos_after(self.time)) + ROUNDING_NANOS)
            * i128::from(self.clock_rate.get());
        self.timestamp.wrapping_add(scaled.div_euclid(NANOS_PER_SECOND) as u32)
    }

    /// How far before or after the anchor a timestamp can reach without being mistaken.
    pub fn reach(&self) -> std::time::Duration {
        std::time::Duration::from_secs((i32::MAX as u32 / self.clock_rate).into())
    }
}
