//! The bursts of one elementary stream: their times, their sizes, and whether they keep what was announced.

use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use ipdc_wire::{ParseContext, Timestamp};

use super::observation::{Outcome, SeenSection};
use super::report::{BurstReport, OddSection, StreamReport};
use crate::Pid;
use crate::mpe::{Content, RealTime};
use crate::packet::Rate;
use crate::reed_solomon::{DATA_COLUMNS, PARITY_COLUMNS, ROWS};

const MAX_BURSTS: usize = 1000;
const MAX_LISTED: usize = 32;

#[derive(Debug)]
pub(super) struct StreamAnalysis {
    report: StreamReport,
    bursts: Vec<Burst>,
    /// Whether its sections have real-time parameters, and whether their delta-t is a time.
    has_bursts: bool,
    is_sliced: bool,
    positions: Option<Range<u64>>,
}

#[derive(Debug)]
struct Burst {
    report: BurstReport,
    /// Whether its first section has come.
    has_start: bool,
    /// Each value of delta-t, with the positions of the first and the last section that have it.
    announcements: Vec<(u16, [u64; 2])>,
}

impl StreamAnalysis {
    pub(super) const fn new(pid: Pid) -> Self {
        let report = StreamReport {
            pid,
            signalled: None,
            addresses: Vec::new(),
            datagrams: 0,
            repaired_datagrams: 0,
            datagram_sections: 0,
            parity_sections: 0,
            whole_frames: 0,
            repaired_frames: 0,
            lost_frames: 0,
            delta_t_error_ms: None,
            burst_count: 0,
            bursts: Vec::new(),
            odd_sections: Vec::new(),
        };
        Self { report, bursts: Vec::new(), has_bursts: false, is_sliced: false, positions: None }
    }

    /// From its first section to its last.
    pub(super) fn span(&self, rate: Rate) -> Duration {
        self.positions.as_ref().map_or(Duration::ZERO, |each| rate.time_of(each.end - each.start))
    }

    pub(super) fn add_section(
        &mut self,
        time: Timestamp,
        section: &SeenSection,
        context: &mut ParseContext,
    ) {
        let (&first, &last, real_time) =
            (section.positions.start(), section.positions.end(), section.real_time);
        self.positions.get_or_insert(first..last).end = last;
        self.report.signalled = section.parameters.or(self.report.signalled);
        self.is_sliced |= section.is_sliced;
        self.has_bursts |= section.is_sliced
            || section.parameters.is_some()
            || matches!(section.content, Content::Parity(_));
        self.check(section, context);
        if section.is_first {
            self.report.burst_count += 1;
            let report = BurstReport {
                time,
                first_packet: first,
                delta_t_ms: real_time.wait().as_millis() as u32,
                ..BurstReport::default()
            };
            let burst =
                Burst { report, has_start: section.begins_burst(), announcements: Vec::new() };
            self.bursts.extend((self.bursts.len() < MAX_BURSTS).then_some(burst));
        }
        let is_parity = matches!(section.content, Content::Parity(_));
        *if is_parity {
            &mut self.report.parity_sections
        } else {
            &mut self.report.datagram_sections
        } += 1;
        let Some(Burst { report, announcements, .. }) = self.current() else { return };
        report.last_packet = last;
        if is_parity {
            (report.parity_columns, report.rows) =
                (report.parity_columns + 1, Some(section.length));
        } else {
            (report.datagram_sections, report.bytes) =
                (report.datagram_sections + 1, report.bytes + section.length);
        }
        match announcements.last_mut() {
            Some((delta_t, positions)) if *delta_t == real_time.delta_t => positions[1] = first,
            _ => announcements.push((real_time.delta_t, [first; 2])),
        }
    }

    fn current(&mut self) -> Option<&mut Burst> {
        self.bursts.last_mut().filter(|_| self.report.burst_count <= MAX_BURSTS as u64)
    }

    fn check(&mut self, section: &SeenSection, context: &mut ParseContext) {
        let (pid, rows, real_time) = (self.report.pid, section.length, section.real_time);
        match section.content {
            Content::Parity(column) => {
                let fits = ROWS.contains(&rows)
                    && section.parameters.is_none_or(|each| each.mpe_fec && each.rows == rows)
                    && usize::from(column.last) < PARITY_COLUMNS
                    && usize::from(column.padding_columns) < DATA_COLUMNS
                    && real_time.address == usize::from(column.number) * rows;
                if !fits && self.report.odd_sections.len() < MAX_LISTED {
                    self.report.odd_sections.push(OddSection { real_time, column, rows });
                    context.depart("EN 301 192 9.9", format!("PID {pid}: a column of parity fits no frame, or not the one that is announced"));
                }
            }
            Content::Scrambled => context.depart(
                "EN 301 192 7.1",
                format!("PID {pid}: sections are scrambled, and are left out"),
            ),
            Content::Datagram { .. } => {}
        }
    }

    pub(super) fn add_datagram(&mut self, address: Option<IpAddr>) {
        let StreamReport { datagrams, addresses, .. } = &mut self.report;
        *datagrams += 1;
        let new = address.filter(|each| addresses.len() < MAX_LISTED && !addresses.contains(each));
        addresses.extend(new);
    }

    pub(super) fn add_frame(&mut self, Outcome { repaired, has_loss }: Outcome) {
        self.report.repaired_datagrams += repaired as u64;
        let (count, name) = match (has_loss, repaired) {
            (true, _) => (&mut self.report.lost_frames, "lost"),
            (false, 0) => (&mut self.report.whole_frames, "whole"),
            (false, _) => (&mut self.report.repaired_frames, "repaired"),
        };
        *count += 1;
        if let Some(burst) = self.current() {
            burst.report.frame = Some(name);
        }
    }

    /// Only with `is_exact` is a time held against the standard.
    pub(super) fn report(
        &self,
        rate: Rate,
        is_exact: bool,
        context: &mut ParseContext,
    ) -> StreamReport {
        let mut report = self.report.clone();
        if !self.has_bursts {
            return StreamReport { burst_count: 0, whole_frames: 0, lost_frames: 0, ..report };
        }
        let (pid, step) = (report.pid, millis(RealTime::STEP));
        if report.signalled.is_none() && self.span(rate) > Duration::from_secs(30) {
            context.depart(
                "EN 301 192 9.5",
                format!("PID {pid}: no table says that it has time slicing or MPE-FEC"),
            );
        }
        for (index, burst) in self.bursts.iter().enumerate() {
            let earlier =
                index.checked_sub(1).filter(|_| self.is_sliced).map(|index| &self.bursts[index]);
            let error = earlier.and_then(|earlier| delta_t_error(earlier, burst, rate));
            let duration_ms =
                millis(rate.time_of(burst.report.last_packet + 1 - burst.report.first_packet));
            report.bursts.push(BurstReport {
                duration_ms,
                delta_t_error_ms: error,
                ..burst.report.clone()
            });
            let [least, most] = error.unwrap_or_default();
            if error.is_some() {
                let [before_least, before_most] = report.delta_t_error_ms.unwrap_or([least, most]);
                report.delta_t_error_ms = Some([least.min(before_least), most.max(before_most)]);
            }
            let longest = report
                .signalled
                .filter(|each| each.time_slicing)
                .map(|each| millis(each.max_burst_duration()));
            let size = burst.report.bytes
                + burst.report.parity_columns as usize * burst.report.rows.unwrap_or(0);
            for (is_broken, clause, what) in [
                (
                    is_exact && least < 0.0,
                    "EN 301 192 9.5",
                    "a burst begins before the time that was announced",
                ),
                (
                    is_exact && most > step,
                    "EN 301 192 9.2.2",
                    "a burst begins more than 10 ms after the time that was announced",
                ),
                (
                    is_exact && longest.is_some_and(|each| duration_ms + most > each),
                    "EN 301 192 9.5",
                    "a burst outlasts its max_burst_duration",
                ),
                (
                    report.signalled.is_some_and(|each| size > 256 * each.rows),
                    "EN 301 192 9.5",
                    "a burst is larger than its frame_size",
                ),
            ] {
                if is_broken {
                    context.depart(clause, format!("PID {pid}: {what}"));
                }
            }
        }
        report
    }
}

/// The least and the most by which `burst` has begun after a time that `earlier` has announced, in milliseconds.
/// `None` if its start has been lost, or a whole burst between the two.
fn delta_t_error(earlier: &Burst, burst: &Burst, rate: Rate) -> Option<[f64; 2]> {
    let error = |delta_t: u16, position: u64| {
        let wait = rate.time_of(burst.report.first_packet - position).as_nanos() as f64;
        ((wait - (RealTime::STEP * delta_t.into()).as_nanos() as f64) / 1e3).floor() / 1e3
    };
    let timed =
        || earlier.announcements.iter().filter(|&&(delta_t, _)| delta_t > 0 && burst.has_start);
    let least = timed().map(|&(delta_t, [_, last])| error(delta_t, last)).reduce(f64::min)?;
    let most = timed().map(|&(delta_t, [first, _])| error(delta_t, first)).reduce(f64::max)?;
    (least < f64::from(earlier.report.delta_t_ms) / 2.0).then_some([least, most])
}

fn millis(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1e3
}
