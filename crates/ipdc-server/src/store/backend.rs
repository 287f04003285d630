//! Where SQLite and PostgreSQL differ.

use std::fmt;
use std::time::Duration;

use ipdc_wire::FormatError;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::any::AnyPoolOptions;
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::{AnyConnection, AnyPool, AssertSqlSafe, Connection, Executor, SqlSafeStr};

use crate::model::error::Error;

/// A released one never changes: its checksum is in every store.
const MIGRATIONS: &[(&str, &str)] = &[
    ("messages", include_str!("../../migrations/1_messages.sql")),
    ("outbox", include_str!("../../migrations/2_outbox.sql")),
    ("devices", include_str!("../../migrations/3_devices.sql")),
    ("air", include_str!("../../migrations/4_air.sql")),
];

/// What a PostgreSQL URL may have after its question mark.
const PARAMETERS: [&str; 12] = [
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
];

/// The wait for a connection.
pub(super) const TIMEOUT: Duration = Duration::from_secs(3);
/// A connection to PostgreSQL that has lain idle for this long is tried before it is used.
pub(super) const PING_AFTER_IDLE: Duration = Duration::from_millis(300);

pub(super) enum Backend {
    /// With its path.
    Sqlite(String),
    /// With its URL.
    Postgres(String),
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Lock {
    Exclusive,
    Shared,
}

/// Never the URL, which may hold a password.
impl fmt::Debug for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if let Self::Sqlite(path) = self { path } else { "PostgreSQL" })
    }
}

impl Backend {
    pub(super) fn of(database: &str) -> Result<Self, FormatError> {
        sqlx::any::install_default_drivers();
        match database.split_once("://") {
            Some(("postgres" | "postgresql", rest)) => {
                // sqlx passes over what it does not know, and a misspelt `sslmode` would verify nothing.
                let mut parameters = url::form_urlencoded::parse(
                    rest.split_once('?').unwrap_or_default().1.as_bytes(),
                );
                match parameters.find(|(name, _)| !PARAMETERS.contains(&&**name)) {
                    Some((name, _)) => Err(FormatError::bad_value(
                        "database",
                        &name,
                        &format!("one of {}", PARAMETERS.join(", ")),
                    )),
                    None => Ok(Self::Postgres(database.to_owned())),
                }
            }
            Some(("sqlite", path)) => Ok(Self::Sqlite(path.to_owned())),
            Some((scheme, _)) => {
                Err(FormatError::bad_value("database", scheme, "postgres or sqlite"))
            }
            None => Ok(Self::Sqlite(database.to_owned())),
        }
    }

    pub(super) const fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    fn url(&self) -> String {
        match self {
            Self::Sqlite(path) => {
                format!("sqlite:{}?mode=rwc", utf8_percent_encode(path, NON_ALPHANUMERIC))
            }
            Self::Postgres(url) => url.clone(),
        }
    }

    const fn session_settings(&self) -> &'static str {
        match self {
            // FULL, since an acknowledged message has to survive a power cut too.
            Self::Sqlite(_) => {
                "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL"
            }
            // A node that freezes within a transaction must not keep the others' locks. And the outbox
            // grows a thousandfold in seconds, so a plan made for the empty table must use its indexes.
            Self::Postgres(_) => {
                "SET idle_in_transaction_session_timeout = '2s'; SET tcp_user_timeout = '5s'; \
                 SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off; \
                 SET default_transaction_isolation = 'read committed'; SET client_min_messages = warning"
            }
        }
    }

    /// Nodes take turns, so that sequence numbers become visible in their order, and so that what
    /// a write has read still holds when it commits.
    pub(super) const fn begin(&self, lock: Lock) -> &'static str {
        match (self, lock) {
            (Self::Sqlite(_), _) => "BEGIN IMMEDIATE",
            (Self::Postgres(_), Lock::Exclusive) => "BEGIN; SELECT pg_advisory_xact_lock(102832)",
            (Self::Postgres(_), Lock::Shared) => {
                "BEGIN; SELECT pg_advisory_xact_lock_shared(102832)"
            }
        }
    }

    pub(super) fn pool(&self, connections: u32) -> Result<AnyPool, Error> {
        let (settings, is_shared) = (self.session_settings(), self.is_shared());
        let options = AnyPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(TIMEOUT)
            .test_before_acquire(false)
            .before_acquire(move |connection, about| {
                Box::pin(async move {
                    Ok(!is_shared
                        || about.idle_for < PING_AFTER_IDLE
                        || connection.ping().await.is_ok())
                })
            })
            .after_connect(move |connection, _| {
                Box::pin(async move { connection.execute(settings).await.map(drop) })
            });
        Ok(options.connect_lazy(&self.url())?)
    }

    pub(super) async fn connect(&self) -> Result<AnyConnection, sqlx::Error> {
        let mut connection = AnyConnection::connect(&self.url()).await?;
        connection.execute(self.session_settings()).await?;
        Ok(connection)
    }

    /// On a connection of its own: a pool would retry in silence, and then say only that it had waited.
    pub(super) async fn migrate(&self) -> Result<(), Error> {
        let failed = |cause: &dyn fmt::Display| Error::Store(format!("{self:?}: {cause}"));
        let connecting = tokio::time::timeout(5 * TIMEOUT, self.connect());
        let mut connection =
            connecting.await.map_err(|_| failed(&"it does not answer"))?.map_err(|error| {
                failed(
                    &error
                        .as_database_error()
                        .map_or_else(|| error.to_string(), |error| error.message().to_owned()),
                )
            })?;
        self.migrator()
            .run_direct(None, &mut connection, false)
            .await
            .map_err(|error| failed(&error))?;
        connection.close().await.map_err(|error| failed(&error))
    }

    fn migrator(&self) -> Migrator {
        // Text is compared by its bytes in both, which ranges of names rely on.
        let types = match self {
            Self::Sqlite(_) => [(" BYTES", " BLOB"), (" ROWID", " INTEGER"), (" TEXT", " TEXT")],
            Self::Postgres(_) => [
                (" BYTES", " BYTEA"),
                (" ROWID", " BIGINT GENERATED BY DEFAULT AS IDENTITY"),
                (" TEXT", " TEXT COLLATE \"C\""),
            ],
        };
        let migration = |(version, &(name, sql)): (i64, &(&'static str, &str))| {
            let sql = types.iter().fold(sql.to_owned(), |sql, (ours, its)| sql.replace(ours, its));
            Migration::new(
                version,
                name.into(),
                MigrationType::Simple,
                AssertSqlSafe(sql).into_sql_str(),
                false,
            )
        };
        Migrator::with_migrations((1..).zip(MIGRATIONS).map(migration).collect())
    }
}

#[test]
fn a_released_migration_never_changes() {
    use sha2::Digest;
    let start = |sql: &str| u32::from_be_bytes(*sha2::Sha256::digest(sql).first_chunk().unwrap());
    let digests = Vec::from_iter(MIGRATIONS.iter().map(|(_, sql)| start(sql)));
    assert_eq!(digests[..4], [0x524F_C793, 0x3FC2_E2BB, 0x5C7C_4D72, 0xFF3C_4963,]);
}
