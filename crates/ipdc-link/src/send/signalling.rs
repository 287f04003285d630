//! The tables that lead a handset to a stream.
//!
//! The NIT links to the service, whose PMT has the INT. That gives each address a component, and the PMT its PID.

use std::time::Duration;

use ipdc_wire::Timestamp;

use super::Config;
use super::layout::Layout;
use crate::packet::{PAYLOAD_SIZE, Pid};
use crate::section;
use crate::tables::{
    Component, Content, Descriptor, Entry, LOCATE, Location, Platform, Program, Service, Table,
    Target, TransportStream,
};

const SERVICE_ID: u16 = 1;
const PMT_PID: Pid = Pid(0x100);
const INT_PID: Pid = Pid(0x101);
const DATA_SERVICE: u8 = 0x0C;
const LANGUAGE: &str = "eng";
/// One or all six bytes of the MAC address count. It is mapped from the IP address, and a datagram has one section (7.2.1).
const SLICED_SELECTOR: [u8; 2] = [0x37, 1];
const PLAIN_SELECTOR: [u8; 2] = [0xD7, 1];
/// So many IPv6 addresses fit one descriptor.
const TARGETS_AT_ONCE: usize = 15;

/// The PAT and the PMT may be 100 ms apart.
const PSI_INTERVAL: Duration = Duration::from_millis(80);
/// Far below the limits of the SDT, the NIT and the INT. It divides no usual period, so a handset that wakes
/// only for its bursts hears each in time.
const SI_INTERVAL: Duration = Duration::from_millis(470);
pub(super) const TDT_INTERVAL: Duration = Duration::from_secs(1);

/// A table as it is sent again and again.
#[derive(Debug)]
pub(super) struct Repeated {
    pub(super) pid: Pid,
    pub(super) section: Vec<u8>,
    pub(super) interval: Duration,
}

impl Repeated {
    pub(super) fn packets(&self) -> u64 {
        // With a pointer, and perhaps an adaptation field.
        (self.section.len() + 3).div_ceil(PAYLOAD_SIZE) as u64
    }
}

pub(super) fn tdt(time: Timestamp) -> Vec<u8> {
    Table::new(Content::Tdt { time }, 0).emit()
}

/// Every table, the most pressing first. The TDT only stands in for those that are sent.
pub(super) fn tables(config: &Config, layout: &Layout) -> Vec<Repeated> {
    let versioned = |content: Content| {
        let by_content =
            || section::checksum(&Table::new(content.clone(), 0).emit()[1..]) as u8 % 32;
        let version = config.table_version.unwrap_or_else(by_content);
        Table::new(content, version)
    };
    let (transport_stream_id, int) = (config.transport_stream_id, versioned(int(config, layout)));
    let programs = vec![
        Program { service_id: 0, pid: Pid::NIT },
        Program { service_id: SERVICE_ID, pid: PMT_PID },
    ];
    let repeated = |pid, table: Table, interval| Repeated { pid, section: table.emit(), interval };
    vec![
        repeated(Pid::PAT, versioned(Content::Pat { transport_stream_id, programs }), PSI_INTERVAL),
        repeated(PMT_PID, versioned(pmt(config, layout, int.version)), PSI_INTERVAL),
        Repeated { pid: Pid::TDT, section: tdt(Timestamp::default()), interval: TDT_INTERVAL },
        repeated(Pid::NIT, versioned(nit(config, layout)), SI_INTERVAL),
        repeated(INT_PID, int, SI_INTERVAL),
        repeated(Pid::SDT, versioned(sdt(config, layout)), SI_INTERVAL),
    ]
}

fn pmt(config: &Config, layout: &Layout, int_version: u8) -> Content {
    let platforms = vec![Platform {
        platform_id: config.platform_id,
        action_type: LOCATE,
        version: Some(int_version),
    }];
    let of_int = Component {
        stream_type: Component::PRIVATE_SECTIONS,
        pid: INT_PID,
        descriptors: vec![Descriptor::IntStream { platforms }],
    };
    let of_streams = layout.streams.iter().zip(1..).map(|(stream, component_tag)| Component {
        stream_type: if stream.slicing.is_some() { Component::DVB_H } else { Component::PLAIN_MPE },
        pid: stream.pid,
        descriptors: vec![Descriptor::StreamIdentifier { component_tag }, Descriptor::MpeStream],
    });
    Content::Pmt {
        service_id: SERVICE_ID,
        descriptors: Vec::new(),
        components: [of_int].into_iter().chain(of_streams).collect(),
    }
}

fn sdt(config: &Config, layout: &Layout) -> Content {
    let service = Descriptor::Service {
        service_type: DATA_SERVICE,
        provider: String::new(),
        name: config.name.clone(),
    };
    let of_streams =
        layout.streams.iter().zip(1..).map(|(stream, component_tag)| Descriptor::MpeBroadcast {
            component_tag,
            selector: if stream.slicing.is_some() { SLICED_SELECTOR } else { PLAIN_SELECTOR },
            language: LANGUAGE.to_owned(),
            text: String::new(),
        });
    Content::Sdt {
        transport_stream_id: config.transport_stream_id,
        original_network_id: config.network_id,
        services: vec![Service {
            service_id: SERVICE_ID,
            descriptors: [service].into_iter().chain(of_streams).collect(),
        }],
    }
}

fn nit(config: &Config, layout: &Layout) -> Content {
    let Config { network_id, transport_stream_id, mode, .. } = *config;
    let sliced = || layout.streams.iter().filter_map(|each| each.slicing);
    let terrestrial =
        mode.terrestrial(sliced().count() > 0, sliced().any(|each| each.parity_percent > 0));
    let platforms = vec![(config.platform_id, LANGUAGE.to_owned(), config.name.clone())];
    let linkage = Descriptor::IntLinkage {
        transport_stream_id,
        original_network_id: network_id,
        service_id: SERVICE_ID,
        platforms,
    };
    let frequency =
        Descriptor::CellFrequency { cell_id: mode.cell_id, frequency_hz: terrestrial.frequency_hz };
    Content::Nit {
        network_id,
        descriptors: vec![
            Descriptor::NetworkName { name: config.name.clone() },
            linkage,
            mode.cell(),
        ],
        transport_streams: vec![TransportStream {
            transport_stream_id,
            original_network_id: network_id,
            descriptors: vec![Descriptor::Terrestrial(terrestrial), frequency],
        }],
    }
}

fn int(config: &Config, layout: &Layout) -> Content {
    let Config { network_id, transport_stream_id, platform_id, .. } = *config;
    let entries = layout.streams.iter().zip(1..).map(|(stream, component_tag)| {
        let (ipv4, ipv6): (Vec<_>, Vec<_>) = stream
            .groups
            .iter()
            .map(|&group| Target::only(group))
            .partition(|each| each.address.is_ipv4());
        let runs = ipv4.chunks(TARGETS_AT_ONCE).chain(ipv6.chunks(TARGETS_AT_ONCE));
        let location = Location {
            network_id,
            original_network_id: network_id,
            transport_stream_id,
            service_id: SERVICE_ID,
            component_tag,
        };
        Entry {
            target: runs.map(|run| Descriptor::Targets { addresses: run.to_vec() }).collect(),
            // That descriptor covers only the locations after it (9.5).
            operational: stream
                .descriptor()
                .map(Descriptor::TimeSliceFec)
                .into_iter()
                .chain([Descriptor::Location(location)])
                .collect(),
        }
    });
    let name =
        Descriptor::PlatformName { language: LANGUAGE.to_owned(), name: config.name.clone() };
    Content::Int {
        platform_id,
        action_type: LOCATE,
        descriptors: vec![name],
        entries: entries.collect(),
    }
}
