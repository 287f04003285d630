//! The tables that lead from a network to an IP address: PSI (ISO/IEC 13818-1), SI (EN 300 468) and the INT (EN 301 192, 8).
//!
//! A field has the name that its standard gives it.

mod delivery;
mod descriptors;
mod fields;
mod target;

pub use delivery::{Terrestrial, TimeSliceFec};
use descriptors::Scope;
pub use descriptors::{Descriptor, Location, Platform};
use fields::{Reader, Writer};
use ipdc_wire::{FormatError, Timestamp};
pub use target::Target;

use crate::Pid;
use crate::section::{self, CRC_SIZE};

const PAT: u8 = 0x00;
const PMT: u8 = 0x02;
const NIT: u8 = 0x40;
const SDT: u8 = 0x42;
const INT: u8 = 0x4C;
const TDT: u8 = 0x70;

/// The `action_type` of an INT that gives the locations of streams.
pub(crate) const LOCATE: u8 = 1;
/// The Modified Julian Date of 1970-01-01.
const MJD_OF_1970: i64 = 40_587;
const DAY: i64 = 86_400;

/// One section of a table.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Table {
    #[cfg_attr(feature = "settings", serde(flatten))]
    pub content: Content,
    pub version: u8,
    pub section_number: u8,
    pub last_section_number: u8,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(
    feature = "settings",
    derive(serde::Serialize),
    serde(tag = "table", rename_all = "UPPERCASE")
)]
pub enum Content {
    /// The program 0 stands for the NIT.
    Pat {
        transport_stream_id: u16,
        programs: Vec<Program>,
    },
    Pmt {
        service_id: u16,
        descriptors: Vec<Descriptor>,
        components: Vec<Component>,
    },
    Nit {
        network_id: u16,
        descriptors: Vec<Descriptor>,
        transport_streams: Vec<TransportStream>,
    },
    Sdt {
        transport_stream_id: u16,
        original_network_id: u16,
        services: Vec<Service>,
    },
    Int {
        platform_id: u32,
        action_type: u8,
        descriptors: Vec<Descriptor>,
        entries: Vec<Entry>,
    },
    Tdt {
        time: Timestamp,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Program {
    pub service_id: u16,
    pub pid: Pid,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Component {
    pub stream_type: u8,
    pub pid: Pid,
    pub descriptors: Vec<Descriptor>,
}

impl Component {
    pub(crate) const PRIVATE_SECTIONS: u8 = 0x05;
    pub(crate) const PLAIN_MPE: u8 = 0x0D;
    /// MPE with time slicing or MPE-FEC (9.6).
    pub(crate) const DVB_H: u8 = 0x90;
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct TransportStream {
    pub transport_stream_id: u16,
    pub original_network_id: u16,
    pub descriptors: Vec<Descriptor>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Service {
    pub service_id: u16,
    pub descriptors: Vec<Descriptor>,
}

/// Some addresses, and where they are. Without a target it is for every address.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Entry {
    pub target: Vec<Descriptor>,
    pub operational: Vec<Descriptor>,
}

impl Content {
    pub const fn name(&self) -> &'static str {
        match self {
            Self::Pat { .. } => "PAT",
            Self::Pmt { .. } => "PMT",
            Self::Nit { .. } => "NIT",
            Self::Sdt { .. } => "SDT",
            Self::Int { .. } => "INT",
            Self::Tdt { .. } => "TDT",
        }
    }

    /// What tells two tables of one kind apart.
    pub(crate) fn id(&self) -> u32 {
        match *self {
            Self::Pmt { service_id, .. } => service_id.into(),
            Self::Int { platform_id, action_type, .. } => {
                u32::from(action_type) << 24 | platform_id
            }
            _ => 0,
        }
    }
}

impl Table {
    /// A table of one section.
    pub const fn new(content: Content, version: u8) -> Self {
        Self { content, version, section_number: 0, last_section_number: 0 }
    }

    /// Whether a section with this table ID on this PID is one of those here.
    pub(crate) const fn is_known(pid: Pid, table_id: u8) -> bool {
        matches!(
            (pid, table_id),
            (Pid::PAT, PAT) | (Pid::NIT, NIT) | (Pid::SDT, SDT) | (Pid::TDT, TDT) | (_, PMT | INT)
        )
    }

    pub(crate) fn is_int(section: &[u8]) -> bool {
        section.first() == Some(&INT)
    }

    /// Reads a section. `None` if it is of another table, or not yet in force.
    ///
    /// # Errors
    /// If its CRC is wrong, or its lengths do not add up.
    pub fn parse(section: &[u8]) -> Result<Option<Self>, FormatError> {
        let overrun = || FormatError::new("section", "has lengths that do not add up");
        let (&table_id, _) = section.split_first().ok_or_else(overrun)?;
        if table_id == TDT {
            let time = section.get(section::HEAD..).and_then(read_time);
            let time = time.ok_or_else(|| FormatError::new("TDT", "has no valid time"))?;
            return Ok(Some(Self::new(Content::Tdt { time }, 0)));
        }
        if ![PAT, PMT, NIT, SDT, INT].contains(&table_id) {
            return Ok(None);
        }
        if !section::is_intact(section) {
            return Err(FormatError::new("section", "has a wrong CRC"));
        }
        let mut input = Reader(&section[section::HEAD..section.len() - CRC_SIZE]);
        let [high, low, version, section_number, last_section_number] =
            input.take().ok_or_else(overrun)?;
        let content =
            read_content(table_id, u16::from_be_bytes([high, low]), input).ok_or_else(overrun)?;
        let table =
            Self { content, version: version >> 1 & 0x1F, section_number, last_section_number };
        Ok((version & 1 == 1).then_some(table))
    }

    /// Writes it, with every reserved bit set.
    pub fn emit(&self) -> Vec<u8> {
        let mut body = Writer::default();
        let (table_id, extension) = write_content(&self.content, &mut body);
        if table_id == TDT {
            return [&[TDT, 0x70, body.0.len() as u8][..], &body.0].concat();
        }
        // In SI the bit after the syntax indicator is reserved, and in PSI it is zero.
        let flags = if table_id < NIT { 0xB } else { 0xF };
        let numbers = [0xC1 | self.version << 1, self.section_number, self.last_section_number];
        section::emit(table_id, flags, &[&extension.to_be_bytes(), &numbers, &body.0])
    }
}

/// The sections of a file that has nothing else, one after the other. `None` if it is no such file.
pub fn split_sections(mut bytes: &[u8]) -> Option<Vec<&[u8]>> {
    let mut sections = Vec::new();
    while !bytes.is_empty() {
        sections.push(bytes.split_off(..section::length_of(bytes)?)?);
    }
    sections
        .iter()
        .any(|each| section::has_crc(each) && section::is_intact(each))
        .then_some(sections)
}

fn read_content(table_id: u8, extension: u16, mut input: Reader<'_>) -> Option<Content> {
    let descriptors =
        |input: &mut Reader<'_>, scope| Descriptor::read_loop(input.counted()?, scope);
    Some(match table_id {
        PAT => Content::Pat {
            transport_stream_id: extension,
            programs: input.all(|input| {
                Some(Program { service_id: input.word()?, pid: Pid::from_field(input.word()?) })
            })?,
        },
        PMT => Content::Pmt {
            service_id: extension,
            descriptors: descriptors(input.skip(2)?, Scope::Si)?,
            components: input.all(|input| {
                let (stream_type, pid) = (input.byte()?, Pid::from_field(input.word()?));
                Some(Component { stream_type, pid, descriptors: descriptors(input, Scope::Si)? })
            })?,
        },
        NIT => Content::Nit {
            network_id: extension,
            descriptors: descriptors(&mut input, Scope::Si)?,
            transport_streams: input.counted()?.all(|input| {
                let (transport_stream_id, original_network_id) = (input.word()?, input.word()?);
                Some(TransportStream {
                    transport_stream_id,
                    original_network_id,
                    descriptors: descriptors(input, Scope::Si)?,
                })
            })?,
        },
        SDT => Content::Sdt {
            transport_stream_id: extension,
            original_network_id: input.word()?,
            services: input.skip(1)?.all(|input| {
                Some(Service {
                    service_id: input.word()?,
                    descriptors: descriptors(input.skip(1)?, Scope::Si)?,
                })
            })?,
        },
        _ => Content::Int {
            action_type: (extension >> 8) as u8,
            platform_id: input.three_bytes()?,
            descriptors: descriptors(input.skip(1)?, Scope::Int)?,
            entries: input.all(|input| {
                Some(Entry {
                    target: descriptors(input, Scope::Int)?,
                    operational: descriptors(input, Scope::Int)?,
                })
            })?,
        },
    })
}

/// Returns the table ID, and the 16 bits that follow the length.
fn write_content(content: &Content, out: &mut Writer) -> (u8, u16) {
    const RESERVED: u8 = 0xF;
    /// Running, and not scrambled.
    const RUNNING: u8 = 0x8;
    let write_loop = |out: &mut Writer, flags: u8, descriptors: &[Descriptor]| {
        out.counted(flags, |out| descriptors.iter().for_each(|each| each.write(out)));
    };
    match content {
        Content::Pat { transport_stream_id, programs } => {
            programs.iter().for_each(|each| out.word(each.service_id).pid(each.pid));
            (PAT, *transport_stream_id)
        }
        Content::Pmt { service_id, descriptors, components } => {
            // It has no clock reference.
            out.pid(Pid::NULL);
            write_loop(out, RESERVED, descriptors);
            for Component { stream_type, pid, descriptors } in components {
                out.put([*stream_type]).pid(*pid);
                write_loop(out, RESERVED, descriptors);
            }
            (PMT, *service_id)
        }
        Content::Nit { network_id, descriptors, transport_streams } => {
            write_loop(out, RESERVED, descriptors);
            out.counted(RESERVED, |out| {
                for each in transport_streams {
                    write_loop(
                        out.word(each.transport_stream_id).word(each.original_network_id),
                        RESERVED,
                        &each.descriptors,
                    );
                }
            });
            (NIT, *network_id)
        }
        Content::Sdt { transport_stream_id, original_network_id, services } => {
            out.word(*original_network_id).put([0xFF]);
            for each in services {
                // It has no EIT.
                write_loop(out.word(each.service_id).put([0xFC]), RUNNING, &each.descriptors);
            }
            (SDT, *transport_stream_id)
        }
        Content::Int { platform_id, action_type, descriptors, entries } => {
            let [_, a, b, c] = platform_id.to_be_bytes();
            // The last byte is its processing order.
            write_loop(out.put([a, b, c, 0]), RESERVED, descriptors);
            for Entry { target, operational } in entries {
                write_loop(out, RESERVED, target);
                write_loop(out, RESERVED, operational);
            }
            (INT, u16::from_be_bytes([*action_type, a ^ b ^ c]))
        }
        Content::Tdt { time } => {
            let (day, second) =
                (time.unix_seconds().div_euclid(DAY), time.unix_seconds().rem_euclid(DAY));
            let digits = [second / 3600, second / 60 % 60, second % 60]
                .map(|each| (each / 10 * 16 + each % 10) as u8);
            out.word((MJD_OF_1970 + day) as u16).put(digits);
            (TDT, 0)
        }
    }
}

/// The date has 16 bits, which run out in 2038. One before 1970 is therefore read as one after that.
fn read_time(bytes: &[u8]) -> Option<Timestamp> {
    let [high, low, hour, minute, second] = *bytes.first_chunk()?;
    let day = (i64::from(u16::from_be_bytes([high, low])) - MJD_OF_1970).rem_euclid(1 << 16);
    let decimal = |digits: u8, limit: u8| {
        let value = (digits >> 4) * 10 + (digits & 0x0F);
        (digits & 0x0F < 10 && value < limit).then_some(i64::from(value))
    };
    Some(Timestamp::from_unix_seconds(
        day * DAY + decimal(hour, 24)? * 3600 + decimal(minute, 60)? * 60 + decimal(second, 61)?,
    ))
}
