//! One message, from its generic part to the lifecycle.

use bytes::Bytes;
use ipdc_notify::signature::Subject;
use ipdc_notify::{
    Action, Container, Description, GenericPart, MediaType, Message, MessageKey, NotificationType,
};
use ipdc_wire::{FormatError, ParseContext};

use super::{Envelope, Pipeline};
use crate::clock::Appointment;
use crate::lifecycle::{Cue, Lifecycle, Repeat};
use crate::parts::is_promised;
use crate::sender_clocks::Sender;
use crate::{Discovery, EventKind, Reason};

impl Pipeline {
    /// Takes one message. False if it has been discarded at once.
    pub(crate) fn accept(&mut self, generic: GenericPart, envelope: &Envelope<'_>) -> bool {
        if self.is_trusting() {
            return self.accept_signed(generic, envelope);
        }
        let own = generic.description.clone();
        let mut message = match generic.into_message(&envelope.description) {
            Ok(message) => message,
            Err(error) => {
                let known = if own.key().is_some() { &own } else { &envelope.description };
                self.discard(known, envelope.location, error);
                return false;
            }
        };
        if let (None, Some(uri)) = (&message.payload, &envelope.payload_uri) {
            message.payload = Some(ipdc_notify::Part::reference(uri.as_str()));
        }
        if let Some(stamp) = &message.stamp
            && self.clock.has_server_been_put_right(stamp.issued)
        {
            self.hear_time(Sender::Server, self.clock.wall_now());
        }
        let launch_time = message.timing.launch_time.map(|time| time.0);
        let on_timeline =
            envelope.schedule.map(|schedule| self.clock.due_at_once(schedule(launch_time)));
        let description = message.description();
        self.admit(message, description, on_timeline, envelope);
        true
    }

    /// Filters a message that is believed, and has it completed. `on_timeline` is the time of its action on RTP.
    pub(super) fn admit(
        &mut self,
        mut message: Message,
        description: Description,
        on_timeline: Option<Appointment>,
        envelope: &Envelope<'_>,
    ) {
        let payload_type = message.payload.as_ref().and_then(|part| part.content_type());
        if !self.select(&description, payload_type) {
            return;
        }
        let for_smartcard =
            (message.key.notification_type == NotificationType::SMARTCARD).then(|| message.clone());
        let cue = Cue::new(&mut message, on_timeline, &self.clock);
        if let Some(message) = for_smartcard {
            self.lifecycle.close(message.key, cue.offer, Repeat::Barred);
            return self.pass_to_smartcard(message, envelope.location);
        }
        if message.key.notification_type == NotificationType::ESG_UPDATE
            && !self.update_esg(&message)
        {
            return self.lifecycle.close(message.key, cue.offer, Repeat::Barred);
        }
        // What is held stays when the filters change, until a newer version comes.
        let is_held =
            self.lifecycle.get(message.key).is_some_and(|each| each.heard.is_of(cue.offer));
        if !is_held && !self.passes_filters(&description) {
            return self.withdraw(message.key, cue);
        }
        copy_parts(&mut message);
        // By poll or push, a large payload comes as a reference. The same version may yet bring it by another way.
        let is_partial = envelope.scope.is_none()
            && message.key.notification_type.is_emergency()
            && cue.offer.stamp.is_some()
            && message.payload.as_ref().is_some_and(|payload| payload.data().is_none());
        let key = message.key;
        self.complete(message, cue, envelope.scope);
        if is_partial {
            self.await_whole(key, cue);
            self.wants_second_look |= !is_held;
        }
        self.run_timers(self.clock.now());
    }

    /// Takes the brief of a large alert, if the handset is surely in its area. The alert then updates it.
    pub(crate) fn accept_brief(&mut self, data: Bytes) {
        let read = |context: &mut ParseContext| {
            let container = Container::parse(data, &MediaType::CONTAINER, context).ok()?;
            container.entries().first()?.read(&container, context).ok()
        };
        // The alert itself follows, so one that cannot be read is no loss.
        let Some(mut message) = read(&mut self.context).and_then(|each| self.believe_brief(each))
        else {
            return;
        };
        let (key, description) = (message.key, message.description());
        if !self.select(&description, None) || !self.passes_filters(&description) {
            return;
        }
        let cue = Cue::new(&mut message, None, &self.clock);
        let is_held = self.lifecycle.get(key).is_some_and(|each| each.heard.is_of(cue.offer));
        let is_launch = message.action == Action::Launch && cue.offer.stamp.is_some();
        if is_launch
            && !is_held
            && message.alert().is_some_and(|alert| alert.is_brief)
            && self.is_elsewhere(&message) == Some(false)
        {
            copy_parts(&mut message);
            self.apply(message, cue);
            self.await_whole(key, cue);
        }
    }

    fn believe_brief(&mut self, brief: GenericPart) -> Option<Message> {
        if !self.is_trusting() {
            return brief.into_message(&Description::default()).ok();
        }
        let claimed = brief.description.clone();
        let verified = self.verify_message(brief, |each| Subject::Brief(each));
        Some(verified.map_err(|error| self.discard(&claimed, None, error)).ok()??.message)
    }

    fn await_whole(&mut self, key: MessageKey, cue: Cue) {
        if self.lifecycle.get(key).is_some_and(|each| each.heard.is_of(cue.offer)) {
            self.lifecycle.want_whole(key);
        }
    }

    /// A smartcard gets one container, with nothing left outside it (C.3).
    fn pass_to_smartcard(&mut self, message: Message, location: Option<&str>) {
        let cause = if !self.interest.has_smartcard() {
            "there is no Smart Card Web Server"
        } else if message.parts().any(|part| part.data().is_none()) {
            "refers to a part outside its container"
        } else {
            return self.tell(EventKind::Smartcard(message.into()));
        };
        self.discard(
            &message.description(),
            location,
            FormatError::new("smartcard message", cause),
        );
    }

    /// Has the ESG read again (C.2). True if the application wants the message too.
    fn update_esg(&mut self, message: &Message) -> bool {
        if message.action == Action::Launch {
            self.esg_is_outdated = true;
            self.tell(EventKind::Discovered(Discovery::EsgUpdate));
        }
        self.interest.subscribes(NotificationType::ESG_UPDATE, None)
    }

    /// Ends what is held of an object whose newer version is for others.
    fn withdraw(&mut self, key: MessageKey, cue: Cue) {
        if self.is_news(key, cue.offer) && self.pending.give_way(key, cue.offer) {
            self.pass_over(key, cue.offer);
            self.lifecycle.remove(key, Reason::Filtered, (&self.clock, &mut self.events));
        }
    }

    /// Hands a message that is as whole as it will get to the lifecycle.
    pub(super) fn apply(&mut self, mut message: Message, mut cue: Cue) {
        let key = message.key;
        let payload_type = message.payload.as_ref().and_then(|part| part.content_type());
        // A payload that travelled apart has only now shown its media type.
        if self.lifecycle.get(key).is_none()
            && !self.interest.subscribes(key.notification_type, payload_type)
        {
            return;
        }
        let is_news = self.is_news(key, cue.offer);
        if !is_news && !self.may_have_payload(key, cue.offer) {
            return;
        }
        cue.is_elsewhere = if is_news { self.is_elsewhere(&message) } else { None };
        let whole_cost = Lifecycle::cost(&message);
        if message.action.loads() && !self.make_room_for(&mut message, &cue) {
            return self.refuse(&message, &cue);
        }
        if !is_news {
            self.lifecycle.take_payload_of(&message, (&self.clock, &mut self.events));
            self.review(key);
            return self.run_timers(self.clock.now());
        }

        let (left_out, rank) = (whole_cost - Lifecycle::cost(&message), cue.rank(&message));
        // The version that has a trigger's payload may have been passed over as too old.
        let has_skipped = self.passed_over.remove(key).is_some()
            | (self.lifecycle.get(key).is_none() && self.lifecycle.heard(key).is_some());
        self.wants_second_look |=
            has_skipped && message.action.loads() && message.payload.is_none();
        if self.skipped_unlisted && !self.lifecycle.holds_any(Some(key.notification_type)) {
            (self.skipped_unlisted, self.wants_second_look) = (false, true);
        }
        self.accompanied.remove(key);
        let is_trigger = message.action.loads() && message.payload.is_none();
        // A forger can pass on another bearer's form of it, whose references lead nowhere here.
        let is_partial = self.is_trusting()
            && left_out == 0
            && message.payload.as_ref().is_some_and(is_promised);
        let is_first = !self.is_returning(key, &cue);
        self.lifecycle.apply(message, cue, (&self.clock, &mut self.events));
        if is_partial {
            self.await_whole(key, cue);
            self.wants_second_look |= is_first;
        }
        if is_trigger {
            self.review(key);
        }
        if left_out > 0 && whole_cost <= self.store_capacity() {
            self.lifecycle.note_displaced(key);
            self.await_room(left_out, rank.below());
        }
        self.run_timers(self.clock.now());
    }

    /// Makes room for a message in place of its earlier version. An emergency gives up its media
    /// before it displaces another emergency, or is refused.
    fn make_room_for(&mut self, message: &mut Message, cue: &Cue) -> bool {
        let (key, rank) = (message.key, cue.rank(message));
        let held = self.lifecycle.get(key).map(|object| &*object.message);
        // Without a payload it keeps the content that is held, so nothing is freed.
        let freed = held.filter(|_| message.payload.is_some()).map_or(0, Lifecycle::cost);
        let needed = |message: &Message| Lifecycle::cost(message).saturating_sub(freed);
        if key.notification_type.is_emergency()
            && message.media.iter().any(|each| each.data().is_some())
        {
            if self.make_room(needed(message), rank.below(), Some(key)) {
                return true;
            }
            for media in &mut message.media {
                media.take_content();
            }
        }
        let highest = if self.is_returning(key, cue) { rank.below() } else { rank };
        self.make_room(needed(message), highest, Some(key))
    }

    /// Whether this version has been here before.
    pub(super) fn is_returning(&mut self, key: MessageKey, cue: &Cue) -> bool {
        self.lifecycle.heard(key).is_some_and(|heard| heard.is_repeated_by(cue.offer))
    }

    /// Has the version that is held end as a newer one says, whose content is not here.
    pub(super) fn anticipate(&mut self, message: &Message, cue: &Cue) {
        if cue.offer.stamp.is_some() && self.is_news(message.key, cue.offer) {
            self.lifecycle.anticipate(message, cue, (&self.clock, &mut self.events));
        }
    }

    /// Gives up a message for lack of memory, until there is room.
    pub(super) fn refuse(&mut self, message: &Message, cue: &Cue) {
        let (key, cost) = (message.key, Lifecycle::cost(message));
        if !self.is_returning(key, cue) {
            let error = FormatError::over_limit("message", "memory", self.context.limits().memory);
            self.discard(&message.description(), None, error);
        }
        match self.lifecycle.get(key) {
            Some(_) => self.anticipate(message, cue),
            None => self.lifecycle.close_displaced(message, cue.offer),
        }
        self.await_room(cost, cue.rank(message).below());
    }
}

/// Gives each part bytes of its own. A slice would keep its whole container in memory.
fn copy_parts(message: &mut Message) {
    for part in message.parts_mut() {
        if let Some((content_type, data)) = part.take_content() {
            part.fill(content_type, Vec::from(data).into_boxed_slice().into());
        }
    }
}
