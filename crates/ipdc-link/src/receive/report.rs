//! What has been found in a recording, for `ipdc inspect`.

#![expect(missing_docs, reason = "the fields are what the command prints")]

use std::net::IpAddr;

use ipdc_wire::{Departure, Timestamp};

use crate::Pid;
pub use crate::mpe::{ParityColumn, RealTime};
use crate::tables::{Table, TimeSliceFec};

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Report {
    pub packets: u64,
    pub packet_size: Option<usize>,
    pub bitrate: u64,
    pub bitrate_from: RateSource,
    /// The rate by which delta-t is judged, where the bursts contradict the other.
    #[cfg_attr(feature = "settings", serde(skip_serializing_if = "Option::is_none"))]
    pub bitrate_by_bursts: Option<u64>,
    pub start: Timestamp,
    pub has_tdt: bool,
    pub duration_s: f64,
    pub skipped_bytes: u64,
    pub flagged_packets: u64,
    /// At least so many, by the continuity counters.
    pub lost_packets: u64,
    pub doubled_packets: u64,
    pub unreadable_sections: u64,
    pub tables: Vec<TableReport>,
    pub streams: Vec<StreamReport>,
    #[cfg_attr(feature = "settings", serde(skip))]
    pub departures: Vec<Departure>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize), serde(rename_all = "lowercase"))]
pub enum RateSource {
    Nit,
    Bursts,
    #[default]
    Unknown,
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct TableReport {
    #[cfg_attr(feature = "settings", serde(flatten))]
    pub table: Table,
    pub pid: Pid,
    pub count: u64,
    pub longest_interval_ms: Option<u64>,
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct StreamReport {
    pub pid: Pid,
    pub signalled: Option<TimeSliceFec>,
    pub addresses: Vec<IpAddr>,
    pub datagrams: u64,
    pub repaired_datagrams: u64,
    pub datagram_sections: u64,
    pub parity_sections: u64,
    pub whole_frames: u64,
    pub repaired_frames: u64,
    /// Those that still lack a datagram.
    pub lost_frames: u64,
    /// The least and the most by which a burst has begun after the time that a section has announced.
    pub delta_t_error_ms: Option<[f64; 2]>,
    pub burst_count: u64,
    /// The first 1,000.
    pub bursts: Vec<BurstReport>,
    /// The first 32 columns of parity that fit no frame.
    #[cfg_attr(feature = "settings", serde(skip_serializing_if = "Vec::is_empty"))]
    pub odd_sections: Vec<OddSection>,
}

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct BurstReport {
    pub time: Timestamp,
    pub first_packet: u64,
    pub last_packet: u64,
    pub duration_ms: f64,
    /// That of its first section.
    pub delta_t_ms: u32,
    pub delta_t_error_ms: Option<[f64; 2]>,
    pub datagram_sections: u64,
    pub bytes: usize,
    pub parity_columns: u64,
    pub rows: Option<usize>,
    /// `whole`, `repaired` or `lost`, if it has MPE-FEC.
    pub frame: Option<&'static str>,
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct OddSection {
    #[cfg_attr(feature = "settings", serde(flatten))]
    pub real_time: RealTime,
    #[cfg_attr(feature = "settings", serde(flatten))]
    pub column: ParityColumn,
    pub rows: usize,
}
