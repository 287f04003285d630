//! The database. One set of statements serves SQLite and PostgreSQL, through sqlx's `Any` driver.

pub(crate) mod alerts;
pub(crate) mod applications;
pub(crate) mod audiences;
mod backend;
pub(crate) mod lease;
pub(crate) mod messages;
pub(crate) mod operators;
pub(crate) mod outbox;
pub(crate) mod pool;
pub(crate) mod registrations;
pub(crate) mod registry;
pub(crate) mod row_counter;
pub(crate) mod signals;
pub(crate) mod tokens;
mod transfer;
mod writer;

use std::fs::File;
use std::sync::Arc;

use sqlx::{AnyConnection, AnyPool, Executor};

use self::backend::{Backend, Lock};
use self::pool::Line;
use self::writer::{Turn, Writer};
use crate::model::error::Error;

const READERS: u32 = 8;

/// A connection within a transaction.
pub(crate) type Db = AnyConnection;

/// The service's durable state.
#[derive(Debug, Clone)]
pub struct Store {
    /// For what requests read. Nothing that the broadcast depends on waits here.
    pub(crate) pool: AnyPool,
    backend: Arc<Backend>,
    follower: Line,
    lease: Line,
    tokens: Line,
    writer: Writer,
    claimer: Option<Writer>,
}

impl Store {
    /// Opens a SQLite file, which is made if it is missing, or the database of a `postgres://` URL,
    /// and brings its tables up to date.
    ///
    /// # Errors
    /// If it cannot be opened, or a later release has changed it.
    pub async fn open(database: &str) -> Result<Self, Error> {
        let backend = Arc::new(Backend::of(database)?);
        backend.migrate().await?;
        let line = || Line::new(backend.clone());
        let claimer = backend.is_shared().then(line);
        Ok(Self {
            pool: backend.pool(READERS)?,
            follower: line(),
            lease: line(),
            tokens: line(),
            writer: Writer::start(line(), backend.begin(Lock::Exclusive)),
            claimer: claimer.map(|line| Writer::start(line, backend.begin(Lock::Shared))),
            backend,
        })
    }

    /// Runs `work` in a transaction, and returns once that is on disk. All writes, of all nodes,
    /// are in one order.
    ///
    /// Several callers share a transaction, and so a disk flush. `work` must therefore refuse what
    /// it refuses before it writes; only an [`Error::Store`] undoes the writes, everybody's.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.writer.submit(Turn::InOrder, work).await
    }

    /// The same, ahead of this node's other writes. It is for emergencies.
    pub(crate) async fn write_first<T: Send + 'static>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.writer.submit(Turn::First, work).await
    }

    /// The same, for work on nothing but the deliveries that this node has claimed, or claims
    /// with SKIP LOCKED. Nodes do that side by side.
    pub(crate) async fn write_claims<T: Send + 'static>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.claimer.as_ref().unwrap_or(&self.writer).submit(Turn::InOrder, work).await
    }

    /// Whether other nodes may be using it too.
    pub(crate) fn is_shared(&self) -> bool {
        self.backend.is_shared()
    }

    /// Keeps a second service off a SQLite file, for as long as what is returned lives.
    pub(crate) fn occupy(&self) -> Result<Option<File>, Error> {
        let Backend::Sqlite(path) = &*self.backend else { return Ok(None) };
        let lock = File::create(format!("{path}.lock")).map_err(Error::system(path))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(lock)),
            Err(_) => Err(Error::Conflict(format!(
                "{path}: a service is running on it, and only PostgreSQL can be shared"
            ))),
        }
    }

    pub(crate) async fn is_reachable(&self) -> bool {
        self.pool.execute("SELECT 1").await.is_ok()
    }

    /// Closes its connections, which lets SQLite fold its log into the file.
    pub async fn close(&self) {
        let writers = self.claimer.iter().chain([&self.writer]).map(|writer| &writer.line);
        let all = async {
            for line in writers.chain([&self.follower, &self.lease, &self.tokens]) {
                line.close().await;
            }
            self.pool.close().await;
        };
        // A database that has gone away takes no leave.
        tokio::time::timeout(backend::TIMEOUT, all).await.ok();
    }
}

/// Bytes that nobody can guess.
pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}

/// 32 hexadecimal digits that nobody can guess.
pub(crate) fn random_name() -> String {
    format!("{:032x}", u128::from_be_bytes(random()))
}
