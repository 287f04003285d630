//! Messages that wait for a part which travels apart.

use std::collections::BTreeSet;

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_flute::{SessionId, Toi};
use ipdc_notify::{Action, MediaType, Message, MessageKey};
use ipdc_wire::FormatError;

use super::Intake;
use crate::clock::{Appointment, Steady};
use crate::discovery::Scope;
use crate::lifecycle::{Heard, Lifecycle, ends, inherit};
use crate::parts::{Content, Name, name_of};

#[derive(Debug, Default)]
pub(super) struct Holding {
    held: HashMap<MessageKey, Held>,
    deadlines: BTreeSet<(Steady, MessageKey)>,
    memory: usize,
}

#[derive(Debug)]
struct Held {
    message: Message,
    when: Option<Appointment>,
    scope: Scope,
    heard: Heard,
    since: Steady,
    deadline: Steady,
    is_pressing: bool,
}

impl Holding {
    pub(super) const fn memory(&self) -> usize {
        self.memory
    }

    pub(super) fn contains(&self, key: MessageKey) -> bool {
        self.held.contains_key(&key)
    }

    #[inline]
    pub(super) fn next_due(&self) -> Option<Steady> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }

    fn put(&mut self, held: Held) {
        self.memory += Lifecycle::cost(&held.message);
        self.deadlines.insert((held.deadline, held.message.key));
        self.held.insert(held.message.key, held);
    }

    fn take(&mut self, key: MessageKey) -> Option<Held> {
        let held = self.held.remove(&key)?;
        self.deadlines.remove(&(held.deadline, key));
        self.memory -= Lifecycle::cost(&held.message);
        Some(held)
    }
}

impl Held {
    /// Folds in a later message for the same object, which loads it or only sets its timers.
    fn absorb(&mut self, mut message: Message, when: Option<Appointment>) {
        self.heard = self.heard.after(message.version, message.action, message.timing);
        inherit(&mut message, &self.message);
        let fetched_time =
            self.message.action == Action::Fetch && self.message.timing.launch_time.is_some();
        if message.timing.launch_time.is_some()
            || (message.action == Action::Launch && !fetched_time)
        {
            self.when = when;
        } else {
            message.timing.launch_time = self.message.timing.launch_time;
        }
        if message.action != Action::Launch {
            message.action = self.message.action;
        }
        self.message = message;
    }
}

impl Intake {
    /// Applies a message now if it is whole, and otherwise when it is or has waited long enough.
    pub(super) fn complete(
        &mut self,
        message: Message,
        when: Option<Appointment>,
        scope: Option<Scope>,
    ) {
        let now = self.clock.now();

        let is_whole = message.parts().all(|part| part.data().is_some());
        match (self.holding.take(message.key), scope) {
            (Some(mut held), _) if held.heard.admits(message.version, Some(message.action)) => {
                if ends(message.action, message.timing) {
                    if self.lifecycle.get(message.key).is_some() && message.action == Action::Cancel
                    {
                        // A later launch is to show this version's content, not the one before.
                        held.message.action = Action::Fetch;
                        self.apply(held.message, None);
                    }
                    return self.apply(message, when);
                }
                // An older version on display must not outlast its new timers while this one loads.
                let is_pressing =
                    !message.action.loads() && self.lifecycle.get(message.key).is_some();
                held.absorb(message, when);
                held.is_pressing |= is_pressing;
                self.hold_or_apply(held);
            }
            // The same version by another bearer, with its parts inside.
            (Some(held), _)
                if is_whole
                    && message.payload.is_some()
                    && message.version == held.message.version =>
            {
                let mut whole = held;
                (whole.message.payload, whole.message.media) = (message.payload, message.media);
                self.hold_or_apply(whole);
            }
            (Some(held), _) => self.holding.put(held),
            (None, Some(scope)) if message.action.loads() && !is_whole => {
                let heard = Heard::new(message.version).after(
                    message.version,
                    message.action,
                    message.timing,
                );
                self.hold_or_apply(Held {
                    message,
                    when,
                    scope,
                    heard,
                    since: now,
                    deadline: now,
                    is_pressing: false,
                });
            }
            (None, _) => self.apply(message, when),
        }
    }

    fn hold_or_apply(&mut self, mut held: Held) {
        let (key, scope) = (held.message.key, held.scope);
        let wanted_name =
            |part: &ipdc_notify::Part| name_of(scope, part).filter(|_| part.data().is_none());
        held.message.parts().filter_map(wanted_name).for_each(|name| self.waiters.add(name, key));
        self.parts.fill(scope, &mut held.message, None, &mut self.context);
        let is_emergency = key.notification_type.is_emergency();
        let patience = if is_emergency { held.since } else { held.since + self.reference_wait };
        let mut deadline = held.since;
        for (position, part) in held.message.parts().enumerate() {
            let Some(name) = wanted_name(part) else { continue };
            let announced = self
                .parts
                .get(&name)
                .filter(|file| file.content.is_none())
                .map(|file| file.expires);
            // A warning does not wait for its pictures.
            if !is_emergency || (position == 0 && held.message.payload.is_some()) {
                deadline = deadline.max(announced.unwrap_or(patience));
            }
        }
        let may_wait = deadline > self.clock.now() && !held.is_pressing;
        if may_wait && self.make_room(Lifecycle::cost(&held.message), Some(key)) {
            self.holding.put(Held { deadline, ..held });
        } else {
            self.apply(held.message, held.when);
        }
        let Self { waiters, holding, lifecycle, .. } = self;
        waiters.prune(|name, key| {
            let messages = holding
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

    /// Looks again at the message whose deadline has come: its part may have been announced since.
    pub(super) fn release_overdue(&mut self) {
        let first = self.holding.deadlines.first().map(|&(_, key)| key);
        if let Some(held) = first.and_then(|key| self.holding.take(key)) {
            self.hold_or_apply(held);
        }
    }

    /// Takes a plain file of a notification channel, and completes what waits for it.
    pub(crate) fn accept_part(
        &mut self,
        name: Name,
        origin: (SessionId, Toi),
        content: (MediaType, Bytes),
    ) {
        let keys = self.waiters.of(&name).cloned().unwrap_or_default();
        let content = Content::new(content.0, content.1, &mut self.context);
        let on_behalf = keys.iter().copied().max_by_key(|key| key.notification_type.is_emergency());
        if !self.make_room(content.memory(), on_behalf) {
            let error = FormatError::over_limit("payload", "memory", self.context.limits().memory);
            self.parts.take(&name);
            self.discard(&Default::default(), Some(&name.1), error);
        } else {
            self.parts.store(self.clock.now(), name.clone(), origin, content);
        }
        for key in keys {
            let held = self.holding.take(key);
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
                    self.make_room(0, Some(key));
                }
            }
        }
    }

    pub(super) fn evict_held(&mut self, emergency: bool) -> bool {
        let mut keys = self.holding.deadlines.iter().map(|&(_, key)| key);
        let key = keys.find(|key| key.notification_type.is_emergency() == emergency);
        let Some(held) = key.and_then(|key| self.holding.take(key)) else { return false };
        let error = FormatError::over_limit("message", "memory", self.context.limits().memory);
        self.discard(&held.message.description(), None, error);
        true
    }
}
