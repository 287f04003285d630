//! One burst, which is one MPE-FEC frame, as it goes out section by section.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::layout::{Slicing, StreamLayout, section_bytes};
use super::queue::Queue;
use crate::ip;
use crate::mpe::{self, ParityColumn, RealTime};
use crate::reed_solomon::{self, DATA_COLUMNS};

/// That of the discard protocol (RFC 863).
const FILLER_PORT: u16 = 9;

#[derive(Debug)]
pub(super) struct Burst {
    slicing: Slicing,
    /// The IP packets back to back, and where each ends.
    data: Vec<u8>,
    ends: Vec<usize>,
    parity: Vec<u8>,
    /// The sections that have been made.
    sent: usize,
}

impl Burst {
    /// Takes what fits from the queue.
    pub(super) fn new(layout: &StreamLayout, slicing: Slicing, queue: &mut Queue) -> Self {
        let (mut data, mut ends, mut longest) = (Vec::new(), Vec::new(), 0);
        loop {
            let of_sections = section_bytes(layout.capacity)
                .saturating_sub(data.len() + mpe::OVERHEAD * (ends.len() + 1));
            let Some(packet) = queue.pop(of_sections.min(layout.capacity - data.len())) else {
                break;
            };
            longest = packet.len().max(longest);
            data.extend(packet);
            ends.push(data.len());
        }
        let columns = slicing.parity_columns(data.len(), longest);
        if ends.is_empty() {
            data = filler(layout);
            ends.push(data.len());
        }
        data.resize(data.len().next_multiple_of(slicing.rows), 0);
        let parity = if columns > 0 {
            reed_solomon::encode(&data, slicing.rows, columns)
        } else {
            Vec::new()
        };
        Self { slicing, data, ends, parity, sent: 0 }
    }

    pub(super) fn is_done(&self) -> bool {
        self.sent == self.ends.len() + self.parity.len() / self.slicing.rows
    }

    /// Its next section, which announces the next burst in `delta_t` steps.
    pub(super) fn next_section(&mut self, delta_t: u16) -> Option<Vec<u8>> {
        if self.is_done() {
            return None;
        }
        let (index, rows) = (self.sent, self.slicing.rows);
        self.sent += 1;
        let mut real_time = RealTime {
            delta_t,
            table_boundary: true,
            frame_boundary: self.is_done(),
            address: RealTime::NO_ADDRESS,
        };
        if let Some(number) = index.checked_sub(self.ends.len()) {
            (real_time.address, real_time.table_boundary) = (number * rows, self.is_done());
            let (last, padding_columns) =
                (self.parity.len() / rows - 1, DATA_COLUMNS - self.data.len() / rows);
            let column = ParityColumn {
                number: number as u8,
                last: last as u8,
                padding_columns: padding_columns as u8,
            };
            return Some(mpe::emit_parity(
                &self.parity[number * rows..][..rows],
                column,
                real_time,
            ));
        }
        let start = index.checked_sub(1).map_or(0, |earlier| self.ends[earlier]);
        if self.slicing.parity_percent > 0 {
            (real_time.address, real_time.table_boundary) = (start, self.sent == self.ends.len());
        }
        let packet = &self.data[start..self.ends[index]];
        Some(mpe::emit_datagram(packet, ip::destination_of(packet)?, Some(real_time)))
    }
}

/// Every burst must have a datagram (9.6), and an idle stream has announced one.
fn filler(layout: &StreamLayout) -> Vec<u8> {
    let group = *layout.groups.first().expect("a stream has a group");
    let source: IpAddr =
        if group.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    ip::emit((source, FILLER_PORT).into(), (group, FILLER_PORT).into(), &[], 0)
        .expect("both are of one IP version")
}
