//! Sections into packets.

use crate::packet::{Header, PACKET_SIZE, Packet, Pid};

/// Writes the sections of one PID, back to back.
#[derive(Debug)]
pub(crate) struct SectionWriter {
    /// That of the next packet.
    header: Header,
    section: Vec<u8>,
    written: usize,
}

impl SectionWriter {
    /// Its first packet says that its counter follows no other, as after another sender's.
    pub(crate) const fn new(pid: Pid) -> Self {
        let header =
            Header { pid, is_flagged: false, has_start: false, counter: 0, is_discontinuous: true };
        Self { header, section: Vec::new(), written: 0 }
    }

    /// Whether a section has been begun and not ended.
    pub(crate) const fn is_busy(&self) -> bool {
        self.written < self.section.len()
    }

    /// The next packet, if there is anything to send. `next` is asked only for sections that begin in this very packet.
    pub(crate) fn write(&mut self, mut next: impl FnMut() -> Option<Vec<u8>>) -> Option<Packet> {
        let (capacity, tail) = (self.header.capacity(), self.section.len() - self.written);
        // A start needs room for the pointer, and for one byte of its own.
        let mut following = if tail + 2 <= capacity { next() } else { None };
        if tail == 0 && following.is_none() {
            return None;
        }
        let mut packet = Header { has_start: following.is_some(), ..self.header }.emit();
        let mut room = &mut packet[PACKET_SIZE - capacity..];
        if following.is_some() {
            room[0] = tail as u8;
            room = &mut room[1..];
        }
        room = self.copy_to(room);
        while let Some(section) = following {
            (self.section, self.written) = (section, 0);
            room = self.copy_to(room);
            following = if room.is_empty() { None } else { next() };
        }
        (self.header.counter, self.header.is_discontinuous) =
            ((self.header.counter + 1) % 16, false);
        Some(packet)
    }

    /// Returns the room that is left.
    fn copy_to<'a>(&mut self, room: &'a mut [u8]) -> &'a mut [u8] {
        let rest = &self.section[self.written..];
        let (used, left) = room.split_at_mut(rest.len().min(room.len()));
        used.copy_from_slice(&rest[..used.len()]);
        self.written += used.len();
        left
    }
}
