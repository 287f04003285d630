//! The database. One set of statements serves SQLite and PostgreSQL, through sqlx's `Any` driver.

pub(crate) mod alerts;
pub(crate) mod messages;
pub(crate) mod operators;
pub(crate) mod registrations;
pub(crate) mod tokens;
mod writer;

use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::any::AnyPoolOptions;
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::{AnyConnection, AnyPool, AssertSqlSafe, Executor, SqlSafeStr};

use crate::Error;

/// A released one never changes: its checksum is in every store.
const MIGRATIONS: &[(&str, &str)] = &[
    ("messages", include_str!("../../migrations/1_messages.sql")),
    ("outbox", include_str!("../../migrations/2_outbox.sql")),
    ("devices", include_str!("../../migrations/3_devices.sql")),
];

/// A connection within a transaction.
pub(crate) type Db = AnyConnection;

/// The service's durable state.
#[derive(Debug, Clone)]
pub struct Store {
    pub(crate) pool: AnyPool,
    backend: Backend,
    writer: writer::Writer,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Backend {
    Sqlite,
    Postgres,
}

impl Backend {
    const fn session_settings(self) -> &'static str {
        match self {
            // FULL, since an acknowledged message has to survive a power cut too.
            Self::Sqlite => {
                "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL"
            }
            // A node that freezes within a transaction must not keep the others' locks.
            Self::Postgres => {
                "SET idle_in_transaction_session_timeout = '1500ms'; SET client_min_messages = warning"
            }
        }
    }

    const fn begin(self) -> &'static str {
        match self {
            Self::Sqlite => "BEGIN IMMEDIATE",
            // Nodes take turns, so that sequence numbers become visible in their order.
            Self::Postgres => "BEGIN; SELECT pg_advisory_xact_lock(102832)",
        }
    }

    fn migrator(self) -> Migrator {
        let (binary, row_id) =
            if self == Self::Sqlite { (" BLOB", " INTEGER") } else { (" BYTEA", " BIGINT") };
        let migration = |(version, &(name, sql)): (i64, &(&'static str, &str))| {
            Migration::new(
                version,
                name.into(),
                MigrationType::Simple,
                AssertSqlSafe(sql.replace(" BYTES", binary).replace(" ROWID", row_id))
                    .into_sql_str(),
                false,
            )
        };
        Migrator::with_migrations((1..).zip(MIGRATIONS).map(migration).collect())
    }
}

impl Store {
    /// Opens a SQLite file, which is made if it is missing, and brings its tables up to date.
    /// A `postgres://` URL is taken too, but is untested and not supported.
    ///
    /// # Errors
    /// If it cannot be opened, or a later release has changed it.
    pub async fn open(database: &str) -> Result<Self, Error> {
        sqlx::any::install_default_drivers();
        let (backend, url, name) = match database.split_once("://") {
            Some(("postgres" | "postgresql", _)) => {
                (Backend::Postgres, database.to_owned(), "PostgreSQL")
            }
            other => {
                let path = other
                    .filter(|(scheme, _)| *scheme == "sqlite")
                    .map_or(database, |(_, path)| path);
                (
                    Backend::Sqlite,
                    format!("sqlite:{}?mode=rwc", utf8_percent_encode(path, NON_ALPHANUMERIC)),
                    path,
                )
            }
        };
        let options = AnyPoolOptions::new()
            .max_connections(8)
            .test_before_acquire(backend == Backend::Postgres)
            .acquire_timeout(Duration::from_secs(3));
        let options = options.after_connect(move |connection, _| {
            Box::pin(async move { connection.execute(backend.session_settings()).await.map(drop) })
        });
        let failed = |cause: &dyn std::fmt::Display| Error::Store(format!("{name}: {cause}"));
        // The pool would retry in silence, and then report only that it had waited.
        <AnyConnection as sqlx::Connection>::connect(&url)
            .await
            .map_err(|error| failed(&error))?
            .execute(backend.session_settings())
            .await
            .map_err(|error| failed(&error))?;
        let pool = options.connect(&url).await.map_err(|error| failed(&error))?;
        backend.migrator().run(&pool).await.map_err(|error| failed(&error))?;
        Ok(Self { writer: writer::Writer::start(pool.clone(), backend.begin()), pool, backend })
    }

    /// Runs `work` in a transaction, and returns once that is on disk. All writes are in one order.
    ///
    /// Several callers share a transaction, and so a disk flush. `work` must therefore refuse what
    /// it refuses before it writes; only an [`Error::Store`] undoes the writes, everybody's.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.writer.submit(work).await
    }

    /// Whether other nodes may be using it too.
    pub(crate) fn is_shared(&self) -> bool {
        self.backend == Backend::Postgres
    }

    /// Tells whichever node holds a device's connection that it has mail.
    pub(crate) async fn ring(&self, device: crate::devices::DeviceId) -> Result<(), Error> {
        let notify = sqlx::query("SELECT 1 FROM pg_notify('ipdc', $1)").bind(device.to_string());
        Ok(notify.execute(&self.pool).await.map(drop)?)
    }

    pub(crate) async fn is_reachable(&self) -> bool {
        self.pool.execute("SELECT 1").await.is_ok()
    }

    /// Closes its connections, which lets SQLite fold its log into the file.
    pub async fn close(&self) {
        self.pool.close().await;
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
