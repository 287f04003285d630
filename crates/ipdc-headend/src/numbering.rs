use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use ipdc_flute::{InstanceId, SenderConfig, Toi};
use ipdc_wire::FormatError;

use crate::SigningClock;

/// What a predecessor may have used after it last told its numbers: more than it can in a second.
const TOI_GAP: u32 = 8192;
const INSTANCE_GAP: u32 = 1 << 15;
const FORMAT: &str = "1";
/// It has a signing clock in front of the sessions. Without a key, format 1 is written.
const SIGNING_FORMAT: &str = "2";

/// How far each FLUTE session of a headend has counted its TOIs and FDT Instance IDs, and how far it has signed the time.
///
/// A headend that [resumes](crate::Headend::resume) from this uses none that receivers have just
/// heard. It is stored as its text, which every later release reads.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Numbering {
    sessions: BTreeMap<(SocketAddr, u16), (u32, u32)>,
    pub(crate) signing_clock: Option<SigningClock>,
}

impl Numbering {
    /// The signing clock, for a node that signs its answers to polls and does not broadcast.
    pub const fn signing_clock(&self) -> Option<SigningClock> {
        self.signing_clock
    }

    pub(crate) fn note(&mut self, session: (SocketAddr, u16), (toi, instance): (Toi, InstanceId)) {
        self.sessions.insert(session, (toi.0 as u32, instance.0));
    }

    pub(crate) fn go_on(&self, session: (SocketAddr, u16), config: SenderConfig) -> SenderConfig {
        self.sessions.get(&session).into_iter().fold(config, |config, &(toi, instance)| {
            config.first_ids(
                Toi((u64::from(toi) + u64::from(TOI_GAP)).into()),
                InstanceId(instance.wrapping_add(INSTANCE_GAP)),
            )
        })
    }
}

impl fmt::Display for Numbering {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.signing_clock {
            Some(clock) => write!(f, "{SIGNING_FORMAT} {clock}")?,
            None => f.write_str(FORMAT)?,
        }
        self.sessions.iter().try_for_each(|((address, tsi), (toi, instance))| {
            write!(f, " {address},{tsi},{toi},{instance}")
        })
    }
}

impl FromStr for Numbering {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let session = |word: &str| {
            let [address, tsi, toi, instance] = word.split(',').collect::<Vec<_>>()[..] else {
                return None;
            };
            Some((
                (address.parse().ok()?, tsi.parse().ok()?),
                (toi.parse().ok()?, instance.parse().ok()?),
            ))
        };
        let read = || {
            let mut words = text.split(' ');
            let signing_clock = match words.next()? {
                FORMAT => None,
                SIGNING_FORMAT => Some(words.next()?.parse().ok()?),
                _ => return None,
            };
            Some(Self { sessions: words.map(session).collect::<Option<_>>()?, signing_clock })
        };
        read().ok_or_else(|| FormatError::bad_value("numbering", text, "in format 1 or 2"))
    }
}

#[cfg(test)]
mod tests {
    use ipdc_wire::Timestamp;

    use crate::{Config, Headend};

    #[test]
    fn a_successor_counts_on_beyond_a_gap_and_wraps() {
        let stored = "1 224.0.23.14:9214,1,100,7 239.255.0.1:4001,2,65000,1048000";
        let successor =
            Headend::resume(Config::default(), Timestamp::default(), &stored.parse().unwrap());
        // The bootstrap session has put three files on air.
        let expected = "1 224.0.23.14:9214,1,8295,32775 239.255.0.1:4001,2,7657,32192";
        assert_eq!(successor.unwrap().numbering().to_string(), expected);
        assert!("3".parse::<super::Numbering>().is_err());
    }
}
