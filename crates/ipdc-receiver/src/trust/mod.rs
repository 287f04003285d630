//! Whether what is signed counts: by its key, by its times, and by the versions before it.
//!
//! The lifecycle forgives a sender much, such as a clock that has been set back. A recording would pass by the
//! same rules. So a trusting receiver judges here first, and only by what is signed.

mod keyring;
mod rate_limit;
mod signed_clock;
mod stored;

use std::time::Duration;

use foldhash::HashMap;
use ipdc_notify::signature::{KeyId, Signature, Subject, Validity};
use ipdc_notify::{MessageKey, NotificationType, Stamp};
use ipdc_wire::{FormatError, Timestamp};
use keyring::{Identity, Keyring, KnownSigner};
use rate_limit::RateLimit;
use signed_clock::{OwnClock, Reading, SignedClock};

use crate::Config;
use crate::clock::{CLOCK_TOLERANCE, Clock, Steady};
use crate::generations::Generations;

/// A signed time that has moved on by this much is worth storing.
const STORING_INTERVAL: Duration = Duration::from_secs(3600);

/// After a step of its clock, a headend has signed its warnings again and repeated them within this time.
const RENEWAL_TIME: Duration = Duration::from_millis(1500);

/// A message is void this long after it has left the air.
const VOID_DELAY: Duration = Duration::from_secs(15);

#[derive(Debug)]
pub(crate) struct Verifier {
    keyring: Keyring,
    max_age: Duration,
    own_clock: OwnClock,
    /// Of the other types, and of the emergencies, which no flood of those can push out.
    latest: [Generations<MessageKey, Issue>; 2],
    /// Who has signed each init container.
    pub(crate) inits: HashMap<NotificationType, KeyId>,
    pub(crate) reports: RateLimit,
    /// The last signed time that was later than all before it, on its sender's clock.
    pub(crate) signed_time: Option<Timestamp>,
    /// When a snapshot was last made out of date for the signed time's sake, on that clock.
    stored_time: Timestamp,
    /// When a signed time has been ahead of all before it, until what that has made void is ended.
    jumped: Option<Steady>,
    /// Set when a message that no carousel may repeat has been refused or taken down.
    pub(crate) wants_redelivery: bool,
    /// Set when a snapshot is out of date.
    pub(crate) has_changed: bool,
}

/// The latest version of a message that has been verified.
#[derive(Debug, Clone, Copy)]
struct Issue {
    issued: Timestamp,
    /// Its stamp's `start` and `loaded`, which a step of the sender's clock changes under the same `issued`.
    times: [Timestamp; 2],
    /// When it is void, on its key's signing clock.
    void: Timestamp,
    /// When the earlier versions that have been verified are void too.
    all_void: Timestamp,
    key: KeyId,
}

/// Where a verified version stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Latest,
    /// It is the latest, with other times than it had. Which of the two is a recording, the next round tells.
    Retimed,
    /// Another has been issued this much later.
    Replaced(Duration),
}

impl Verifier {
    /// `None` if no key is trusted.
    pub(crate) fn new(config: &Config) -> Option<Self> {
        (!config.trusted.is_empty()).then(|| Self {
            keyring: Keyring::new(config.trusted.clone()),
            max_age: config.max_age,
            own_clock: OwnClock::Unconfirmed { ahead: Duration::ZERO },
            latest: [(); 2].map(|()| Generations::new(config.limits.memory)),
            inits: HashMap::default(),
            reports: RateLimit::default(),
            signed_time: None,
            stored_time: Timestamp::MIN,
            jumped: None,
            wants_redelivery: false,
            has_changed: false,
        })
    }

    pub(crate) fn memory(&self) -> usize {
        self.latest.iter().map(Generations::memory).sum()
    }

    /// Checks that a key which counts has signed `subject`, and that this is no recording.
    pub(crate) fn verify(
        &mut self,
        signature: &Signature,
        subject: Subject<'_>,
        clock: &Clock,
    ) -> Result<Identity, FormatError> {
        let withdrawals = self.keyring.withdrawn.len();
        let found = self.keyring.key_for(signature, subject.notification_type());
        self.has_changed |= self.keyring.withdrawn.len() > withdrawals;
        let (key, identity) = found?;
        signature.verify(&key, subject)?;
        self.check_period(signature, identity, clock)?;

        let void = signature.validity().void + signature.lead();
        if void < self.present(identity, clock) {
            return Err(FormatError::new(
                "signature",
                "is void by the sender's signed time, so this is a recording",
            ));
        }
        if void < self.earliest_by_own_clock(clock) {
            let cause = "was void longer ago than max_age by this handset's clock, so this is a recording or that clock is ahead";
            return Err(FormatError::new("signature", cause));
        }
        Ok(identity)
    }

    /// Whoever has the key chooses `lead`, so that lowers no time but the key's own.
    fn check_period(
        &self,
        signature: &Signature,
        identity: Identity,
        clock: &Clock,
    ) -> Result<(), FormatError> {
        let Some(certificate) = signature.certificate() else { return Ok(()) };
        let (period, at, lead) =
            (&certificate.grant().period, signature.validity().at, signature.lead());
        if at + lead < *period.start() {
            return Err(FormatError::new(
                "certificate",
                format!("begins only at {:.0}", period.start()),
            ));
        }
        let own = self
            .keyring
            .signer(identity.key)
            .map(|each| each.clock.signing_time(clock.now()) - lead);
        let witnesses = [
            Some(at),
            own,
            self.time_of_others(identity, clock),
            Some(self.earliest_by_own_clock(clock)),
        ];
        if witnesses.into_iter().flatten().any(|time| time > *period.end()) {
            return Err(FormatError::new(
                "certificate",
                format!("has run out at {:.0}", period.end()),
            ));
        }
        Ok(())
    }

    /// Takes the time that a verified signature proves. Returns what its sender's clock reads, if the
    /// handset is to go by that.
    pub(crate) fn hear(
        &mut self,
        signature: &Signature,
        identity: Identity,
        is_time: bool,
        clock: &Clock,
    ) -> Option<Timestamp> {
        let (Validity { at, .. }, lead, now) =
            (signature.validity(), signature.lead(), clock.now());
        let keeps_time = signature
            .certificate()
            .is_none_or(|each| each.grant().covers(NotificationType::EMERGENCY));
        if self.keyring.signer(identity.key).is_none() {
            let clock = SignedClock::new(now, Timestamp::MIN, lead);
            self.keyring.add(KnownSigner { identity, keeps_time, clock });
            self.has_changed = true;
        }
        let signer =
            self.keyring.signers.iter_mut().find(|each| each.identity.key == identity.key)?;
        let earlier_lead = signer.clock.lead;
        match signer.clock.hear(now, at + lead, lead) {
            Reading::Past => return None,
            Reading::Ahead if keeps_time => self.jumped = Some(now),
            Reading::Ahead | Reading::Present => {}
        }
        (signer.identity, signer.keeps_time) = (identity, keeps_time);
        let time = Some(signer.clock.sender_time(now)).filter(|_| keeps_time)?;
        if is_time {
            self.own_clock.confirm(clock);
            self.signed_time = Some(at);
        }
        if !(self.stored_time..self.stored_time + STORING_INTERVAL).contains(&time) {
            (self.stored_time, self.has_changed) = (time, true);
        }
        // A message may have been signed long ago, and so only proves a clock to be behind, or to have been set.
        let assumed = clock.source_now() + earlier_lead - lead;
        if is_time || time.since(assumed) > CLOCK_TOLERANCE {
            return Some(time);
        }
        (lead != earlier_lead && clock.own_offset().is_some()).then_some(assumed)
    }

    /// Whether a signed time claims to be later than its key's last. Only then is it worth verifying.
    pub(crate) fn may_be_fresh(&self, signature: &Signature) -> bool {
        let time = signature.validity().at + signature.lead();
        self.keyring.signer(signature.key()).is_none_or(|signer| time > signer.clock.latest)
    }

    /// By how much a signature's times are behind the same moments on its sender's clock as that is now.
    pub(crate) fn shift_of(&self, signature: &Signature) -> i64 {
        let lead =
            self.keyring.signer(signature.key()).map_or(signature.lead(), |each| each.clock.lead);
        (Timestamp::default() + signature.lead()).nanos_after(Timestamp::default() + lead)
    }

    /// Notes a verified version, unless a later one stands.
    pub(crate) fn place(
        &mut self,
        key: MessageKey,
        stamp: &Stamp,
        signature: &Signature,
        clock: &Clock,
    ) -> Standing {
        let void = signature.validity().void + signature.lead();
        let (issued, times) = (stamp.issued, [stamp.start, stamp.loaded]);
        let mut issue = Issue { issued, times, void, all_void: void, key: signature.key() };
        let standing =
            if self.is_retimed(key, stamp, clock) { Standing::Retimed } else { Standing::Latest };
        if let Some(last) = self
            .latest_of(key)
            .get(key)
            .filter(|last| !self.has_passed(last.key, last.all_void, clock))
        {
            // A sender forgets what has left the air. If its clock has been set back, the next stamp is then lower.
            let is_afterwards = last.key == issue.key
                && signature.validity().at + signature.lead() > last.all_void - VOID_DELAY;
            if issue.issued < last.issued && !is_afterwards {
                return Standing::Replaced(last.issued.since(issue.issued));
            }
            if last.key == issue.key {
                issue.all_void = void.max(last.all_void);
            }
        }
        self.latest_of(key).insert(key, issue);
        self.has_changed = true;
        standing
    }

    /// Whether a repeat of the last verified version may have been signed anew, after a step of its sender's
    /// clock: its stamp has other times, or the signature that was verified is void.
    pub(crate) fn is_retimed(&mut self, key: MessageKey, stamp: &Stamp, clock: &Clock) -> bool {
        let last = self.latest_of(key).get(key).filter(|last| last.issued == stamp.issued);
        last.is_some_and(|last| {
            last.times != [stamp.start, stamp.loaded] || self.has_passed(last.key, last.void, clock)
        })
    }

    /// Whether the signed time has jumped ahead at this very moment.
    pub(crate) fn has_just_jumped(&self, now: Steady) -> bool {
        self.jumped == Some(now)
    }

    /// True once after the signed time has jumped ahead, as soon as all that is current has been repeated.
    pub(crate) fn take_jump(&mut self, now: Steady) -> bool {
        self.jumped.take_if(|&mut jumped| jumped + RENEWAL_TIME <= now).is_some()
    }

    /// When a message's last version has left the air, on its key's signing clock, if that has passed.
    pub(crate) fn off_air_since(&mut self, key: MessageKey, clock: &Clock) -> Option<Timestamp> {
        let last = self.latest_of(key).get(key)?;
        Some(last.void - VOID_DELAY).filter(|&end| self.has_passed(last.key, end, clock))
    }

    /// Whether a message's last version is void, and another than this.
    pub(crate) fn follows_void(&mut self, key: MessageKey, stamp: &Stamp, clock: &Clock) -> bool {
        let last = self.latest_of(key).get(key).filter(|last| last.issued != stamp.issued);
        last.is_some_and(|last| self.has_passed(last.key, last.void, clock))
    }

    /// Whether a key that still counts has signed the last version of a message.
    pub(crate) fn vouches_for(&mut self, key: MessageKey) -> bool {
        let last = self.latest_of(key).get(key);
        last.is_some_and(|last| self.keyring.signer(last.key).is_some())
    }

    /// The keys that have been accepted before and count no more. Their versions are forgotten.
    pub(crate) fn take_dismissed(&mut self) -> Vec<KeyId> {
        let dismissed = std::mem::take(&mut self.keyring.dismissed);
        if !dismissed.is_empty() {
            for latest in &mut self.latest {
                latest.retain(|_, issue| !dismissed.contains(&issue.key));
            }
        }
        dismissed
    }

    /// The latest time that is proven to have come, on a key's signing clock.
    fn present(&self, identity: Identity, clock: &Clock) -> Timestamp {
        let own =
            self.keyring.signer(identity.key).map(|each| each.clock.signing_time(clock.now()));
        own.max(self.time_of_others(identity, clock)).unwrap_or(Timestamp::MIN)
    }

    /// By the other keys of the same authority that keep time. A quiz's key cannot void an emergency.
    fn time_of_others(&self, identity: Identity, clock: &Clock) -> Option<Timestamp> {
        let others = self.keyring.signers.iter().filter(|each| {
            each.keeps_time && each.identity.root == identity.root && each.identity != identity
        });
        others.map(|each| each.clock.sender_time(clock.now())).max()
    }

    fn earliest_by_own_clock(&self, clock: &Clock) -> Timestamp {
        self.own_clock.time(clock) - self.max_age
    }

    /// Whether a time on a key's signing clock is proven to have passed.
    fn has_passed(&self, key: KeyId, time: Timestamp, clock: &Clock) -> bool {
        self.keyring.signer(key).is_some_and(|signer| time < self.present(signer.identity, clock))
    }

    fn latest_of(&mut self, key: MessageKey) -> &mut Generations<MessageKey, Issue> {
        &mut self.latest[usize::from(key.notification_type.is_emergency())]
    }
}
