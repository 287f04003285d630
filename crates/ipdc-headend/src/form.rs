//! What an edition sends at a given time.
//!
//! A handset may hear any one version and no other. So what goes on air is the state that the
//! operator's changes have led to, which is not always the last of those changes.

use std::time::Duration;

use ipdc_notify::{Action, LaunchTime, Message, NotificationType, Stamp, Version};
use ipdc_wire::Timestamp;

use crate::schedule::Effect;
use crate::{Edition, Schedule};

/// How long before its time a scheduled cancel or remove takes the place of the launch on RTP.
const ENDING_LEAD: Duration = Duration::from_secs(5);

/// Takes a stamp to the free one between it and that of the version before.
const JUST_BEFORE: Duration = Duration::from_millis(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Form {
    /// The action that was published.
    Published,
    /// The whole launch, for handsets that join late.
    Launch,
    /// A cancel, for handsets that have missed the end.
    Cancel,
}

impl Edition {
    /// The message as it is first sent everywhere but on RTP, with its launch time in NTP seconds.
    /// [`message_at`](Self::message_at) gives what is sent later.
    pub fn to_message(&self) -> Message {
        self.message_at(self.schedule.published)
    }

    /// The message as it is sent at `now`, everywhere but on RTP.
    ///
    /// While a launch stands, that is the whole launch, also if this edition only fetches or sets
    /// timers. Once it is over, that is a cancel.
    pub fn message_at(&self, now: Timestamp) -> Message {
        let is_early = self.ending().is_some_and(|ending| now < ending);
        let mut message = self.message_in(self.form(now, is_early), is_early);
        if message.action.loads() {
            let Schedule { launch_at, activated, end, is_timed, .. } = self.schedule;
            let launch_at = if is_early { is_timed.then_some(activated) } else { launch_at };
            message.timing.launch_time = launch_at.map(|time| LaunchTime(time.ntp_seconds()));
            if let Some(stamp) = message.stamp.as_mut().filter(|_| is_timed) {
                stamp.start = Timestamp::from_unix_seconds(activated.unix_seconds());
            }
            // These bearers have no timeline to schedule an ending on.
            if is_early {
                message.timing.active_time = end.since(activated).try_into().ok();
            }
        }
        message
    }

    /// The message as it is sent at `now` on RTP, but for its launch time.
    pub(crate) fn rtp_message_at(&self, now: Timestamp) -> Message {
        let is_early = self.handover().is_some_and(|handover| now < handover);
        self.message_in(self.form(now, is_early), is_early)
    }

    /// What goes in front of a message of this `action`, to end what handsets have of earlier versions.
    /// It is too old to concern one that has this version.
    pub(crate) fn fallback(&self, action: Action, now: Timestamp) -> Option<Message> {
        let Schedule { issued, launch, clears, earlier_shown, .. } = self.schedule;
        let (action, version, stamp) = match action {
            _ if self.is_for_framework() => return None,
            // A handset that reads stamps needs none, and would lose what it has sounded.
            Action::Launch => (Action::Remove, clears?, Stamp::FALLBACK),
            Action::Fetch if launch.is_some() && now < earlier_shown => {
                (Action::Cancel, self.version_before(), Stamp::new(issued - JUST_BEFORE))
            }
            _ => return None,
        };
        let mut message = Message::new(self.message.key, version);
        (message.action, message.stamp) = (action, Some(stamp.into()));
        Some(message)
    }

    /// When what it sends next changes, or it leaves the air.
    pub(crate) fn next_change(&self, now: Timestamp) -> Timestamp {
        let Schedule { end, until, .. } = self.schedule;
        let changes = self.handover().into_iter().chain([end]);
        let is_change = |&time: &Timestamp| now < time && !self.is_for_framework();
        changes.filter(is_change).fold(until, Timestamp::min)
    }

    /// `is_early` says that a scheduled ending is not yet to be sent.
    fn form(&self, now: Timestamp, is_early: bool) -> Form {
        let Schedule { is_launched, end, until, launch, .. } = self.schedule;
        match self.effect() {
            _ if self.is_for_framework() => Form::Published,
            Effect::End if !is_early => Form::Published,
            _ if is_launched && now < end => Form::Launch,
            Effect::Launch | Effect::Fetch if now < end || until <= end => Form::Published,
            Effect::SetTimers | Effect::End if launch.is_none() => Form::Published,
            _ => Form::Cancel,
        }
    }

    fn message_in(&self, form: Form, is_early: bool) -> Message {
        let mut bare = Message::new(self.message.key, self.message.version);
        let mut message = match form {
            Form::Published if self.message.action.loads() => self.message.clone(),
            Form::Launch => {
                let mut whole = self.message.clone();
                whole.action = Action::Launch;
                whole
            }
            // The others have no filters: whoever has the object must hear them.
            Form::Published => {
                (bare.action, bare.timing) = (self.message.action, self.sets);
                bare
            }
            Form::Cancel => {
                (bare.action, bare.timing.life_time) =
                    (Action::Cancel, self.message.timing.life_time);
                bare
            }
        };
        message.is_drill = self.message.is_drill;
        let mut stamp = Stamp::new(self.schedule.issued);
        if message.action.loads() {
            let Schedule { issued, launch, activated, loaded, .. } = self.schedule;
            let whole = |time: Timestamp| Timestamp::from_unix_millis(time.unix_millis());
            stamp.launch = launch.unwrap_or(issued);
            (stamp.start, stamp.loaded) = (whole(activated), whole(loaded));
        }
        // The scheduled ending must still be news when its time comes.
        if is_early && form != Form::Published {
            message.version = self.version_before();
            stamp.issued = stamp.issued - JUST_BEFORE;
        }
        message.stamp = Some(stamp.into());
        message
    }

    fn handover(&self) -> Option<Timestamp> {
        self.ending().map(|ending| ending - ENDING_LEAD)
    }

    const fn version_before(&self) -> Version {
        Version(self.message.version.0.wrapping_sub(1))
    }

    /// Each message of annex C's two types is acted on when it comes, so none may be made up.
    const fn is_for_framework(&self) -> bool {
        matches!(
            self.message.key.notification_type,
            NotificationType::SMARTCARD | NotificationType::ESG_UPDATE
        )
    }
}
