//! The tables that have been heard, and what they say: which PID has an address, and how it is sent.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::stream::Signalling;
use crate::Pid;
use crate::tables::{
    Component, Content, Descriptor, Entry, LOCATE, Location, Table, Terrestrial, TimeSliceFec,
};

/// About what a table takes in memory for each byte of its section, at most.
const COST_FACTOR: usize = 8;

/// A table's name and ID, and the number of a section.
type Key = (&'static str, u32, u8);

#[derive(Debug, Default, Clone)]
pub(super) struct Directory {
    /// Each with its PID, its CRC, and what it costs.
    tables: BTreeMap<Key, (Pid, Table, [u8; 4], usize)>,
    memory: usize,
}

impl Directory {
    pub(super) const fn memory(&self) -> usize {
        self.memory
    }

    /// Whether it has this very section, which then need not be read.
    pub(super) fn has(&self, section: &[u8]) -> bool {
        self.tables.values().any(|(_, _, crc, _)| section.ends_with(crc))
    }

    /// Keeps a table that has been read from `section`, if all fit `room` bytes.
    pub(super) fn insert(&mut self, pid: Pid, table: Table, section: &[u8], room: usize) {
        let Some(&crc) = section.last_chunk() else { return };
        let key = (table.content.name(), table.content.id(), table.section_number);
        let has_program = |id: u32| match &table.content {
            Content::Pat { programs, .. } if table.last_section_number == 0 => {
                programs.iter().any(|each| u32::from(each.service_id) == id)
            }
            _ => true,
        };
        // A new version ends all sections of the old one, and a PAT the services that it no longer has.
        self.tables.retain(|&(name, id, number), (_, held, ..)| {
            match (name, id) == (key.0, key.1) {
                true => number != key.2 && held.version == table.version,
                false => name != "PMT" || has_program(id),
            }
        });
        self.memory = self.tables.values().map(|&(.., cost)| cost).sum();
        let cost = size_of::<Table>() + COST_FACTOR * section.len();
        if self.memory + cost <= room {
            self.memory += cost;
            self.tables.insert(key, (pid, table, crc, cost));
        }
    }

    fn contents(&self) -> impl Iterator<Item = &Content> {
        self.tables.values().map(|(_, table, ..)| &table.content)
    }

    fn transport_stream_id(&self) -> Option<u16> {
        self.contents().find_map(|content| match *content {
            Content::Pat { transport_stream_id, .. } => Some(transport_stream_id),
            _ => None,
        })
    }

    /// Each component, with its service.
    fn components(&self) -> impl Iterator<Item = (u16, &Component)> {
        let of_services = self.contents().filter_map(|content| match content {
            Content::Pmt { service_id, components, .. } => {
                Some(components.iter().map(|each| (*service_id, each)))
            }
            _ => None,
        });
        of_services.flatten()
    }

    /// The PIDs of the tables that lead to the streams.
    pub(super) fn table_pids(&self) -> impl Iterator<Item = Pid> {
        let programs = self.contents().flat_map(|content| match content {
            Content::Pat { programs, .. } => &programs[..],
            _ => &[],
        });
        let is_int = |each: &&Component| {
            each.descriptors.iter().any(|each| matches!(each, Descriptor::IntStream { .. }))
        };
        let ints = self.components().map(|(_, each)| each).filter(is_int);
        [Pid::PAT, Pid::NIT]
            .into_iter()
            .chain(programs.map(|each| each.pid))
            .chain(ints.map(|each| each.pid))
    }

    /// The PIDs that a PMT says have MPE.
    pub(super) fn mpe_pids(&self) -> impl Iterator<Item = Pid> {
        let is_mpe = |each: &&Component| {
            let is_int =
                each.descriptors.iter().any(|each| matches!(each, Descriptor::IntStream { .. }));
            !is_int
                && ([Component::PLAIN_MPE, Component::DVB_H].contains(&each.stream_type)
                    || each.descriptors.contains(&Descriptor::MpeStream))
        };
        self.components().map(|(_, each)| each).filter(is_mpe).map(|each| each.pid)
    }

    /// Whether a PMT names an INT, or a version of it, that has not been heard.
    pub(super) fn lacks_int(&self) -> bool {
        let mut named =
            self.components().flat_map(|(_, each)| &each.descriptors).flat_map(|descriptor| {
                match descriptor {
                    Descriptor::IntStream { platforms } => &platforms[..],
                    _ => &[],
                }
            });
        named.any(|platform| {
            let id = u32::from(LOCATE) << 24 | platform.platform_id;
            let held = self.tables.get(&("INT", id, 0));
            platform.action_type == LOCATE
                && held.is_none_or(|(_, table, ..)| {
                    platform.version.is_some_and(|each| each != table.version)
                })
        })
    }

    /// The PIDs that the INT gives for an address.
    pub(super) fn pids_of(&self, address: IpAddr) -> Vec<Pid> {
        let is_for_it = |entry: &Entry| {
            let has_it = |each: &Descriptor| matches!(each, Descriptor::Targets { addresses } if addresses.iter().any(|each| each.contains(address)));
            entry.target.is_empty() || entry.target.iter().any(has_it)
        };
        self.located(is_for_it).into_iter().map(|(pid, _)| pid).collect()
    }

    /// How a PID is sent. The INT stands over the NIT (9.5).
    pub(super) fn signalling_of(&self, pid: Pid) -> Signalling {
        let stream_type =
            self.components().find(|(_, each)| each.pid == pid).map(|(_, each)| each.stream_type);
        let of_int = self
            .located(|_| true)
            .into_iter()
            .find_map(|(each, parameters)| parameters.filter(|_| each == pid));
        let of_nit = || {
            self.nit_descriptors()
                .filter_map(time_slice_fec)
                .last()
                .filter(|_| stream_type == Some(Component::DVB_H))
        };
        match of_int.or_else(of_nit) {
            Some(parameters) if parameters.time_slicing || parameters.mpe_fec => {
                Signalling::Known(parameters)
            }
            Some(_) => Signalling::Plain,
            // Some encapsulators give this type to a sliced stream too, whose parity then still serves.
            None => Signalling::Unknown,
        }
    }

    /// The modulation that the NIT gives for this transport stream.
    pub(super) fn terrestrial(&self) -> Option<Terrestrial> {
        self.nit_descriptors().find_map(|each| match each {
            Descriptor::Terrestrial(terrestrial) => Some(*terrestrial),
            _ => None,
        })
    }

    /// Those of the network, and then those of this transport stream.
    fn nit_descriptors(&self) -> impl Iterator<Item = &Descriptor> {
        let own = self.transport_stream_id();
        let sections = self.contents().filter_map(move |content| match content {
            Content::Nit { descriptors, transport_streams, .. } => {
                let streams = transport_streams
                    .iter()
                    .filter(move |each| own.is_none_or(|own| own == each.transport_stream_id));
                Some(descriptors.iter().chain(streams.flat_map(|each| &each.descriptors)))
            }
            _ => None,
        });
        sections.flatten()
    }

    /// The PIDs of this transport stream that some entries of the INTs name, each with what is said of it.
    fn located(&self, is_wanted: impl Fn(&Entry) -> bool) -> Vec<(Pid, Option<TimeSliceFec>)> {
        let mut found = Vec::new();
        for content in self.contents() {
            let Content::Int { action_type: LOCATE, descriptors: common, entries, .. } = content
            else {
                continue;
            };
            for entry in entries.iter().filter(|each| is_wanted(each)) {
                let mut parameters = common.iter().find_map(time_slice_fec);
                let has_location =
                    entry.operational.iter().any(|each| matches!(each, Descriptor::Location(_)));
                for descriptor in
                    entry.operational.iter().chain(common.iter().filter(|_| !has_location))
                {
                    match descriptor {
                        Descriptor::TimeSliceFec(own) => parameters = Some(*own),
                        Descriptor::Location(location) => {
                            found.extend(self.pid_at(location).map(|pid| (pid, parameters)))
                        }
                        _ => {}
                    }
                }
            }
        }
        found
    }

    /// The IDs of the network are not compared, since they differ between the tables of real broadcasts.
    fn pid_at(&self, location: &Location) -> Option<Pid> {
        self.transport_stream_id()
            .is_none_or(|own| own == location.transport_stream_id)
            .then_some(())?;
        let tag = Descriptor::StreamIdentifier { component_tag: location.component_tag };
        let mut components = self.components();
        components
            .find(|(service_id, each)| {
                *service_id == location.service_id && each.descriptors.contains(&tag)
            })
            .map(|(_, each)| each.pid)
    }
}

const fn time_slice_fec(descriptor: &Descriptor) -> Option<TimeSliceFec> {
    match descriptor {
        Descriptor::TimeSliceFec(parameters) => Some(*parameters),
        _ => None,
    }
}
