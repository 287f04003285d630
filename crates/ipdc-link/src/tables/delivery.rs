//! How a transport stream is modulated, and how an elementary stream is sliced and protected.

use std::time::Duration;

/// The terrestrial delivery system descriptor. Its last six fields are the standard's codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct Terrestrial {
    pub frequency_hz: u64,
    pub bandwidth_mhz: u8,
    pub is_high_priority: bool,
    pub time_slicing: bool,
    pub mpe_fec: bool,
    pub constellation: u8,
    pub hierarchy: u8,
    pub code_rate_hp: u8,
    pub code_rate_lp: u8,
    pub guard_interval: u8,
    pub transmission_mode: u8,
}

impl Terrestrial {
    /// The bits a second of its transport stream (EN 300 744, table 17). `None` if a code is reserved.
    pub fn bitrate(&self) -> Option<u64> {
        let carrier_bits = *[2, 4, 6].get(usize::from(self.constellation))?;
        let (bits, code_rate) = match (self.hierarchy & 3 != 0, self.is_high_priority) {
            (false, _) => (carrier_bits, self.code_rate_hp),
            (true, true) => (2, self.code_rate_hp),
            (true, false) => (carrier_bits - 2, self.code_rate_lp),
        };
        let (useful, all) =
            *[(1, 2), (2, 3), (3, 4), (5, 6), (7, 8)].get(usize::from(code_rate))?;
        let guard_parts = 32 >> self.guard_interval;
        // In 8 MHz, 6.75 million data carriers go by in a second, before the guard interval.
        let numerator =
            6_750_000 * u64::from(self.bandwidth_mhz) * bits * useful * 188 * guard_parts;
        let denominator = 8 * all * 204 * (guard_parts + 1);
        Some((numerator + denominator / 2) / denominator)
            .filter(|&rate| rate > 0 && self.bandwidth_mhz >= 5)
    }
}

/// The time slice and FEC identifier descriptor (9.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct TimeSliceFec {
    pub time_slicing: bool,
    pub mpe_fec: bool,
    /// A multiple of 256. A burst has at most 256 bytes for each, also without MPE-FEC.
    pub rows: usize,
    /// A multiple of 20.
    pub max_burst_duration_ms: u16,
    /// 16 times a power of 2.
    pub max_average_kbps: u32,
}

impl TimeSliceFec {
    pub(crate) const fn max_burst_duration(&self) -> Duration {
        Duration::from_millis(self.max_burst_duration_ms as u64)
    }
}
