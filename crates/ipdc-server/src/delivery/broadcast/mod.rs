//! Keeps the cache's messages on air.
//!
//! Every node runs a headend, so that it can answer for the load and for file repair. Only the one
//! that holds the [`lease`] lets its packets out.

pub(crate) mod leader;
pub(crate) mod lease;
mod rounds;
pub(crate) mod sender;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use ipdc_headend::{AirState, Config, Edition, Headend, Load, Numbering, RepairRequest};
use ipdc_wire::{FormatError, Timestamp};
use tokio::sync::Notify;

use self::leader::LeaderState;
use self::rounds::CountedRounds;
use crate::messages::Messages;
use crate::model::clock::Clock;
use crate::model::error::Error;
use crate::model::ids::Sequence;
use crate::model::lane::Lane;
use crate::model::lock;
use crate::model::metrics::Metrics;
use crate::model::views::Hindrance;
use crate::publish::Carousel;

/// How long editions are packed between two sends.
const PACKING_SLICE: Duration = Duration::from_millis(5);
/// How often the load is worked out, which visits every message.
const LOAD_INTERVAL: Duration = Duration::from_secs(1);
/// After this long without a sign of a sender, a node says that nothing goes out. A takeover is quicker.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub(crate) struct Broadcaster {
    clock: Clock,
    metrics: Arc<Metrics>,
    messages: Arc<Messages>,
    headend: Mutex<Headend>,
    leader: Mutex<LeaderState>,
    condition: Mutex<Condition>,
    /// The load, and when it was worked out.
    load: Mutex<Option<(Duration, Load)>>,
    /// Locked only after `headend`, or alone.
    rounds: Mutex<CountedRounds>,
    has_taken: Notify,
}

/// What is known of the sending. Times are on the steady clock.
#[derive(Debug)]
struct Condition {
    /// Why this node's link is down, if it is.
    outage: Option<String>,
    /// When this node's sending loop last came round.
    last_turn: Duration,
    /// When another node was last known to be sending.
    other_sender: Duration,
    last_rival: Option<Duration>,
}

impl Broadcaster {
    /// `config` is the headend's, as fitted to the link.
    pub(crate) fn new(
        config: Config,
        leader: LeaderState,
        clock: Clock,
        metrics: Arc<Metrics>,
        messages: Arc<Messages>,
    ) -> Result<Self, Error> {
        let mut headend = Headend::new(config, clock.now())?;
        headend.defer_packing();
        let start = clock.steady();
        let condition =
            Condition { outage: None, last_turn: start, other_sender: start, last_rival: None };
        Ok(Self {
            headend: headend.into(),
            leader: leader.into(),
            condition: condition.into(),
            load: Mutex::default(),
            rounds: Mutex::default(),
            has_taken: Notify::new(),
            clock,
            metrics,
            messages,
        })
    }

    /// The headend once it has dealt with any step of the clock, and the time for its next call.
    fn headend(&self) -> (MutexGuard<'_, Headend>, Timestamp) {
        let mut headend = lock(&self.headend);
        let reading = self.clock.reading();
        headend.handle_clock(reading);
        (headend, reading.wall())
    }

    pub(crate) fn load(&self) -> Load {
        let (mut cached, now) = (lock(&self.load), self.clock.steady());
        cached.take_if(|(taken, _)| now >= *taken + LOAD_INTERVAL);
        let work_out = || {
            let (mut headend, wall) = self.headend();
            (now, headend.load(wall))
        };
        cached.get_or_insert_with(work_out).1
    }

    pub(crate) fn repair(&self, channel: &str, request: &RepairRequest) -> Option<Vec<u8>> {
        lock(&self.headend).repair(channel, request)
    }

    pub(crate) fn is_sending(&self) -> bool {
        lock(&self.leader).may_send(self.clock.steady())
    }

    /// Why this node could not send, if it could not.
    pub(crate) fn own_fault(&self) -> Option<String> {
        let condition = lock(&self.condition);
        let is_stalled = self.clock.steady() > condition.last_turn + SILENCE_TIMEOUT;
        let outage =
            condition.outage.as_ref().map(|cause| format!("the broadcast is interrupted: {cause}"));
        outage.or_else(|| is_stalled.then(|| "the broadcast has stalled".to_owned()))
    }

    /// Has another headend send all messages as if they were new, with numbers beyond the last sender's.
    fn start_over(&self, numbering: &Numbering, term_start: Option<Duration>) -> Result<(), Error> {
        let (mut headend, now) = self.headend();
        if let Some(clock) = numbering.signing_clock().filter(|_| headend.config().signer.is_none())
        {
            let key = clock.key().to_string();
            tracing::warn!(
                key,
                "this service has signed before and has no signing_key now, so trusting handsets take nothing"
            );
        }
        let mut successor = Headend::resume(headend.config().clone(), now, numbering)?;
        successor.defer_packing();
        let _predecessor = std::mem::replace(&mut *headend, successor);
        *lock(&self.rounds) = CountedRounds::default();
        self.messages.announce_all();
        // Under the headend's lock, so that no first transmission is dropped as a standby's.
        if let Some(start) = term_start {
            lock(&self.leader).begin(start);
        }
        self.share_signer(&headend);
        drop(headend);
        self.messages.has_unsent.notify_one();
        Ok(())
    }

    /// Has the other bearers sign as the broadcast does, while this node sends.
    fn share_signer(&self, headend: &Headend) {
        if let Some(signer) = &headend.config().signer
            && lock(&self.leader).is_holder()
        {
            self.messages.sealer.lead(signer);
        }
    }

    /// Gives the headend some of what is new, emergencies first. True if there may be more.
    pub(crate) fn take_news(&self) -> bool {
        let (end, mut has_more) = (self.clock.steady() + PACKING_SLICE, true);
        let mut has_taken = false;
        while has_more && self.clock.steady() < end {
            let (mut headend, now) = self.headend();
            match self.messages.take_unsent() {
                Some((sequence, edition)) => self.offer(&mut headend, now, sequence, edition),
                None => {
                    self.share_signer(&headend);
                    has_more = false;
                }
            }
            has_taken |= has_more;
        }
        if has_taken {
            self.has_taken.notify_waiters();
        }
        lock(&self.condition).last_turn = self.clock.steady();
        has_more
    }

    fn offer(
        &self,
        headend: &mut Headend,
        now: Timestamp,
        sequence: Sequence,
        edition: Arc<Edition>,
    ) {
        let key = edition.message.key;
        self.begin_rounds(headend, key, sequence);
        headend.offer(now, edition);
        if let Some((_, AirState::Withheld(error))) = headend.air_state(key) {
            self.metrics.unsendable.inc();
            tracing::error!(message_key = %key, %error, "a stored message cannot go on air, and is tried again");
        }
    }
}

impl Carousel for Broadcaster {
    /// An ordinary message may wait for room, and reaches polls meanwhile.
    fn admit(&self, edition: &Edition) -> Result<(), FormatError> {
        let headend = lock(&self.headend);
        match Lane::of(edition) {
            Lane::Urgent if edition.message.action.loads() => headend.check_room(edition),
            _ => headend.check_part_names(edition),
        }
    }

    fn hindrance(&self, edition: &Edition) -> Option<Hindrance> {
        if let Some(cause) = self.silence() {
            return Some(Hindrance::Fault(cause));
        }
        let (key, version) = (edition.message.key, edition.message.version);
        let state = lock(&self.headend)
            .air_state(key)
            .and_then(|(own, state)| (own.message.version == version).then_some(state));
        let is_latest = || {
            self.messages
                .cache()
                .get(key)
                .is_some_and(|each| each.edition.message.version == version)
        };
        match state {
            Some(AirState::Packing) => Some(Hindrance::Packing),
            Some(AirState::Withheld(error)) => Some(Hindrance::Fault(error.to_string())),
            Some(AirState::Over) => Some(Hindrance::Fault("its time on air is over".to_owned())),
            None if is_latest() && self.clock.now() < edition.schedule.until => {
                Some(Hindrance::Queued)
            }
            _ => None,
        }
    }

    fn silence(&self) -> Option<String> {
        if let Some(Err(error)) =
            self.messages.sealer.get().signer().map(|each| each.check_period(self.clock.now()))
        {
            return Some(format!("trusting handsets take nothing: {error}"));
        }
        if self.is_sending() {
            return self.own_fault();
        }
        let is_silent = self.clock.steady() > lock(&self.condition).other_sender + SILENCE_TIMEOUT;
        is_silent.then(|| self.own_fault().unwrap_or_else(|| "no node is sending".to_owned()))
    }

    fn has_taken(&self) -> &Notify {
        &self.has_taken
    }
}
