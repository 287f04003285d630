//! One elementary stream as it comes in: where its bursts begin and end.

use std::time::Duration;

use ipdc_wire::Timestamp;

use super::frame::Frame;
use super::observation::Outcome;
use crate::ip;
use crate::mpe::{Content, RealTime, Section};
use crate::tables::TimeSliceFec;

/// The longest that a burst can be announced to last.
const MAX_BURST: Duration = Duration::from_millis(5120);
/// Sections may be handed over this much later than they were on air.
const JITTER: Duration = Duration::from_millis(250);

/// What the tables say of a stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Signalling {
    Unknown,
    Plain,
    Known(TimeSliceFec),
}

#[derive(Debug, Default)]
pub(super) struct StreamReceiver {
    burst: Option<Burst>,
    /// What has been seen, for a stream that no table describes.
    has_had_parity: bool,
    has_counted_down: bool,
    /// What the first section that has come of the last burst has announced.
    pub(super) first_wait: Duration,
    /// In plain MPE: the pieces of a datagram so far, and the number of the next.
    pieces: (Vec<u8>, u8),
}

#[derive(Debug)]
struct Burst {
    last: Place,
    /// The earliest time that a section has given for the next one.
    next: Option<Timestamp>,
    /// When it is surely over.
    deadline: Timestamp,
    /// `None` without MPE-FEC, once it has been closed, or if there is no room.
    frame: Option<Frame>,
    /// Whether nothing more of it is of use.
    is_over: bool,
}

/// Where a section stands in its burst.
#[derive(Debug, Clone, Copy)]
struct Place {
    content: Content,
    real_time: RealTime,
    length: usize,
}

/// Where a stream's results go.
pub(super) struct Sink<'a> {
    pub(super) deliver: &'a mut dyn FnMut(&[u8]),
    pub(super) outcome: Option<Outcome>,
}

impl Sink<'_> {
    /// A section may have stuffing behind its IP packet.
    fn deliver(&mut self, bytes: &[u8]) {
        if let Some(packet) = ip::trimmed(bytes) {
            (self.deliver)(packet);
        }
    }
}

impl StreamReceiver {
    pub(super) fn memory(&self) -> usize {
        self.pieces.0.capacity()
            + self.burst.as_ref().and_then(|each| each.frame.as_ref()).map_or(0, Frame::memory)
    }

    pub(super) fn is_sliced(&self, signalling: Signalling) -> bool {
        match signalling {
            Signalling::Unknown => self.has_counted_down,
            Signalling::Plain => false,
            Signalling::Known(parameters) => parameters.time_slicing,
        }
    }

    /// When the next burst begins, once nothing more of this one is of use.
    pub(super) fn next_burst(&self, signalling: Signalling) -> Option<Timestamp> {
        self.burst.as_ref().filter(|burst| burst.is_over && self.is_sliced(signalling))?.next
    }

    /// When a burst whose end has been lost is given up.
    pub(super) fn deadline(&self) -> Option<Timestamp> {
        self.burst.as_ref().filter(|burst| !burst.is_over).map(|burst| burst.deadline)
    }

    /// Closes the frame, and delivers what it has held back.
    pub(super) fn end_burst(&mut self, sink: &mut Sink<'_>) {
        if let Some(burst) = &mut self.burst {
            burst.is_over = true;
            burst.close(sink);
        }
    }

    /// Whether a section that came at `time` can be of the same burst as the last. If not, [end](Self::end_burst) that first.
    pub(super) fn continues(
        &self,
        time: Timestamp,
        section: &Section<'_>,
        signalling: Signalling,
    ) -> bool {
        let Some(Burst { last, deadline, .. }) = self.burst else { return false };
        let (now, before) = (section.real_time, last.real_time);
        let is_in_time = match signalling {
            // Here it counts the frames.
            Signalling::Known(parameters) if !parameters.time_slicing => {
                now.delta_t == before.delta_t
            }
            _ => now.delta_t <= before.delta_t && time < deadline,
        };
        let is_in_order = match (last.content, section.content) {
            (Content::Parity(earlier), Content::Parity(column)) => {
                let is_alike = (earlier.last, earlier.padding_columns, last.length)
                    == (column.last, column.padding_columns, section.payload.len());
                is_alike && earlier.number < column.number
            }
            (Content::Parity(_), _) => false,
            (_, Content::Parity(_)) => true,
            _ if now.address == RealTime::NO_ADDRESS => before.address == RealTime::NO_ADDRESS,
            _ => !before.table_boundary && now.address >= before.address + last.length,
        };
        is_in_time && is_in_order && !before.frame_boundary
    }

    /// Takes a section whose first byte came at `time`. Its frame may take up to `room` bytes.
    pub(super) fn push(
        &mut self,
        (time, section): (Timestamp, &Section<'_>),
        (signalling, is_first): (Signalling, bool),
        room: usize,
        sink: &mut Sink<'_>,
    ) {
        let Section { content, real_time, payload } = *section;
        let is_cut = matches!(content, Content::Datagram { last_piece: 1.., .. });
        if signalling == Signalling::Plain || is_cut {
            self.burst = None;
            return self.join_pieces(section, room, sink);
        }
        self.has_had_parity |= matches!(content, Content::Parity(_));
        let place = Place { content, real_time, length: payload.len() };
        let burst = match self.burst.take().filter(|_| !is_first) {
            Some(burst) => {
                self.has_counted_down |= real_time.delta_t < burst.last.real_time.delta_t;
                burst
            }
            None => {
                self.first_wait = real_time.wait();
                self.begin(time, place, signalling)
            }
        };
        let announced = (real_time.delta_t > 0).then(|| time + real_time.wait());
        let burst =
            self.burst.insert(Burst { last: place, next: burst.next.min(announced), ..burst });
        burst.take(section, room, sink);
        if real_time.frame_boundary {
            self.end_burst(sink);
        }
    }

    fn begin(&self, time: Timestamp, first: Place, signalling: Signalling) -> Burst {
        let (has_fec, longest, may_be_sliced) = match signalling {
            Signalling::Known(each) if each.time_slicing => {
                (each.mpe_fec, each.max_burst_duration() + JITTER, true)
            }
            Signalling::Known(each) => (each.mpe_fec, MAX_BURST, false),
            // No MAC address of a group reads as the address 0.
            _ => (
                self.has_had_parity || first.real_time.address < 1 << 16,
                MAX_BURST,
                self.has_counted_down,
            ),
        };
        let next = (first.real_time.delta_t > 0).then(|| time + first.real_time.wait());
        let deadline =
            next.filter(|_| may_be_sliced).map_or(time + longest, |next| next.min(time + longest));
        Burst { last: first, next, deadline, frame: has_fec.then(Frame::default), is_over: false }
    }

    fn join_pieces(&mut self, section: &Section<'_>, room: usize, sink: &mut Sink<'_>) {
        let Content::Datagram { piece, last_piece, .. } = section.content else { return };
        let ((mut bytes, expected), own) = (std::mem::take(&mut self.pieces), section.ip_bytes());
        if last_piece == 0 {
            return sink.deliver(own);
        }
        if piece == 0 {
            bytes.clear();
        } else if piece != expected {
            return;
        }
        if bytes.len() + own.len() <= room.min(u16::MAX.into()) {
            bytes.reserve_exact(own.len());
            bytes.extend_from_slice(own);
            // The pieces around a gap may be of two datagrams.
            match piece.checked_add(1).filter(|_| piece < last_piece) {
                Some(next) => self.pieces = (bytes, next),
                None if ip::is_intact(&bytes) => sink.deliver(&bytes),
                None => {}
            }
        }
    }
}

impl Burst {
    fn take(&mut self, section: &Section<'_>, room: usize, sink: &mut Sink<'_>) {
        let Section { content, real_time, payload } = *section;
        let is_done = match (content, &mut self.frame) {
            (Content::Parity(column), Some(frame)) => frame.add_parity(column, payload, room),
            (Content::Datagram { has_llc_snap, .. }, frame) => {
                let add = |frame: &mut Frame| {
                    frame.add_datagram(
                        real_time.address,
                        payload,
                        real_time.table_boundary,
                        room,
                        &mut |bytes| sink.deliver(bytes),
                    )
                };
                if has_llc_snap || !frame.as_mut().is_some_and(add) {
                    self.close(sink);
                    sink.deliver(section.ip_bytes());
                }
                self.frame.as_ref().is_some_and(Frame::is_whole)
            }
            _ => false,
        };
        if is_done {
            self.is_over = true;
            self.close(sink);
        }
    }

    fn close(&mut self, sink: &mut Sink<'_>) {
        if let Some(frame) = self.frame.take() {
            sink.outcome = Some(frame.close(&mut |bytes| sink.deliver(bytes)));
        }
    }
}
