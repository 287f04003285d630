//! Finds the packets in a run of bytes.

use crate::packet::{PACKET_SIZE, Packet, SYNC};

/// A packet alone, and one with the 16 bytes of the demodulator's own parity behind it.
const SIZES: [usize; 2] = [PACKET_SIZE, PACKET_SIZE + 16];

/// So many sync bytes at the right distance are no accident.
const SYNCS: usize = 4;

/// Cuts bytes into packets of 188 or 204 bytes, starting anywhere and finding its way back after damage.
///
/// ```
/// let mut packet = [0xFF; 188];
/// packet[..4].copy_from_slice(&[0x47, 0x1F, 0xFF, 0x10]);
/// let (mut framer, mut count) = (ipdc_link::Framer::default(), 0);
/// for piece in packet.repeat(6)[100..].chunks(50) {
///     framer.push(piece, &mut |_| count += 1);
/// }
/// assert_eq!(count, 5);
/// ```
#[derive(Debug, Default, Clone)]
pub struct Framer {
    /// The bytes that are left of the last call.
    rest: Vec<u8>,
    is_locked: bool,
    /// The last size that was found.
    size: Option<usize>,
    skipped: u64,
}

impl Framer {
    /// Takes the next bytes, and hands over each packet that they complete.
    pub fn push(&mut self, bytes: &[u8], deliver: &mut impl FnMut(&Packet)) {
        self.push_counting(bytes, &mut |packet, _| deliver(packet));
    }

    /// Hands over each packet with the count of all bytes that have been skipped before it.
    pub(crate) fn push_counting(&mut self, bytes: &[u8], deliver: &mut impl FnMut(&Packet, u64)) {
        // A tuner gives whole packets, and the first of them must not wait for more.
        if !self.is_locked
            && self.rest.is_empty()
            && let Some(size) = size_of_whole(bytes)
        {
            (self.is_locked, self.size) = (true, Some(size));
        }
        // In pieces, so that little is ever copied or kept.
        let mut bytes = bytes;
        while !self.rest.is_empty() && !bytes.is_empty() {
            let wanted = self
                .size
                .filter(|_| self.is_locked)
                .map_or(PACKET_SIZE, |size| size - self.rest.len());
            let (piece, later) = bytes.split_at(wanted.min(bytes.len()));
            let mut joined = std::mem::take(&mut self.rest);
            joined.extend_from_slice(piece);
            let used = self.cut(&joined, deliver);
            joined.drain(..used);
            (self.rest, bytes) = (joined, later);
        }
        let used = self.cut(bytes, deliver);
        self.rest.extend_from_slice(&bytes[used..]);
    }

    pub(crate) const fn size(&self) -> Option<usize> {
        self.size
    }

    /// The bytes that have been no packet, or not yet a whole one.
    pub(crate) const fn skipped(&self) -> u64 {
        self.skipped + self.rest.len() as u64
    }

    /// Returns how many of the bytes it is done with.
    fn cut(&mut self, bytes: &[u8], deliver: &mut impl FnMut(&Packet, u64)) -> usize {
        let mut position = 0;
        loop {
            let rest = &bytes[position..];
            match (self.size.filter(|_| self.is_locked), rest.first_chunk::<PACKET_SIZE>()) {
                (Some(size), _) if rest.len() < size => return position,
                (Some(size), Some(packet @ [SYNC, ..])) => {
                    deliver(packet, self.skipped);
                    position += size;
                }
                (Some(_), _) => self.is_locked = false,
                (None, _) if rest.len() <= (SYNCS - 1) * SIZES[1] => return position,
                (None, _) => match size_at_start(rest) {
                    Some(size) => (self.is_locked, self.size) = (true, Some(size)),
                    None => (position, self.skipped) = (position + 1, self.skipped + 1),
                },
            }
        }
    }
}

/// Whether a file that begins with these bytes is a transport stream. Give it 4 KiB, or else the whole file.
pub fn is_transport_stream(start: &[u8]) -> bool {
    /// More than for locking on, since any file is asked.
    const SURE: usize = 8;
    let has_syncs = |offset: usize, size: usize| {
        let syncs =
            start[offset..].iter().step_by(size).take(SURE).filter(|&&byte| byte == SYNC).count();
        // A text of nothing but G is none.
        syncs == SURE && start[offset + 1..offset + 4] != [SYNC; 3]
    };
    let is_short =
        start.len() < SURE * SIZES[1] && size_of_whole(start).is_some() && start.contains(&0xFF);
    is_short || (0..start.len()).any(|offset| SIZES.iter().any(|&size| has_syncs(offset, size)))
}

fn size_at_start(bytes: &[u8]) -> Option<usize> {
    SIZES.into_iter().find(|&size| (0..SYNCS).all(|number| bytes[number * size] == SYNC))
}

/// The size, if the bytes are a whole number of packets.
fn size_of_whole(bytes: &[u8]) -> Option<usize> {
    let fits = |&size: &usize| {
        bytes.len().is_multiple_of(size) && bytes.iter().step_by(size).all(|&byte| byte == SYNC)
    };
    SIZES.into_iter().find(fits).filter(|_| !bytes.is_empty())
}
