//! How one version of an object follows another: what it keeps, and whether it sounds.

use std::sync::Arc;

use ipdc_notify::{Action, Message, Version};

use super::content::{differs, inherit, inherit_content};
use super::object::Scene;
use super::versions::{Alert, LastVersion, MAX_BEHIND, Repeat};
use super::{Cue, Object, Rank};
use crate::clock::Clock;
use crate::{EventKind, Reason, State};

impl Object {
    /// Performs the message that it was made of. `heard` is still what was known before.
    /// Returns why the object is to go, if it is.
    pub(super) fn load(&mut self, mut cue: Cue, scene: &mut Scene<'_>) -> Option<Reason> {
        scene.tell(EventKind::Loaded(self.message.clone()));
        let (heard, timing) = (self.heard, self.message.timing);
        let is_same = heard.is_of(cue.offer);
        let goes_on = match cue.offer.stamp {
            Some(_) => {
                !heard.is_relaunched_by(cue.offer) && (is_same || heard.alert != Alert::Dismissed)
            }
            // It was showing when it was displaced, and would be still.
            None if heard.alert == Alert::Sounded && heard.repeat != Repeat::Ignored => {
                let start = scene.clock.appointment(scene.clock.moment(heard.time));
                let end = scene.clock.steady(&start) + self.active_time(scene.defaults);
                let goes_on = is_same || end > scene.clock.now();
                if goes_on && timing.launch_time.is_none() {
                    cue.when = Some(start);
                }
                goes_on
            }
            None => false,
        };
        if !goes_on && self.message.action == Action::Launch {
            self.heard.alert = Alert::Unsounded;
        }
        self.act(timing, cue, scene)
    }

    /// Performs a newer version, a new action under this one, or a repeat that was wanted.
    /// Returns why the object is to go, if it is.
    pub(super) fn update(
        &mut self,
        mut message: Message,
        cue: Cue,
        scene: &mut Scene<'_>,
    ) -> Option<Reason> {
        let (timing, is_stamped) = (message.timing, cue.offer.stamp.is_some());
        let is_launch = message.action == Action::Launch;
        if !is_stamped && self.heard.is_repeated_by(cue.offer) {
            self.heard.repeat = Repeat::Ignored;
            if self.state == State::Waiting && timing.launch_time.is_some() && cue.when.is_some() {
                self.plan().launch = cue.when;
            }
            self.take_content(&message, scene);
            return None;
        }
        let is_fresh = is_launch && self.heard.is_relaunched_by(cue.offer);
        if is_fresh {
            // A cancel that waits for its frame ends the old launch by itself.
            let is_ending =
                cue.when.is_some() && self.plan.as_ref().is_some_and(|plan| plan.ending.is_some());
            if self.state == State::Active && !is_ending {
                self.cancel(Reason::Action, scene);
            }
            if !cue.tells_loading() {
                self.loaded = scene.clock.now();
            }
        }

        if message.payload.is_some() {
            self.content_version = Some(message.version);
        }
        let is_other_issue =
            !message.version.is_newer_than(self.heard.version) && !self.heard.is_of(cue.offer);
        let changed = match is_stamped && message.payload.is_some() {
            // It is complete. Only the same names under a newer version mean the same parts.
            true if is_other_issue => differs(&message, &self.message),
            true => inherit_content(&mut message, &self.message),
            false => inherit(&mut message, &self.message),
        };
        // A cancel from another sender does not have the mark.
        message.is_drill |= self.message.is_drill && !message.action.loads();
        self.message = message.into();
        if changed && self.message.action != Action::Remove {
            scene.tell(EventKind::Updated(self.message.clone()));
        }
        let is_news_to_user =
            changed && self.heard.alert == Alert::Dismissed && !self.heard.is_of(cue.offer);
        let sounds_anew =
            is_fresh || is_news_to_user || (!is_stamped && self.state != State::Active);
        if is_launch && sounds_anew {
            self.heard.alert = Alert::Unsounded;
        }
        self.act(timing, cue, scene)
    }

    /// Ends as a newer version with a stamp says. Its content and its place among the versions stay.
    pub(super) fn anticipate(&mut self, newer: &Message, cue: &Cue, scene: &mut Scene<'_>) {
        let is_launch = newer.action == Action::Launch;
        if cue.ends_launch() || (is_launch && self.heard.is_relaunched_by(cue.offer)) {
            self.cancel(Reason::Action, scene);
        } else if is_launch {
            let timing = &mut Arc::make_mut(&mut self.message).timing;
            (timing.active_time, timing.life_time) =
                (newer.timing.active_time, newer.timing.life_time);
            self.loaded = cue.loaded(self.loaded).min(scene.clock.now());
            if let Some(when) = cue.when.filter(|_| self.state == State::Active) {
                self.activated = scene.clock.steady(&when);
            }
        }
    }

    /// Whether this older version may have a payload for it: the one that its trigger is for.
    pub(super) fn may_take_payload_of(&self, version: Version) -> bool {
        (1..=MAX_BEHIND).contains(&self.heard.version.0.wrapping_sub(version.0))
            && self.content_version.is_none_or(|own| version.is_newer_than(own))
    }

    /// Takes the content of a version that is not newer, and the timers that it has none for.
    pub(super) fn take_content(&mut self, older: &Message, scene: &mut Scene<'_>) {
        if older.payload.is_none() {
            return;
        }
        let mut message = Message::clone(&self.message);
        (message.payload, message.media) = (None, Vec::new());
        inherit(&mut message, older);
        let changed = inherit_content(&mut message, &self.message);
        (self.message, self.content_version) = (message.into(), Some(older.version));
        if changed {
            scene.tell(EventKind::Updated(self.message.clone()));
        }
    }

    /// What is remembered of it once it is gone.
    pub(super) fn remains(&self, reason: Reason, clock: &Clock) -> LastVersion {
        let mut heard = self.heard.closed();
        match reason {
            // Should a later version address this handset again, the user has to be told.
            Reason::Filtered => (heard.alert, heard.repeat) = (Alert::Unsounded, Repeat::Barred),
            Reason::Evicted if self.rank() != Rank::Over => {
                heard = LastVersion { repeat: Repeat::Displaced, ..self.heard };
                match self.state {
                    _ if heard.is_stamped => {}
                    State::Active => heard.time = clock.wall(self.activated),
                    State::Loaded | State::Waiting => heard.alert = Alert::Unsounded,
                }
            }
            // It may have been timed by a wrong clock, which its next repeat will tell.
            Reason::LifeTime if heard.is_stamped && heard.repeat == Repeat::Wanted => {}
            _ => heard.repeat = Repeat::Ignored,
        }
        heard
    }
}
