//! The path of a message from any transport to the lifecycle: unpack, filter, complete, apply.

mod budget;
mod holding;
mod unpacking;

use std::hash::BuildHasher;
use std::time::Duration;

use holding::Holding;
use ipdc_notify::{
    Action, Description, FilterList, GenericPart, InitContainer, MediaType, Message, MessageKey,
    NotificationType, Version,
};
use ipdc_wire::{FormatError, Now, ParseContext, Timestamp};

use crate::clock::{Appointment, Clock, Steady};
use crate::config::Config;
use crate::discovery::Scope;
use crate::event::Events;
use crate::interest::Interest;
use crate::lifecycle::{Defaults, Generations, Lifecycle};
use crate::parts::{Parts, Waiters};
use crate::{Discard, Discovery, EventKind};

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
    /// Versions that a filter ruled out. If an older one is loaded after all, they are wanted.
    passed_over: Generations<Version>,
    /// Versions whose generic part is announced. A plain file that an FDT describes is a whole
    /// message (7.4), unless it is one of these.
    pub(crate) accompanied: Generations<Version>,
    /// Whether an aggregate was ruled out that might hold a newer version of anything.
    skipped_unlisted: bool,
    pub(crate) next_generation: Steady,
    warnings: Vec<u64>,
    /// What the transports hold for RTP fragments.
    pub(crate) fragment_memory: usize,
    /// Set when FLUTE should offer again what was skipped or delivered.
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

    /// Whether a message of which this much is known may be wanted. This one rule serves the FDT,
    /// an aggregate's index and the message itself, so no level drops what a later one would take.
    pub(crate) fn may_want(
        &mut self,
        known: &Description,
        payload_type: Option<&MediaType>,
    ) -> bool {
        let Some(notification_type) = known.notification_type else { return true };
        let identity = known.key().zip(known.version);
        if let Some((key, version)) = identity
            && !self.lifecycle.is_news(key, version, known.action)
        {
            return false;
        }
        if matches!(notification_type, NotificationType::SMARTCARD | NotificationType::ESG_UPDATE) {
            return true;
        }
        let is_held = match known.key() {
            Some(key) => self.lifecycle.get(key).is_some() || self.holding.contains(key),
            None => self.lifecycle.holds_any(Some(notification_type)),
        };
        // A cancel is remembered whomever it concerns: its launch may have had other filters.
        let ends = known.action.is_some_and(|action| !action.loads());
        if is_held || !self.interest.subscribes(notification_type, payload_type) {
            return is_held;
        }
        let passes = ends || self.interest.filter(notification_type).passes(&known.filters);
        if let Some((key, version)) = identity.filter(|_| !passes) {
            self.passed_over.insert(key, version);
        }
        passes
    }

    /// Notes that an aggregate was ruled out without its messages being known.
    pub(crate) fn note_unlisted_skip(&mut self) {
        self.skipped_unlisted = true;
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
        if !self.may_want(&message.description(), payload_type)
            || self.divert(&message, envelope.location)
        {
            return;
        }
        if message.memory() > self.store_capacity() {
            let error = FormatError::over_limit("message", "memory", self.context.limits().memory);
            return self.discard(&message.description(), envelope.location, error);
        }
        for part in message.parts_mut() {
            // A slice would keep its whole container in memory.
            if let Some((content_type, data)) = part.take_content() {
                part.fill(content_type, Vec::from(data).into_boxed_slice().into());
            }
        }
        let launch_time = message.timing.launch_time.map(|time| time.0);
        let when = match envelope.schedule {
            Some(schedule) => Some(schedule(launch_time)),
            None => launch_time.filter(|_| message.action.loads()).map(|seconds| {
                Appointment::on_wall_clock(Timestamp::from_ntp_seconds(
                    seconds,
                    self.clock.wall_now(),
                ))
            }),
        };
        self.complete(message, when, envelope.scope);
    }

    /// Deals with the two types that the framework serves itself (annex C).
    /// True if the message is not for the lifecycle.
    fn divert(&mut self, message: &Message, location: Option<&str>) -> bool {
        match message.key.notification_type {
            NotificationType::SMARTCARD if self.interest.has_smartcard() => {
                self.tell(EventKind::Smartcard(message.clone().into()));
            }
            NotificationType::SMARTCARD => {
                let error =
                    FormatError::new("smartcard message", "there is no Smart Card Web Server");
                self.discard(&message.description(), location, error);
            }
            NotificationType::ESG_UPDATE => {
                if message.action == Action::Launch {
                    self.esg_is_outdated = true;
                    self.tell(EventKind::Discovered(Discovery::EsgUpdate));
                }
                if self.interest.subscribes(NotificationType::ESG_UPDATE, None) {
                    return false;
                }
            }
            _ => return false,
        }
        self.lifecycle.close(message.key, message.version);
        true
    }

    /// Hands a message that is as whole as it will get to the lifecycle.
    fn apply(&mut self, message: Message, when: Option<Appointment>) {
        let (key, version) = (message.key, message.version);
        let payload_type = message.payload.as_ref().and_then(|part| part.content_type());
        // A payload that travelled apart has only now shown its media type.
        let is_wanted = self.lifecycle.get(key).is_some()
            || self.interest.subscribes(key.notification_type, payload_type);
        if !is_wanted || !self.lifecycle.is_news(key, version, Some(message.action)) {
            return;
        }
        if message.action.loads() && !self.make_room(Lifecycle::cost(&message), Some(key)) {
            let error = FormatError::over_limit("message", "memory", self.context.limits().memory);
            return self.discard(&message.description(), None, error);
        }
        self.wants_second_look |=
            self.passed_over.remove(key).is_some_and(|other| other.is_newer_than(version));
        if self.skipped_unlisted && !self.lifecycle.holds_any(Some(key.notification_type)) {
            (self.skipped_unlisted, self.wants_second_look) = (false, true);
        }
        self.accompanied.remove(key);
        self.lifecycle.apply(message, when, (&self.clock, &mut self.events));
        self.run_timers(self.clock.now());
    }

    pub(crate) fn set_init(&mut self, init: InitContainer) -> Result<(), FormatError> {
        let (notification_type, standard) = (init.notification_type, Defaults::default());
        let defaults = Defaults {
            active_time: init.active_time.unwrap_or(standard.active_time),
            life_time: init.life_time.unwrap_or(standard.life_time),
        };
        let had_one = self.interest.init_container(notification_type).is_some();
        if let Some(filter_changed) = self.interest.set_init(init, &mut self.context)? {
            // A first container only narrows the filter, so nothing skipped can have become wanted.
            self.wants_second_look |= filter_changed && had_one;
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

    pub(crate) fn is_emergency(key: Option<MessageKey>) -> bool {
        key.is_some_and(|key| key.notification_type.is_emergency())
    }
}
