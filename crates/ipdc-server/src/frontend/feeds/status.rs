//! How a feed is doing, for the API, the metrics and the log.

use std::sync::{Arc, Mutex};

use crate::model::lock;
use crate::model::metrics::Metrics;
use crate::model::views::{FeedState, FeedView};

const STATES: [(FeedState, &str); 5] = [
    (FeedState::Starting, "starting"),
    (FeedState::Ok, "ok"),
    (FeedState::Quiet, "quiet"),
    (FeedState::Faulty, "faulty"),
    (FeedState::Failing, "failing"),
];

/// What has come of a new entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Published,
    /// It had been published, by another node or before a restart.
    Known,
    /// No rule chooses it, or it is over.
    PassedOver,
    Faulty,
}

#[derive(Debug)]
pub(crate) struct FeedStatus {
    view: Mutex<FeedView>,
    metrics: Arc<Metrics>,
}

impl FeedStatus {
    pub(crate) fn new(name: &str, metrics: Arc<Metrics>) -> Self {
        let view = FeedView {
            name: name.to_owned(),
            state: FeedState::Starting,
            error: None,
            read_at: None,
            changed_at: None,
            entries: 0,
            faulty_entries: 0,
            faults: Vec::new(),
        };
        let status = Self { view: view.clone().into(), metrics };
        status.set(view);
        status
    }

    pub(crate) fn view(&self) -> FeedView {
        lock(&self.view).clone()
    }

    pub(super) fn set(&self, view: FeedView) {
        let feed = ("feed", view.name.clone());
        for (state, name) in STATES {
            let labels = [feed.clone(), ("state", name.to_owned())];
            self.metrics.feed_state.get_or_create(&labels).set((state == view.state).into());
        }
        if let Some(time) = view.read_at {
            self.metrics.feed_read_time.get_or_create(&[feed]).set(time.unix_seconds());
        }
        let before = std::mem::replace(&mut *lock(&self.view), view.clone());
        let feed = &view.name;
        match (view.state, view.error.as_ref().filter(|_| view.error != before.error)) {
            (_, Some(error)) => tracing::error!(feed, error, "a feed cannot be read"),
            (state, _) if state == before.state => {}
            (FeedState::Quiet, _) => tracing::warn!(feed, "a feed has gone quiet"),
            (FeedState::Ok, _) => {
                tracing::info!(feed, entries = view.entries, "a feed is in order")
            }
            _ => {}
        }
    }

    pub(super) fn count(&self, outcome: Outcome) {
        let name = ["published", "known", "passed_over", "faulty"][outcome as usize];
        let labels = [("feed", lock(&self.view).name.clone()), ("outcome", name.to_owned())];
        self.metrics.feed_entries.get_or_create(&labels).inc();
    }
}
