use std::sync::Arc;
use std::time::Duration;

use sqlx::Connection;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

use super::Db;
use super::backend::{Backend, PING_AFTER_IDLE, TIMEOUT};
use crate::model::error::Error;

/// One connection for one job, which is made anew when it fails or falls silent. A pool would wait
/// for a silent one to answer.
#[derive(Debug, Clone)]
pub(super) struct Line {
    backend: Arc<Backend>,
    /// With when it was last used.
    idle: Arc<Mutex<Option<(Db, Instant)>>>,
}

impl Line {
    pub(super) fn new(backend: Arc<Backend>) -> Self {
        Self { backend, idle: Arc::default() }
    }

    pub(super) async fn run<T>(
        &self,
        limit: Duration,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut idle = self.idle.lock().await;
        let mut connection = timeout(TIMEOUT, self.revive(idle.take()))
            .await
            .map_err(|_| Error::silent_store())??;
        let outcome =
            timeout(limit, work(&mut connection)).await.map_err(|_| Error::silent_store())??;
        *idle = Some((connection, Instant::now()));
        Ok(outcome)
    }

    async fn revive(&self, idle: Option<(Db, Instant)>) -> Result<Db, sqlx::Error> {
        if let Some((mut connection, used)) = idle
            && (!self.backend.is_shared()
                || used.elapsed() < PING_AFTER_IDLE
                || connection.ping().await.is_ok())
        {
            return Ok(connection);
        }
        self.backend.connect().await
    }

    pub(super) async fn close(&self) {
        if let Some((connection, _)) = self.idle.lock().await.take() {
            connection.close().await.ok();
        }
    }
}
