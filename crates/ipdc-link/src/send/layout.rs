//! Works out from the settings how large each burst can be, when it begins, and how long it can take.
//!
//! A burst begins at a multiple of its period since 1970, plus an offset that puts it behind the burst of the stream
//! before. So every sender with these settings and a right clock has the same bursts, and can take over from another.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use ipdc_wire::FormatError;

use super::{Config, Stream, signalling};
use crate::mpe::{self, MAX_DATAGRAM, RealTime};
use crate::packet::{PAYLOAD_SIZE, Pid, Rate};
use crate::reed_solomon::{DATA_COLUMNS, PARITY_COLUMNS, ROWS};
use crate::tables::TimeSliceFec;

const MAX_STREAMS: usize = 32;
/// With more, the INT would not fit one section.
const MAX_GROUPS: usize = 128;
const MAX_NAME: usize = 64;
const FIRST_PID: u16 = 0x102;

const DEFAULT_BITRATE: u64 = 512_000;
const MIN_PERIOD: Duration = Duration::from_millis(100);
/// Just within what delta-t can say.
const MAX_PERIOD: Duration = Duration::from_secs(40);
/// The step of `max_burst_duration`, and the most that it can say.
const DURATION_STEP_MS: u128 = 20;
const MAX_DURATION: Duration = Duration::from_millis(5120);

/// A stream that begins on a whole second has its tables out before its first burst.
const FIRST_OFFSET: Duration = Duration::from_millis(20);
/// A burst has room for one datagram beyond its average, since those do not come evenly.
const USUAL_DATAGRAM: usize = 1500;

#[derive(Debug, Clone)]
pub(super) struct Layout {
    pub(super) rate: Rate,
    pub(super) streams: Vec<StreamLayout>,
}

#[derive(Debug, Clone)]
pub(super) struct StreamLayout {
    pub(super) pid: Pid,
    pub(super) groups: BTreeSet<IpAddr>,
    /// The bytes of IP packets that a burst may hold. In plain MPE, those of a second.
    pub(super) capacity: usize,
    /// Its packets are at least so many positions apart.
    pub(super) spacing: u64,
    /// `None` in plain MPE.
    pub(super) slicing: Option<Slicing>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Slicing {
    pub(super) period: Duration,
    pub(super) rows: usize,
    pub(super) parity_percent: usize,
    offset: Duration,
    /// The most packets of a burst, and the longest time that they can take among all others.
    packets: u64,
    duration: Duration,
    /// Its bursts begin at the positions that leave the first number when divided by the second. So no two
    /// streams ever want the same one.
    turn: (u64, u64),
}

impl Layout {
    pub(super) fn of(config: &Config) -> Result<Self, FormatError> {
        check(config)?;
        let rate = Rate(config.bitrate.or(config.mode.bitrate()).unwrap_or_default());
        let streams = (0..)
            .zip(&config.streams)
            .map(|(index, stream)| StreamLayout::of(stream, index, config.streams.len(), rate));
        let mut layout = Self { rate, streams: streams.collect::<Result<_, _>>()? };
        // No table's length depends on the times.
        let tables = Vec::from_iter(
            signalling::tables(config, &layout).iter().map(|each| (each.packets(), each.interval)),
        );
        layout.check_load(&tables)?;
        let mut offset = FIRST_OFFSET;
        for index in 0..layout.streams.len() {
            if let Some(slicing) = layout.streams[index].slicing {
                let placed = layout.place(index, Slicing { offset, ..slicing }, &tables)?;
                (layout.streams[index].slicing, offset) = (Some(placed), offset + placed.duration);
            }
        }
        Ok(layout)
    }

    fn check_load(&self, tables: &[(u64, Duration)]) -> Result<(), FormatError> {
        let share = |packets: u64, interval: Duration| {
            self.rate.time_of(packets).div_duration_f64(interval)
        };
        let of_streams = self.streams.iter().map(|each| match each.slicing {
            Some(slicing) => share(slicing.packets, slicing.period),
            None => 1.0 / each.spacing as f64,
        });
        let load: f64 = of_streams
            .chain(tables.iter().map(|&(packets, interval)| share(packets, interval)))
            .sum();
        if load > 1.0 {
            let cause = format!(
                "all together, with parity and tables, need {:.0}% of the transport stream's {} bit/s",
                100.0 * load,
                self.rate.0
            );
            return Err(FormatError::new("link.stream", cause));
        }
        Ok(())
    }

    /// Finds how long a burst can take at worst, when all that goes before it does so.
    fn place(
        &self,
        index: usize,
        mut own: Slicing,
        tables: &[(u64, Duration)],
    ) -> Result<Slicing, FormatError> {
        let times = |span: Duration, interval: Duration| {
            span.as_nanos().div_ceil(interval.as_nanos()) as u64
        };
        loop {
            let of_tables = tables
                .iter()
                .map(|&(packets, interval)| packets * (times(own.duration, interval) + 1));
            let others = self.streams.iter().enumerate().filter(|&(other, _)| other != index);
            let of_streams = others.map(|(other, stream)| match stream.slicing {
                Some(earlier) if other < index && own.may_meet(&earlier) => {
                    earlier.packets * times(own.duration + earlier.duration, earlier.period)
                }
                // Only the first packet of its burst goes first.
                Some(other) => times(own.duration, other.period) + 1,
                None => self.rate.packets_in(own.duration).div_ceil(stream.spacing) + 1,
            });
            let positions = own.packets * self.streams[index].spacing
                + own.turn.1
                + of_tables.chain(of_streams).sum::<u64>();
            let duration = self.rate.time_of(positions);
            if duration == own.duration {
                return Ok(own);
            }
            own.duration = duration;
            // Delta-t must point beyond the longest burst (9.10).
            if own.max_duration() > MAX_DURATION.min(own.period - 2 * RealTime::STEP) {
                let cause = format!(
                    "a burst of stream {} could last {} ms, which is too long for its period or over 5.12 s; lower a bitrate, or raise its burst_bitrate",
                    index + 1,
                    own.max_duration().as_millis()
                );
                return Err(FormatError::new("link.stream", cause));
            }
        }
    }
}

impl StreamLayout {
    fn of(stream: &Stream, index: u16, count: usize, rate: Rate) -> Result<Self, FormatError> {
        let (pid, groups) =
            (Pid(FIRST_PID + index), stream.groups.iter().map(|each| each.ip()).collect());
        let bitrate = stream.bitrate.unwrap_or(DEFAULT_BITRATE);
        let spacing_for = |bitrate: u64| (rate.0 / bitrate.max(1)).max(1);
        let bytes_in = |period: Duration, bitrate: u64| {
            (period.as_millis() * u128::from(bitrate) / 8000) as usize
        };
        if stream.period == Some(Duration::ZERO) {
            let capacity = bytes_in(Stream::DEFAULT_PERIOD, bitrate).max(MAX_DATAGRAM);
            // An eighth more, for the headers of sections and packets.
            return Ok(Self {
                pid,
                groups,
                capacity,
                spacing: spacing_for(bitrate + bitrate / 8),
                slicing: None,
            });
        }
        if bitrate > Stream::MAX_BITRATE {
            return Err(FormatError::new(
                "link.stream.bitrate",
                format!("{bitrate} is more than the 2048k that a sliced stream can have"),
            ));
        }
        // Without parity a burst may fill all of the size that is announced (9.5).
        let room = |rows: usize| rows * if stream.parity_percent > 0 { DATA_COLUMNS } else { 256 };
        let most = room(stream.rows.unwrap_or(ROWS[3]));
        let longest = Duration::from_millis((most as u64 * 8000 / bitrate / 10) * 10);
        let period = stream.period.unwrap_or(Stream::DEFAULT_PERIOD.min(longest));
        if period > longest {
            let cause = format!(
                "at {bitrate} bit/s a burst holds at most {} ms; a longer period needs a lower bitrate",
                longest.as_millis()
            );
            return Err(FormatError::new("link.stream.period", cause));
        }
        let capacity = (bytes_in(period, bitrate) + USUAL_DATAGRAM)
            .clamp(MAX_DATAGRAM, most.min(bytes_in(period, Stream::MAX_BITRATE)));
        let mut slicing = Slicing {
            period,
            rows: stream
                .rows
                .or(ROWS.into_iter().find(|&rows| room(rows) >= capacity))
                .unwrap_or(ROWS[3]),
            parity_percent: stream.parity_percent.into(),
            offset: Duration::ZERO,
            packets: 0,
            duration: Duration::ZERO,
            turn: (index.into(), count as u64),
        };
        let parity =
            slicing.parity_columns(capacity, MAX_DATAGRAM) * (slicing.rows + mpe::OVERHEAD);
        // Each packet may have a pointer, and the first has an adaptation field.
        slicing.packets = (section_bytes(capacity) + parity).div_ceil(PAYLOAD_SIZE - 1) as u64 + 1;
        Ok(Self {
            pid,
            groups,
            capacity,
            spacing: stream.burst_bitrate.map_or(1, spacing_for),
            slicing: Some(slicing),
        })
    }

    /// What the INT says of it, unless it is plain MPE.
    pub(super) fn descriptor(&self) -> Option<TimeSliceFec> {
        let slicing = self.slicing?;
        let kbps = (self.capacity as u128 * 8).div_ceil(slicing.period.as_millis()) as u32;
        Some(TimeSliceFec {
            time_slicing: true,
            mpe_fec: slicing.parity_percent > 0,
            rows: slicing.rows,
            max_burst_duration_ms: slicing.max_duration().as_millis() as u16,
            max_average_kbps: kbps.next_power_of_two().max(16),
        })
    }
}

/// The most bytes of sections for a burst that may hold `capacity` bytes of IP packets.
pub(super) const fn section_bytes(capacity: usize) -> usize {
    capacity + capacity / 25
}

impl Slicing {
    /// The position of the first burst that begins at `position` or later.
    pub(super) fn start_from(&self, position: u64, rate: Rate) -> u64 {
        let ((turn, turns), period) = (self.turn, self.period.as_nanos() as u64);
        let offset = self.offset.as_nanos() as u64 % period;
        let start_of = |number: u64| {
            let earliest = rate.packets_in(Duration::from_nanos(number * period + offset));
            earliest + (turn + turns - earliest % turns) % turns
        };
        let mut number = (rate.time_of(position).as_nanos() as u64 / period).saturating_sub(2);
        while start_of(number) < position {
            number += 1;
        }
        start_of(number)
    }

    /// The columns of parity for so many bytes of IP packets, of which the longest has `longest`.
    pub(super) fn parity_columns(&self, bytes: usize, longest: usize) -> usize {
        let share = (bytes.div_ceil(self.rows) * self.parity_percent).div_ceil(100);
        // A lost packet costs a whole section, and may hit two.
        let least = if self.parity_percent > 0 { 2 * longest.div_ceil(self.rows) } else { 0 };
        share.max(least).min(PARITY_COLUMNS)
    }

    /// It counts from the time that was announced, which delta-t has rounded down.
    fn max_duration(&self) -> Duration {
        let nanos = (self.duration + RealTime::STEP).as_nanos();
        Duration::from_millis(nanos.div_ceil(1_000_000).next_multiple_of(DURATION_STEP_MS) as u64)
    }

    /// Whether a burst of it and one of `other` can ever be on air together.
    fn may_meet(&self, other: &Self) -> bool {
        let (mut cycle, mut rest) = (self.period.as_nanos(), other.period.as_nanos());
        while rest > 0 {
            (cycle, rest) = (rest, cycle % rest);
        }
        let distance = (self.offset - other.offset).as_nanos() % cycle;
        distance < other.duration.as_nanos() || distance + self.duration.as_nanos() > cycle
    }
}

fn check(config: &Config) -> Result<(), FormatError> {
    config.mode.check()?;
    let refuse = |field: &'static str, cause: &'static str| Err(FormatError::new(field, cause));
    let is_period =
        |period: Duration| period.is_zero() || (MIN_PERIOD..=MAX_PERIOD).contains(&period);
    let mut owners = std::collections::BTreeMap::new();
    for (index, stream) in config.streams.iter().enumerate() {
        if let Some(group) =
            stream.groups.iter().find(|group| *owners.entry(group.ip()).or_insert(index) != index)
        {
            return Err(FormatError::new(
                "link.stream.groups",
                format!("{} is in two streams", group.ip()),
            ));
        } else if stream.groups.is_empty() {
            return refuse("link.stream.groups", "must name at least one");
        } else if !stream.period.is_none_or(is_period) {
            return refuse(
                "link.stream.period",
                "must be from 100ms to 40s, or 0s for no time slicing",
            );
        } else if stream.bitrate.is_some_and(|bitrate| !(1000..=100_000_000).contains(&bitrate)) {
            return refuse("link.stream.bitrate", "must be from 1k to 100M");
        } else if stream.rows.is_some_and(|rows| !ROWS.contains(&rows)) {
            return refuse("link.stream.rows", "must be 256, 512, 768 or 1024");
        }
    }
    if !(1..=MAX_STREAMS).contains(&config.streams.len()) || owners.len() > MAX_GROUPS {
        refuse("link.stream", "there must be from 1 to 32, with at most 128 addresses in all")
    } else if config.bitrate.is_some_and(|rate| !(1_000_000..=100_000_000).contains(&rate)) {
        refuse("link.bitrate", "must be from 1M to 100M")
    } else if config.name.len() > MAX_NAME {
        refuse("link.name", "must have at most 64 bytes")
    } else if config.platform_id >= 1 << 24 {
        refuse("link.platform_id", "must have at most 24 bits")
    } else if config.table_version.is_some_and(|version| version > 31) {
        refuse("link.table_version", "must be from 0 to 31")
    } else {
        Ok(())
    }
}
