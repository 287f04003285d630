//! The path of a message from any transport to the lifecycle: unpack, filter, complete, apply.

mod budget;
mod holding;
mod selection;
mod unpacking;

use std::hash::BuildHasher;
use std::time::Duration;

use budget::Shortage;
use holding::Holding;
use ipdc_notify::{
    Action, Description, FilterList, GenericPart, InitContainer, Message, MessageKey,
    NotificationType, Version,
};
use ipdc_wire::{FormatError, Now, ParseContext, Timestamp};

use crate::clock::{Appointment, Clock, Steady};
use crate::config::Config;
use crate::discovery::Scope;
use crate::event::Events;
use crate::generations::Generations;
use crate::interest::Interest;
use crate::lifecycle::{Cue, Defaults, Heard, Lifecycle, Rank, Repeat};
use crate::parts::{Parts, Waiters};
use crate::sender_clocks::Sender;
use crate::{Discard, Discovery, EventKind, Reason};

/// Finished versions are remembered for between one and two of these after they were last heard.
const GENERATION: Duration = Duration::from_secs(3 * 86_400);

/// How many kinds of warning are remembered as given.
const MAX_WARNINGS: usize = 64;

/// All that follows the transports.
#[derive(Debug)]
pub(crate) struct Intake {
    pub(crate) clock: Clock,
    pub(crate) events: Events,
    pub(crate) context: ParseContext,
    pub(crate) interest: Interest,
    pub(crate) lifecycle: Lifecycle,
    pub(crate) parts: Parts,
    pub(crate) waiters: Waiters,
    holding: Holding,
    reference_wait: Duration,
    /// The newest versions that a filter has ruled out.
    passed_over: Generations<MessageKey, Heard>,
    /// Versions whose generic part is announced. A plain file that an FDT describes is a whole
    /// message (7.4), unless it is one of these.
    pub(crate) accompanied: Generations<MessageKey, Version>,
    /// Digests of the RTP messages that have been read. Their headers cannot tell a repeat.
    pub(crate) repeats: Generations<u64, ()>,
    shortage: Shortage,
    /// Whether a part was not kept that a message may yet refer to.
    has_dropped_parts: bool,
    /// Whether an aggregate was ruled out that might hold a newer version of anything.
    skipped_unlisted: bool,
    pub(crate) next_generation: Steady,
    warnings: Vec<u64>,
    /// What the transports hold for RTP fragments.
    pub(crate) fragment_memory: usize,
    /// Set when the transports should offer again what was skipped or delivered.
    pub(crate) wants_second_look: bool,
    /// Set by an ESG update message.
    pub(crate) esg_is_outdated: bool,
}

/// What a transport says of an object besides its bytes.
#[derive(Default)]
pub(crate) struct Envelope<'a> {
    /// Of the message, or of every message in an aggregate.
    pub(crate) description: Description,
    /// Of each message in an aggregate.
    pub(crate) listed: &'a [Description],
    /// The aggregate's common filter elements.
    pub(crate) common_filters: FilterList,
    pub(crate) location: Option<&'a str>,
    /// Where to look for parts that travel apart. Unicast has no such place.
    pub(crate) scope: Option<Scope>,
    /// Where the payload is if the message does not say (RTP's NotificationPayloadID).
    pub(crate) payload_uri: Option<String>,
    /// Places an action on an RTP stream's timeline, given the message's launch time.
    pub(crate) schedule: Option<&'a dyn Fn(Option<u32>) -> Appointment>,
}

impl Intake {
    pub(crate) fn new(config: &Config, now: Now) -> Self {
        let clock = Clock::new(now);
        Self {
            next_generation: clock.now() + GENERATION,
            clock,
            events: Events::default(),
            context: ParseContext::new(config.limits),
            interest: Interest::new(config.wishes.clone()),
            lifecycle: Lifecycle::new(config.limits.memory),
            parts: Parts::default(),
            waiters: Waiters::default(),
            holding: Holding::default(),
            reference_wait: config.reference_wait,
            passed_over: Generations::new(config.limits.memory),
            accompanied: Generations::new(config.limits.memory),
            repeats: Generations::new(config.limits.memory),
            shortage: Shortage::default(),
            has_dropped_parts: false,
            skipped_unlisted: false,
            warnings: Vec::new(),
            fragment_memory: 0,
            wants_second_look: false,
            esg_is_outdated: false,
        }
    }

    pub(crate) fn tell(&mut self, kind: EventKind) {
        self.events.push(self.clock.wall_now(), kind);
    }

    pub(crate) fn discard(
        &mut self,
        description: &Description,
        location: Option<&str>,
        error: FormatError,
    ) {
        self.tell(EventKind::Discarded(Discard::new(description, location, error)));
    }

    /// Turns the departures noted so far into events, each kind once.
    #[inline]
    pub(crate) fn flush_warnings(&mut self) {
        if self.context.departures().is_empty() {
            return;
        }
        for departure in self.context.take_departures() {
            let digest = foldhash::fast::FixedState::default().hash_one(&departure);
            if !self.warnings.contains(&digest) {
                self.warnings.insert(0, digest);
                self.warnings.truncate(MAX_WARNINGS);
                self.tell(EventKind::Warning(departure));
            }
        }
    }

    #[inline]
    pub(crate) fn next_due(&self) -> Option<Steady> {
        self.lifecycle.next_due().into_iter().chain(self.holding.next_due()).min()
    }

    /// Moves the clock to `now`, running each timer on the way at its own time.
    #[inline(always)]
    pub(crate) fn advance(&mut self, now: Now) {
        let (steady, wall_clock_jumped) = self.clock.read(now);
        if wall_clock_jumped
            || steady >= self.next_generation
            || self.next_due().is_some_and(|due| due <= steady)
        {
            self.catch_up(steady, wall_clock_jumped);
        }
        self.clock.advance(steady);
    }

    #[cold]
    fn catch_up(&mut self, steady: Steady, wall_clock_jumped: bool) {
        if wall_clock_jumped {
            self.lifecycle.reschedule(None, (&self.clock, &mut self.events));
            // A snapshot's times are by the wall clock.
            self.lifecycle.revision += 1;
        }
        self.run_timers(steady);
        if steady >= self.next_generation {
            self.next_generation = steady + GENERATION;
            self.lifecycle.age();
            self.passed_over.age();
            self.accompanied.age();
            // What is still on air is then asked about again, which keeps it remembered.
            self.wants_second_look = true;
        }
    }

    /// Takes a reading of a sender's clock. If that has been set, or is not what was assumed, all
    /// that depends on it is timed again as it is next repeated.
    pub(crate) fn hear_time(&mut self, sender: Sender, time: Timestamp) {
        if self.clock.hear(sender, time) {
            self.lifecycle.reschedule(None, (&self.clock, &mut self.events));
            self.lifecycle.want_timed();
            for heard in self.passed_over.values_mut() {
                heard.is_doubtful = heard.is_stamped;
            }
            self.wants_second_look = true;
            self.run_timers(self.clock.now());
        }
    }

    /// Like [`Self::advance`], but nothing fires by the old media clock: the picture may have paused.
    pub(crate) fn advance_with_media(&mut self, now: Now, presented: Option<Timestamp>) {
        let (steady, _) = self.clock.read(now);
        self.clock.set_media(steady, presented);
        self.lifecycle.reschedule(None, (&self.clock, &mut self.events));
        self.advance(now);
    }

    #[inline]
    pub(crate) fn run_timers(&mut self, until: Steady) {
        while let Some(due) = self.next_due().filter(|&due| due <= until) {
            self.clock.advance(due);
            if self.lifecycle.next_due() == Some(due) {
                self.lifecycle.step((&self.clock, &mut self.events));
            } else {
                self.release_overdue();
            }
        }
        self.clock.advance(until);
    }

    /// Takes one message.
    pub(crate) fn accept(&mut self, generic: GenericPart, envelope: &Envelope<'_>) {
        let own = generic.description.clone();
        let mut message = match generic.into_message(&envelope.description) {
            Ok(message) => message,
            Err(error) if own.key().is_some() => {
                return self.discard(&own, envelope.location, error);
            }
            Err(error) => return self.discard(&envelope.description, envelope.location, error),
        };
        if let (None, Some(uri)) = (&message.payload, &envelope.payload_uri) {
            message.payload = Some(ipdc_notify::Part::reference(uri.as_str()));
        }
        let payload_type = message.payload.as_ref().and_then(|part| part.content_type());
        let description = message.description();
        if !self.may_want(&description, payload_type) {
            return;
        }
        let for_smartcard =
            (message.key.notification_type == NotificationType::SMARTCARD).then(|| message.clone());
        let launch_time = message.timing.launch_time.map(|time| time.0);
        let on_timeline =
            envelope.schedule.map(|schedule| self.clock.due_at_once(schedule(launch_time)));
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
        for part in message.parts_mut() {
            // A slice would keep its whole container in memory.
            if let Some((content_type, data)) = part.take_content() {
                part.fill(content_type, Vec::from(data).into_boxed_slice().into());
            }
        }
        self.complete(message, cue, envelope.scope);
        self.run_timers(self.clock.now());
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
        if self.is_news(key, cue.offer) && self.holding.give_way(key, cue.offer) {
            self.pass_over(key, cue.offer);
            self.lifecycle.remove(key, Reason::Filtered, (&self.clock, &mut self.events));
        }
    }

    /// Hands a message that is as whole as it will get to the lifecycle.
    fn apply(&mut self, mut message: Message, cue: Cue) {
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
        let whole_cost = Lifecycle::cost(&message);
        if message.action.loads() && !self.make_room_for(&mut message, &cue) {
            return self.refuse(&message, &cue);
        }
        if !is_news {
            self.lifecycle.take_payload_of(&message, (&self.clock, &mut self.events));
            return self.run_timers(self.clock.now());
        }

        let (left_out, rank) = (whole_cost - Lifecycle::cost(&message), Rank::of_message(&message));
        // The version that has a trigger's payload may have been passed over as too old.
        let has_skipped = self.passed_over.remove(key).is_some()
            | (self.lifecycle.get(key).is_none() && self.lifecycle.heard(key).is_some());
        self.wants_second_look |=
            has_skipped && message.action.loads() && message.payload.is_none();
        if self.skipped_unlisted && !self.lifecycle.holds_any(Some(key.notification_type)) {
            (self.skipped_unlisted, self.wants_second_look) = (false, true);
        }
        self.accompanied.remove(key);
        self.lifecycle.apply(message, cue, (&self.clock, &mut self.events));
        if left_out > 0 && whole_cost <= self.store_capacity() {
            self.lifecycle.note_displaced(key);
            self.await_room(left_out, rank.below());
        }
        self.run_timers(self.clock.now());
    }

    /// Makes room for a message in place of its earlier version. An emergency gives up its media
    /// before it displaces another emergency, or is refused.
    fn make_room_for(&mut self, message: &mut Message, cue: &Cue) -> bool {
        let (key, rank) = (message.key, Rank::of_message(message));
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
    fn is_returning(&mut self, key: MessageKey, cue: &Cue) -> bool {
        self.lifecycle.heard(key).is_some_and(|heard| heard.is_repeated_by(cue.offer))
    }

    /// Has the version that is held end as a newer one says, whose content is not here.
    fn anticipate(&mut self, message: &Message, cue: &Cue) {
        if cue.offer.stamp.is_some() && self.is_news(message.key, cue.offer) {
            self.lifecycle.anticipate(message, cue, (&self.clock, &mut self.events));
        }
    }

    /// Gives up a message for lack of memory, until there is room.
    fn refuse(&mut self, message: &Message, cue: &Cue) {
        let (key, cost) = (message.key, Lifecycle::cost(message));
        if !self.is_returning(key, cue) {
            let error = FormatError::over_limit("message", "memory", self.context.limits().memory);
            self.discard(&message.description(), None, error);
        }
        match self.lifecycle.get(key) {
            Some(_) => self.anticipate(message, cue),
            None => self.lifecycle.close_displaced(message, cue.offer),
        }
        self.await_room(cost, Rank::of_message(message).below());
    }

    pub(crate) fn set_init(&mut self, init: InitContainer) -> Result<(), FormatError> {
        let (notification_type, standard) = (init.notification_type, Defaults::default());
        let defaults = Defaults {
            active_time: init.active_time.unwrap_or(standard.active_time),
            life_time: init.life_time.unwrap_or(standard.life_time),
        };
        let had_one = self.interest.init_container(notification_type).is_some();
        if self.interest.set_init(init, &mut self.context)? {
            // A first container only narrows the filter, so nothing skipped can have become wanted.
            // And if this one is a second sender's, the first one's has to be heard again.
            self.wants_second_look |= had_one;
            self.tell(EventKind::Discovered(Discovery::InitContainer(notification_type)));
            self.lifecycle.set_defaults(
                notification_type,
                defaults,
                (&self.clock, &mut self.events),
            );
            self.run_timers(self.clock.now());
        }
        Ok(())
    }
}
