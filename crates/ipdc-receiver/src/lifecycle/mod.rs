//! All notification objects, their timers, and the memory of those that are gone (6.3).

mod object;
mod versions;

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use ipdc_notify::rtp::Timeline;
use ipdc_notify::{Action, Message, MessageKey, NotificationType, Version};
use object::Scene;
pub(crate) use object::{Defaults, Object, Plan, ends, inherit};
use versions::Finished;
pub(crate) use versions::{Generations, Heard};

use crate::clock::{Appointment, Clock, Steady, StreamId};
use crate::event::Events;
use crate::{EventKind, Reason};

/// What an object costs beyond its message: its slots in the tables here, and their slack.
const OBJECT_OVERHEAD: usize = 256;

#[derive(Debug)]
pub(crate) struct Lifecycle {
    /// Boxed, since over half of a table's slots may be empty.
    objects: HashMap<MessageKey, Box<Object>>,
    /// Each object's next timer.
    timers: BTreeSet<(Steady, MessageKey)>,
    /// The first of them, since every datagram asks.
    next_due: Option<Steady>,
    /// The order of eviction: emergencies last, and otherwise by age.
    by_age: BTreeSet<(bool, Steady, MessageKey)>,
    /// The objects whose timers move with the wall clock or the media clock.
    planned: HashSet<MessageKey>,
    counts: HashMap<NotificationType, usize>,
    defaults: HashMap<NotificationType, Defaults>,
    pub(crate) finished: Finished,
    object_memory: usize,
    /// Counts the changes to all that a snapshot holds.
    pub(crate) revision: u64,
}

/// The clock and the event queue, which every change needs.
pub(crate) type Surroundings<'a> = (&'a Clock, &'a mut Events);

impl Lifecycle {
    pub(crate) fn new(memory: usize) -> Self {
        Self {
            objects: HashMap::default(),
            timers: BTreeSet::new(),
            next_due: None,
            by_age: BTreeSet::new(),
            planned: HashSet::default(),
            counts: HashMap::default(),
            defaults: HashMap::default(),
            finished: Finished::new(memory),
            object_memory: 0,
            revision: 0,
        }
    }

    pub(crate) fn cost(message: &Message) -> usize {
        OBJECT_OVERHEAD + message.memory()
    }

    pub(crate) fn memory(&self) -> usize {
        self.object_memory + self.finished.memory()
    }

    pub(crate) fn get(&self, key: MessageKey) -> Option<&Object> {
        self.objects.get(&key).map(Box::as_ref)
    }

    /// The objects, in the order in which they would be evicted.
    pub(crate) fn objects(&self) -> impl Iterator<Item = &Object> {
        self.by_age.iter().map(|(.., key)| &*self.objects[key])
    }

    /// Whether any object of this type, or of any type, is held.
    pub(crate) fn holds_any(&self, notification_type: Option<NotificationType>) -> bool {
        notification_type.map_or(!self.objects.is_empty(), |each| self.counts.contains_key(&each))
    }

    /// Whether such a message is neither a repeat nor out of date.
    pub(crate) fn is_news(
        &mut self,
        key: MessageKey,
        version: Version,
        action: Option<Action>,
    ) -> bool {
        let heard = self
            .objects
            .get(&key)
            .map(|object| object.heard)
            .or_else(|| self.finished.of(key).get(key));
        heard.is_none_or(|heard| heard.admits(version, action))
    }

    /// Notes a message that makes no object, so that its repeats are known.
    pub(crate) fn close(&mut self, key: MessageKey, version: Version) {
        self.revision += 1;
        self.finished.of(key).insert(key, Heard::new(version).closed());
    }

    /// Performs a message that [is news](Self::is_news).
    pub(crate) fn apply(
        &mut self,
        message: Message,
        when: Option<Appointment>,
        around: Surroundings<'_>,
    ) {
        let (key, timing) = (message.key, message.timing);
        self.revision += 1;
        if self.objects.contains_key(&key) {
            self.change(key, around, |object, scene| {
                object.update(message, scene);
                object.act(timing, when, scene)
            });
        } else if message.action.loads() {
            self.insert(Object::new(message.into(), around.0.now()));
            self.change(key, around, |object, scene| {
                scene.tell(EventKind::Loaded(object.message.clone()));
                object.act(timing, when, scene)
            });
        } else if ends(message.action, timing) {
            self.close(key, message.version);
        } else {
            let heard = self.finished.of(key).get(key).unwrap_or(Heard::new(message.version));
            self.finished.of(key).insert(key, heard.after(message.version, message.action, timing));
        }
    }

    /// Changes an object's content, and reports it if `fill` says that it did.
    pub(crate) fn amend(
        &mut self,
        key: MessageKey,
        around: Surroundings<'_>,
        fill: impl FnOnce(&mut Message) -> bool,
    ) {
        self.change(key, around, |object, scene| {
            if fill(Arc::make_mut(&mut object.message)) {
                scene.tell(EventKind::Updated(object.message.clone()));
            }
            None
        });
    }

    pub(crate) fn dismiss(&mut self, key: MessageKey, around: Surroundings<'_>) {
        self.change(key, around, |object, scene| {
            // The sender's own cancel or remove still has its say.
            let ending = object.plan.as_ref().and_then(|plan| plan.ending);
            object.heard =
                object.heard.after(object.heard.version, Action::Launch, Default::default());
            object.cancel(Reason::Dismissed, scene);
            object.plan = ending
                .map(|ending| object::Plan { ending: Some(ending), ..Default::default() }.into());
            None
        });
    }

    /// Removes the oldest object but `spared`; an emergency only if `for_emergency`.
    pub(crate) fn evict(
        &mut self,
        for_emergency: bool,
        spared: Option<MessageKey>,
        around: Surroundings<'_>,
    ) -> bool {
        let oldest = self.by_age.iter().find(|&&(.., key)| Some(key) != spared);
        let Some(&(.., key)) = oldest.filter(|&&(is_emergency, ..)| for_emergency || !is_emergency)
        else {
            return false;
        };
        self.change(key, around, |_, _| Some(Reason::Evicted));
        true
    }

    #[inline]
    pub(crate) fn next_due(&self) -> Option<Steady> {
        self.next_due
    }

    /// Runs the first timer. The clock must have reached it.
    pub(crate) fn step(&mut self, around: Surroundings<'_>) {
        if let Some(&(_, key)) = self.timers.first() {
            self.change(key, around, Object::step);
        }
    }

    /// Gives a type other default timers, its present objects included.
    pub(crate) fn set_defaults(
        &mut self,
        notification_type: NotificationType,
        defaults: Defaults,
        around: Surroundings<'_>,
    ) {
        self.revision += 1;
        if self.defaults.insert(notification_type, defaults).unwrap_or_default() != defaults {
            let keys = self.objects.keys().filter(|key| key.notification_type == notification_type);
            for key in keys.copied().collect::<Vec<_>>() {
                self.change(key, (around.0, around.1), |_, _| None);
            }
        }
    }

    /// Sets planned timers anew after a clock was set, or a stream's timeline was.
    pub(crate) fn reschedule(
        &mut self,
        stream: Option<(StreamId, Timeline)>,
        around: Surroundings<'_>,
    ) {
        // A media clock is set with every frame, which is no reason to write to flash.
        let revision = self.revision + u64::from(stream.is_some() && !self.planned.is_empty());
        for key in self.planned.iter().copied().collect::<Vec<_>>() {
            self.change(key, (around.0, around.1), |object, _| {
                for appointment in object.appointments() {
                    if let (Some((id, timeline)), Some((origin, timestamp))) =
                        (stream, appointment.origin)
                        && id == origin
                    {
                        (appointment.time, appointment.on_media_clock) =
                            (timeline.time_of(timestamp), true);
                    }
                }
                None
            });
        }
        self.revision = revision;
    }

    /// Lets a generation of finished versions pass.
    pub(crate) fn age(&mut self) {
        self.revision += 1;
        self.finished.age();
    }

    /// Takes an object back as it was.
    pub(crate) fn restore(&mut self, object: Object, around: Surroundings<'_>) {
        let key = object.message.key;
        if !self.objects.contains_key(&key) {
            self.insert(object);
            self.change(key, around, |_, _| None);
        }
    }

    fn insert(&mut self, object: Object) {
        let key = object.message.key;
        self.finished.of(key).remove(key);
        self.by_age.insert((key.notification_type.is_emergency(), object.loaded, key));
        *self.counts.entry(key.notification_type).or_default() += 1;
        self.object_memory += Self::cost(&object.message);
        self.objects.insert(key, object.into());
    }

    /// The one way in which an object changes, so that the tables about it stay true.
    /// `change` returns why the object is to go, if it is.
    fn change(
        &mut self,
        key: MessageKey,
        (clock, events): Surroundings<'_>,
        change: impl FnOnce(&mut Object, &mut Scene<'_>) -> Option<Reason>,
    ) {
        let Some(object) = self.objects.get_mut(&key) else { return };
        let defaults = self.defaults.get(&key.notification_type).copied().unwrap_or_default();
        let mut scene = Scene { clock, events, defaults };
        self.revision += 1;
        self.timers.remove(&(object.due, key));
        self.planned.remove(&key);
        self.object_memory -= Self::cost(&object.message);
        let removal = change(object, &mut scene);
        object.due = object.next_due(clock, defaults);
        self.timers.extend(removal.is_none().then_some((object.due, key)));
        self.next_due = self.timers.first().map(|&(due, _)| due);
        let Some(reason) = removal else {
            self.planned.extend(object.plan.is_some().then_some(key));
            self.object_memory += Self::cost(&object.message);
            return;
        };
        scene.tell(EventKind::Removed(object.message.clone(), reason));
        self.by_age.remove(&(key.notification_type.is_emergency(), object.loaded, key));
        self.finished.of(key).insert(key, object.heard.closed());
        self.objects.remove(&key);
        match self.counts.get_mut(&key.notification_type) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.counts.remove(&key.notification_type)),
        }
        if self.objects.len() < self.objects.capacity() / 4 {
            self.objects.shrink_to_fit();
        }
    }
}
