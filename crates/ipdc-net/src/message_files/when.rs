use std::time::Duration;

use ipdc_wire::{FormatError, Timestamp, units};
use serde::{Deserialize, Deserializer};

/// A time of day, or a while from now.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum When {
    /// At this time, written in RFC 3339.
    At(Timestamp),
    /// After this long, written as `+10s`.
    After(Duration),
}

impl When {
    /// The time that it stands for at `now`.
    pub fn resolve(self, now: Timestamp) -> Timestamp {
        match self {
            Self::At(time) => time,
            Self::After(duration) => now + duration,
        }
    }
}

impl std::str::FromStr for When {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let after = units::parse_duration(text.trim().trim_start_matches('+')).map(Self::After);
        after.or_else(|_| text.parse().map(Self::At))
    }
}

impl<'de> Deserialize<'de> for When {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(input)? {
            toml::Value::String(text) => text,
            toml::Value::Datetime(time) => time.to_string(),
            other => other.to_string(),
        };
        text.parse().map_err(serde::de::Error::custom)
    }
}
