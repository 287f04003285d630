//! Packets into sections, under loss and duplicates.

use super::{HEAD, MAX_SECTION, checksum, length_of};
use crate::packet::{Header, STUFFING};

/// How a packet follows the last one of its PID.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Continuity {
    InOrder,
    Doubled,
    /// It says that it follows no other, as when another sender has taken over.
    Restarted,
    /// At least so many are missing before it. The counter has only four bits.
    Lost(u8),
}

/// Puts together the sections of one PID. `T` says when a packet came.
#[derive(Debug)]
pub(crate) struct Assembler<T> {
    /// The last packet's counter, and a digest of its payload's start.
    last: Option<(u8, u32)>,
    /// The section that has been begun, and when.
    section: Vec<u8>,
    began: Option<T>,
}

impl<T: Copy> Assembler<T> {
    pub(crate) const fn new() -> Self {
        Self { last: None, section: Vec::new(), began: None }
    }

    pub(crate) const fn memory(&self) -> usize {
        self.section.capacity()
    }

    /// Takes a packet's payload, and hands over each section that it completes, with the time of its first byte.
    pub(crate) fn push(
        &mut self,
        (header, payload): (Header, &[u8]),
        now: T,
        deliver: &mut impl FnMut(T, &[u8]),
    ) -> Continuity {
        let continuity = self.follow(header, payload);
        if continuity == Continuity::Doubled {
            return continuity;
        }
        if continuity != Continuity::InOrder {
            self.began = None;
        }
        if !header.has_start {
            self.append(payload, deliver);
            return continuity;
        }
        let split = payload
            .split_first()
            .and_then(|(&pointer, rest)| rest.split_at_checked(pointer.into()));
        let (tail, mut rest) = split.unwrap_or_default();
        self.append(tail, deliver);
        self.began = None;
        while rest.first().is_some_and(|&table_id| table_id != STUFFING) {
            self.section.clear();
            self.began = Some(now);
            rest = self.append(rest, deliver);
        }
        continuity
    }

    fn follow(&mut self, header: Header, payload: &[u8]) -> Continuity {
        // After 15 lost packets the counter is the same too, but the content is not.
        let digest = checksum(&payload[..payload.len().min(32)]);
        match self.last.replace((header.counter, digest)) {
            Some(last) if last == (header.counter, digest) => Continuity::Doubled,
            Some(_) if header.is_discontinuous => Continuity::Restarted,
            Some((counter, _)) if (counter + 1) % 16 != header.counter => {
                Continuity::Lost((header.counter + 15 - counter) % 16)
            }
            _ => Continuity::InOrder,
        }
    }

    /// Adds bytes to the section that has been begun, and returns those behind its end.
    fn append<'a>(&mut self, mut bytes: &'a [u8], deliver: &mut impl FnMut(T, &[u8])) -> &'a [u8] {
        while let Some(began) = self.began {
            let length = length_of(&self.section).unwrap_or(HEAD);
            if length > MAX_SECTION {
                self.began = None;
            } else if self.section.len() == length {
                self.began = None;
                deliver(began, &self.section);
                return bytes;
            } else if bytes.is_empty() {
                break;
            } else {
                let (piece, rest) = bytes.split_at(bytes.len().min(length - self.section.len()));
                self.section.reserve_exact(length - self.section.len());
                self.section.extend_from_slice(piece);
                bytes = rest;
            }
        }
        &[]
    }
}

#[test]
fn sections_of_any_length_come_out_as_they_went_in() {
    let mut rng = fastrand::Rng::with_seed(1);
    let lengths = (0..400).chain([4089]).chain((0..400).rev());
    let sections =
        Vec::from_iter(lengths.map(|length| super::emit(0x3E, 0xB, &[&vec![rng.u8(..); length]])));
    // Alone, and back to back.
    for run in [1, sections.len()] {
        let (mut writer, mut assembler) =
            (super::SectionWriter::new(crate::Pid(0x102)), Assembler::new());
        let mut read = Vec::new();
        for mut source in sections.chunks(run).map(|each| each.iter().cloned()) {
            while let Some(packet) = writer.write(|| source.next()) {
                let (header, payload) = Header::parse(&packet);
                for expected in [Continuity::InOrder, Continuity::Doubled] {
                    let deliver = &mut |(), section: &[u8]| read.push(section.to_vec());
                    assert_eq!(assembler.push((header, payload.unwrap()), (), deliver), expected);
                }
            }
        }
        assert!(read == sections);
    }
}
