use std::fmt;
use std::ops::{Add, AddAssign, Sub};
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use crate::FormatError;

const NANOS_PER_SECOND: i64 = 1_000_000_000;
/// Seconds from the NTP epoch, 1900, to the Unix epoch (RFC 5905, figure 4).
const NTP_TO_UNIX: i64 = 2_208_988_800;

/// A moment in UTC, to the nanosecond. Arithmetic saturates at the years 1677 and 2262.
///
/// It prints and parses as RFC 3339.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Timestamp(i64);

impl Timestamp {
    /// Earlier than any real time.
    pub const MIN: Self = Self(i64::MIN);
    /// Later than any real time.
    pub const MAX: Self = Self(i64::MAX);

    /// From nanoseconds since 1970.
    pub const fn from_unix_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// From milliseconds since 1970.
    pub const fn from_unix_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// From seconds since 1970.
    pub const fn from_unix_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(NANOS_PER_SECOND))
    }

    /// Nanoseconds since 1970.
    pub const fn unix_nanos(self) -> i64 {
        self.0
    }

    /// Whole milliseconds since 1970.
    pub const fn unix_millis(self) -> i64 {
        self.0.div_euclid(1_000_000)
    }

    /// Whole seconds since 1970.
    pub const fn unix_seconds(self) -> i64 {
        self.0.div_euclid(NANOS_PER_SECOND)
    }

    /// Reads 32-bit NTP seconds, which wrap in 2036, in the era nearest to `near`.
    pub const fn from_ntp_seconds(seconds: u32, near: Self) -> Self {
        let ahead = seconds.wrapping_sub(near.ntp_seconds()) as i32;
        Self::from_unix_seconds(near.unix_seconds() + ahead as i64)
    }

    /// Whole seconds on the NTP scale.
    pub const fn ntp_seconds(self) -> u32 {
        (self.unix_seconds() + NTP_TO_UNIX) as u32
    }

    /// Reads a 32.32 fixed-point NTP timestamp in the era nearest to `near`.
    pub const fn from_ntp(ntp: u64, near: Self) -> Self {
        let nanos = ((ntp & 0xFFFF_FFFF) * NANOS_PER_SECOND as u64 + (1 << 31)) >> 32;
        Self::from_ntp_seconds((ntp >> 32) as u32, near).shifted(nanos as i64)
    }

    /// The 32.32 fixed-point NTP timestamp.
    pub const fn ntp(self) -> u64 {
        let nanos = self.0.rem_euclid(NANOS_PER_SECOND) as u64;
        ((self.ntp_seconds() as u64) << 32) | ((nanos << 32) / NANOS_PER_SECOND as u64)
    }

    /// The time since `earlier`, or zero if that is later.
    pub const fn since(self, earlier: Self) -> Duration {
        let nanos = self.nanos_after(earlier);
        Duration::from_nanos(if nanos < 0 { 0 } else { nanos as u64 })
    }

    /// The signed distance from `other`.
    pub const fn nanos_after(self, other: Self) -> i64 {
        self.0.saturating_sub(other.0)
    }

    /// This time moved by a signed distance.
    #[must_use]
    pub const fn shifted(self, nanos: i64) -> Self {
        Self(self.0.saturating_add(nanos))
    }
}

#[inline]
fn nanos(duration: Duration) -> i64 {
    i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Self;
    #[inline]
    fn add(self, duration: Duration) -> Self {
        self.shifted(nanos(duration))
    }
}

impl AddAssign<Duration> for Timestamp {
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;
    #[inline]
    fn sub(self, duration: Duration) -> Self {
        self.shifted(-nanos(duration))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        match time.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(after) => Self(0) + after,
            Err(before) => Self(0) - before.duration(),
        }
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = jiff::Timestamp::from_nanosecond(self.0.into()).map_err(|_| fmt::Error)?;
        write!(f, "{time:.*}", f.precision().unwrap_or(3))
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:.6}")
    }
}

impl FromStr for Timestamp {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let time = text.trim().parse::<jiff::Timestamp>().ok();
        time.and_then(|time| i64::try_from(time.as_nanosecond()).ok()).map(Self).ok_or_else(|| {
            FormatError::bad_value("time", text, "a time with its zone, like 2027-03-01T12:00:00Z")
        })
    }
}

#[cfg(feature = "settings")]
impl serde::Serialize for Timestamp {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(feature = "settings")]
impl<'de> serde::Deserialize<'de> for Timestamp {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// One reading of a device's two clocks.
///
/// Launch times follow the wall clock. Durations follow the monotonic one, so that setting the
/// date neither stretches nor cuts them. Where there is only one clock, as in a capture or a
/// simulation, a [`Timestamp`] converts into a `Now`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Now {
    wall: Timestamp,
    monotonic: i64,
}

impl Now {
    /// `monotonic` counts from any fixed moment, and should go on counting while the device sleeps.
    pub fn new(wall: impl Into<Timestamp>, monotonic: Duration) -> Self {
        Self { wall: wall.into(), monotonic: nanos(monotonic) }
    }

    /// The wall clock.
    pub const fn wall(self) -> Timestamp {
        self.wall
    }

    /// The monotonic clock, in nanoseconds from its own origin.
    pub const fn monotonic_nanos(self) -> i64 {
        self.monotonic
    }
}

impl From<Timestamp> for Now {
    #[inline]
    fn from(wall: Timestamp) -> Self {
        Self { wall, monotonic: wall.0 }
    }
}

/// A jump of the wall clock, as when it is set by hand or a time server corrects it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClockStep {
    /// What the clock would read now without the jump.
    pub before: Timestamp,
    /// What it reads.
    pub after: Timestamp,
}

impl ClockStep {
    /// The jump from `before` to `after`.
    pub const fn new(before: Timestamp, after: Timestamp) -> Self {
        Self { before, after }
    }

    /// The jump between two readings, if the wall clock has gained or lost more than a second.
    pub fn between(earlier: Now, later: Now) -> Option<Self> {
        let before = earlier.wall.shifted(later.monotonic.saturating_sub(earlier.monotonic));
        let step = Self::new(before, later.wall);
        (step.nanos().unsigned_abs() > NANOS_PER_SECOND as u64).then_some(step)
    }

    /// How far the clock has jumped forward. Negative if it was set back.
    pub const fn nanos(self) -> i64 {
        self.after.nanos_after(self.before)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Timestamp {
        text.parse().unwrap()
    }

    #[test]
    fn ntp_seconds_are_read_in_the_nearest_era() {
        let wrap = at("2036-02-07T06:28:16Z");
        assert_eq!(wrap.ntp_seconds(), 0);
        let before = at("2036-02-07T06:00:00Z");
        assert_eq!(Timestamp::from_ntp_seconds(4, before), at("2036-02-07T06:28:20Z"));
        assert_eq!(Timestamp::from_ntp_seconds(u32::MAX, wrap), at("2036-02-07T06:28:15Z"));
    }

    #[test]
    fn ntp_fractions_are_binary() {
        let time = at("1970-01-01T00:00:00.25Z");
        assert_eq!(time.ntp(), 0x83AA_7E80_4000_0000);
        let odd = at("2026-09-21T14:13:21.123456789Z");
        assert_eq!(Timestamp::from_ntp(odd.ntp(), odd), odd);
    }

    #[test]
    fn prints_utc_milliseconds_and_refuses_a_time_without_zone() {
        assert_eq!(at("2026-09-21T16:13:21+02:00").to_string(), "2026-09-21T14:13:21.000Z");
        assert!("2026-09-21T16:13:21".parse::<Timestamp>().is_err());
    }
}
