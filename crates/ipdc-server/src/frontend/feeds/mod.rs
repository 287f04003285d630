//! Follows an authority's Atom or RSS feed.
//!
//! Every node follows every feed, and keeps only in memory which entries it has dealt with. That an
//! alert is published once is the plan's doing, which knows a repeat by the store.

mod entries;
pub(crate) mod fetch;
mod loads;
mod rules;
pub(crate) mod status;

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_headend::cap::{self, Alert};
use ipdc_net::BackOff;
use ipdc_wire::{FormatError, Limits};
use reqwest::header::HeaderMap;
use tokio::time::{Instant, timeout_at};

use self::entries::{Entries, EntryKey, Source};
use self::fetch::{Failure, Fetcher};
use self::loads::{Loaded, Loads, SLOW_AFTER, size_of_loaded};
use self::status::{FeedStatus, Outcome};
use super::http::off_thread_if_large;
use crate::model::clock::Clock;
use crate::model::error::Error;
use crate::model::ids::Author;
use crate::model::settings::feed::FeedTable;
use crate::model::views::{FeedState, FeedView};
use crate::publish::{Publisher, Submission};

/// How long alerts that have come wait for the others of their poll, which may end them. At a start, when
/// all are new, they wait for as long as others keep coming that often, up to the feed's timeout.
const GATHERING_TIME: Duration = Duration::from_secs(1);
/// They do not wait once they have so many bytes.
const MAX_GATHERED: usize = 64 << 20;
/// How often all entries are taken again.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(7 * 86_400);
/// The faults that the API lists for a feed.
const MAX_LISTED_FAULTS: usize = 10;

#[derive(Debug)]
pub(crate) struct FeedReader {
    feed: Arc<FeedTable>,
    fetcher: Fetcher,
    publisher: Arc<Publisher>,
    status: Arc<FeedStatus>,
    clock: Clock,
    limits: Limits,
    entries: Entries,
    loads: Loads,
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
        let (fetcher, limits) = (Fetcher::new(feed.clone())?, publisher.settings.headend.limits);
        Ok(Self {
            loads: Loads::new(fetcher.clone(), limits),
            fetcher,
            limits,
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

    /// Loads and publishes the entries that are due. It leaves off for the next poll: what it has begun
    /// runs on, and what it has not stays due.
    async fn take_due(&mut self, longest_gathering: Duration) {
        let mut due = self.entries.due(self.clock.steady());
        due.retain(|&(key, _)| !self.loads.has(key));
        let (mut due, mut gathered) = (due.into_iter(), Vec::new());
        let poll_at = Instant::now() + self.next_poll.saturating_sub(self.clock.steady());
        // When the first of those gathered came, and the last.
        let mut gathering: Option<(Instant, Instant)> = None;
        loop {
            self.loads.start(&mut due);
            let end = gathering.map_or(poll_at, |(first, last)| {
                (first + longest_gathering).min(last + GATHERING_TIME)
            });
            if let Ok(Some(loaded)) =
                timeout_at(end.min(Instant::now() + SLOW_AFTER), self.loads.next()).await
            {
                gathered.push(loaded);
                gathering =
                    Some((gathering.map_or_else(Instant::now, |(first, _)| first), Instant::now()));
            }
            let is_done = self.loads.is_empty() && due.len() == 0;
            let size: usize = gathered.iter().map(|(_, loaded)| size_of_loaded(loaded)).sum();
            if is_done || Instant::now() >= end || size >= MAX_GATHERED {
                self.publish(std::mem::take(&mut gathered)).await;
                gathering = None;
                if is_done || Instant::now() >= poll_at {
                    return;
                }
            }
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
        match self.publisher.publish(Submission::new(author, change)).await {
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
