//! The entries that are being fetched and read. They outlast a poll, so a link that hangs holds up no other.

use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use ipdc_headend::cap::Alert;
use ipdc_wire::{FormatError, Limits};
use reqwest::header::HeaderMap;
use tokio::task::{Id, JoinSet};
use tokio::time::Instant;

use super::entries::{self, EntryKey, Source};
use super::fetch::{Failure, Fetcher};
use crate::frontend::http::off_thread_if_large;

/// The entries that are loaded at once, and how many more may be hanging.
const PARALLEL: usize = 8;
const MAX_SLOW: usize = 120;
/// After this long a load gives up its place, and runs on among the slow ones.
pub(super) const SLOW_AFTER: Duration = Duration::from_millis(500);

/// What an entry has turned out to hold.
pub(super) type Loaded = Result<Vec<Result<(Alert, Bytes), FormatError>>, Failure>;

#[derive(Debug)]
pub(super) struct Loads {
    fetcher: Fetcher,
    limits: Limits,
    /// Each on a task of its own, so that its deadline does not run out while others are published.
    tasks: JoinSet<Loaded>,
    running: HashMap<Id, (EntryKey, Instant)>,
}

impl Loads {
    pub(super) fn new(fetcher: Fetcher, limits: Limits) -> Self {
        Self { fetcher, limits, tasks: JoinSet::new(), running: HashMap::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    pub(super) fn has(&self, key: EntryKey) -> bool {
        self.running.values().any(|(own, _)| *own == key)
    }

    /// Starts as many of `due` as there is room for.
    pub(super) fn start(&mut self, due: &mut impl Iterator<Item = (EntryKey, Source)>) {
        let fresh =
            self.running.values().filter(|(_, started)| started.elapsed() < SLOW_AFTER).count();
        let room = PARALLEL
            .saturating_sub(fresh)
            .min((PARALLEL + MAX_SLOW).saturating_sub(self.running.len()));
        for (key, source) in due.take(room) {
            let (fetcher, limits) = (self.fetcher.clone(), self.limits);
            let task = self.tasks.spawn(async move { load(&fetcher, source, limits).await });
            self.running.insert(task.id(), (key, Instant::now()));
        }
    }

    /// The next that has ended. Cancelling this loses none.
    pub(super) async fn next(&mut self) -> Option<(EntryKey, Loaded)> {
        let ended = self.tasks.join_next_with_id().await?;
        let (id, loaded) = ended.unwrap_or_else(|error| (error.id(), Err(Failure::new(error))));
        Some((self.running.remove(&id)?.0, loaded))
    }
}

pub(super) fn size_of_loaded(loaded: &Loaded) -> usize {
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
