//! Claims what is due, and hands it to its bearer.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::{Claimed, DeliveryId, Outcome};
use crate::delivery::deliver;
use crate::model::error::Error;
use crate::model::recipient::BearerKind;
use crate::server::service::Service;
use crate::store::Db;
use crate::store::outbox::claims::{self, Room};
use crate::store::outbox::results;

/// The longest between two looks at the queue, and the pause after the store has failed.
pub(crate) const TICK: Duration = Duration::from_secs(1);

/// How many deliveries a bearer has under way, in all and to one recipient. The second keeps a
/// recipient that never answers from taking every place.
const fn places(bearer: BearerKind) -> (usize, usize) {
    match bearer {
        BearerKind::Udp | BearerKind::Broadcast => (128, 128),
        // Few, so that an emergency does not queue behind them at the SMSC's pace.
        BearerKind::Sms => (32, 32),
        BearerKind::Terminal | BearerKind::Callback => (512, 8),
        BearerKind::FanOut => (16, 16),
        // An attempt takes the device's other mail along.
        BearerKind::Device => (512, 1),
    }
}

struct Dispatcher {
    service: Arc<Service>,
    bearer: BearerKind,
    attempts: JoinSet<(Claimed, Outcome)>,
    /// Their deliveries and recipients.
    under_way: HashMap<DeliveryId, String>,
    /// Outcomes that are not stored yet.
    ended: Vec<(Claimed, Outcome)>,
    renewed: Instant,
}

pub(crate) async fn run(service: Arc<Service>, bearer: BearerKind) {
    let (attempts, under_way, ended) = Default::default();
    let mut dispatcher =
        Dispatcher { service, bearer, attempts, under_way, ended, renewed: Instant::now() };
    let mut was_failing = false;
    loop {
        let round = dispatcher.round().await;
        let is_first_failure = !std::mem::replace(&mut was_failing, round.is_err());
        match round {
            Ok(pause) => dispatcher.wait(pause).await,
            Err(error) => {
                if is_first_failure {
                    tracing::warn!(%error, bearer = bearer.name(), "the outbox cannot be worked on");
                }
                sleep(TICK).await;
            }
        }
    }
}

impl Dispatcher {
    /// At most one write, which stores the outcomes that have come, renews claims, and makes those
    /// that there is room for. Returns how long nothing more is to be done.
    async fn round(&mut self) -> Result<Duration, Error> {
        let (store, room) = (&self.service.store, self.room());
        if self.under_way.is_empty() {
            self.renewed = Instant::now();
        }
        let must_renew = store.is_shared() && self.renewed.elapsed() > claims::TERM / 3;
        if self.ended.is_empty() && !must_renew {
            let due =
                if room.places == 0 { None } else { claims::next_due(store, self.bearer).await? };
            match due.map_or(TICK, |due| due.since(ipdc_net::now().wall())) {
                Duration::ZERO => {}
                wait => return Ok(wait.min(TICK)),
            }
        }

        let held: Vec<_> = self.under_way.keys().copied().filter(|_| must_renew).collect();
        let (outcomes, is_shared) = (self.ended.clone(), store.is_shared());
        let work = async move |db: &mut Db| {
            let now = ipdc_net::now().wall();
            results::record_all(db, now, outcomes).await?;
            claims::renew(db, now, &held).await?;
            claims::claim(db, now, room, is_shared).await
        };
        // A result for an initiator depends on deliveries that other nodes hold.
        let notifies = self.ended.iter().any(|(claimed, _)| claimed.notifies);
        let claimed =
            if notifies { store.write(work).await } else { store.write_claims(work).await }?;

        if must_renew {
            self.renewed = Instant::now();
        }
        for (claimed, outcome) in self.ended.drain(..) {
            match outcome {
                Outcome::HandOver(next) => self.service.bearers.wake(next),
                _ if claimed.notifies => self.service.bearers.wake(BearerKind::Callback),
                _ => {}
            }
        }
        let pause = if claimed.is_none() { TICK } else { Duration::ZERO };
        // A node that was frozen meanwhile has lost these claims.
        let is_held = |each: &Claimed| {
            !is_shared || ipdc_net::now().wall() < each.window.not_before + claims::TERM
        };
        for each in claimed.into_iter().flatten().filter(is_held) {
            self.under_way.insert(each.id, each.recipient.to_string());
            self.attempts.spawn(attempt(self.service.clone(), each));
        }
        Ok(pause)
    }

    fn room(&self) -> Room {
        let ((all, share), mut taken) = (places(self.bearer), HashMap::default());
        self.under_way
            .values()
            .for_each(|recipient| *taken.entry(recipient.clone()).or_default() += 1);
        let places =
            if self.service.bearers.is_up(self.bearer) { all - self.attempts.len() } else { 0 };
        Room { bearer: self.bearer, places, share, taken }
    }

    async fn wait(&mut self, pause: Duration) {
        let first = tokio::select! {
            Some(first) = self.attempts.join_next() => Some(first),
            () = self.service.bearers.woken(self.bearer) => None,
            () = sleep(pause) => None,
        };
        for ended in first.into_iter().chain(std::iter::from_fn(|| self.attempts.try_join_next())) {
            let (claimed, outcome) = ended.expect("a delivery's task does not panic");
            self.under_way.remove(&claimed.id);
            self.ended.push((claimed, outcome));
        }
    }
}

async fn attempt(service: Arc<Service>, claimed: Claimed) -> (Claimed, Outcome) {
    let outcome = deliver(&service, &claimed).await;
    let word = match &outcome {
        Outcome::Delivered(_) | Outcome::Awaiting(_) => "sent",
        Outcome::Retry(_) | Outcome::Later(_) | Outcome::Parked | Outcome::HandOver(_) => {
            "deferred"
        }
        Outcome::Failed(..) => "failed",
    };
    service
        .metrics
        .deliveries
        .get_or_create(&[("bearer", claimed.bearer.name()), ("outcome", word)])
        .inc();
    tracing::debug!(delivery = claimed.id.0, ?outcome, "attempted");
    (claimed, outcome)
}
