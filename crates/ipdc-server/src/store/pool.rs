//! Connections that are given up when they hang, and made anew when they fail.
//!
//! sqlx's own pool would wait for a silent connection to answer, and keep its place meanwhile.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use sqlx::Connection;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

use super::Db;
use super::backend::{Access, Backend, ProcessId, Session};
use crate::model::error::Error;
use crate::model::lock;

/// The wait for a place in the pool, and for a new connection.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_millis(2500);
/// Work that takes longer is given up, also if the database is busy with it.
const WORK_TIMEOUT: Duration = Duration::from_secs(60);
/// A connection to PostgreSQL that has lain idle for this long is pinged before it is used.
const PING_AFTER_IDLE: Duration = Duration::from_millis(300);
/// For a ping, and for the first try of a statement that should be answered at once.
const QUICK_TIMEOUT: Duration = Duration::from_millis(400);
/// After this long, PostgreSQL is asked on another connection whether it is still at work.
const FIRST_PROBE_DELAY: Duration = Duration::from_millis(1300);
const PROBE_INTERVAL: Duration = Duration::from_millis(500);
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, Clone)]
pub(super) struct Pool {
    backend: Arc<Backend>,
    access: Access,
    size: u32,
    places: Arc<Semaphore>,
    /// Each with when it was last used.
    idle: Arc<Mutex<Vec<(Session, Instant)>>>,
}

impl Pool {
    pub(super) fn new(backend: &Arc<Backend>, access: Access, size: u32) -> Self {
        Self {
            backend: backend.clone(),
            access,
            size,
            places: Semaphore::new(size as usize).into(),
            idle: Arc::default(),
        }
    }

    /// Runs `work` on a connection, for as long as the database is at work on it.
    pub(super) async fn run<T>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let place = timeout(CONNECT_TIMEOUT, self.places.acquire()).await;
        let _place = place.ok().and_then(Result::ok).ok_or_else(Error::silent_store)?;
        let mut session = self.check_out().await?;
        let hung = Box::pin(self.until_hung(session.process));
        let outcome = tokio::select! {
            biased;
            outcome = work(&mut session.db) => outcome,
            () = hung => Err(Error::silent_store()),
        };
        if session.is_reusable && !matches!(outcome, Err(Error::Store(_))) {
            lock(&self.idle).push((session, Instant::now()));
        }
        outcome
    }

    /// Runs a short statement that may be repeated. If PostgreSQL does not answer at once, it is
    /// tried again on a new connection, so that one which hangs costs no takeover its time.
    pub(super) async fn run_quick<T>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error> + Clone,
    ) -> Result<T, Error> {
        if self.backend.is_postgres()
            && let Ok(Ok(outcome)) = timeout(QUICK_TIMEOUT, self.run(work.clone())).await
        {
            return Ok(outcome);
        }
        self.run(work).await
    }

    async fn check_out(&self) -> Result<Session, Error> {
        let idle = lock(&self.idle).pop();
        if let Some((mut session, used)) = idle {
            let is_trusted = !self.backend.is_postgres() || used.elapsed() < PING_AFTER_IDLE;
            if is_trusted || matches!(timeout(QUICK_TIMEOUT, session.db.ping()).await, Ok(Ok(()))) {
                return Ok(session);
            }
            // The others have lain idle for longer still.
            lock(&self.idle).clear();
        }
        let limit = if self.backend.is_postgres() { CONNECT_TIMEOUT } else { WORK_TIMEOUT };
        let connecting = timeout(limit, Box::pin(self.backend.open_session(self.access)));
        connecting.await.map_err(|_| Error::silent_store())?
    }

    /// A statement may be slow, or wait for a lock. Only the database can tell that from a hang.
    async fn until_hung(&self, process: Option<ProcessId>) {
        let Some(process) = process else { return sleep(WORK_TIMEOUT).await };
        let deadline = Instant::now() + WORK_TIMEOUT;
        sleep(FIRST_PROBE_DELAY).await;
        while Instant::now() < deadline
            && let Ok(Ok(true)) =
                timeout(PROBE_TIMEOUT, Box::pin(self.backend.is_at_work(process))).await
        {
            sleep(PROBE_INTERVAL).await;
        }
    }

    pub(super) async fn close(&self) {
        let places = self.places.acquire_many(self.size).await;
        let idle = std::mem::take(&mut *lock(&self.idle));
        for (session, _) in idle {
            session.db.close().await.ok();
        }
        drop(places);
    }
}
