use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::time::{Duration, Instant};

use ipdc_headend::{Edition, Load};
use tokio_util::sync::CancellationToken;
use url::Url;

use crate::bearer::Bearers;
use crate::board::Board;
use crate::broadcast::Air;
use crate::http::auth::Gate;
use crate::interaction::Pollers;
use crate::metrics::Metrics;
use crate::store::messages::Sequence;
use crate::{Error, Settings, Store};

/// How often the load is worked out, which visits every message.
const LOAD_INTERVAL: Duration = Duration::from_secs(1);
const HOUSEKEEPING_INTERVAL: Duration = Duration::from_secs(10);

/// What all of a node's tasks and requests share.
#[derive(Debug)]
pub(crate) struct Service {
    pub(crate) settings: Settings,
    pub(crate) public_url: Url,
    pub(crate) store: Store,
    pub(crate) air: Air,
    pub(crate) bearers: Bearers,
    pub(crate) gate: Gate,
    pub(crate) pollers: Pollers,
    pub(crate) metrics: Metrics,
    pub(crate) stopping: CancellationToken,
    board: RwLock<Board>,
    load: Mutex<Option<(Instant, Load)>>,
}

impl Service {
    pub(crate) fn new(
        settings: Settings,
        public_url: Url,
        store: Store,
        air: Air,
        bearers: Bearers,
    ) -> Self {
        Self {
            bearers,
            gate: Gate::new(&settings.tables.server),
            pollers: Pollers::default(),
            metrics: Metrics::new(),
            stopping: CancellationToken::new(),
            board: RwLock::default(),
            load: Mutex::default(),
            settings,
            public_url,
            store,
            air,
        }
    }

    pub(crate) fn board(&self) -> RwLockReadGuard<'_, Board> {
        self.board.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes a stored change known to every bearer.
    pub(crate) fn post(&self, sequence: Sequence, edition: Arc<Edition>) {
        // The time is read, and the broadcast told, under the lock, so both keep the board's order.
        let mut board = self.board.write().unwrap_or_else(PoisonError::into_inner);
        if board.post(&self.settings.headend, ipdc_net::now().wall(), sequence, &edition) {
            self.air.put(edition);
        }
    }

    /// Posts all that was stored after `last`, and returns the new last.
    pub(crate) async fn catch_up(&self, mut last: Sequence) -> Result<Sequence, Error> {
        loop {
            let changes = self.store.changes(last).await?;
            let Some(&(newest, _)) = changes.last() else { return Ok(last) };
            changes
                .into_iter()
                .filter_map(|(sequence, edition)| Some((sequence, edition?)))
                .for_each(|(sequence, edition)| self.post(sequence, edition.into()));
            last = newest;
        }
    }

    pub(crate) fn load(&self) -> Load {
        let mut cached = self.load.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|(taken, _)| taken.elapsed() >= LOAD_INTERVAL);
        cached
            .get_or_insert_with(|| {
                (Instant::now(), self.air.headend().load(ipdc_net::now().wall()))
            })
            .1
    }

    pub(crate) async fn keep_house(self: Arc<Self>) {
        let mut was_overfull = false;
        loop {
            let (now, load) = (ipdc_net::now().wall(), self.load());
            if load.is_overfull && !was_overfull {
                tracing::warn!(
                    cycle_seconds = load.cycle.as_secs_f64(),
                    messages = load.messages,
                    "the carousel is overfull"
                );
            }
            was_overfull = load.is_overfull;
            self.board.write().unwrap_or_else(PoisonError::into_inner).prune(now);
            self.gate.prune();
            if let Err(error) =
                self.store.prune(now).await.and(self.pollers.prune(&self.store).await)
            {
                tracing::warn!(%error, "housekeeping failed");
            }
            tokio::time::sleep(HOUSEKEEPING_INTERVAL).await;
        }
    }
}
