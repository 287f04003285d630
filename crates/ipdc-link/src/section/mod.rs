//! Sections, in which tables and datagrams travel (ISO/IEC 13818-1, 2.4.4).

mod assembler;
mod writer;

pub(crate) use assembler::{Assembler, Continuity};
use crc::{CRC_32_MPEG_2, Crc, Table};
pub(crate) use writer::SectionWriter;

static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_MPEG_2);

/// The table ID, and the flags with the length.
pub(crate) const HEAD: usize = 3;
pub(crate) const CRC_SIZE: usize = 4;
pub(crate) const MAX_SECTION: usize = 4096;

/// The length of the section that begins with these bytes.
pub(crate) fn length_of(start: &[u8]) -> Option<usize> {
    let [_, high, low] = *start.first_chunk()?;
    Some(HEAD + usize::from(u16::from_be_bytes([high & 0x0F, low])))
}

/// Whether its syntax indicator says that it ends in a CRC.
pub(crate) fn has_crc(section: &[u8]) -> bool {
    section.get(1).is_some_and(|flags| flags & 0x80 != 0)
}

pub(crate) fn checksum(bytes: &[u8]) -> u32 {
    CRC.checksum(bytes)
}

/// Whether it ends in the right CRC.
pub(crate) fn is_intact(section: &[u8]) -> bool {
    section.len() >= HEAD + CRC_SIZE && checksum(section) == 0
}

/// A section with a CRC. `flags` are the four bits before its length.
pub(crate) fn emit(table_id: u8, flags: u8, body: &[&[u8]]) -> Vec<u8> {
    let length = body.iter().map(|each| each.len()).sum::<usize>() + CRC_SIZE;
    let mut section = Vec::with_capacity(HEAD + length);
    section.extend([table_id, flags << 4 | (length >> 8) as u8, length as u8]);
    body.iter().for_each(|each| section.extend_from_slice(each));
    section.extend(checksum(&section).to_be_bytes());
    section
}

#[test]
fn the_crc_is_that_of_mpeg() {
    assert_eq!(checksum(b"123456789"), 0x0376_E6E7);
}
