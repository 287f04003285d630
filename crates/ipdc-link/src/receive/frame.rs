//! One MPE-FEC frame as it comes in: its holes, its repair, and the IP packets that come out of it.

use std::ops::Range;

use super::observation::Outcome;
use crate::ip;
use crate::mpe::ParityColumn;
use crate::reed_solomon::{self, DATA_COLUMNS, PARITY_COLUMNS, ROWS, Repair};

/// The bytes of the largest frame's datagrams.
const MAX_DATA: usize = DATA_COLUMNS * ROWS[3];
/// The buffer grows by so much at a time.
const GROWTH: usize = 8 << 10;

/// IP packets go out in their order. Those before the first hole do so at once, and the others when the frame is closed.
#[derive(Debug, Default)]
pub(super) struct Frame {
    /// With zeros in its holes.
    data: Vec<u8>,
    /// How far it has had no hole, and so has been delivered.
    delivered: usize,
    /// The sections that have come behind a hole.
    held: Vec<Range<usize>>,
    /// Whether the last section of its datagrams has come.
    has_end: bool,
    parity: Option<Parity>,
}

#[derive(Debug)]
struct Parity {
    rows: usize,
    data_columns: usize,
    /// With zeros in the columns that have not come.
    bytes: Vec<u8>,
    /// A bit for each that has.
    columns: u64,
}

impl Frame {
    pub(super) fn memory(&self) -> usize {
        let parity = self.parity.as_ref().map_or(0, |each| each.bytes.capacity());
        self.data.capacity() + parity + self.held.capacity() * size_of::<Range<usize>>()
    }

    /// Whether all its datagrams have come, so that its parity is of no use.
    pub(super) const fn is_whole(&self) -> bool {
        self.has_end && self.held.is_empty()
    }

    /// Takes an IP packet that begins at `address`, behind all that it has. False if that takes more than `room` bytes.
    pub(super) fn add_datagram(
        &mut self,
        address: usize,
        bytes: &[u8],
        is_last: bool,
        room: usize,
        deliver: &mut impl FnMut(&[u8]),
    ) -> bool {
        let end = address + bytes.len();
        let capacity = end.next_multiple_of(GROWTH).max(self.data.capacity());
        if end > MAX_DATA || capacity + (2 * self.held.len() + 4) * size_of::<Range<usize>>() > room
        {
            return false;
        }
        self.data.reserve_exact(capacity - self.data.len());
        self.data.resize(address, 0);
        self.data.extend_from_slice(bytes);
        self.has_end = is_last;
        if address == self.delivered {
            self.delivered = end;
            deliver(bytes);
        } else {
            self.held.push(address..end);
        }
        true
    }

    /// Takes a column of parity, if the whole repair fits `room` bytes. True if that can now fill every hole, and check itself.
    pub(super) fn add_parity(&mut self, column: ParityColumn, bytes: &[u8], room: usize) -> bool {
        let (rows, count) = (bytes.len(), usize::from(column.last) + 1);
        let data_columns = DATA_COLUMNS.saturating_sub(column.padding_columns.into());
        let is_valid = ROWS.contains(&rows)
            && count <= PARITY_COLUMNS
            && column.number <= column.last
            && self.data.len() <= data_columns * rows;
        // The table, the parity, the syndromes, and some lists.
        let needed = (data_columns * rows).max(self.data.capacity())
            + (count + PARITY_COLUMNS + reed_solomon::GROUPS) * rows
            + 2 * GROWTH
            + self.held.capacity() * 64;
        if !is_valid || needed > room {
            return false;
        }
        let parity = self.parity.get_or_insert_with(|| Parity {
            rows,
            data_columns,
            bytes: vec![0; count * rows],
            columns: 0,
        });
        parity.bytes[usize::from(column.number) * rows..][..rows].copy_from_slice(bytes);
        parity.columns |= 1 << column.number;
        let at_hand = parity.columns.count_ones() as usize;
        // No row can lack more than this.
        self.holes(data_columns * rows).iter().map(|hole| hole.len().div_ceil(rows)).sum::<usize>()
            < at_hand
    }

    /// Repairs what can be, and delivers all that has not been.
    pub(super) fn close(mut self, deliver: &mut impl FnMut(&[u8])) -> Outcome {
        let mut outcome = Outcome { repaired: 0, has_loss: !self.is_whole() };
        let repair =
            self.parity.take().filter(|_| outcome.has_loss).and_then(|parity| self.repair(&parity));
        let (holes, (rows, lost_rows)) = repair.unwrap_or_default();
        outcome.has_loss &= holes.is_empty();
        let (mut holes, mut held) = (holes.into_iter().peekable(), self.held.iter().peekable());
        loop {
            if let Some(hole) =
                holes.next_if(|hole| held.peek().is_none_or(|section| hole.start < section.start))
            {
                let is_last = held.peek().is_none();
                let is_sound = |bytes: Range<usize>| !touches(bytes, rows, &lost_rows);
                outcome.has_loss |= !self.walk(hole, is_last, is_sound, &mut |packet| {
                    outcome.repaired += 1;
                    deliver(packet);
                });
            } else if let Some(section) = held.next() {
                deliver(&self.data[section.clone()]);
            } else {
                return outcome;
            }
        }
    }

    /// `end` is that of the last column with datagrams. Only the last section tells where in it the zeros begin.
    fn holes(&self, end: usize) -> Vec<Range<usize>> {
        let starts =
            [self.delivered].into_iter().chain(self.held.iter().map(|section| section.end));
        let ends =
            self.held.iter().map(|section| section.start).chain((!self.has_end).then_some(end));
        starts.zip(ends).map(|(start, end)| start..end).filter(|hole| !hole.is_empty()).collect()
    }

    /// The holes, and the rows in which they stay. `None` if the sections are not of one frame.
    #[expect(clippy::type_complexity, reason = "it is taken apart at once")]
    fn repair(
        &mut self,
        parity: &Parity,
    ) -> Option<(Vec<Range<usize>>, (usize, Vec<Range<usize>>))> {
        let end = parity.data_columns * parity.rows;
        let holes = self.holes(end);
        self.data.reserve_exact(end - self.data.len());
        self.data.resize(end, 0);
        match reed_solomon::repair(
            &mut self.data,
            &holes,
            (&parity.bytes, parity.columns),
            parity.rows,
        ) {
            Repair::Filled { lost_rows } => Some((holes, (parity.rows, lost_rows))),
            Repair::Inconsistent => None,
        }
    }

    /// Delivers the IP packets of a hole, each of which says where the next begins. False if one is lost.
    fn walk(
        &self,
        hole: Range<usize>,
        is_last: bool,
        is_sound: impl Fn(Range<usize>) -> bool,
        deliver: &mut impl FnMut(&[u8]),
    ) -> bool {
        /// The bytes of an IP header up to its length.
        const LENGTH_END: usize = 6;
        let (mut start, mut is_whole) = (hole.start, true);
        while start < hole.end {
            let rest = &self.data[start..hole.end];
            if !is_sound(start..hole.end.min(start + LENGTH_END)) {
                return false;
            }
            let Some(packet) = ip::trimmed(rest) else {
                return is_whole && is_last && rest[0] == 0;
            };
            // With all parity used up, only these checksums would tell a wrong repair.
            if is_sound(start..start + packet.len()) && ip::is_intact(packet) {
                deliver(packet);
            } else {
                is_whole = false;
            }
            start += packet.len();
        }
        is_whole
    }
}

/// Whether any of some bytes of the table is in one of these rows.
fn touches(bytes: Range<usize>, rows: usize, lost_rows: &[Range<usize>]) -> bool {
    lost_rows.iter().any(|lost| {
        let first = bytes.start % rows;
        lost.contains(&first) || (lost.start + rows - first) % rows < bytes.len()
    })
}
