//! The descriptors that IP Datacast needs. All others are kept as bytes.

use std::net::IpAddr;

use super::fields::{Reader, Writer};
use super::target::{bits, prefix};
use super::{Target, Terrestrial, TimeSliceFec};

const TARGET_IPV4: u8 = 0x09;
const TARGET_IPV6: u8 = 0x0A;
const PLATFORM_NAME: u8 = 0x0C;
const PROVIDER_NAME: u8 = 0x0D;
const TARGET_IPV4_SLASH: u8 = 0x0F;
const TARGET_IPV4_SOURCE: u8 = 0x10;
const TARGET_IPV6_SLASH: u8 = 0x11;
const TARGET_IPV6_SOURCE: u8 = 0x12;
const LOCATION: u8 = 0x13;
const NETWORK_NAME: u8 = 0x40;
const SERVICE: u8 = 0x48;
const LINKAGE: u8 = 0x4A;
const STREAM_IDENTIFIER: u8 = 0x52;
const TERRESTRIAL: u8 = 0x5A;
const DATA_BROADCAST: u8 = 0x64;
const DATA_BROADCAST_ID: u8 = 0x66;
const CELL_LIST: u8 = 0x6C;
const CELL_FREQUENCY: u8 = 0x6D;
const TIME_SLICE_FEC: u8 = 0x77;

/// The values of `data_broadcast_id`. The second is also the INT's `linkage_type`.
const MPE: u16 = 0x05;
const INT: u16 = 0x0B;

/// In the INT, the tags below 0x40 have other meanings than elsewhere (8.4.5.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Si,
    Int,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(
    feature = "settings",
    derive(serde::Serialize),
    serde(tag = "descriptor", rename_all = "snake_case")
)]
pub enum Descriptor {
    NetworkName {
        name: String,
    },
    Service {
        service_type: u8,
        provider: String,
        name: String,
    },
    /// A linkage descriptor that leads to the service with the INT. Each platform has its first name.
    IntLinkage {
        transport_stream_id: u16,
        original_network_id: u16,
        service_id: u16,
        platforms: Vec<(u32, String, String)>,
    },
    StreamIdentifier {
        component_tag: u8,
    },
    Terrestrial(Terrestrial),
    /// A data broadcast descriptor of MPE.
    MpeBroadcast {
        component_tag: u8,
        selector: [u8; 2],
        language: String,
        text: String,
    },
    /// A data broadcast ID descriptor of MPE.
    MpeStream,
    /// A data broadcast ID descriptor of an INT.
    IntStream {
        platforms: Vec<Platform>,
    },
    /// A cell list with one cell. Its south-west corner and its extent are in units of 90 and 180 degrees / 2^15.
    Cell {
        cell_id: u16,
        corner: [i16; 2],
        extent: [u16; 2],
    },
    /// A cell frequency link with one cell.
    CellFrequency {
        cell_id: u16,
        frequency_hz: u64,
    },
    TimeSliceFec(TimeSliceFec),
    PlatformName {
        language: String,
        name: String,
    },
    ProviderName {
        language: String,
        name: String,
    },
    /// Any of the six that name IP addresses. All are of one IP version, and they are written without their sources.
    Targets {
        addresses: Vec<Target>,
    },
    Location(Location),
    Other {
        tag: u8,
        #[cfg_attr(feature = "settings", serde(rename = "length", serialize_with = "length"))]
        body: Vec<u8>,
    },
}

#[cfg(feature = "settings")]
fn length<S: serde::Serializer>(body: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_u64(body.len() as u64)
}

/// An INT that a stream carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Platform {
    pub platform_id: u32,
    pub action_type: u8,
    /// The INT's, if the PMT follows that.
    pub version: Option<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Location {
    pub network_id: u16,
    pub original_network_id: u16,
    pub transport_stream_id: u16,
    pub service_id: u16,
    pub component_tag: u8,
}

impl Descriptor {
    /// One that is shorter than its kind needs is kept as bytes, so that it costs no other.
    pub(super) fn read_loop(mut input: Reader<'_>, scope: Scope) -> Option<Vec<Self>> {
        input.all(|input| {
            let (tag, body) = (input.byte()?, input.short()?.0);
            let known = match scope {
                Scope::Int if tag < 0x40 => Self::read_of_int(tag, &mut Reader(body)),
                _ => Self::read_of_si(tag, &mut Reader(body)),
            };
            Some(known.unwrap_or_else(|| Self::Other { tag, body: body.to_vec() }))
        })
    }

    fn read_of_int(tag: u8, input: &mut Reader<'_>) -> Option<Self> {
        let is_ipv4 = matches!(tag, TARGET_IPV4 | TARGET_IPV4_SLASH | TARGET_IPV4_SOURCE);
        let address = |input: &mut Reader<'_>| match is_ipv4 {
            true => input.take::<4>().map(IpAddr::from),
            false => input.take::<16>().map(IpAddr::from),
        };
        let slashed = |input: &mut Reader<'_>, source| {
            Some(Target { address: address(input)?, mask: prefix(input.byte()?), source })
        };
        Some(match tag {
            PLATFORM_NAME => Self::PlatformName { language: input.language()?, name: input.text() },
            PROVIDER_NAME => Self::ProviderName { language: input.language()?, name: input.text() },
            TARGET_IPV4 | TARGET_IPV6 => {
                let mask = bits(address(input)?);
                Self::Targets {
                    addresses: input.all(|input| {
                        Some(Target { address: address(input)?, mask, source: None })
                    })?,
                }
            }
            TARGET_IPV4_SLASH | TARGET_IPV6_SLASH => {
                Self::Targets { addresses: input.all(|input| slashed(input, None))? }
            }
            TARGET_IPV4_SOURCE | TARGET_IPV6_SOURCE => Self::Targets {
                addresses: input.all(|input| {
                    let source = (address(input)?, input.byte()?);
                    slashed(input, Some(source))
                })?,
            },
            LOCATION => Self::Location(Location {
                network_id: input.word()?,
                original_network_id: input.word()?,
                transport_stream_id: input.word()?,
                service_id: input.word()?,
                component_tag: input.byte()?,
            }),
            _ => return None,
        })
    }

    fn read_of_si(tag: u8, input: &mut Reader<'_>) -> Option<Self> {
        let frequency =
            |input: &mut Reader<'_>| Some(10 * u64::from(u32::from_be_bytes(input.take()?)));
        Some(match tag {
            NETWORK_NAME => Self::NetworkName { name: input.text() },
            SERVICE => Self::Service {
                service_type: input.byte()?,
                provider: input.short()?.text(),
                name: input.short()?.text(),
            },
            LINKAGE => {
                let (transport_stream_id, original_network_id, service_id) =
                    (input.word()?, input.word()?, input.word()?);
                input.byte().filter(|&linkage_type| u16::from(linkage_type) == INT)?;
                let platforms = input.short()?.all(|input| {
                    let (id, mut names) = (input.three_bytes()?, input.short()?);
                    let first = names
                        .language()
                        .and_then(|language| Some((language, names.short()?.text())));
                    let (language, name) = first.unwrap_or_default();
                    Some((id, language, name))
                })?;
                Self::IntLinkage { transport_stream_id, original_network_id, service_id, platforms }
            }
            STREAM_IDENTIFIER => Self::StreamIdentifier { component_tag: input.byte()? },
            TERRESTRIAL => {
                let (frequency_hz, [a, b, c]) = (frequency(input)?, input.take()?);
                Self::Terrestrial(Terrestrial {
                    frequency_hz,
                    bandwidth_mhz: 8 - (a >> 5),
                    is_high_priority: a & 0x10 != 0,
                    // Here a zero says that it is used.
                    time_slicing: a & 0x08 == 0,
                    mpe_fec: a & 0x04 == 0,
                    constellation: b >> 6,
                    hierarchy: b >> 3 & 7,
                    code_rate_hp: b & 7,
                    code_rate_lp: c >> 5,
                    guard_interval: c >> 3 & 3,
                    transmission_mode: c >> 1 & 3,
                })
            }
            DATA_BROADCAST if input.word()? == MPE => Self::MpeBroadcast {
                component_tag: input.byte()?,
                selector: input.short()?.take()?,
                language: input.language()?,
                text: input.short()?.text(),
            },
            DATA_BROADCAST_ID => match input.word()? {
                MPE => Self::MpeStream,
                INT => Self::IntStream {
                    platforms: input.short()?.all(|input| {
                        let (platform_id, [action_type, flags]) =
                            (input.three_bytes()?, input.take()?);
                        Some(Platform {
                            platform_id,
                            action_type,
                            version: (flags & 0x20 != 0).then_some(flags & 0x1F),
                        })
                    })?,
                },
                _ => return None,
            },
            CELL_LIST if input.0.len() == 10 => {
                let (cell_id, corner, extent) = (
                    input.word()?,
                    [input.word()? as i16, input.word()? as i16],
                    input.three_bytes()?,
                );
                Self::Cell {
                    cell_id,
                    corner,
                    extent: [(extent >> 12) as u16, extent as u16 & 0x0FFF],
                }
            }
            CELL_FREQUENCY if input.0.len() == 7 => {
                Self::CellFrequency { cell_id: input.word()?, frequency_hz: frequency(input)? }
            }
            TIME_SLICE_FEC => {
                // Under any other time_slice_fec_id, the fields have no defined meaning.
                let [flags, duration, rate] =
                    input.take::<3>().filter(|[.., id]| id & 0x0F == 0)?;
                Self::TimeSliceFec(TimeSliceFec {
                    time_slicing: flags & 0x80 != 0,
                    mpe_fec: flags >> 5 & 3 == 1,
                    rows: 256 * (usize::from(flags & 7) + 1),
                    max_burst_duration_ms: 20 * (u16::from(duration) + 1),
                    max_average_kbps: 16 << (rate >> 4),
                })
            }
            _ => return None,
        })
    }

    pub(super) fn write(&self, out: &mut Writer) {
        let mut body = Writer::default();
        let (tag, _) = self.write_body(&mut body);
        out.put([tag]).short(|out| out.put(body.0));
    }

    /// Returns its tag.
    fn write_body<'a>(&self, out: &'a mut Writer) -> (u8, &'a mut Writer) {
        let frequency = |hertz: u64| ((hertz / 10) as u32).to_be_bytes();
        match self {
            Self::NetworkName { name } => (NETWORK_NAME, out.text(name)),
            Self::Service { service_type, provider, name } => (
                SERVICE,
                out.put([*service_type])
                    .short(|out| out.text(provider))
                    .short(|out| out.text(name)),
            ),
            Self::IntLinkage {
                transport_stream_id,
                original_network_id,
                service_id,
                platforms,
            } => {
                out.word(*transport_stream_id)
                    .word(*original_network_id)
                    .word(*service_id)
                    .put([INT as u8]);
                let platforms = out.short(|out| {
                    for (id, language, name) in platforms {
                        out.three_bytes(*id)
                            .short(|out| out.put(language).short(|out| out.text(name)));
                    }
                    out
                });
                (LINKAGE, platforms)
            }
            Self::StreamIdentifier { component_tag } => {
                (STREAM_IDENTIFIER, out.put([*component_tag]))
            }
            Self::Terrestrial(each) => {
                let uses = u8::from(!each.time_slicing) << 3 | u8::from(!each.mpe_fec) << 2;
                let codes = [
                    (8 - each.bandwidth_mhz) << 5
                        | u8::from(each.is_high_priority) << 4
                        | uses
                        | 0x03,
                    each.constellation << 6 | each.hierarchy << 3 | each.code_rate_hp,
                    each.code_rate_lp << 5 | each.guard_interval << 3 | each.transmission_mode << 1,
                ];
                (TERRESTRIAL, out.put(frequency(each.frequency_hz)).put(codes).put([0xFF; 4]))
            }
            Self::MpeBroadcast { component_tag, selector, language, text } => {
                out.word(MPE).put([*component_tag]).short(|out| out.put(selector));
                (DATA_BROADCAST, out.put(language).short(|out| out.text(text)))
            }
            Self::MpeStream => (DATA_BROADCAST_ID, out.word(MPE)),
            Self::IntStream { platforms } => {
                let platforms = out.word(INT).short(|out| {
                    for each in platforms {
                        let flags = each.version.map_or(0xC0, |version| 0xE0 | version);
                        out.three_bytes(each.platform_id).put([each.action_type, flags]);
                    }
                    out
                });
                (DATA_BROADCAST_ID, platforms)
            }
            Self::Cell { cell_id, corner, extent } => {
                out.word(*cell_id).word(corner[0] as u16).word(corner[1] as u16);
                (
                    CELL_LIST,
                    out.three_bytes(u32::from(extent[0]) << 12 | u32::from(extent[1])).put([0]),
                )
            }
            Self::CellFrequency { cell_id, frequency_hz } => {
                (CELL_FREQUENCY, out.word(*cell_id).put(frequency(*frequency_hz)).put([0]))
            }
            Self::TimeSliceFec(each) => {
                let flags = u8::from(each.time_slicing) << 7
                    | u8::from(each.mpe_fec) << 5
                    | 0x18
                    | (each.rows / 256 - 1) as u8;
                let (duration, rate) =
                    (each.max_burst_duration_ms / 20 - 1, (each.max_average_kbps / 16).ilog2());
                (TIME_SLICE_FEC, out.put([flags, duration as u8, (rate << 4) as u8]))
            }
            Self::PlatformName { language, name } => (PLATFORM_NAME, out.put(language).text(name)),
            Self::ProviderName { language, name } => (PROVIDER_NAME, out.put(language).text(name)),
            Self::Targets { addresses } => {
                let is_ipv4 = addresses.iter().all(|each| each.address.is_ipv4());
                for Target { address, mask, .. } in addresses {
                    out.put(&bits(*address).to_be_bytes()[..if is_ipv4 { 4 } else { 16 }])
                        .put([mask.leading_ones() as u8]);
                }
                (if is_ipv4 { TARGET_IPV4_SLASH } else { TARGET_IPV6_SLASH }, out)
            }
            Self::Location(each) => {
                out.word(each.network_id)
                    .word(each.original_network_id)
                    .word(each.transport_stream_id);
                (LOCATION, out.word(each.service_id).put([each.component_tag]))
            }
            Self::Other { tag, body } => (*tag, out.put(body)),
        }
    }
}
