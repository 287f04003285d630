//! The stamp: this project's addition to the description of a message.

use std::fmt;
use std::str::FromStr;

use ipdc_wire::{FormatError, Timestamp};

/// When a version of a message was issued, and which launch it belongs to.
///
/// The standard has only an 8-bit version and relative timers. With those, a handset that was away
/// cannot tell a new version from an old one, a fresh launch from an update, or how much of the
/// active time is left. The stamp says all three.
///
/// It travels in the attribute `x-ipdc-stamp`, which other receivers pass over. Its text is the
/// four times in the order of the fields, in milliseconds since 1970 on the sender's clock. A time
/// that equals the one before it is left out at the end.
///
/// ```
/// use ipdc_notify::{Stamp, Timestamp};
///
/// let update: Stamp = "1800000060000 1800000000000".parse()?;
/// assert_eq!(update.issued, Timestamp::from_unix_seconds(1_800_000_060));
/// assert_eq!(update.start, Timestamp::from_unix_seconds(1_800_000_000));
/// # Ok::<(), ipdc_notify::FormatError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Stamp {
    /// Orders the versions of one object: it is later for each.
    pub issued: Timestamp,
    /// Names a launch, by the `issued` of the version that began it. A handset sounds each launch
    /// once. On a fetch, a time before `issued` says that this launch has ended.
    pub launch: Timestamp,
    /// What the launch's active time counts from.
    pub start: Timestamp,
    /// What the object's life time counts from.
    pub loaded: Timestamp,
}

impl Stamp {
    pub(crate) const ATTRIBUTE: &str = "x-ipdc-stamp";

    /// Marks a message that is only for receivers which do not read stamps. Its text is `0`.
    pub const FALLBACK: Self = Self::new(Timestamp::from_unix_seconds(0));

    /// The stamp of a version that is launched and loaded as it is issued.
    pub const fn new(issued: Timestamp) -> Self {
        Self { issued, launch: issued, start: issued, loaded: issued }
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let times = [self.issued, self.launch, self.start, self.loaded].map(Timestamp::unix_millis);
        let last = (1..times.len()).rfind(|&at| times[at] != times[at - 1]).unwrap_or(0);
        write!(f, "{}", times[0])?;
        times[1..=last].iter().try_for_each(|time| write!(f, " {time}"))
    }
}

impl FromStr for Stamp {
    type Err = FormatError;

    /// Words after the fourth are passed over, so that a later release can add some.
    fn from_str(text: &str) -> Result<Self, FormatError> {
        let bad = || FormatError::bad_value(Self::ATTRIBUTE, text, "times in milliseconds");
        let mut words = text.split_ascii_whitespace();
        let mut next = |default: Option<Timestamp>| match words.next() {
            Some(word) => word.parse().map(Timestamp::from_unix_millis).map_err(|_| bad()),
            None => default.ok_or_else(bad),
        };
        let issued = next(None)?;
        let launch = next(Some(issued))?;
        let start = next(Some(launch))?;
        Ok(Self { issued, launch, start, loaded: next(Some(start))? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_that_repeat_at_the_end_are_left_out() {
        for (text, times) in [
            ("7", [7, 7, 7, 7]),
            ("7 5", [7, 5, 5, 5]),
            ("7 7 9", [7, 7, 9, 9]),
            ("7 7 7 -2", [7, 7, 7, -2]),
        ] {
            let [issued, launch, start, loaded] = times.map(Timestamp::from_unix_millis);
            let stamp = Stamp { issued, launch, start, loaded };
            assert_eq!((text.parse(), stamp.to_string().as_str()), (Ok(stamp), text));
        }
        assert_eq!("0 0 0 0 later".parse(), Ok(Stamp::FALLBACK));
        assert!(["", "7 x", "1e3"].iter().all(|text| text.parse::<Stamp>().is_err()));
    }
}
