use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::{Duration, Instant};

use ipdc_headend::{Edition, Load, Now};
use tokio_util::sync::CancellationToken;
use url::Url;

use crate::delivery::Bearers;
use crate::delivery::broadcast::{self, Air};
use crate::devices::hub::Hub;
use crate::frontend::http::auth::Gate;
use crate::frontend::http::below;
use crate::frontend::http::status::Maintenance;
use crate::frontend::interaction::Pollers;
use crate::messages::cache::MessageCache;
use crate::messages::follower::Follower;
use crate::model::error::Error;
use crate::model::lock;
use crate::model::metrics::Metrics;
use crate::model::settings::Settings;
use crate::store::messages::Sequence;
use crate::store::{Store, random};

/// How often the load is worked out, which visits every message.
const LOAD_INTERVAL: Duration = Duration::from_secs(1);
const HOUSEKEEPING_INTERVAL: Duration = Duration::from_secs(10);

/// Tells a running process from every other. It is never 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct NodeId(pub(crate) i64);

/// What all of a node's tasks and requests share.
#[derive(Debug)]
pub(crate) struct Service {
    pub(crate) node: NodeId,
    pub(crate) settings: Settings,
    pub(crate) public_url: Url,
    pub(crate) store: Store,
    pub(crate) air: Air,
    pub(crate) bearers: Bearers,
    pub(crate) gate: Gate,
    pub(crate) pollers: Pollers,
    pub(crate) metrics: Metrics,
    pub(crate) hub: Hub,
    pub(crate) maintenance: Maintenance,
    pub(crate) follower: Follower,
    pub(crate) stopping: CancellationToken,
    /// The clocks as they were when the stored times last agreed with them.
    pub(crate) clock_reading: tokio::sync::Mutex<Now>,
    cache: RwLock<MessageCache>,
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
            node: NodeId(i64::from_be_bytes(random()) & i64::MAX | 1),
            hub: Hub::new(settings.tables.server.max_connections),
            maintenance: Maintenance::default(),
            follower: Follower::default(),
            bearers,
            gate: Gate::new(&settings.tables.server),
            pollers: Pollers::default(),
            metrics: Metrics::new(),
            stopping: CancellationToken::new(),
            clock_reading: ipdc_net::now().into(),
            cache: RwLock::default(),
            load: Mutex::default(),
            settings,
            public_url,
            store,
            air,
        }
    }

    pub(crate) fn cache(&self) -> RwLockReadGuard<'_, MessageCache> {
        self.cache.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn cache_mut(&self) -> RwLockWriteGuard<'_, MessageCache> {
        self.cache.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// The URL under which the world reaches one of this service's paths.
    pub(crate) fn public<const N: usize>(&self, segments: [&str; N]) -> Url {
        below(&self.public_url, segments)
    }

    /// Makes a stored change known to every bearer. False if the board lacks an earlier one.
    pub(crate) fn post(&self, sequence: Sequence, edition: Arc<Edition>) -> bool {
        // The time is read, and the broadcast told, under the lock, so both keep the board's order.
        let mut cache = self.cache_mut();
        if cache.post(&self.settings.headend, ipdc_net::now().wall(), sequence, &edition) {
            self.air.put(edition);
        }
        cache.complete() >= sequence
    }

    pub(crate) fn load(&self) -> Load {
        let mut cached = lock(&self.load);
        cached.take_if(|(taken, _)| taken.elapsed() >= LOAD_INTERVAL);
        cached
            .get_or_insert_with(|| {
                let mut headend = self.air.headend();
                let now = broadcast::read_clock(&mut headend);
                (Instant::now(), headend.load(now))
            })
            .1
    }

    /// Counts the rows that have a limit, and so visits every one.
    pub(crate) async fn count_rows(&self) -> Result<(), Error> {
        let count = |sql: &'static str| sqlx::query_scalar(sql).fetch_one(&self.store.pool);
        self.hub.devices.recount(count("SELECT COUNT(*) FROM devices")).await?;
        self.pollers.registered.recount(count("SELECT COUNT(*) FROM registrations")).await
    }

    pub(crate) async fn keep_house(self: Arc<Self>) {
        let mut was_overfull = false;
        for round in 1u64.. {
            let load = self.load();
            if load.is_overfull && !was_overfull {
                tracing::warn!(
                    cycle_seconds = load.cycle.as_secs_f64(),
                    messages = load.messages,
                    "the carousel is overfull"
                );
            }
            was_overfull = load.is_overfull;
            self.gate.prune();
            let tidy = async {
                let now = self.follow_clock().await?;
                self.cache_mut().prune(now);
                if round % 6 == 0 {
                    self.pollers.prune_polls();
                    self.count_rows().await?;
                    // After the count, so that what is known is kept while the store is down.
                    self.pollers.prune_registrations();
                }
                self.store.prune(now).await
            };
            if let Err(error) = tidy.await {
                tracing::warn!(%error, "housekeeping failed");
            }
            tokio::time::sleep(HOUSEKEEPING_INTERVAL).await;
        }
    }
}
