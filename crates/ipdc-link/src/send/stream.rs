//! One elementary stream on its way out.

use super::burst::Burst;
use super::layout::StreamLayout;
use super::queue::Queue;
use crate::ip;
use crate::mpe::{self, RealTime};
use crate::packet::{Packet, Rate};
use crate::section::SectionWriter;

/// So many bursts may wait.
const QUEUED_BURSTS: usize = 3;

#[derive(Debug)]
pub(super) struct StreamSender {
    pub(super) layout: StreamLayout,
    pub(super) queue: Queue,
    writer: SectionWriter,
    burst: Option<Burst>,
    /// The position of the next burst. `None` in plain MPE, and once the last has begun.
    pub(super) next_start: Option<u64>,
    /// The first position that its next packet may have.
    free_from: u64,
}

impl StreamSender {
    pub(super) fn new(layout: StreamLayout) -> Self {
        let (queue, writer) =
            (Queue::new(QUEUED_BURSTS * layout.capacity), SectionWriter::new(layout.pid));
        Self { layout, queue, writer, burst: None, next_start: None, free_from: 0 }
    }

    /// Goes on with the first burst from `position` on. What it has begun, and what waits, is given up.
    pub(super) fn start_at(&mut self, position: u64, rate: Rate) {
        self.queue.clear();
        (self.writer, self.burst, self.free_from) =
            (SectionWriter::new(self.layout.pid), None, position);
        self.next_start = self.layout.slicing.map(|slicing| slicing.start_from(position, rate));
    }

    pub(super) fn has_ended(&self) -> bool {
        self.next_start.is_none()
            && self.queue.is_empty()
            && !self.writer.is_busy()
            && self.burst.is_none()
    }

    /// Begins the burst that is due at `position`. With `may_end`, one that leaves nothing waiting is the last.
    pub(super) fn begin_burst(&mut self, position: u64, rate: Rate, may_end: bool) {
        let Some(slicing) = self.layout.slicing else { return };
        (self.burst, self.free_from) =
            (Some(Burst::new(&self.layout, slicing, &mut self.queue)), position);
        let is_last = may_end && self.queue.is_empty();
        self.next_start = (!is_last).then(|| slicing.start_from(position + 1, rate));
    }

    /// Its packet for `position`, if it has one.
    pub(super) fn write(&mut self, position: u64, rate: Rate) -> Option<Packet> {
        if position < self.free_from {
            return None;
        }
        let packet = if self.layout.slicing.is_some() {
            if self.burst.is_none() && !self.writer.is_busy() {
                return None;
            }
            // Rounded down, so that no handset wakes too late (9.2.2).
            let wait =
                self.next_start.map(|next| rate.time_of(next - position)).unwrap_or_default();
            let delta_t = (wait.as_nanos() / RealTime::STEP.as_nanos()) as u16;
            let packet = self.writer.write(|| self.burst.as_mut()?.next_section(delta_t));
            self.burst.take_if(|burst| burst.is_done());
            packet
        } else {
            self.writer.write(|| {
                let packet = self.queue.pop(usize::MAX)?;
                Some(mpe::emit_datagram(&packet, ip::destination_of(&packet)?, None))
            })
        };
        packet.inspect(|_| self.free_from = position + self.layout.spacing)
    }
}
