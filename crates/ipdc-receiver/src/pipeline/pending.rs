//! Messages that wait for a part which travels apart.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_notify::{Action, MediaType, Message, MessageKey, Part};
use ipdc_wire::FormatError;

use super::Pipeline;
use crate::clock::Steady;
use crate::discovery::Scope;
use crate::lifecycle::{Cue, LastVersion, Lifecycle, Offer, Rank, ends, inherit};
use crate::parts::{Content, Name, Origin, is_promised, name_of};

#[derive(Debug, Default)]
pub(super) struct PendingParts {
    held: HashMap<MessageKey, Held>,
    deadlines: BTreeSet<(Steady, MessageKey)>,
    /// By rank.
    memory: [usize; Rank::ALL.len()],
}

#[derive(Debug)]
struct Held {
    message: Message,
    cue: Cue,
    scope: Scope,
    heard: LastVersion,
    since: Steady,
    deadline: Steady,
    is_pressing: bool,
    /// Whether this version has been here before.
    is_returning: bool,
}

impl PendingParts {
    pub(super) fn memory(&self) -> usize {
        self.memory.iter().sum()
    }

    /// The bytes of the messages up to this rank.
    pub(super) fn evictable(&self, highest: Rank) -> usize {
        self.memory[..=highest as usize].iter().sum()
    }

    /// Drops what waits under a key for a later version. False if what waits is the later one.
    pub(super) fn give_way(&mut self, key: MessageKey, offer: Offer) -> bool {
        let is_later = self.held.get(&key).is_none_or(|held| held.heard.admits(offer));
        if is_later {
            self.take(key);
        }
        is_later
    }

    /// Drops what has been timed by a clock that has since been set. Its next repeat brings it back.
    pub(super) fn drop_timed(&mut self) {
        let timed = self.held.values().filter(|held| held.cue.depends_on_clock());
        for key in timed.map(|held| held.message.key).collect::<Vec<_>>() {
            self.take(key);
        }
    }

    pub(super) fn retain(&mut self, mut keep: impl FnMut(MessageKey) -> bool) {
        for key in Vec::from_iter(self.held.keys().copied().filter(|&key| !keep(key))) {
            self.take(key);
        }
    }

    pub(super) fn contains(&self, key: MessageKey) -> bool {
        self.held.contains_key(&key)
    }

    #[inline]
    pub(super) fn next_due(&self) -> Option<Steady> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }

    fn put(&mut self, held: Held) {
        self.memory[Rank::of_message(&held.message) as usize] += Lifecycle::cost(&held.message);
        self.deadlines.insert((held.deadline, held.message.key));
        self.held.insert(held.message.key, held);
    }

    fn take(&mut self, key: MessageKey) -> Option<Held> {
        let held = self.held.remove(&key)?;
        self.deadlines.remove(&(held.deadline, key));
        self.memory[Rank::of_message(&held.message) as usize] -= Lifecycle::cost(&held.message);
        Some(held)
    }
}

impl Held {
    /// Folds in a later message for the same object, which loads it or only sets its timers.
    fn absorb(&mut self, mut message: Message, mut cue: Cue) {
        self.heard = self.heard.after(cue.offer, message.timing);
        let is_complete = cue.offer.stamp.is_some() && message.payload.is_some();
        if !is_complete {
            inherit(&mut message, &self.message);
            let fetched_time =
                self.message.action == Action::Fetch && self.message.timing.launch_time.is_some();
            let has_own_time = message.timing.launch_time.is_some()
                || (message.action == Action::Launch && !fetched_time);
            if !has_own_time {
                (message.timing.launch_time, cue.when) =
                    (self.message.timing.launch_time, self.cue.when);
            }
            if message.action != Action::Launch {
                message.action = self.message.action;
                cue.offer.action = Some(message.action);
            }
        }
        (self.message, self.cue) = (message, cue);
    }
}

impl Pipeline {
    /// Applies a message now if it is whole, and otherwise when it is or has waited long enough.
    pub(super) fn complete(&mut self, message: Message, cue: Cue, scope: Option<Scope>) {
        let now = self.clock.now();

        let is_whole = message.parts().all(|part| part.data().is_some());
        match (self.pending.take(message.key), scope) {
            // What has waited for its parts is over, and they are off the air.
            (Some(held), _)
                if held.heard.is_of(cue.offer)
                    && cue.offer.stamp.is_some()
                    && ends(message.action, message.timing) =>
            {
                self.apply(message, cue);
            }
            (Some(mut held), _) if held.heard.admits(cue.offer) => {
                if ends(message.action, message.timing) {
                    if self.lifecycle.get(message.key).is_some() && message.action == Action::Cancel
                    {
                        // A later launch is to show this version's content, not the one before.
                        held.message.action = Action::Fetch;
                        (held.cue.offer.action, held.cue.when) = (Some(Action::Fetch), None);
                        self.apply(held.message, held.cue);
                    }
                    return self.apply(message, cue);
                }
                // An older version on display must not outlast its new timers while this one loads.
                let is_pressing =
                    !message.action.loads() && self.lifecycle.get(message.key).is_some();
                held.absorb(message, cue);
                held.is_pressing |= is_pressing;
                self.hold_or_apply(held);
            }
            // The same version by another bearer, with its parts inside.
            (Some(held), _)
                if is_whole && message.payload.is_some() && held.heard.is_of(cue.offer) =>
            {
                let mut whole = held;
                (whole.message.payload, whole.message.media) = (message.payload, message.media);
                self.hold_or_apply(whole);
            }
            (Some(held), _) => self.pending.put(held),
            (None, Some(scope)) if message.action.loads() && !is_whole => {
                let heard = LastVersion::new(cue.offer).after(cue.offer, message.timing);
                let is_returning = self.is_returning(message.key, &cue);
                self.forget_parts_of_same_number(&message, &cue, scope);
                self.hold_or_apply(Held {
                    message,
                    cue,
                    scope,
                    heard,
                    since: now,
                    deadline: now,
                    is_pressing: false,
                    is_returning,
                });
            }
            (None, _) => self.apply(message, cue),
        }
    }

    /// A part's name may have its version in it. If that has wrapped, the file here is an old one's.
    fn forget_parts_of_same_number(&mut self, message: &Message, cue: &Cue, scope: Scope) {
        let has_wrapped = self.lifecycle.heard(message.key).is_some_and(|heard| {
            !heard.is_of(cue.offer)
                && heard.admits(cue.offer)
                && !message.version.is_newer_than(heard.version)
        });
        if has_wrapped {
            for name in message.parts().filter_map(|part| name_of(scope, part)) {
                self.parts.fetch_again(&name);
            }
        }
    }

    fn hold_or_apply(&mut self, mut held: Held) {
        let (key, scope) = (held.message.key, held.scope);
        let wanted_name = |part: &Part| name_of(scope, part).filter(|_| part.data().is_none());
        for name in held.message.parts().filter_map(wanted_name) {
            self.wants_second_look |=
                key.notification_type.is_emergency() && self.parts.clear_for_emergency(&name);
            self.wants_second_look |=
                self.parts.get(&name).is_none() && std::mem::take(&mut self.has_dropped_parts);
            self.waiters.add(name, key);
        }
        self.parts.fill(scope, &mut held.message, None, &mut self.context);
        let deadline = self.deadline(&held);
        let rank = Rank::of_message(&held.message);
        let may_wait = deadline > self.clock.now() && !held.is_pressing;
        if may_wait && self.make_room(Lifecycle::cost(&held.message), rank.below(), Some(key)) {
            self.anticipate(&held.message, &held.cue);
            self.pending.put(Held { deadline, ..held });
        } else {
            self.apply(held.message, held.cue);
        }
        let Self { waiters, pending, lifecycle, .. } = self;
        waiters.prune(|name, key| {
            let messages = pending
                .held
                .get(&key)
                .map(|held| &held.message)
                .into_iter()
                .chain(lifecycle.get(key).map(|each| &*each.message));
            messages
                .flat_map(Message::parts)
                .any(|part| name_of(name.0, part).as_ref() == Some(name))
        });
    }

    /// Until when a message waits for the parts that it lacks.
    fn deadline(&self, held: &Held) -> Steady {
        let is_emergency = held.message.key.notification_type.is_emergency();
        let wait_for = |part: &Part| {
            let file =
                self.parts.get(&name_of(held.scope, part).filter(|_| part.data().is_none())?);
            let announced = file.filter(|file| file.content.is_none());
            // A signature says better than an FDT whether the part is to come.
            let is_coming =
                if self.is_trusting() { is_promised(part) } else { announced.is_some() };
            match announced {
                Some(file) if file.is_refused => None,
                // A warning must be out well before its end, with its payload or without.
                _ if is_emergency => is_coming.then(|| {
                    let active = Duration::from(self.lifecycle.active_time(&held.message));
                    held.since + self.reference_wait.min(active / 2)
                }),
                Some(file) if is_coming => Some(file.expires),
                _ => Some(held.since + self.reference_wait),
            }
        };
        // A warning does not wait for its pictures.
        let media = held.message.media.iter().filter(|_| !is_emergency);
        held.message.payload.iter().chain(media).filter_map(wait_for).fold(held.since, Steady::max)
    }

    /// Looks again at the message whose deadline has come: its part may have been announced since.
    pub(super) fn release_overdue(&mut self) {
        let first = self.pending.deadlines.first().map(|&(_, key)| key);
        if let Some(held) = first.and_then(|key| self.pending.take(key)) {
            self.hold_or_apply(held);
        }
    }

    /// Takes a plain file of a notification channel, and completes what waits for it.
    pub(crate) fn accept_part(&mut self, name: Name, origin: Origin, content: (MediaType, Bytes)) {
        if self.is_reserved_for_emergency(&name, origin) {
            return;
        }
        let keys = self.waiters.of(&name).cloned().unwrap_or_default();
        let content = Content::new(content.0, content.1, &mut self.context);
        let claim =
            keys.iter().filter_map(|&key| Some((self.claim(key, &name, &content)?, key))).max();
        let (highest, on_behalf) =
            claim.map_or((Rank::Over, None), |(rank, key)| (rank, Some(key)));
        let is_unverified = self.is_trusting() && claim.is_none();
        if is_unverified && keys.iter().any(|&key| self.lacks_part(key, &name)) {
            let error = FormatError::new(
                "part",
                "does not have the digest that its message's signature gives",
            );
            self.discard(&Default::default(), Some(&name.1), error);
        }
        if (is_unverified && content.memory() > self.spare_room())
            || !self.make_room(content.memory(), highest, on_behalf)
        {
            if claim.is_some() {
                let error =
                    FormatError::over_limit("payload", "memory", self.context.limits().memory);
                self.discard(&Default::default(), Some(&name.1), error);
                self.await_room(content.memory(), highest);
            }
            self.has_dropped_parts = true;
            return self.refuse_part(&name);
        }
        self.parts.store(self.clock.now(), name.clone(), origin, content);
        for key in keys {
            let held = self.pending.take(key);
            let Self { lifecycle, parts, clock, events, context, .. } = self;
            let mut fill =
                |message: &mut Message| parts.fill(name.0, message, Some(&name), context);
            match held {
                Some(mut held) => {
                    fill(&mut held.message);
                    self.hold_or_apply(held);
                }
                None => {
                    lifecycle.amend(key, (clock, events), fill);
                    self.review(key);
                    self.trim(Rank::of(key, true), Some(key));
                }
            }
        }
    }

    /// Whether a file of another type has the name of an emergency's part, and so must not be taken.
    pub(crate) fn is_reserved_for_emergency(&self, name: &Name, origin: Origin) -> bool {
        let is_emergency = |key: &MessageKey| {
            key.notification_type.is_emergency()
                && (self.pending.contains(*key) || self.lifecycle.get(*key).is_some())
        };
        origin.notification_type.is_some_and(|each| !each.is_emergency())
            && (self.parts.get(name).is_some_and(|file| file.is_of_emergency == Some(true))
                || self.waiters.of(name).is_some_and(|keys| keys.iter().any(is_emergency)))
    }

    /// Notes that an announced file will not come, so that nothing waits for it.
    pub(crate) fn refuse_part(&mut self, name: &Name) {
        // The file that was refused may be a forger's.
        if self.is_trusting() {
            return;
        }
        self.parts.refuse(name);
        for key in self.waiters.of(name).cloned().unwrap_or_default() {
            if let Some(held) = self.pending.take(key) {
                self.hold_or_apply(held);
            }
        }
    }

    /// The highest rank that gives way to a file for the sake of message `key`.
    /// `None` if that has no use for it.
    fn claim(&self, key: MessageKey, name: &Name, content: &Content) -> Option<Rank> {
        let lacks = |part: &Part| {
            name_of(name.0, part).as_ref() == Some(name)
                && !content.is_in(part)
                && (!self.is_trusting() || content.promised_to(part).is_some())
        };
        let (message, rank) = match self.pending.held.get(&key) {
            Some(held) => (&held.message, Rank::of_message(&held.message)),
            None => self.lifecycle.get(key).map(|object| (&*object.message, object.rank()))?,
        };
        // Nothing that shows gives way to its equal's picture, or to what returns.
        let is_new = self.pending.held.get(&key).is_some_and(|held| !held.is_returning);
        match message.payload.as_ref().is_some_and(lacks) {
            true if is_new => Some(rank),
            true => Some(rank.below()),
            false => message.media.iter().any(lacks).then_some(rank.below()),
        }
    }

    fn lacks_part(&self, key: MessageKey, name: &Name) -> bool {
        let waiting = self.pending.held.get(&key).map(|held| &held.message);
        let message = waiting.or_else(|| self.lifecycle.get(key).map(|object| &*object.message));
        let mut parts = message.into_iter().flat_map(Message::parts);
        parts.any(|part| is_promised(part) && name_of(name.0, part).as_ref() == Some(name))
    }

    pub(super) fn evict_held(&mut self, rank: Rank) -> bool {
        if self.pending.memory[rank as usize] == 0 {
            return false;
        }
        let mut keys = self.pending.deadlines.iter().map(|&(_, key)| key);
        let key = keys.find(|key| Rank::of_message(&self.pending.held[key].message) == rank);
        let Some(held) = key.and_then(|key| self.pending.take(key)) else { return false };
        self.refuse(&held.message, &held.cue);
        true
    }
}
