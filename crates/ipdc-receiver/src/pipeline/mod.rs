//! The path of a message from any transport to the lifecycle: unpack, filter, complete, apply.

mod admission;
mod budget;
mod pending;
mod place;
mod selection;
mod unpacking;
mod verification;

use std::hash::BuildHasher;
use std::time::Duration;

use budget::Shortage;
use ipdc_notify::{
    Description, FilterList, InitContainer, Message, MessageKey, NotificationType, Version,
};
use ipdc_wire::{FormatError, Now, ParseContext, Timestamp};
use pending::PendingParts;
use place::Place;
pub(crate) use verification::Bearer;

use crate::clock::{Appointment, Clock, Steady};
use crate::config::Config;
use crate::discovery::Scope;
use crate::event::Events;
use crate::generations::Generations;
use crate::interest::Interest;
use crate::lifecycle::{Defaults, LastVersion, Lifecycle};
use crate::parts::{Parts, Waiters};
use crate::sender_clocks::Sender;
use crate::trust::Verifier;
use crate::{Discard, Discovery, EventKind, Reason};

/// Finished versions are remembered for between one and two of these after they were last heard.
const GENERATION: Duration = Duration::from_secs(3 * 86_400);

/// How many kinds of warning are remembered as given.
const MAX_WARNINGS: usize = 64;

/// All that follows the transports.
#[derive(Debug)]
pub(crate) struct Pipeline {
    pub(crate) clock: Clock,
    pub(crate) events: Events,
    pub(crate) context: ParseContext,
    pub(crate) interest: Interest,
    pub(crate) lifecycle: Lifecycle,
    pub(crate) parts: Parts,
    pub(crate) waiters: Waiters,
    pub(crate) place: Place,
    /// Only if keys are trusted.
    pub(crate) verifier: Option<Box<Verifier>>,
    pending: PendingParts,
    reference_wait: Duration,
    /// The newest versions that a filter has ruled out.
    passed_over: Generations<MessageKey, LastVersion>,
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
    /// What the link layer holds.
    #[cfg(feature = "link")]
    pub(crate) link_memory: usize,
    /// Set when the transports should offer again what was skipped or delivered.
    pub(crate) wants_second_look: bool,
    /// Set by an ESG update message.
    pub(crate) esg_is_outdated: bool,
    /// Set when a key has been withdrawn, which may have signed a part of the ESG.
    pub(crate) guide_is_untrusted: bool,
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

impl Pipeline {
    pub(crate) fn new(config: &Config, now: Now) -> Self {
        let clock = Clock::new(now);
        let verifier = if cfg!(feature = "signatures") { Verifier::new(config) } else { None };
        Self {
            next_generation: clock.now() + GENERATION,
            clock,
            events: Events::default(),
            context: ParseContext::new(config.limits),
            interest: Interest::new(config.wishes.clone()),
            lifecycle: Lifecycle::new(config.limits.memory),
            parts: Parts::new(verifier.is_some()),
            verifier: verifier.map(Box::new),
            waiters: Waiters::default(),
            place: Place::new(config.locale.clone()),
            pending: PendingParts::default(),
            reference_wait: config.reference_wait,
            passed_over: Generations::new(config.limits.memory),
            accompanied: Generations::new(config.limits.memory),
            repeats: Generations::new(config.limits.memory),
            shortage: Shortage::default(),
            has_dropped_parts: false,
            skipped_unlisted: false,
            warnings: Vec::new(),
            fragment_memory: 0,
            #[cfg(feature = "link")]
            link_memory: 0,
            wants_second_look: false,
            esg_is_outdated: false,
            guide_is_untrusted: false,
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
        if self.may_report() {
            self.tell(EventKind::Discarded(Discard::new(description, location, error)));
        }
    }

    /// Turns the departures noted so far into events, each kind once.
    #[inline]
    pub(crate) fn flush_warnings(&mut self) {
        if self.context.departures().is_empty() {
            return;
        }
        for departure in self.context.take_departures() {
            let digest = foldhash::fast::FixedState::default().hash_one(&departure);
            if !self.warnings.contains(&digest) && self.may_report() {
                self.warnings.insert(0, digest);
                self.warnings.truncate(MAX_WARNINGS);
                self.tell(EventKind::Warning(departure));
            }
        }
    }

    #[inline]
    pub(crate) fn next_due(&self) -> Option<Steady> {
        self.lifecycle
            .next_due()
            .into_iter()
            .chain(self.pending.next_due())
            .chain(self.place.next_due())
            .min()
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
            // What the old clock has called a recording may be none.
            self.wants_second_look |= self.is_trusting();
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
    /// that depends on it is timed again as it is next repeated. A trusting receiver hears only signed ones.
    pub(crate) fn hear_time(&mut self, sender: Sender, time: Timestamp) {
        if self.is_trusting() == matches!(sender, Sender::Signer(_))
            && self.clock.hear(sender, time)
        {
            self.time_again();
        }
    }

    fn time_again(&mut self) {
        self.lifecycle.reschedule(None, (&self.clock, &mut self.events));
        self.lifecycle.want_timed();
        self.pending.drop_timed();
        self.review_now();
        for heard in self.passed_over.values_mut() {
            heard.is_doubtful = heard.is_stamped;
        }
        self.wants_second_look = true;
        self.run_timers(self.clock.now());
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
            } else if self.place.next_due() == Some(due) {
                self.review_due();
            } else {
                self.release_overdue();
            }
        }
        self.clock.advance(until);
    }

    /// Takes the XML of an init container.
    pub(crate) fn open_init(&mut self, xml: &[u8]) -> Result<(), FormatError> {
        let init = match self.is_trusting() {
            true => self.verify_init(xml)?,
            false => InitContainer::parse(xml, &mut self.context)?,
        };
        self.set_init(init)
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
            if !had_one {
                self.withdraw_filtered(notification_type);
            }
            self.run_timers(self.clock.now());
        }
        Ok(())
    }

    /// Removes what was let through only since the names of its type's filters were not yet known.
    fn withdraw_filtered(&mut self, notification_type: NotificationType) {
        let Self { lifecycle, interest, clock, events, .. } = self;
        let is_for_others = |message: &Message| {
            message.key.notification_type == notification_type
                && interest.is_ruled_out_by_name(notification_type, &message.filters)
        };
        let messages = lifecycle.objects().map(|object| &*object.message);
        let keys: Vec<_> =
            messages.filter(|each| is_for_others(each)).map(|each| each.key).collect();
        for key in keys {
            lifecycle.remove(key, Reason::Filtered, (clock, events));
        }
    }
}
