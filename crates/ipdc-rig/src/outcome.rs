use std::time::Duration;

use ipdc_wire::FormatError;
use serde::Serialize;

use crate::handset::Tally;
use crate::programme::{Programme, SAMPLES, least_airtime};
use crate::{Scenario, Spot};

/// Points on the curve of [`Outcome::curve`].
const CURVE_POINTS: usize = 200;

/// What a run has measured. Times are in seconds, and shares from 0 to 1.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The FEC that it ran with.
    pub fec: &'static str,
    /// The handsets.
    pub receivers: u32,
    /// The packets sent.
    pub packets: u64,
    /// The pairs of a handset and a measured message that was on air while the handset was on.
    pub expected: u64,
    /// Those in which the message became active.
    pub delivered: u64,
    /// `delivered / expected`.
    pub delivery_ratio: f64,
    /// From publication, or the handset's joining if that is later. `None` if nothing was delivered.
    pub time_to_active: Option<TimeToActive>,
    /// What one round of the fullest carousel takes beyond its payloads, as a share of them:
    /// headers, containers, FDTs, repair symbols and signalling.
    pub airtime_overhead: f64,
    /// How long that round takes.
    pub cycle_seconds: f64,
    /// The most bytes that any receiver counted against its budget.
    pub receiver_memory: usize,
    /// By what share the peak memory of the run's last third exceeds that of its middle third,
    /// at the end where that is more.
    pub memory_growth: f64,
    /// With a CAP alert, the median, the 99th percentile and the longest of the times to active from
    /// [deep](Spot::DEEP) inside its area. `None` if no handset is there, or one was not warned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deep_time_to_active: Option<[f64; 3]>,
    /// With a transport stream, how it was sliced and what that has saved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slicing: Option<Slicing>,
    /// With a CAP alert, each handset's place.
    #[serde(skip)]
    pub spots: Vec<Spot>,
    /// What must never happen.
    pub faults: Faults,
    /// The share of `expected` that was active by each time.
    #[serde(skip)]
    pub curve: Vec<(f64, f64)>,
    /// Memory through the run.
    #[serde(skip)]
    pub memory: Vec<MemorySample>,
}

/// The link layer of a run.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Slicing {
    /// From one burst to the next. Zero without time slicing.
    pub period_seconds: f64,
    /// Whether the bursts had parity.
    pub mpe_fec: bool,
    /// The share of the time for which a handset's radio was on, as a mean of all.
    pub radio_on: f64,
}

impl Slicing {
    fn of(scenario: &Scenario, tallies: &[Tally]) -> Result<Option<Self>, FormatError> {
        let (Some(link), period) =
            (scenario.headend.transport_stream()?, scenario.headend.slicing_period())
        else {
            return Ok(None);
        };
        let channel = scenario
            .headend
            .channel(None)
            .and_then(|each| each.flute.or(each.rtp.as_ref().map(|rtp| rtp.address)));
        let stream = link.streams.iter().find(|stream| {
            stream.groups.iter().any(|group| Some(group.ip()) == channel.map(|each| each.ip()))
        });
        Ok(Some(Self {
            period_seconds: period.as_secs_f64(),
            mpe_fec: !period.is_zero() && stream.is_some_and(|stream| stream.parity_percent > 0),
            radio_on: tallies.iter().map(|tally| tally.radio_on).sum::<f64>()
                / tallies.len() as f64,
        }))
    }
}

/// The times to active of all deliveries.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TimeToActive {
    /// Their mean.
    pub mean: f64,
    /// Their median.
    pub p50: f64,
    /// Their 99th percentile.
    pub p99: f64,
    /// The longest.
    pub max: f64,
    /// The mean, in units of `size / (bitrate x (1 - loss))`: what a link would take that carried
    /// nothing but payload and never the same byte twice.
    pub mean_vs_ideal: f64,
    /// The longest, in units of the airtime of the message, its FDT and one more packet.
    pub max_vs_airtime: f64,
}

/// Counts of what must never happen, over all handsets and all messages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Faults {
    /// A payload differed from what was published.
    pub wrong: u64,
    /// A message was loaded or activated twice.
    pub doubled: u64,
    /// One came back after it was cancelled or removed.
    pub resurrected: u64,
    /// One was still shown at the end although cancelled, or held although removed, or was held
    /// after all timers had run out.
    pub left_behind: u64,
    /// A CAP alert was shown [too far](Spot::OVERSHOOT) outside its area.
    pub misplaced: u64,
}

impl Faults {
    /// All together.
    pub const fn total(&self) -> u64 {
        self.wrong + self.doubled + self.resurrected + self.left_behind + self.misplaced
    }
}

/// Memory at one time, by each side's own count.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct MemorySample {
    /// Since the start.
    pub time: Duration,
    /// The headend's bytes.
    pub headend: usize,
    /// The bytes of the receiver that held most.
    pub receiver: usize,
}

impl Outcome {
    pub(crate) fn new(
        scenario: &Scenario,
        programme: &Programme<'_>,
        tallies: Vec<Tally>,
    ) -> Result<Self, FormatError> {
        let mut delays: Vec<(usize, Duration)> =
            tallies.iter().flat_map(|tally| tally.delays.iter().copied()).collect();
        delays.sort_unstable_by_key(|&(traffic, delay)| (delay, traffic));
        let (expected, delivered) =
            (tallies.iter().map(|tally| tally.expected).sum::<u64>(), delays.len());
        let sum =
            |count: fn(&Faults) -> u64| tallies.iter().map(|tally| count(&tally.faults)).sum();
        let sample = |(number, &headend): (u32, &usize)| MemorySample {
            time: scenario.duration * number / SAMPLES,
            headend,
            receiver: tallies
                .iter()
                .filter_map(|tally| tally.memory.get(number as usize))
                .copied()
                .max()
                .unwrap_or(0),
        };
        let memory: Vec<_> = (0..).zip(&programme.memory).map(sample).collect();
        let point =
            |index: usize| (delays[index].1.as_secs_f64(), (index + 1) as f64 / expected as f64);
        let (bytes, payload, cycle) = programme.fullest;
        let spots: Vec<_> = tallies.iter().filter_map(|tally| tally.spot).collect();
        Ok(Self {
            fec: scenario.fec().name(),
            receivers: scenario.audience.receivers,
            packets: programme.packets,
            expected,
            delivered: delivered as u64,
            delivery_ratio: delivered as f64 / expected.max(1) as f64,
            time_to_active: (delivered > 0)
                .then(|| TimeToActive::new(scenario, programme, &delays))
                .transpose()?,
            airtime_overhead: bytes.saturating_sub(payload) as f64 / payload.max(1) as f64,
            cycle_seconds: cycle.as_secs_f64(),
            receiver_memory: memory.iter().map(|each| each.receiver).max().unwrap_or(0),
            memory_growth: growth(&memory, |each| each.receiver)
                .max(growth(&memory, |each| each.headend)),
            faults: Faults {
                wrong: sum(|each| each.wrong),
                doubled: sum(|each| each.doubled),
                resurrected: sum(|each| each.resurrected),
                left_behind: sum(|each| each.left_behind),
                misplaced: sum(|each| each.misplaced),
            },
            deep_time_to_active: deep_times(&spots),
            slicing: Slicing::of(scenario, &tallies)?,
            spots,
            curve: (0..delivered)
                .step_by(delivered.div_ceil(CURVE_POINTS).max(1))
                .chain(delivered.checked_sub(1))
                .map(point)
                .collect(),
            memory,
        })
    }
}

fn deep_times(spots: &[Spot]) -> Option<[f64; 3]> {
    let deep = spots.iter().filter(|spot| spot.distance <= -Spot::DEEP);
    let mut times = deep
        .map(|spot| spot.warned_after)
        .collect::<Option<Vec<_>>>()
        .filter(|all| !all.is_empty())?;
    times.sort_by(f64::total_cmp);
    Some([50, 99, 100].map(|percent| times[(times.len() * percent).div_ceil(100) - 1]))
}

fn growth(samples: &[MemorySample], side: fn(&MemorySample) -> usize) -> f64 {
    let peak = |third: usize| {
        samples[third * samples.len() / 3..(third + 1) * samples.len() / 3]
            .iter()
            .map(side)
            .max()
            .unwrap_or(0) as f64
    };
    (peak(2) - peak(1)) / peak(1).max(1.0)
}

impl TimeToActive {
    /// `delays` are sorted, and not empty.
    fn new(
        scenario: &Scenario,
        programme: &Programme<'_>,
        delays: &[(usize, Duration)],
    ) -> Result<Self, FormatError> {
        let airtimes = scenario
            .traffic
            .iter()
            .map(|traffic| least_airtime(scenario, traffic, programme.start));
        let airtimes = airtimes.collect::<Result<Vec<_>, _>>()?;
        let goodput = scenario.headend.bitrate as f64 / 8.0 * scenario.link.yield_share();
        let ideal: f64 = delays
            .iter()
            .map(|&(traffic, _)| scenario.traffic[traffic].size as f64 / goodput)
            .sum();
        let total: f64 = delays.iter().map(|(_, delay)| delay.as_secs_f64()).sum();
        let percentile =
            |percent: usize| delays[(delays.len() * percent).div_ceil(100) - 1].1.as_secs_f64();
        Ok(Self {
            mean: total / delays.len() as f64,
            p50: percentile(50),
            p99: percentile(99),
            max: percentile(100),
            mean_vs_ideal: total / ideal,
            max_vs_airtime: delays
                .iter()
                .map(|&(traffic, delay)| delay.div_duration_f64(airtimes[traffic]))
                .fold(0.0, f64::max),
        })
    }
}
