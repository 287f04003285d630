//! The ESG container of TS 102 471, with textual fragments.

use std::borrow::Cow;

use ipdc_wire::{Compression, FormatError};
use nom::multi::{length_count, length_data};
use nom::number::complete::{be_u8, be_u16, be_u24};

use super::fragments::FragmentType;
use crate::binary::{put_variable_length, read, variable_length};

/// Structures, by type and ID.
const FRAGMENT_MANAGEMENT: [u8; 2] = [0x01, 0x00];
const STRING_REPOSITORY: [u8; 2] = [0x02, 0x00];
const DATA_REPOSITORY: [u8; 2] = [0xE0, 0x00];
const INIT_MESSAGE: [u8; 2] = [0xE2, 0x00];

const REFERENCE_FORMAT: u8 = 0x21;
const XML_FRAGMENT: u8 = 0x00;
const BIM: u8 = 0xF1;
const PLAIN_XML: u8 = 0xF3;
const UTF_8: u8 = 0x01;

/// The text of each XML fragment, up to `maximum` bytes in all, the value of `limit`.
pub(super) fn parse<'a>(
    bytes: &'a [u8],
    (limit, maximum): (&'static str, usize),
) -> Result<Vec<Cow<'a, [u8]>>, FormatError> {
    let (_, structures) =
        read("ESG container header", bytes, length_count(be_u8, (be_u8, be_u8, be_u24, be_u24)))?;
    let structure = |[kind, _]: [u8; 2]| {
        let Some(&(_, _, start, length)) = structures.iter().find(|each| each.0 == kind) else {
            return Ok(&[][..]);
        };
        let body = bytes.get(start as usize..(start + length) as usize);
        body.ok_or_else(|| FormatError::new("ESG structure", "overruns its container"))
    };
    if structure(INIT_MESSAGE)?.first() == Some(&BIM) {
        return Err(FormatError::new(
            "EncodingVersion",
            "BiM is not supported; only textual ESGs are",
        ));
    }
    let repository = structure(DATA_REPOSITORY)?;
    let references =
        structure(FRAGMENT_MANAGEMENT)?.get(2..).unwrap_or_default().as_chunks::<8>().0;
    let (mut texts, mut room) = (Vec::new(), maximum);
    for &[_, high, middle, low, ..] in
        references.iter().filter(|reference| reference[0] == XML_FRAGMENT)
    {
        let at = repository
            .get(u32::from_be_bytes([0, high, middle, low]) as usize..)
            .unwrap_or_default();
        let (_, (_, text)) = read("ESG fragment", at, (be_u16, length_data(variable_length)))?;
        let text: Cow<'_, [u8]> = match Compression::sniff(text) {
            Some(Compression::Gzip) => Compression::Gzip.decompress(text, limit, room)?.into(),
            _ => text.into(),
        };
        room = room
            .checked_sub(text.len())
            .ok_or_else(|| FormatError::over_limit("ESG", limit, maximum))?;
        texts.push(text);
    }
    Ok(texts)
}

pub(super) fn emit(
    fragments: &[(FragmentType, String)],
    version: u8,
) -> Result<Vec<u8>, FormatError> {
    let (mut management, mut repository) = (vec![0xFF, REFERENCE_FORMAT], Vec::new());
    for (id, (fragment_type, xml)) in (1..).zip(fragments) {
        management
            .extend([&[XML_FRAGMENT][..], &u24(repository.len()), &[version], &u24(id)].concat());
        repository.extend((*fragment_type as u16).to_be_bytes());
        put_variable_length(xml.len(), &mut repository);
        repository.extend(xml.as_bytes());
    }
    let container = assemble(&[(FRAGMENT_MANAGEMENT, management), (DATA_REPOSITORY, repository)]);
    if container.len() >= 1 << 24 {
        return Err(FormatError::new("ESG container", "is larger than its 24-bit pointers reach"));
    }
    Ok(container)
}

/// The container that says how the others are coded: plain XML in UTF-8, default fragment types.
pub(super) fn emit_init() -> Vec<u8> {
    // No indexing; the DecoderInit starts at byte 4: version 1, two bytes, no prefixes, no types.
    let init = vec![PLAIN_XML, 0x7F, 4, UTF_8, 1, 2, 0, 0];
    assemble(&[(STRING_REPOSITORY, vec![UTF_8]), (INIT_MESSAGE, init)])
}

fn assemble(structures: &[([u8; 2], Vec<u8>)]) -> Vec<u8> {
    let mut out = vec![structures.len() as u8];
    let mut start = 1 + 8 * structures.len();
    for (name, body) in structures {
        out.extend([&name[..], &u24(start), &u24(body.len())].concat());
        start += body.len();
    }
    out.extend(structures.iter().flat_map(|(_, body)| body));
    out
}

const fn u24(value: usize) -> [u8; 3] {
    let [_, bytes @ ..] = (value as u32).to_be_bytes();
    bytes
}
