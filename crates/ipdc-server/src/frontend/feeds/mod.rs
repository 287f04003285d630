//! Follows an authority's Atom or RSS feed.
//!
//! Every node follows every feed, and keeps only in memory which entries it has dealt with. That an
//! alert is published once is the plan's doing, which knows a repeat by the store.

mod entries;
pub(crate) mod fetch;
mod rules;
pub(crate) mod status;

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use futures_util::{StreamExt, stream};
use ipdc_headend::cap::{self, Alert};
use ipdc_net::BackOff;
use ipdc_wire::{FormatError, Limits};
use reqwest::header::HeaderMap;
use tokio::time::{Instant, timeout_at};

use self::entries::{Entries, EntryKey, Source};
use self::fetch::{Failure, Fetcher};
use self::status::{FeedStatus, Outcome};
use super::http::off_thread_if_large;
use crate::model::clock::Clock;
use crate::model::error::Error;
use crate::model::ids::Author;
use crate::model::settings::feed::FeedTable;
use crate::model::views::{FeedState, FeedView};
use crate::publish::{Publisher, Submission};

/// The links that are fetched at once.
const PARALLEL_LINKS: usize = 8;
/// How long alerts that have come wait for the others of their poll, which may end them. At a start,
/// when all are new, they wait for the feed's whole timeout.
const GATHERING_TIME: Duration = Duration::from_secs(1);
/// They do not wait once they have so many bytes.
const MAX_GATHERED: usize = 64 << 20;
/// How often all entries are taken again.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(7 * 86_400);
/// The faults that the API lists for a feed.
const MAX_LISTED_FAULTS: usize = 10;

/// What an entry has turned out to hold.
type Loaded = Result<Vec<Result<(Alert, Bytes), FormatError>>, Failure>;

#[derive(Debug)]
pub(crate) struct FeedReader {
    feed: Arc<FeedTable>,
    fetcher: Fetcher,
    publisher: Arc<Publisher>,
    status: Arc<FeedStatus>,
    clock: Clock,
    limits: Limits,
    entries: Entries,
    conditions: HeaderMap,
    back_off: BackOff,
    view: FeedView,
    /// These three are on the steady clock.
    next_poll: Duration,
    next_renewal: Duration,
    last_change: Duration,
}

impl FeedReader {
    pub(crate) fn new(
        feed: FeedTable,
        publisher: Arc<Publisher>,
        status: Arc<FeedStatus>,
    ) -> Result<Self, Error> {
        let (feed, clock) = (Arc::new(feed), publisher.clock.clone());
        let pauses =
            [feed.interval.min(Duration::from_secs(2)), feed.interval.max(Duration::from_secs(60))];
        Ok(Self {
            fetcher: Fetcher::new(feed.clone())?,
            limits: publisher.settings.headend.limits,
            entries: Entries::default(),
            conditions: HeaderMap::new(),
            back_off: BackOff::new(pauses[0], pauses[1]),
            view: status.view(),
            next_poll: Duration::ZERO,
            next_renewal: clock.steady() + RENEWAL_INTERVAL,
            last_change: clock.steady(),
            feed,
            publisher,
            status,
            clock,
        })
    }

    pub(crate) async fn run(mut self) {
        loop {
            let pause = self.turn().await;
            tokio::time::sleep(pause).await;
        }
    }

    /// Does all that is due, and returns the time until more is.
    pub(crate) async fn turn(&mut self) -> Duration {
        let is_first = self.view.read_at.is_none();
        if self.clock.steady() >= self.next_poll {
            let (started, outcome) = (self.clock.steady(), self.poll().await);
            self.next_poll = match &outcome {
                Ok(()) => started + self.feed.interval,
                Err(failure) => {
                    self.clock.steady() + self.back_off.next_pause().max(failure.retry_after)
                }
            };
            self.view.error = outcome.err().map(|failure| failure.cause);
        }
        if self.clock.steady() >= self.next_renewal {
            self.next_renewal = self.clock.steady() + RENEWAL_INTERVAL;
            self.entries.renew();
        }
        self.take_due(if is_first { self.feed.timeout } else { GATHERING_TIME }).await;
        self.report();
        self.entries
            .next_due()
            .map_or(self.next_poll, |due| due.min(self.next_poll))
            .saturating_sub(self.clock.steady())
    }

    async fn poll(&mut self) -> Result<(), Failure> {
        if let Some(document) = self.fetcher.get(self.feed.url.clone(), &self.conditions).await? {
            let (size, limits) = (document.body.len(), self.limits);
            let read = off_thread_if_large(size, move || {
                entries::of_feed(&document.body, &document.url, limits)
            });
            let sources = read.await.map_err(Failure::new)?.map_err(Failure::new)?;
            // A document that was caught half written must not pass for unchanged.
            let is_whole =
                sources.last().is_none_or(|(_, source)| !matches!(source, Source::Unusable(_)));
            self.conditions = if is_whole { document.conditions } else { HeaderMap::new() };
            if self.entries.replace(sources) || self.view.changed_at.is_none() {
                (self.last_change, self.view.changed_at) =
                    (self.clock.steady(), Some(self.clock.now()));
            }
        }
        self.view.read_at = Some(self.clock.now());
        self.back_off.reset();
        Ok(())
    }

    /// Loads and publishes the entries that are due. It leaves off in time for the next poll, and what it
    /// has not reached stays due.
    async fn take_due(&mut self, gathering_time: Duration) {
        let (fetcher, limits) = (self.fetcher.clone(), self.limits);
        let loads =
            stream::iter(self.entries.due(self.clock.steady())).map(move |(key, source)| {
                let fetcher = fetcher.clone();
                // On a task of its own, so that its deadline does not run out while others are published.
                tokio::spawn(async move { (key, load(&fetcher, source, limits).await) })
            });
        let mut loads = loads.buffer_unordered(PARALLEL_LINKS);
        let end = Instant::now() + self.feed.interval.max(self.feed.timeout) + GATHERING_TIME;
        while let Ok(Some(first)) = timeout_at(end, loads.next()).await {
            let (mut gathered, deadline) =
                (Vec::from_iter(first.ok()), end.min(Instant::now() + gathering_time));
            let mut size = gathered.iter().map(|(_, loaded)| size_of_loaded(loaded)).sum::<usize>();
            while size < MAX_GATHERED
                && let Ok(Some(Ok(next))) = timeout_at(deadline, loads.next()).await
            {
                size += size_of_loaded(&next.1);
                gathered.push(next);
            }
            self.publish(gathered).await;
        }
    }

    async fn publish(&mut self, gathered: Vec<(EntryKey, Loaded)>) {
        let (mut alerts, mut owners, mut faults) =
            (Vec::new(), HashMap::default(), HashMap::default());
        let keys: Vec<_> = gathered.iter().map(|(key, _)| *key).collect();
        for (key, loaded) in gathered {
            for each in loaded.map_err(|failure| faults.insert(key, failure)).into_iter().flatten()
            {
                match each {
                    Ok((alert, bytes)) => {
                        owners.insert(bytes.clone(), key);
                        alerts.push((alert, bytes));
                    }
                    Err(error) => drop(faults.insert(key, Failure::new(error))),
                }
            }
        }
        for (alert, bytes) in cap::in_order(alerts) {
            let (key, name) = (owners[&bytes], ipdc_wire::text::excerpt(&alert.name));
            match self.submit(alert, bytes).await {
                Ok(outcome) => self.status.count(outcome),
                Err(error) => drop(faults.insert(key, Failure::new(format!("{name}: {error}")))),
            }
        }
        for key in keys {
            let Some(Failure { cause, retry_after }) = faults.remove(&key) else {
                self.entries.settle(key);
                continue;
            };
            if self.entries.fail(key, cause.clone(), self.clock.steady() + retry_after) {
                self.status.count(Outcome::Faulty);
                tracing::warn!(
                    feed = self.feed.name,
                    cause,
                    "an entry of a feed is of no use, and is tried again"
                );
            }
        }
    }

    async fn submit(&self, alert: Alert, bytes: Bytes) -> Result<Outcome, Error> {
        let Some(change) = rules::change_for(&self.feed, alert, bytes, self.clock.now()) else {
            return Ok(Outcome::PassedOver);
        };
        let author = Author {
            name: format!("(feed {})", self.feed.name),
            peer: Ipv4Addr::UNSPECIFIED.into(),
        };
        match self.publisher.publish(Submission { author, change, idempotency: None }).await {
            Ok(receipt) if receipt.is_repeat => Ok(Outcome::Known),
            Ok(_) => Ok(Outcome::Published),
            // What a feed has every day: an alert that is over, or the end of one that never came.
            Err(Error::NotFound(_)) => Ok(Outcome::PassedOver),
            Err(Error::Invalid(error)) if is_usual(&error) => Ok(Outcome::PassedOver),
            Err(error) => Err(error),
        }
    }

    fn report(&mut self) {
        let mut faults = self.entries.faults();
        (self.view.entries, self.view.faulty_entries) = (self.entries.len(), faults.len());
        faults.truncate(MAX_LISTED_FAULTS);
        self.view.state = match &self.view.error {
            Some(_) => FeedState::Failing,
            None if self.clock.steady() >= self.last_change + self.feed.quiet_after => {
                FeedState::Quiet
            }
            None if !faults.is_empty() => FeedState::Faulty,
            None => FeedState::Ok,
        };
        self.view.faults = faults;
        self.status.set(self.view.clone());
    }
}

fn is_usual(error: &FormatError) -> bool {
    matches!(error.field(), "expires" | "identifier" | "references") && error.limit().is_none()
}

fn size_of_loaded(loaded: &Loaded) -> usize {
    loaded.iter().flatten().flatten().map(|(_, bytes)| bytes.len()).sum()
}

async fn load(fetcher: &Fetcher, source: Source, limits: Limits) -> Loaded {
    let (bytes, place) = match source {
        Source::Inline(bytes) => (bytes, None),
        Source::Unusable(cause) => return Err(Failure::new(cause)),
        Source::Link(url) => {
            let place = ipdc_wire::text::excerpt(url.path());
            let named = |failure: Failure| Failure {
                cause: format!("{place}: {}", failure.cause),
                ..failure
            };
            let document = fetcher.get(url, &HeaderMap::new()).await.map_err(named)?;
            (document.map(|document| document.body).unwrap_or_default(), Some(place))
        }
    };
    let alerts = off_thread_if_large(bytes.len(), move || entries::alerts_in(bytes, limits))
        .await
        .map_err(Failure::new)?;
    let place = place.unwrap_or_else(|| "an inline alert".to_owned());
    Ok(alerts
        .into_iter()
        .map(|each| each.map_err(|error| FormatError::new(place.clone(), error.to_string())))
        .collect())
}
