//! The table `[always_on]`.

use std::time::Duration;

use ipdc_wire::{FormatError, units};
use serde::Deserialize;

/// The most that a handset may send at once.
pub(crate) const MAX_MESSAGE: usize = 64 << 10;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AlwaysOnTable {
    pub(crate) simplepush: bool,
    pub(crate) aoi: bool,
    /// Until what is unacknowledged is sent again.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) resend: Duration,
    /// Until the connection of a handset that can be woken is closed.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) idle: Duration,
    /// Until any other quiet connection is pinged.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) silence: Duration,
    /// How long an AOI notification that is not real-time waits for others.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) aggregate: Duration,
    /// Until a device that stays away is forgotten, and a delivery with no expiry of its own expires.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) keep: Duration,
    #[serde(deserialize_with = "units::size")]
    pub(crate) max_payload: usize,
    pub(crate) max_devices: usize,
    /// Of one device.
    pub(crate) max_subscriptions: usize,
    /// Undelivered notifications of one device.
    pub(crate) max_pending: u32,
    /// Notifications of one AOI application, emergencies apart.
    pub(crate) daily_quota: u32,
}

impl Default for AlwaysOnTable {
    fn default() -> Self {
        Self {
            simplepush: true,
            aoi: true,
            resend: Duration::from_secs(60),
            idle: Duration::from_secs(10),
            silence: Duration::from_secs(600),
            aggregate: Duration::from_secs(30),
            keep: Duration::from_secs(90 * 86_400),
            max_payload: 4096,
            max_devices: 1_000_000,
            max_subscriptions: 256,
            max_pending: 1000,
            daily_quota: 1_000_000,
        }
    }
}

impl AlwaysOnTable {
    pub(crate) fn check(&self) -> Result<(), FormatError> {
        const YEAR: Duration = Duration::from_secs(365 * 86_400);
        let times = [
            ("always_on.resend", self.resend),
            ("always_on.idle", self.idle),
            ("always_on.silence", self.silence),
            ("always_on.aggregate", self.aggregate),
            ("always_on.keep", self.keep),
        ];
        if let Some((name, _)) = times.iter().find(|(_, time)| time.is_zero() || *time > YEAR) {
            return Err(FormatError::new(*name, "must be above zero, and at most 365 days"));
        }
        if self.max_payload > MAX_MESSAGE / 2 {
            return Err(FormatError::new("always_on.max_payload", "must be at most 32 KiB"));
        }
        Ok(())
    }
}
