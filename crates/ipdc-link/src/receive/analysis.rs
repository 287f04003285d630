//! Counts what a recording has, and holds it against the standard.

use std::collections::BTreeMap;
use std::time::Duration;

use ipdc_wire::ParseContext;

use super::burst_analysis::StreamAnalysis;
use super::clock::StreamClock;
use super::directory::Directory;
use super::observation::Observation;
use super::report::{Report, TableReport};
use crate::Pid;
use crate::packet::Rate;
use crate::section::Continuity;
use crate::tables::{Content, Table};

/// The sections of tables that are kept, each version by itself.
const MAX_TABLES: usize = 256;

/// Each table, with the longest time that may pass between two and the source of that.
const INTERVALS: [(&str, Duration, &str); 6] = [
    ("PAT", Duration::from_millis(100), "EN 301 192 9.2.6"),
    ("PMT", Duration::from_millis(100), "EN 301 192 9.2.6"),
    ("SDT", Duration::from_secs(2), "TR 101 211"),
    ("NIT", Duration::from_secs(10), "TR 101 211"),
    ("TDT", Duration::from_secs(30), "TR 101 211"),
    ("INT", Duration::from_secs(30), "EN 301 192 annex C"),
];

#[derive(Debug, Default)]
pub(super) struct Analysis {
    counts: Report,
    /// Whether a sender has said that it has begun anew.
    has_gap: bool,
    /// By the name, the ID, the version and the section's number.
    tables: BTreeMap<(&'static str, u32, u8, u8), SeenTable>,
    streams: BTreeMap<Pid, StreamAnalysis>,
    context: ParseContext,
}

#[derive(Debug)]
struct SeenTable {
    report: TableReport,
    /// In packets.
    last: u64,
    longest_interval: u64,
}

impl Analysis {
    pub(super) fn observe(&mut self, observation: Observation, clock: &StreamClock) {
        match observation {
            Observation::Flagged => self.counts.flagged_packets += 1,
            Observation::Continuity(Continuity::Lost(count)) => {
                self.counts.lost_packets += u64::from(count)
            }
            Observation::Continuity(Continuity::Restarted) => self.has_gap = true,
            Observation::Continuity(_) => self.counts.doubled_packets += 1,
            Observation::Unreadable(pid, cause) => {
                self.counts.unreadable_sections += 1;
                self.context.depart("ISO/IEC 13818-1 2.4.4", format!("PID {pid}: {cause}"));
            }
            Observation::Table(pid, position, table) => self.count_table(pid, position, table),
            Observation::Section(pid, section) => {
                let time = clock.time_of(*section.positions.start());
                self.streams.entry(pid).or_insert_with(|| StreamAnalysis::new(pid)).add_section(
                    time,
                    &section,
                    &mut self.context,
                );
            }
            Observation::Datagram(pid, address) => self
                .streams
                .entry(pid)
                .or_insert_with(|| StreamAnalysis::new(pid))
                .add_datagram(address),
            Observation::Frame(pid, outcome) => self
                .streams
                .entry(pid)
                .or_insert_with(|| StreamAnalysis::new(pid))
                .add_frame(outcome),
        }
    }

    fn count_table(&mut self, pid: Pid, position: u64, table: Table) {
        let key = (table.content.name(), table.content.id(), table.version, table.section_number);
        if self.tables.len() < MAX_TABLES || self.tables.contains_key(&key) {
            let first = || SeenTable {
                report: TableReport { table, pid, count: 0, longest_interval_ms: None },
                last: position,
                longest_interval: 0,
            };
            let seen = self.tables.entry(key).or_insert_with(first);
            seen.longest_interval = seen.longest_interval.max(position - seen.last);
            (seen.last, seen.report.count) = (position, seen.report.count + 1);
        }
    }

    pub(super) fn report(&self, directory: &Directory, clock: &StreamClock) -> Report {
        let (mut report, mut context) = (self.counts.clone(), self.context.clone());
        let contradicts = |rate: &Rate| rate.0.abs_diff(clock.rate.0) > clock.rate.0 / 16;
        let by_bursts = clock.rate_by_bursts().filter(contradicts);
        let rate = by_bursts.unwrap_or(clock.rate);
        report.bitrate_by_bursts = by_bursts.map(|rate| rate.0);
        // Positions tell no time where packets are missing, or the rate is only known roughly.
        let is_exact = !self.has_gap
            && by_bursts.is_none()
            && directory.terrestrial().and_then(|each| each.bitrate()) == Some(rate.0)
            && report.lost_packets + report.flagged_packets + report.doubled_packets == 0;

        for (name, limit, clause) in INTERVALS {
            for seen in self.tables.values().filter(|each| each.report.table.content.name() == name)
            {
                let longest = (seen.report.count > 1).then(|| rate.time_of(seen.longest_interval));
                if is_exact && longest.is_some_and(|longest| longest > limit) {
                    context.depart(
                        clause,
                        format!("the {name} comes less often than every {} ms", limit.as_millis()),
                    );
                }
                let longest_interval_ms = longest.map(|each| each.as_millis() as u64);
                report.tables.push(TableReport { longest_interval_ms, ..seen.report.clone() });
            }
            let is_missing = self.tables.keys().all(|key| key.0 != name);
            if is_missing
                && !self.streams.is_empty()
                && self.streams.values().any(|each| each.span(rate) > limit)
            {
                context.depart(clause, format!("there is no {name}"));
            }
        }
        let has_int =
            report.tables.iter().any(|each| matches!(each.table.content, Content::Int { .. }));
        for stream in self.streams.values() {
            let stream = stream.report(rate, is_exact, &mut context);
            for address in stream
                .addresses
                .iter()
                .filter(|&&each| has_int && !directory.pids_of(each).contains(&stream.pid))
            {
                context.depart(
                    "EN 301 192 8.4",
                    format!("the INT does not lead to {address} on PID {}", stream.pid),
                );
            }
            report.streams.push(stream);
        }
        Report { departures: context.take_departures(), ..report }
    }
}
