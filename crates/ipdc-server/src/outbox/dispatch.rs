//! Claims what is due, and hands it to its bearer.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use ipdc_net::BackOff;
use ipdc_push::pap::Code;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::{Bearer, Capacity, Outbox};
use crate::model::delivery::{Claimed, Outcome};
use crate::model::error::Error;
use crate::model::ids::DeliveryId;
use crate::model::recipient::BearerKind;
use crate::store::Db;
use crate::store::outbox::claims::{self, Room};
use crate::store::outbox::results;

/// The longest between two looks at the queue, and the pause after the store has failed.
pub(crate) const TICK: Duration = Duration::from_secs(1);

const RETRIES: BackOff = BackOff::new(Duration::from_secs(1), Duration::from_secs(300));

pub(crate) struct Dispatcher<B> {
    outbox: Arc<Outbox>,
    bearer: Arc<B>,
    attempts: JoinSet<(Claimed, Outcome)>,
    /// Their deliveries and recipients.
    under_way: HashMap<DeliveryId, String>,
    /// Outcomes that are not stored yet.
    ended: Vec<(Claimed, Outcome)>,
    /// When the claims were last renewed, on the steady clock.
    renewed: Duration,
}

impl<B: Bearer> Dispatcher<B> {
    pub(crate) fn new(outbox: Arc<Outbox>, bearer: Arc<B>) -> Self {
        let (attempts, under_way, ended) = Default::default();
        Self { renewed: outbox.clock.steady(), outbox, bearer, attempts, under_way, ended }
    }

    pub(crate) async fn run(mut self) {
        let mut was_failing = false;
        loop {
            let round = self.round().await;
            let is_first_failure = !std::mem::replace(&mut was_failing, round.is_err());
            match round {
                Ok(pause) => self.wait(pause).await,
                Err(error) => {
                    if is_first_failure {
                        tracing::warn!(%error, bearer = B::KIND.name(), "the outbox cannot be worked on");
                    }
                    sleep(TICK).await;
                }
            }
        }
    }

    /// At most one write, which stores the outcomes that have come, renews claims, and makes those
    /// that there is room for. Returns how long nothing more is to be done.
    pub(crate) async fn round(&mut self) -> Result<Duration, Error> {
        let (Outbox { store, clock, .. }, room) = (&*self.outbox, self.room());
        if self.under_way.is_empty() {
            self.renewed = clock.steady();
        }
        let must_renew = store.is_shared() && clock.steady() > self.renewed + claims::TERM / 3;
        if self.ended.is_empty() && !must_renew {
            let due =
                if room.places == 0 { None } else { claims::next_due(store, B::KIND).await? };
            match due.map_or(TICK, |due| due.since(clock.now())) {
                Duration::ZERO => {}
                wait => return Ok(wait.min(TICK)),
            }
        }

        let held: Vec<_> = self.under_way.keys().copied().filter(|_| must_renew).collect();
        let (outcomes, dialect, own_clock) = (self.ended.clone(), store.dialect(), clock.clone());
        let work = async move |db: &mut Db| {
            let now = own_clock.now();
            results::record_all(db, now, outcomes, &RETRIES).await?;
            claims::renew(db, now, &held).await?;
            claims::claim(db, now, room, dialect).await
        };
        // A result for an initiator depends on deliveries that other nodes hold.
        let notifies = self.ended.iter().any(|(claimed, _)| claimed.notifies);
        let claimed =
            if notifies { store.write(work).await } else { store.write_claims(work).await }?;

        if must_renew {
            self.renewed = clock.steady();
        }
        for (claimed, outcome) in self.ended.drain(..) {
            match outcome {
                Outcome::HandOver(next) => self.outbox.wake(next),
                _ if claimed.notifies => self.outbox.wake(BearerKind::Callback),
                _ => {}
            }
        }
        let pause = if claimed.is_none() { TICK } else { Duration::ZERO };
        // A node that was frozen meanwhile has lost these claims.
        let is_held = |each: &Claimed| {
            !store.is_shared() || clock.now() < each.window.not_before + claims::TERM
        };
        for each in claimed.into_iter().flatten().filter(is_held) {
            self.under_way.insert(each.id, each.recipient.to_string());
            self.attempts.spawn(attempt(self.outbox.clone(), self.bearer.clone(), each));
        }
        Ok(pause)
    }

    fn room(&self) -> Room {
        let (Capacity { total, per_recipient }, mut taken) = (B::CAPACITY, HashMap::default());
        self.under_way
            .values()
            .for_each(|recipient| *taken.entry(recipient.clone()).or_default() += 1);
        let places = if self.bearer.is_up() { total - self.attempts.len() } else { 0 };
        Room { bearer: B::KIND, places, share: per_recipient, taken }
    }

    /// Waits for at most `pause`, until an attempt has ended or there may be more to do.
    pub(crate) async fn wait(&mut self, pause: Duration) {
        let first = tokio::select! {
            Some(first) = self.attempts.join_next() => Some(first),
            () = self.outbox.wakers[B::KIND as usize].notified() => None,
            () = sleep(pause) => None,
        };
        for ended in first.into_iter().chain(std::iter::from_fn(|| self.attempts.try_join_next())) {
            let (claimed, outcome) = ended.expect("a delivery's task does not panic");
            self.under_way.remove(&claimed.id);
            self.ended.push((claimed, outcome));
        }
    }
}

async fn attempt(
    outbox: Arc<Outbox>,
    bearer: Arc<impl Bearer>,
    claimed: Claimed,
) -> (Claimed, Outcome) {
    // Again, since the list may have changed while it was queued.
    let outcome = if outbox.settings.tables.push.allow.has(&claimed.recipient) {
        bearer.attempt(&claimed).await.unwrap_or_else(|error| match error {
            Error::Invalid(error) => Outcome::undeliverable(Code::TRANSFORMATION_FAILURE, error),
            error => Outcome::Retry(error.to_string()),
        })
    } else {
        Outcome::undeliverable(Code::FORBIDDEN, "the recipient is not on the allow list")
    };
    let word = match &outcome {
        Outcome::Delivered(_) | Outcome::Awaiting(_) => "sent",
        Outcome::Retry(_) | Outcome::Later(_) | Outcome::Parked | Outcome::HandOver(_) => {
            "deferred"
        }
        Outcome::Failed(..) => "failed",
    };
    outbox
        .metrics
        .deliveries
        .get_or_create(&[("bearer", claimed.bearer.name()), ("outcome", word)])
        .inc();
    tracing::debug!(delivery = claimed.id.0, ?outcome, "attempted");
    (claimed, outcome)
}
