use std::time::Duration;

use fastrand::Rng;
use ipdc_wire::{FormatError, Timestamp, units};
use serde::Deserialize;

/// What a radio link does to packets. Shares are from 0 to 1. The default does nothing.
///
/// If the headend has a transport stream, its packets are what is lost, null packets included, and only `loss` and `burst` apply.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Link {
    /// The share of packets that is lost.
    pub loss: f64,
    /// The mean length of a run of lost packets, in the Gilbert-Elliott model with a good state
    /// that loses none and a bad one that loses all. Default: losses are independent.
    pub burst: Option<f64>,
    /// The share that is delayed, and so overtaken.
    pub reorder: f64,
    /// The share that comes a second time, delayed.
    pub duplicate: f64,
    /// The longest such delay. Default: 200 ms.
    #[serde(deserialize_with = "units::duration")]
    pub delay: Duration,
    /// DVB-H time slicing.
    pub time_slice: Option<TimeSlice>,
}

impl Default for Link {
    fn default() -> Self {
        Self {
            loss: 0.0,
            burst: None,
            reorder: 0.0,
            duplicate: 0.0,
            delay: Duration::from_millis(200),
            time_slice: None,
        }
    }
}

/// Packets are held back, and sent in one fast burst each period.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TimeSlice {
    /// From one burst to the next.
    #[serde(deserialize_with = "units::duration")]
    pub period: Duration,
    /// Bits a second within a burst. Default: 10M.
    #[serde(default = "TimeSlice::rate", deserialize_with = "units::bitrate")]
    pub rate: u64,
    /// The share of bursts that is lost whole.
    #[serde(default)]
    pub loss: f64,
}

impl TimeSlice {
    /// Bursts that come every `period`.
    pub const fn new(period: Duration) -> Self {
        Self { period, rate: Self::rate(), loss: 0.0 }
    }

    const fn rate() -> u64 {
        10_000_000
    }
}

impl Link {
    pub(crate) fn check(&self) -> Result<(), FormatError> {
        let slice_loss = self.time_slice.map_or(0.0, |slice| slice.loss);
        let shares = [
            ("link.loss", self.loss),
            ("link.reorder", self.reorder),
            ("link.duplicate", self.duplicate),
            ("link.time_slice.loss", slice_loss),
        ];
        if let Some((field, _)) = shares.into_iter().find(|(_, share)| !(0.0..=1.0).contains(share))
        {
            return Err(FormatError::new(field, "must be from 0 to 1"));
        }
        // Good runs last at least one packet, which bounds how short the bad ones can be.
        if self
            .burst
            .is_some_and(|burst| !(1f64.max(self.loss / (1.0 - self.loss))..1e9).contains(&burst))
        {
            return Err(FormatError::new(
                "link.burst",
                "must be at least 1, and at least loss / (1 - loss)",
            ));
        }
        if self
            .time_slice
            .is_some_and(|slice| slice.period < Duration::from_millis(1) || slice.rate == 0)
        {
            return Err(FormatError::new("link.time_slice.period", "must be at least 1 ms"));
        }
        Ok(())
    }

    /// The share of packets that gets through.
    pub(crate) fn yield_share(&self) -> f64 {
        (1.0 - self.loss) * (1.0 - self.time_slice.map_or(0.0, |slice| slice.loss))
    }
}

/// One handset's draw of a [`Link`].
#[derive(Debug, Clone)]
pub struct Channel {
    link: Link,
    rng: Rng,
    is_bad: bool,
    /// The burst being filled: its start, its end so far, and whether it is lost.
    burst: (Timestamp, Timestamp, bool),
}

impl Channel {
    /// The same seed gives the same fate to the same packets.
    ///
    /// # Errors
    /// If a setting of `link` is out of range.
    pub fn new(link: Link, seed: u64) -> Result<Self, FormatError> {
        link.check()?;
        let mut rng = Rng::with_seed(seed);
        Ok(Self {
            is_bad: rng.f64() < link.loss,
            link,
            rng,
            burst: (Timestamp::MIN, Timestamp::MIN, false),
        })
    }

    /// When a packet of `bytes` that is due at `time` arrives: never, once or twice.
    pub fn arrivals(
        &mut self,
        time: Timestamp,
        bytes: usize,
    ) -> impl Iterator<Item = Timestamp> + use<> {
        let Link { reorder, duplicate, delay, .. } = self.link;
        let time = self.slice(time, bytes).filter(|_| !self.loses());
        let mut delayed = |time: Timestamp, share: f64| {
            (share > 0.0 && self.rng.f64() < share).then(|| time + delay.mul_f64(self.rng.f64()))
        };
        let first = time.map(|time| delayed(time, reorder).unwrap_or(time));
        first.into_iter().chain(time.and_then(|time| delayed(time, duplicate)))
    }

    /// Whether a packet of a transport stream is lost, which comes `distance` positions after the last one that was asked about.
    /// A fade goes on, and ends, also among the packets in between.
    pub(crate) fn loses_at(&mut self, distance: u64) -> bool {
        let Link { loss, burst, .. } = self.link;
        // How much of its state the chain remembers after one step.
        let memory = burst.map_or(0.0, |burst| 1.0 - 1.0 / (burst * (1.0 - loss)));
        let remembered = memory.powi(distance.try_into().unwrap_or(i32::MAX));
        self.is_bad = self.rng.f64() < loss + (f64::from(self.is_bad) - loss) * remembered;
        self.is_bad
    }

    fn loses(&mut self) -> bool {
        let (loss, draw) = (self.link.loss, self.rng.f64());
        self.is_bad = match self.link.burst {
            None => draw < loss,
            Some(burst) if self.is_bad => draw >= 1.0 / burst,
            Some(burst) => draw < loss / (1.0 - loss) / burst,
        };
        self.is_bad
    }

    fn slice(&mut self, time: Timestamp, bytes: usize) -> Option<Timestamp> {
        let Some(slice) = self.link.time_slice else { return Some(time) };
        if time > self.burst.0 {
            let period = i64::try_from(slice.period.as_nanos()).unwrap_or(i64::MAX);
            let start = time.shifted(time.unix_nanos().wrapping_neg().rem_euclid(period));
            self.burst = (start, start.max(self.burst.1), self.rng.f64() < slice.loss);
        }
        self.burst.1 += airtime(bytes, slice.rate);
        (!self.burst.2).then_some(self.burst.1)
    }
}

pub(crate) fn airtime(bytes: usize, bitrate: u64) -> Duration {
    Duration::from_nanos(bytes as u64 * 8_000_000_000 / bitrate)
}

#[test]
fn fades_have_their_share_and_length_however_few_packets_are_asked_about() {
    let link = Link { loss: 0.2, burst: Some(50.0), ..Link::default() };
    // The chance that a loss is followed by another, after so many steps of the chain.
    for (distance, again) in [(1, 0.98), (40, 0.2 + 0.8 * 0.975f64.powi(40)), (4000, 0.2)] {
        let mut channel = Channel::new(link, 1).unwrap();
        let fates = Vec::from_iter((0..400_000).map(|_| channel.loses_at(distance)));
        let lost = fates.iter().filter(|&&each| each).count() as f64;
        let twice = fates.array_windows().filter(|&&each| each == [true; 2]).count() as f64;
        assert!(
            (lost / 4e5 - 0.2).abs() < 0.02 && (twice / lost - again).abs() < 0.01,
            "{distance}: {lost}, {twice}"
        );
    }
}
