use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_wire::{Compression, FormatError, Timestamp};

use crate::Members;

/// A payload below this is not worth compressing.
const SMALL: usize = 256;

/// How soon a notification is wanted (table 46), from the slowest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Priority {
    /// 0.
    Low,
    /// 1.
    #[default]
    Medium,
    /// 2.
    High,
    /// 3: a disaster or an emergency.
    Urgent,
}

/// A notification (tables 26 and 34).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notification {
    /// Ours, `notificationId`: the same whenever this notification comes again.
    pub id: Option<String>,
    /// `clientAppToken`. An emergency for the user has none (8.1.9).
    pub token: Option<String>,
    /// Without one, it says that the application's server has something.
    pub payload: Option<String>,
    /// Its priority.
    pub priority: Priority,
    /// Whether it may wait for others to go with it: `IsRealtime` is false.
    pub may_wait: bool,
    /// `expiryTime`.
    pub expires: Option<Timestamp>,
}

impl Notification {
    /// Reads one whose payload, once decompressed, may have `max_payload` bytes.
    ///
    /// # Errors
    /// If a member is malformed, or the payload is larger.
    pub fn parse(members: &Members, max_payload: usize) -> Result<Self, FormatError> {
        let priority = match members.text("priority").map(|text| text.to_lowercase()).as_deref() {
            Some("0" | "low") => Priority::Low,
            Some("1" | "medium") | None => Priority::Medium,
            Some("2" | "high") => Priority::High,
            Some("3" | "urgent") => Priority::Urgent,
            Some(other) => return Err(FormatError::bad_value("Priority", other, "0, 1, 2 or 3")),
        };
        let payload = match (members.text("payload"), members.text("compression")) {
            (Some(digits), Some(name)) => Some(inflate(&digits, &name, max_payload)?),
            (payload, _) => payload,
        };
        if payload.as_ref().is_some_and(|text| text.len() > max_payload) {
            return Err(FormatError::over_limit("payload", "max_payload", max_payload));
        }
        Ok(Self {
            id: members.optional_name("notificationId")?,
            token: members.optional_name("clientAppToken")?,
            payload,
            priority,
            may_wait: members.flag("IsRealtime")? == Some(false),
            expires: members.parsed("expiryTime", "a time like 2027-01-01T12:00:00Z")?,
        })
    }

    /// Writes it. A payload that `compression` makes smaller goes in base64, and says so.
    pub fn emit(&self, compression: Option<Compression>) -> Members {
        let packed = self.payload.as_ref().filter(|text| text.len() >= SMALL).and_then(|text| {
            let digits = BASE64_STANDARD.encode(compression?.compress(text.as_bytes()));
            (digits.len() < text.len()).then_some(digits)
        });
        Members::default()
            .with("notificationId", self.id.clone())
            .with("clientAppToken", self.token.clone())
            .with("compression", packed.as_ref().and(compression).map(Compression::name))
            .with("payload", packed.or_else(|| self.payload.clone()))
            .with("priority", self.priority as u8)
            .with("isRealtime", self.may_wait.then_some(false))
            .with("expiryTime", self.expires.map(|time| time.to_string()))
    }

    /// Reads those of a delivery request.
    ///
    /// # Errors
    /// As for [`parse`](Self::parse).
    pub fn parse_all(params: &Members, max_payload: usize) -> Result<Vec<Self>, FormatError> {
        params.get("Notification").ok_or_else(|| FormatError::missing("Notification"))?;
        params.objects("Notification")?.iter().map(|each| Self::parse(each, max_payload)).collect()
    }
}

fn inflate(digits: &str, name: &str, maximum: usize) -> Result<String, FormatError> {
    let compression = Compression::from_name(name)
        .ok_or_else(|| FormatError::bad_value("compression", name, "gzip, zlib or deflate"))?;
    let wrong = |error: &dyn std::error::Error| FormatError::new("payload", error.to_string());
    let packed = BASE64_STANDARD.decode(digits).map_err(|error| wrong(&error))?;
    String::from_utf8(compression.decompress(&packed, "max_payload", maximum)?)
        .map_err(|error| wrong(&error))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_is_read_back_with_and_without_compression() {
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..200 {
            let word: String = (0..random.usize(..8)).map(|_| random.char(..)).collect();
            let notification = Notification {
                id: random.bool().then(|| "a".into()),
                token: random.bool().then(|| "b".into()),
                payload: random.bool().then(|| word.repeat(random.usize(..100))),
                priority: random.choice([Priority::Low, Priority::High, Priority::Urgent]).unwrap(),
                may_wait: random.bool(),
                expires: random.bool().then(|| Timestamp::from_unix_millis(random.i64(0..1 << 41))),
            };
            let text = notification.emit(random.bool().then_some(Compression::Gzip)).to_string();
            assert_eq!(Notification::parse(&text.parse().unwrap(), 4096), Ok(notification));
        }
    }

    #[test]
    fn the_limit_holds_for_the_payload_as_it_is_once_decompressed() {
        let bomb = Notification { payload: Some("a".repeat(1 << 20)), ..Default::default() };
        let error = Notification::parse(&bomb.emit(Some(Compression::Gzip)), 4096).unwrap_err();
        assert_eq!(error.limit(), Some("max_payload"));
    }
}
