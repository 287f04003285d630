//! The times that a headend signs, and the clock that they are on.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use ipdc_notify::signature::{Digest, KeyId, Signer, Validity};
use ipdc_notify::{GenericPart, Message, Part, Stamp};
use ipdc_wire::{ClockStep, FormatError, Timestamp};

use crate::Edition;

/// How long a message counts after it has left the air. A short emergency may be sent up to 10 s late.
const VOID_DELAY: Duration = Duration::from_secs(15);

/// How often the time is signed on each channel.
const TIME_INTERVAL: Duration = Duration::from_secs(2);

/// A stored time is rounded down to this, so that it need not be written every second.
const STORED_RESOLUTION: i64 = 10;

/// A clock that was behind by more than this had lost its time, and was not merely set back.
const MAX_SET_BACK: Duration = Duration::from_secs(10 * 365 * 86_400);

impl Edition {
    /// Makes what goes out at `now` of one of its messages, as [`message_at`](Self::message_at) gives them.
    /// With a signer it is signed. Parts may have been [left out](Self::reference_to) first.
    pub fn seal(&self, message: Message, now: Timestamp, signer: Option<&Signer>) -> GenericPart {
        match signer.filter(|_| message.stamp.as_deref() != Some(&Stamp::FALLBACK)) {
            Some(signer) => {
                let (message, validity) = self.to_be_signed(message, now, signer);
                signer.sign_message(message, validity)
            }
            None => message.into(),
        }
    }

    /// The reference that stands for a part whose content is at `uri`. For a signer it has that content's digest.
    pub fn reference_to(part: &Part, uri: &str, signer: Option<&Signer>) -> Part {
        let content = part.content_type().zip(part.data()).filter(|_| signer.is_some());
        match content {
            Some((content_type, data)) => {
                Part::reference(uri).with_digest(Digest::of(content_type, data))
            }
            None => Part::reference(uri),
        }
    }

    /// Why trusting handsets do not take it, or will not for all of its launch.
    pub(crate) fn signing_doubt(&self, signer: &Signer, now: Timestamp) -> Option<String> {
        if let Err(error) = signer.check(self.message.key.notification_type, now) {
            return Some(format!("trusting handsets refuse this: {error}"));
        }
        let error =
            signer.check_period(self.schedule.end).err().filter(|_| self.schedule.is_launched)?;
        Some(format!(
            "this outlasts its signature, and cannot be changed or cancelled then: {error}"
        ))
    }

    pub(crate) fn seal_brief(
        &self,
        brief: Message,
        now: Timestamp,
        signer: Option<&Signer>,
    ) -> GenericPart {
        let Some(signer) = signer else { return brief.into() };
        let (brief, validity) = self.to_be_signed(brief, now, signer);
        signer.sign_brief(brief, validity)
    }

    /// Its times do not depend on `now`, so every node and every bearer has the same signature.
    fn to_be_signed(
        &self,
        mut message: Message,
        now: Timestamp,
        signer: &Signer,
    ) -> (GenericPart, Validity) {
        let schedule = &self.schedule;
        let certified = signer.certificate().map(|each| *each.grant().period.start());
        let at = schedule.published.max(certified.unwrap_or(Timestamp::MIN)).min(now);
        let mut validity = Validity::new(at, schedule.until.max(schedule.published) + VOID_DELAY);
        if message.action.loads() {
            validity.is_timed = schedule.is_timed;
        } else if let (Some(_), Some(stamp), Some(ending)) =
            (message.timing.launch_time, &mut message.stamp, self.ending())
        {
            let ending = Timestamp::from_unix_millis(ending.unix_millis());
            (validity.is_timed, stamp.start, stamp.loaded) = (true, ending, ending);
        }
        // Without its payload an alert shows everywhere, so a forger would only have to keep that back.
        let is_apart = message.payload.as_ref().is_some_and(|payload| payload.digest().is_some());
        let mut generic = GenericPart::from(message);
        if is_apart {
            generic.description.area = self.message.alert().and_then(|alert| alert.bounds(at));
        }
        (generic, validity)
    }
}

/// The signer after a step of the clock. Its signing clock runs on evenly, or else jumps ahead with the clock.
pub(crate) fn after_step(signer: Signer, step: ClockStep) -> Signer {
    let lead = (signer.lead() + step.before.since(step.after))
        .saturating_sub(step.after.since(step.before));
    signer.with_lead(lead)
}

/// How far a key has signed the time.
///
/// A trusting handset takes no time before the latest that it has heard. So once a headend's clock has been set
/// back, its signatures say by how much, for as long as that key is used. Store this as its text, and
/// [resume](Self::resume) from it after a restart. [`Numbering`](crate::Numbering) has it too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SigningClock {
    key: KeyId,
    /// In seconds, with `lead` added.
    time: i64,
    lead: Duration,
}

impl SigningClock {
    /// That of a signer at `now`.
    pub fn of(signer: &Signer, now: Timestamp) -> Self {
        let lead = Duration::from_millis(signer.lead().as_nanos().div_ceil(1_000_000) as u64);
        let time = (now + lead).unix_seconds();
        Self { key: signer.id(), time: time - time.rem_euclid(STORED_RESOLUTION), lead }
    }

    /// The key that it is of.
    pub const fn key(&self) -> KeyId {
        self.key
    }

    /// By how much, at least, a signer at `now` is ahead of a headend that has just stored this.
    pub fn excess(&self, signer: &Signer, now: Timestamp) -> Duration {
        let latest = Timestamp::from_unix_seconds(self.time.saturating_add(2 * STORED_RESOLUTION));
        if signer.id() == self.key { (now + signer.lead()).since(latest) } else { Duration::ZERO }
    }

    /// The signer as it is to go on at `now`. One of another key stays as it is.
    pub fn resume(&self, signer: Signer, now: Timestamp) -> Signer {
        if signer.id() != self.key {
            return signer;
        }
        let behind = Timestamp::from_unix_seconds(self.time).since(now);
        let is_put_right = self.lead > MAX_SET_BACK && behind < self.lead / 2;
        let lead = match behind > self.lead + Duration::from_secs(2) {
            // It was set back meanwhile, and may have been further on than was stored.
            true => behind + Duration::from_secs(2 * STORED_RESOLUTION as u64),
            false if is_put_right => behind,
            false => self.lead,
        };
        signer.with_lead(lead)
    }
}

impl fmt::Display for SigningClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{},{}", self.key, self.time, self.lead.as_millis())
    }
}

impl FromStr for SigningClock {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let read = || {
            let [key, time, lead] = text.split(',').collect::<Vec<_>>()[..] else { return None };
            Some(Self {
                key: key.parse().ok()?,
                time: time.parse().ok()?,
                lead: Duration::from_millis(lead.parse().ok()?),
            })
        };
        read().ok_or_else(|| {
            FormatError::bad_value("signing clock", text, "a key ID, a time and a lead")
        })
    }
}

/// The signed time that one channel sends.
#[derive(Debug)]
pub(crate) struct TimeSignal {
    signer: Signer,
    sent: Option<Timestamp>,
}

impl TimeSignal {
    pub(crate) const fn new(signer: Signer) -> Self {
        Self { signer, sent: None }
    }

    pub(crate) fn is_due(&self, now: Timestamp) -> bool {
        self.sent.is_none_or(|sent| !(sent..sent + TIME_INTERVAL).contains(&now))
    }

    pub(crate) fn next_due(&self) -> Timestamp {
        self.sent.map_or(Timestamp::MIN, |sent| sent + TIME_INTERVAL)
    }

    /// `None` if its certificate does not let it tell the time.
    pub(crate) fn emit(&mut self, now: Timestamp) -> Option<Vec<u8>> {
        self.sent = Some(now);
        Some(self.signer.sign_time(now)?.emit())
    }
}
