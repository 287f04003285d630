//! The database. One set of statements serves SQLite and PostgreSQL, through sqlx's `Any` driver.

pub(crate) mod alerts;
pub(crate) mod applications;
pub(crate) mod approvals;
pub(crate) mod audiences;
pub(crate) mod audit;
mod backend;
pub(crate) mod channels;
pub(crate) mod endpoints;
pub(crate) mod lease;
pub(crate) mod messages;
pub(crate) mod monitors;
pub(crate) mod occupancy;
pub(crate) mod operators;
pub(crate) mod outbox;
pub(crate) mod pool;
pub(crate) mod presence;
pub(crate) mod reach;
pub(crate) mod registrations;
pub(crate) mod registry;
pub(crate) mod retention;
pub(crate) mod row_counter;
pub(crate) mod savepoint;
pub(crate) mod signals;
mod templates;
pub(crate) mod tokens;
mod transfer;
mod writer;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use sqlx::{AnyConnection, Executor};

use self::backend::{Access, Backend, Lock};
use self::pool::{CONNECT_TIMEOUT, Pool};
use self::writer::{Turn, Writer};
use crate::model::clock::Clock;
use crate::model::error::Error;
use crate::model::lock;

const READERS: u32 = 8;
/// For how long after a write has failed the store counts as one that takes none.
const WRITE_FAULT_LIFE: Duration = Duration::from_secs(3);

/// A connection, which for a write is within a transaction.
pub(crate) type Db = AnyConnection;

/// The service's durable state.
#[derive(Debug, Clone)]
pub struct Store {
    backend: Arc<Backend>,
    clock: Clock,
    is_shared: bool,
    /// For what requests read. Nothing that the broadcast depends on waits here.
    readers: Pool,
    follower: Pool,
    lease: Pool,
    tokens: Pool,
    writer: Writer,
    claimer: Option<Writer>,
    /// The last write that has failed, and when by the steady clock.
    write_fault: Arc<Mutex<Option<(Duration, Error)>>>,
}

impl Store {
    /// Opens a SQLite file, which is made if it is missing, or the database of a `postgres://` URL,
    /// and brings its tables up to date.
    ///
    /// # Errors
    /// If it cannot be opened, or a later release has changed it.
    pub async fn open(database: &str) -> Result<Self, Error> {
        Self::open_with(database, Clock::default()).await
    }

    pub(crate) async fn open_with(database: &str, clock: Clock) -> Result<Self, Error> {
        let backend = Arc::new(Backend::of(database)?);
        backend.prepare().await?;
        let dedicated = |access| Pool::new(&backend, access, 1);
        let writer = |lock| Writer::start(dedicated(Access::Write), backend.begin(lock));
        Ok(Self {
            clock,
            is_shared: backend.is_postgres(),
            readers: Pool::new(&backend, Access::Read, READERS),
            follower: dedicated(Access::Read),
            lease: dedicated(Access::Read),
            tokens: dedicated(Access::Read),
            writer: writer(Lock::Exclusive),
            claimer: backend.is_postgres().then(|| writer(Lock::Shared)),
            write_fault: Arc::default(),
            backend,
        })
    }

    /// Has several nodes of a test treat one SQLite file as they would PostgreSQL.
    #[cfg(test)]
    pub(crate) fn shared(self) -> Self {
        Self { is_shared: true, ..self }
    }

    /// Runs `work` outside any transaction, on a connection that is given up if it hangs.
    pub(crate) async fn read<T>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.readers.run(work).await
    }

    /// Runs `work` in a transaction, and returns once that is on disk. All writes, of all nodes,
    /// are in one order.
    ///
    /// Several callers share a transaction, and so a disk flush. Only an [`Error::Store`] undoes
    /// the writes, and then everybody's. So `work` must write nothing before it returns another error,
    /// and returns a refusal that it has recorded as a value.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.backend.check_file()?;
        self.note(self.writer.submit(Turn::InOrder, work).await)
    }

    /// Runs `work` as [`write`](Self::write) does, ahead of this node's other writes. It is for emergencies.
    pub(crate) async fn write_first<T: Send + 'static>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.backend.check_file()?;
        self.note(self.writer.submit(Turn::First, work).await)
    }

    /// Runs `work` as [`write`](Self::write) does, if it touches nothing but the deliveries that this node has claimed, or claims
    /// with SKIP LOCKED. Nodes do that side by side.
    pub(crate) async fn write_claims<T: Send + 'static>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.claimer.as_ref().unwrap_or(&self.writer).submit(Turn::InOrder, work).await
    }

    fn note<T>(&self, outcome: Result<T, Error>) -> Result<T, Error> {
        if let Err(error @ Error::Store(_)) = &outcome {
            *lock(&self.write_fault) = Some((self.clock.steady(), error.clone()));
        }
        outcome
    }

    /// Whether other nodes may be using it too.
    pub(crate) const fn is_shared(&self) -> bool {
        self.is_shared
    }

    pub(crate) fn dialect(&self) -> SqlDialect {
        if self.backend.is_postgres() { SqlDialect::Postgres } else { SqlDialect::Sqlite }
    }

    /// Why a publish would fail now, if it would.
    pub(crate) async fn fault(&self) -> Option<String> {
        if let Err(error) = self.backend.check_file() {
            return Some(error.to_string());
        }
        if self
            .readers
            .run_quick(async |db: &mut Db| Ok(db.execute("SELECT 1").await?))
            .await
            .is_err()
        {
            return Some("the store cannot be reached".to_owned());
        }
        if self.backend.is_disk_full() {
            return Some("the store's disk is full".to_owned());
        }
        let fault = lock(&self.write_fault).clone();
        let recent = fault.filter(|(time, _)| self.clock.steady() < *time + WRITE_FAULT_LIFE);
        recent.map(|(_, error)| error.to_string())
    }

    /// Closes its connections, which lets SQLite fold its log into the file.
    pub async fn close(&self) {
        let writers = self.claimer.iter().chain([&self.writer]).map(|writer| &writer.pool);
        let all = async {
            for pool in writers.chain([&self.follower, &self.lease, &self.tokens, &self.readers]) {
                pool.close().await;
            }
        };
        // A database that has gone away does not answer.
        tokio::time::timeout(CONNECT_TIMEOUT, all).await.ok();
    }
}

/// For the few statements that differ between the databases.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SqlDialect {
    Sqlite,
    Postgres,
}
