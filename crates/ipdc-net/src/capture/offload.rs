//! Splits frames that were captured before UDP segmentation (GSO) or after coalescing (GRO).
//!
//! Such a frame holds datagrams of one size, but for a shorter last one, and does not say which
//! size. A payload may hold packets too, as when a capture is sent as a file. So something that
//! looks like a header is not enough: it must stand where the first packet is known to end, or
//! carry on that packet's numbering.

use std::net::{IpAddr, SocketAddr};

use foldhash::HashMap;
use ipdc_flute::{FileEntry, Packet, Receiver, Selection, SessionId, Toi};
use ipdc_wire::{Datagram, Limits, Timestamp};
use memchr::memmem;

/// The objects whose lengths are remembered. Our sender puts each FDT right in front of its files.
const MAX_OBJECTS: usize = 1 << 13;
/// The bytes for FDT instances that are under way or have been read.
const FDT_MEMORY: usize = 2 << 20;
/// A UDP payload up to this long may well be a single packet.
const ETHERNET_PAYLOAD: usize = 1472;
const FEC_PAYLOAD_ID_LEN: usize = 4;
const RTP_HEADER_LEN: usize = 12;
const RTP_SSRC_AT: usize = 8;
/// Version 2, without padding, extension or CSRC.
const RTP_PLAIN: u8 = 0x80;

#[derive(Debug)]
pub(super) struct Splitter {
    /// Gets only the packets of FDT instances, and skips every file.
    fdts: Receiver,
    objects: HashMap<(SessionId, Toi), Lengths>,
    batch: Option<Batch>,
}

/// A frame whose datagrams are being handed over.
#[derive(Debug)]
struct Batch {
    source: IpAddr,
    destination: SocketAddr,
    payload: Vec<u8>,
    segment_size: usize,
    next: usize,
}

/// The bytes of an object in each of its packets, and in its last.
#[derive(Debug, Clone, Copy)]
struct Lengths {
    full: u16,
    last: u16,
}

impl Lengths {
    fn new(transfer_length: u64, symbol_length: u16) -> Option<Self> {
        let rest = transfer_length.checked_rem(symbol_length.into())? as u16;
        let last = if rest == 0 && transfer_length > 0 { symbol_length } else { rest };
        let full = if transfer_length < symbol_length.into() { last } else { symbol_length };
        Some(Self { full, last })
    }
}

impl Default for Splitter {
    fn default() -> Self {
        let mut limits = Limits::default();
        limits.memory = FDT_MEMORY;
        let fdts = Receiver::new(limits).accept_expired_fdts();
        Self { fdts, objects: HashMap::default(), batch: None }
    }
}

impl Splitter {
    /// Returns the first datagram of a frame, and keeps any others for [`Self::next_segment`].
    pub(super) fn split<'a>(&mut self, time: Timestamp, frame: Datagram<'a>) -> Datagram<'a> {
        let Datagram { source, destination, payload, .. } = frame;
        let size = match Packet::parse(payload) {
            Ok(first) => self.flute_segment_size(frame, &first),
            Err(_) => rtp_segment_size(frame),
        };
        let Some(size) = size else {
            self.learn(time, frame);
            return frame;
        };
        for segment in payload.chunks(size) {
            self.learn(time, Datagram::new(source, destination, segment));
        }
        self.batch = Some(Batch {
            source,
            destination,
            payload: payload.to_vec(),
            segment_size: size,
            next: 1,
        });
        Datagram::new(source, destination, &payload[..size])
    }

    pub(super) fn next_segment(&mut self) -> Option<Datagram<'_>> {
        let batch = self.batch.as_mut()?;
        let segment = batch.payload.chunks(batch.segment_size).nth(batch.next)?;
        batch.next += 1;
        Some(Datagram::new(batch.source, batch.destination, segment))
    }

    /// Notes the lengths of the objects that an FDT instance announces.
    fn learn(&mut self, time: Timestamp, datagram: Datagram<'_>) {
        let Ok(packet) = Packet::parse(datagram.payload) else { return };
        if packet.toi() != Some(Toi::FDT) {
            return;
        }
        if self.objects.len() >= MAX_OBJECTS {
            // The next round announces again what is still on air.
            *self = Self::default();
        }
        let session = SessionId::new(datagram.source, datagram.destination, packet.tsi());
        let mut note = |entry: &FileEntry<'_>| {
            let plain_length = entry.content_length.filter(|_| entry.content_encoding.is_none());
            if let Some(transfer_length) = entry.transfer_length.or(plain_length)
                && let Some(symbol_length) = entry.symbol_length()
                && let Some(lengths) = Lengths::new(transfer_length, symbol_length)
            {
                self.objects.insert((session, entry.toi), lengths);
            }
            Selection::Skip
        };
        // Whoever reads the capture reports what is wrong with the packet.
        self.fdts.handle_packet(time, &session, &packet, &mut note).ok();
        while self.fdts.poll_event().is_some() {}
    }

    fn flute_segment_size(&self, frame: Datagram<'_>, first: &Packet<'_>) -> Option<usize> {
        let session = SessionId::new(frame.source, frame.destination, first.tsi());
        let lengths = match first.oti().ok()? {
            Some(oti) => Lengths::new(oti.transfer_length(), oti.symbol_length()),
            None => self.objects.get(&(session, first.toi()?)).copied(),
        };
        let Some(Lengths { full, last }) = lengths else {
            return self.unannounced_segment_size(frame, first);
        };
        let header = lct_header(frame.payload).len() + FEC_PAYLOAD_ID_LEN;
        let sizes = [full, last].map(|length| header + usize::from(length));
        if sizes.contains(&frame.payload.len()) {
            return None;
        }
        sizes.into_iter().find(|&size| self.is_flute_batch(frame, first, size))
    }

    /// For an object whose FDT the capture has missed: the same header again, with the next symbol.
    fn unannounced_segment_size(&self, frame: Datagram<'_>, first: &Packet<'_>) -> Option<usize> {
        let (payload, header) = (frame.payload, lct_header(frame.payload));
        let (block, symbol) = first.symbol_id()?;
        let shortest = header.len() + FEC_PAYLOAD_ID_LEN;
        let size = shortest + memmem::find(payload.get(shortest..)?, header)?;
        let second = Packet::parse(&payload[size..]).ok()?.symbol_id()?;
        // Blocks follow each other, or with FEC take turns.
        let successors =
            [(block, symbol + 1), (block + 1, 0), (block + 1, symbol), (0, symbol + 1)];
        let is_batch = successors.contains(&second)
            && (payload.len() > ETHERNET_PAYLOAD || payload.len() > 2 * size)
            && !follows_udp_header(frame, size)
            && self.is_flute_batch(frame, first, size);
        is_batch.then_some(size)
    }

    /// Whether a packet of the same sender begins every `size` bytes.
    fn is_flute_batch(&self, frame: Datagram<'_>, first: &Packet<'_>, size: usize) -> bool {
        let is_sibling = |segment: &[u8]| {
            let Ok(packet) = Packet::parse(segment) else { return false };
            // Several sessions may share a group and port.
            let session = SessionId::new(frame.source, frame.destination, packet.tsi());
            let is_known = packet.tsi() == first.tsi()
                || packet.fdt_instance().is_some()
                || self.fdts.sessions().any(|each| each == session);
            is_known && packet.toi().is_some() && packet.symbol_id().is_some()
        };
        size < frame.payload.len() && frame.payload.chunks(size).skip(1).all(is_sibling)
    }
}

/// The header of a packet that has been parsed: HDR_LEN counts its words.
fn lct_header(packet: &[u8]) -> &[u8] {
    &packet[..4 * usize::from(packet[2])]
}

/// The size at which the frame falls into packets of one stream with consecutive sequence numbers.
fn rtp_segment_size(frame: Datagram<'_>) -> Option<usize> {
    let payload = frame.payload;
    let (payload_type, sequence, ssrc) = rtp_header(payload)?;
    let is_batch = |size: usize| {
        let mut expected = sequence;
        payload.chunks(size).skip(1).all(|segment| {
            expected = expected.wrapping_add(1);
            rtp_header(segment) == Some((payload_type, expected, ssrc))
        })
    };
    memmem::find_iter(payload.get(RTP_HEADER_LEN + RTP_SSRC_AT..)?, &ssrc)
        .map(|at| RTP_HEADER_LEN + at)
        .find(|&size| is_batch(size) && !follows_udp_header(frame, size))
}

/// The payload type, the sequence number and the SSRC.
fn rtp_header(packet: &[u8]) -> Option<(u8, u16, [u8; 4])> {
    let &[flags, payload_type, high, low, _, _, _, _, ssrc @ ..] =
        packet.first_chunk::<RTP_HEADER_LEN>()?;
    (flags == RTP_PLAIN).then_some((payload_type, u16::from_be_bytes([high, low]), ssrc))
}

/// Whether the frame's own destination port stands where a UDP header in front of `at` would have it.
/// Then the payload is a capture of the same flow.
fn follows_udp_header(frame: Datagram<'_>, at: usize) -> bool {
    let header = frame.payload[..at].last_chunk::<8>();
    header.is_some_and(|header| header[2..4] == frame.destination.port().to_be_bytes())
}
