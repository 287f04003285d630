//! All notification objects, their timers, and the memory of those that are gone (6.3).

mod content;
mod cue;
mod object;
mod rank;
mod succession;
mod versions;
mod visibility;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(crate) use content::inherit;
pub(crate) use cue::Cue;
use foldhash::{HashMap, HashSet};
use ipdc_notify::rtp::Timeline;
use ipdc_notify::{Message, MessageKey, Millis, NotificationType, Version};
use object::Scene;
pub(crate) use object::{Defaults, Object, Plan, ends};
pub(crate) use rank::Rank;
use rank::{Place, Ranking};
use versions::Finished;
pub(crate) use versions::{Alert, LastVersion, LaunchId, Offer, Repeat};
pub(crate) use visibility::Departure;

use crate::clock::{Clock, Steady, StreamId};
use crate::event::Events;
use crate::{EventKind, Reason, State};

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
    ranking: Ranking,
    /// The objects whose timers move with the wall clock or the media clock.
    planned: HashSet<MessageKey>,
    counts: HashMap<NotificationType, usize>,
    defaults: HashMap<NotificationType, Defaults>,
    pub(crate) finished: Finished,
    /// Counts the changes to all that a snapshot holds.
    pub(crate) revision: u64,
}

/// The clock and the event queue, which every change needs.
pub(crate) type Surroundings<'a> = (&'a Clock, &'a mut Events);

/// Why an object is to go after a change, if it is.
type Removal = Option<Reason>;

impl Lifecycle {
    pub(crate) fn new(memory: usize) -> Self {
        Self {
            objects: HashMap::default(),
            timers: BTreeSet::new(),
            next_due: None,
            ranking: Ranking::default(),
            planned: HashSet::default(),
            counts: HashMap::default(),
            defaults: HashMap::default(),
            finished: Finished::new(memory),
            revision: 0,
        }
    }

    pub(crate) fn cost(message: &Message) -> usize {
        OBJECT_OVERHEAD + message.memory()
    }

    pub(crate) fn memory(&self) -> usize {
        self.ranking.memory(Rank::LaunchedEmergency) + self.finished.memory()
    }

    /// The bytes that evicting the objects up to this rank would free, but for `spared`.
    pub(crate) fn evictable(&self, highest: Rank, spared: Option<MessageKey>) -> usize {
        let spared = spared.and_then(|key| self.get(key)).map(Self::place);
        let kept = spared.filter(|place| place.rank <= highest).map_or(0, |place| place.cost);
        self.ranking.memory(highest) - kept
    }

    pub(crate) fn get(&self, key: MessageKey) -> Option<&Object> {
        self.objects.get(&key).map(Box::as_ref)
    }

    /// The objects: the oldest first, and the emergencies after all others.
    pub(crate) fn objects(&self) -> impl Iterator<Item = &Object> {
        let places = self
            .objects
            .iter()
            .map(|(&key, object)| (key.notification_type.is_emergency(), object.loaded, key));
        ipdc_wire::sorted(places.collect()).into_iter().map(|(.., key)| &*self.objects[&key])
    }

    /// A message's active time, by its type's defaults if it gives none.
    pub(crate) fn active_time(&self, message: &Message) -> Millis {
        let defaults = self.defaults.get(&message.key.notification_type).copied();
        message.timing.active_time.unwrap_or(defaults.unwrap_or_default().active_time)
    }

    /// Whether any object of this type, or of any type, is held.
    pub(crate) fn holds_any(&self, notification_type: Option<NotificationType>) -> bool {
        notification_type.map_or(!self.objects.is_empty(), |each| self.counts.contains_key(&each))
    }

    /// The newest version heard under a key, of an object that is held or gone.
    pub(crate) fn heard(&mut self, key: MessageKey) -> Option<LastVersion> {
        let held = self.objects.get(&key).map(|object| object.heard);
        held.or_else(|| self.finished.of(key).get(key))
    }

    /// Whether an older version may have the payload that this object's trigger is for.
    pub(crate) fn may_take_payload_of(&self, key: MessageKey, version: Version) -> bool {
        self.get(key).is_some_and(|object| object.may_take_payload_of(version))
    }

    /// Gives an object the payload of such a version.
    pub(crate) fn take_payload_of(&mut self, older: &Message, around: Surroundings<'_>) {
        self.change(older.key, around, |object, scene| {
            object.take_content(older, scene);
            None
        });
    }

    /// Has an object end as a newer version with a stamp says, without taking that version.
    pub(crate) fn anticipate(&mut self, newer: &Message, cue: &Cue, around: Surroundings<'_>) {
        self.change(newer.key, around, |object, scene| {
            object.anticipate(newer, cue, scene);
            None
        });
    }

    /// Notes a message that makes no object, and says what is to become of its repeats.
    pub(crate) fn close(&mut self, key: MessageKey, offer: Offer, repeat: Repeat) {
        self.revision += 1;
        let finished = self.finished.of(key);
        let heard =
            finished.get(key).map_or(LastVersion::new(offer), |heard| heard.moved_to(offer));
        finished.insert(key, LastVersion { repeat, ..heard.closed() });
    }

    /// Notes a message for an absent object that there is no room for.
    pub(crate) fn close_displaced(&mut self, message: &Message, offer: Offer) {
        self.revision += 1;
        let finished = self.finished.of(message.key);
        let earlier = finished.get(message.key).unwrap_or(LastVersion::new(offer));
        let mut heard =
            LastVersion { repeat: Repeat::Displaced, ..earlier.after(offer, message.timing) };
        if offer.stamp.is_none() && !earlier.is_of(offer) {
            heard.alert = Alert::Unsounded;
        }
        finished.insert(message.key, heard);
    }

    /// Performs a message that what is [heard](Self::heard) admits.
    pub(crate) fn apply(&mut self, message: Message, cue: Cue, around: Surroundings<'_>) {
        let (key, offer) = (message.key, cue.offer);
        self.revision += 1;
        if self.objects.contains_key(&key) {
            return self.change(key, around, |object, scene| {
                if cue.is_elsewhere == Some(true) {
                    object.hide(Departure::OfArea, scene);
                }
                let removal = object.update(message, cue, scene);
                if cue.is_elsewhere == Some(false) && removal.is_none() {
                    object.reveal(scene);
                }
                removal
            });
        }
        let heard = self.finished.of(key).get(key).unwrap_or(LastVersion::new(offer));
        if message.action.loads() {
            let mut object = Object::new(message.into(), heard, around.0.now());
            object.is_hidden = cue.is_elsewhere == Some(true);
            self.insert(object, around, |object, scene| object.load(cue, scene));
        } else if ends(message.action, message.timing) {
            self.close(key, offer, Repeat::Ignored);
        } else {
            self.finished.of(key).insert(key, heard.after(offer, message.timing));
        }
    }

    /// Has the next repeat taken of all that memory was short for.
    pub(crate) fn want_displaced(&mut self) {
        self.change_heard(|heard, _| {
            if heard.repeat == Repeat::Displaced {
                heard.repeat = Repeat::Wanted;
            }
        });
    }

    /// Has the next repeat taken of all whose times may have been read against a wrong clock.
    pub(crate) fn want_timed(&mut self) {
        self.change_heard(|heard, state| {
            heard.is_doubtful = heard.is_stamped;
            if heard.repeat == Repeat::Ignored
                && (heard.is_stamped || state == Some(State::Waiting))
            {
                heard.repeat = Repeat::Wanted;
            }
        });
    }

    /// Has the next repeat of one object taken, for its times.
    pub(crate) fn want_timed_again(&mut self, key: MessageKey) {
        let Some(mut heard) = self.heard(key).filter(|heard| heard.repeat == Repeat::Ignored)
        else {
            return;
        };
        heard.repeat = Repeat::Wanted;
        match self.objects.get_mut(&key) {
            Some(object) => object.heard = heard,
            None => self.finished.of(key).insert(key, heard),
        }
    }

    /// Ends a launch whose time has turned out to be over.
    pub(crate) fn expire(&mut self, key: MessageKey, around: Surroundings<'_>) {
        self.change(key, around, |object, scene| {
            object.cancel(Reason::ActiveTime, scene);
            None
        });
    }

    /// Notes that an object has been loaded without some of its content, for lack of memory.
    pub(crate) fn note_displaced(&mut self, key: MessageKey) {
        if let Some(object) = self.objects.get_mut(&key) {
            object.heard.repeat = Repeat::Displaced;
        }
    }

    /// Notes that an object has only a brief or a reference, so that its whole version is still taken.
    pub(crate) fn want_whole(&mut self, key: MessageKey) {
        if let Some(object) = self.objects.get_mut(&key) {
            object.heard.repeat = Repeat::Wanted;
        }
    }

    /// Hides an alert for this reason, or with `None` shows it.
    pub(crate) fn set_hidden(
        &mut self,
        key: MessageKey,
        reason: Option<Departure>,
        around: Surroundings<'_>,
    ) {
        self.change(key, around, |object, scene| {
            match reason {
                Some(departure) => object.hide(departure, scene),
                None => object.reveal(scene),
            }
            None
        });
    }

    /// `change` gets what is heard of each object, and its state unless it is gone.
    fn change_heard(&mut self, change: impl Fn(&mut LastVersion, Option<State>)) {
        self.revision += 1;
        for object in self.objects.values_mut() {
            change(&mut object.heard, Some(object.state));
        }
        for heard in self.finished.values_mut() {
            change(heard, None);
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
            object.dismiss(scene);
            None
        });
    }

    pub(crate) fn remove(&mut self, key: MessageKey, reason: Reason, around: Surroundings<'_>) {
        self.change(key, around, |_, _| Some(reason));
    }

    /// Removes the oldest object of this rank but `spared`, and returns its bytes.
    pub(crate) fn evict(
        &mut self,
        rank: Rank,
        spared: Option<MessageKey>,
        around: Surroundings<'_>,
    ) -> Option<usize> {
        let key = self.ranking.of(rank).find(|&key| Some(key) != spared)?;
        let cost = Self::cost(&self.objects[&key].message);
        self.remove(key, Reason::Evicted, around);
        Some(cost)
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
        let offset = around.0.own_offset();
        for key in self.planned.iter().copied().collect::<Vec<_>>() {
            self.change(key, (around.0, around.1), |object, _| {
                for appointment in object.appointments() {
                    if let (Some((id, timeline)), Some((origin, timestamp))) =
                        (stream, appointment.origin)
                        && id == origin
                    {
                        appointment.time = timeline.time_of(timestamp);
                        (appointment.offset, appointment.on_media_clock) = (offset, true);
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
        if !self.objects.contains_key(&object.message.key) {
            self.insert(object, around, |_, _| None);
        }
    }

    /// Adds an object, with its first [change](Self::change).
    fn insert(
        &mut self,
        object: Object,
        around: Surroundings<'_>,
        change: impl FnOnce(&mut Object, &mut Scene<'_>) -> Removal,
    ) {
        let key = object.message.key;
        self.finished.of(key).remove(key);
        *self.counts.entry(key.notification_type).or_default() += 1;
        self.objects.insert(key, object.into());
        self.change_unlisted(key, around, change);
    }

    fn place(object: &Object) -> Place {
        Place { rank: object.rank(), loaded: object.loaded, cost: Self::cost(&object.message) }
    }

    /// The one way in which an object changes, so that the tables about it stay true.
    fn change(
        &mut self,
        key: MessageKey,
        around: Surroundings<'_>,
        change: impl FnOnce(&mut Object, &mut Scene<'_>) -> Removal,
    ) {
        if let Some(object) = self.objects.get(&key) {
            self.timers.remove(&(object.due, key));
            self.planned.remove(&key);
            self.ranking.remove(key, Self::place(object));
            self.change_unlisted(key, around, change);
        }
    }

    /// Changes an object that is in none of those tables, and enters it in them or removes it.
    fn change_unlisted(
        &mut self,
        key: MessageKey,
        (clock, events): Surroundings<'_>,
        change: impl FnOnce(&mut Object, &mut Scene<'_>) -> Removal,
    ) {
        let Some(object) = self.objects.get_mut(&key) else { return };
        let defaults = self.defaults.get(&key.notification_type).copied().unwrap_or_default();
        let mut scene = Scene { clock, events, defaults, is_muted: object.is_hidden };
        self.revision += 1;
        let removal = change(object, &mut scene);
        object.due = object.next_due(clock, defaults);
        self.timers.extend(removal.is_none().then_some((object.due, key)));
        self.next_due = self.timers.first().map(|&(due, _)| due);
        let Some(reason) = removal else {
            self.planned.extend(object.plan.is_some().then_some(key));
            self.ranking.insert(key, Self::place(object));
            return;
        };
        scene.tell(EventKind::Removed(object.message.clone(), reason));
        self.finished.of(key).insert(key, object.remains(reason, clock));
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
