//! The path of a trusting receiver: nothing changes its state until it has been verified.

use std::time::Duration;

use ipdc_notify::signature::{KeyId, Signature, Subject};
use ipdc_notify::{Description, GenericPart, InitContainer, LaunchTime, MediaType, Message, Stamp};
use ipdc_wire::FormatError;

use super::{Envelope, Pipeline};
use crate::clock::Appointment;
use crate::sender_clocks::Sender;
use crate::trust::{Standing, Verifier};
use crate::{Reason, State};

/// What a headend sends in front of a version is issued this much before it, and may well come after it.
const JUST_BEFORE: Duration = Duration::from_millis(1);

/// How a signed time has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bearer {
    Broadcast,
    Server,
}

/// A message that has been verified, with what its signature adds.
pub(super) struct Verified {
    pub(super) message: Message,
    pub(super) description: Description,
    is_timed: bool,
}

impl Pipeline {
    /// Without the feature this is a constant, and all that verifies is left out of the program.
    #[inline(always)]
    pub(crate) const fn is_trusting(&self) -> bool {
        cfg!(feature = "signatures") && self.verifier.is_some()
    }

    #[inline(always)]
    pub(crate) fn verifier(&self) -> Option<&Verifier> {
        self.verifier.as_deref().filter(|_| self.is_trusting())
    }

    /// Whether one more report of bad input may be made. A forger must not flood the application.
    #[inline(always)]
    pub(super) fn may_report(&mut self) -> bool {
        let now = self.clock.now();
        !self.is_trusting() || self.verifier.as_mut().is_some_and(|each| each.reports.admits(now))
    }

    /// Checks a signature, and takes the time and the withdrawals that it proves.
    pub(crate) fn verify(
        &mut self,
        signature: &Signature,
        subject: Subject<'_>,
    ) -> Result<(), FormatError> {
        let Some(verifier) = &mut self.verifier else { return Ok(()) };
        let identity = verifier.verify(signature, subject, &self.clock);
        self.remove_dismissed();
        let (identity, is_time) = (identity?, matches!(subject, Subject::Time));
        let sender = Sender::Signer(identity.key);
        self.clock.source = sender;
        let verifier = self.verifier.as_mut();
        if let Some(time) =
            verifier.and_then(|each| each.hear(signature, identity, is_time, &self.clock))
        {
            let is_first = self.clock.own_offset().is_none();
            // What has come before was timed without that clock.
            if self.clock.hear(sender, time) || is_first {
                self.time_again();
            }
        }
        self.wants_second_look |=
            self.verifier().is_some_and(|each| each.has_just_jumped(self.clock.now()));
        self.note_verifier_change();
        Ok(())
    }

    /// Takes a signed time, or the reason why it cannot be read.
    pub(crate) fn hear_signed_time(
        &mut self,
        signature: Result<Signature, FormatError>,
        by: Bearer,
    ) {
        let heard = signature.and_then(|signature| {
            match self.verifier().is_some_and(|each| each.may_be_fresh(&signature)) {
                true => self.verify(&signature, Subject::Time),
                false => Ok(()),
            }
        });
        match heard {
            Ok(()) => self.end_recordings(by),
            Err(error) => {
                self.context.depart("Signatures", format!("a signed time is ignored: {error}"))
            }
        }
    }

    /// Ends what has been shown for lack of the time, and has turned out to be a recording.
    fn end_recordings(&mut self, by: Bearer) {
        let Self { verifier: Some(verifier), lifecycle, clock, events, .. } = self else { return };
        if !verifier.take_jump(clock.now()) {
            return;
        }
        let launched = lifecycle.objects().filter(|object| object.state != State::Loaded);
        for key in Vec::from_iter(launched.map(|object| object.message.key)) {
            // It may be a server's clock that has jumped, and a server repeats nothing.
            let is_sure = |end| by == Bearer::Broadcast || end < clock.wall_now();
            if verifier.off_air_since(key, clock).is_some_and(is_sure) {
                lifecycle.expire(key, (clock, events));
                verifier.wants_redelivery = true;
            }
        }
    }

    /// Whether a message is worth verifying, by what is claimed of it. Nothing is remembered of the claim.
    pub(super) fn may_want_unverified(
        &mut self,
        claimed: &Description,
        payload_type: Option<&MediaType>,
    ) -> bool {
        let offer = self.offer(claimed).filter(|(_, offer)| offer.stamp.is_some());
        let is_repeat = offer.is_some_and(|(key, offer)| {
            self.lifecycle
                .heard(key)
                .is_some_and(|heard| heard.is_of(offer) && !heard.admits(offer))
        });
        if (is_repeat && !self.is_retimed(claimed)) || claimed.stamp == Some(Stamp::FALLBACK) {
            return false;
        }
        if self.may_concern(claimed, payload_type) {
            return true;
        }
        if let Some(area) = claimed.area.filter(|_| self.place.is_far_from(claimed.area)) {
            self.place.note_skipped(area);
        }
        // A later version is verified though it is for others, so that no recording of an earlier one is shown.
        let is_first = claimed
            .stamp
            .is_some_and(|each| each.launch == each.issued && each.loaded == each.issued);
        let is_noted = offer.is_some_and(|(key, offer)| {
            self.passed_over.get(key).is_some_and(|each| each.is_of(offer))
        });
        !is_first
            && !is_noted
            && claimed
                .notification_type
                .is_none_or(|each| self.interest.subscribes(each, payload_type))
    }

    fn is_retimed(&mut self, claimed: &Description) -> bool {
        let (Some(verifier), Some(key), Some(stamp)) =
            (&mut self.verifier, claimed.key(), &claimed.stamp)
        else {
            return false;
        };
        verifier.is_retimed(key, stamp, &self.clock)
    }

    /// Takes one message, if its signature holds. False if that is what it has been refused for.
    pub(super) fn accept_signed(
        &mut self,
        mut generic: GenericPart,
        envelope: &Envelope<'_>,
    ) -> bool {
        let outcome = generic.description.merge(&envelope.description);
        let claimed = generic.description.clone();
        match outcome.and_then(|()| self.verify_message(generic, |each| Subject::Message(each))) {
            Ok(Some(verified)) => {
                let on_timeline = self.appointment_of(&verified, envelope);
                self.admit(verified.message, verified.description, on_timeline, envelope);
            }
            Ok(None) => {}
            Err(error) => {
                let known = if claimed.key().is_some() { &claimed } else { &envelope.description };
                self.discard(known, envelope.location, error);
                if let Some(verifier) = &mut self.verifier {
                    verifier.wants_redelivery |= envelope.scope.is_none();
                }
                return false;
            }
        }
        true
    }

    /// `None` if it is of no use, and that is no fault.
    pub(super) fn verify_message(
        &mut self,
        generic: GenericPart,
        subject: fn(&GenericPart) -> Subject<'_>,
    ) -> Result<Option<Verified>, FormatError> {
        if !self.may_want_unverified(&generic.description, None) {
            return Ok(None);
        }
        let signature = Signature::of_message(&generic)?;
        self.verify(&signature, subject(&generic))?;
        let area = generic.description.area;
        let mut message = generic.into_message(&Description::default())?;
        let (Some(verifier), Some(stamp)) = (&mut self.verifier, message.stamp.as_deref_mut())
        else {
            return Err(FormatError::missing("stamp"));
        };
        // What still shows of that is a recording, and the proof of it is about to be replaced.
        if verifier.follows_void(message.key, stamp, &self.clock) {
            self.lifecycle.expire(message.key, (&self.clock, &mut self.events));
        }
        match verifier.place(message.key, stamp, &signature, &self.clock) {
            Standing::Latest => {}
            Standing::Retimed => {
                self.lifecycle.want_timed_again(message.key);
                self.wants_second_look = true;
            }
            Standing::Replaced(JUST_BEFORE) => return Ok(None),
            Standing::Replaced(_) => {
                let cause = "is of a version that has been replaced, so this is a recording";
                return Err(FormatError::new("signature", cause));
            }
        }
        // It may have been signed before a step of its sender's clock, or after one that is not yet known here.
        let shift = verifier.shift_of(&signature);
        (stamp.start, stamp.loaded) = (stamp.start.shifted(shift), stamp.loaded.shifted(shift));
        let start = stamp.start;
        self.note_verifier_change();
        // The launch time that came with it is not signed.
        let is_timed = signature.validity().is_timed;
        message.timing.launch_time = is_timed.then(|| LaunchTime(start.ntp_seconds()));
        let mut description = message.description();
        description.area = area;
        Ok(Some(Verified { message, description, is_timed }))
    }

    /// When a timed action takes effect, unless its stamp says that as it does on FLUTE.
    fn appointment_of(&self, verified: &Verified, envelope: &Envelope<'_>) -> Option<Appointment> {
        let Verified { message, description, is_timed } = verified;
        // The media clock follows the video's reports, which nobody signs.
        let on_media_clock =
            envelope.schedule.is_some() && !message.key.notification_type.is_emergency();
        let start = description.stamp?.start;
        (*is_timed && (on_media_clock || !message.action.loads()))
            .then(|| self.clock.signed_appointment(start, on_media_clock))
    }

    /// Reads an init container, if its signature holds.
    pub(super) fn verify_init(&mut self, signed: &[u8]) -> Result<InitContainer, FormatError> {
        let (xml, signature) = Signature::split_comment(signed)?;
        let init = InitContainer::parse(xml, &mut self.context)?;
        self.verify(&signature, Subject::Init(init.notification_type, xml))?;
        if let Some(verifier) = &mut self.verifier {
            verifier.inits.insert(init.notification_type, signature.key());
        }
        Ok(init)
    }

    /// Removes what the keys that count no more have signed.
    pub(crate) fn remove_dismissed(&mut self) {
        let dismissed =
            self.verifier.as_mut().map(|each| each.take_dismissed()).unwrap_or_default();
        if !dismissed.is_empty() {
            self.remove_unvouched(&dismissed);
        }
        self.note_verifier_change();
    }

    /// Removes all that no key vouches for. What another key signs again comes back with the next round.
    pub(crate) fn remove_unvouched(&mut self, dismissed: &[KeyId]) {
        let Self { verifier: Some(verifier), lifecycle, clock, events, .. } = self else { return };
        let held = Vec::from_iter(lifecycle.objects().map(|object| object.message.key));
        let unvouched = Vec::from_iter(held.into_iter().filter(|&key| !verifier.vouches_for(key)));
        verifier.wants_redelivery |= !unvouched.is_empty();
        for key in unvouched {
            lifecycle.remove(key, Reason::Untrusted, (clock, events));
        }
        lifecycle.finished.forget_versions(|key| !verifier.vouches_for(key));
        self.passed_over.retain(|key, _| verifier.vouches_for(key));
        self.pending.retain(|key| verifier.vouches_for(key));
        let inits = Vec::from_iter(verifier.inits.extract_if(|_, key| dismissed.contains(key)));
        for (notification_type, _) in inits {
            self.interest.remove_init(notification_type);
            lifecycle.set_defaults(notification_type, Default::default(), (clock, events));
        }
        for &key in dismissed {
            clock.forget(Sender::Signer(key));
        }
        self.guide_is_untrusted = true;
        self.time_again();
    }

    fn note_verifier_change(&mut self) {
        if self.verifier.as_mut().is_some_and(|each| std::mem::take(&mut each.has_changed)) {
            self.lifecycle.revision += 1;
        }
    }
}
