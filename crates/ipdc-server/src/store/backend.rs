//! Where SQLite and PostgreSQL differ.

use std::fmt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ipdc_wire::FormatError;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::migrate::{Migration, MigrationType, Migrator};
use sqlx::{AnyConnection, AssertSqlSafe, Connection, Executor, SqlSafeStr};

use crate::model::error::Error;

/// A released one never changes: its checksum is in every store.
const MIGRATIONS: &[(&str, &str)] = &[
    ("messages", include_str!("../../migrations/1_messages.sql")),
    ("outbox", include_str!("../../migrations/2_outbox.sql")),
    ("devices", include_str!("../../migrations/3_devices.sql")),
    ("air", include_str!("../../migrations/4_air.sql")),
    ("channels", include_str!("../../migrations/5_channels.sql")),
    ("last run", include_str!("../../migrations/6_last_run.sql")),
    ("cap", include_str!("../../migrations/7_cap.sql")),
    ("console", include_str!("../../migrations/8_console.sql")),
];
/// A store with only these can be read, though not written.
const FIRST_RELEASE_MIGRATIONS: i64 = 4;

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

/// Ends the sessions that have been silent for a second, if they are the one asked about or hold
/// the lock that all writes need. It gives 1 if the one asked about is there and not among them.
const PROBE: &str = "\
    WITH sessions AS MATERIALIZED (SELECT pid, COALESCE(wait_event_type = 'Client' \
        AND state_change < clock_timestamp() - interval '1 s', false) AS is_silent \
        FROM pg_stat_activity WHERE datname = current_database() AND usename = current_user), \
    ended AS MATERIALIZED (SELECT pg_terminate_backend(pid) FROM sessions WHERE is_silent AND (pid = $1 \
        OR pid IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = 102832 AND granted))) \
    SELECT (SELECT COUNT(*) FROM sessions WHERE pid = $1 AND NOT is_silent), (SELECT COUNT(*) FROM ended)";

/// For the first connection, which may have to wake the database.
const START_TIMEOUT: Duration = Duration::from_secs(15);
/// With less room than this on its disk, a SQLite store counts as full.
const MIN_FREE_BYTES: u64 = 256 << 10;

pub(super) struct Backend {
    pub(super) location: Location,
    /// False while a full disk keeps its tables from being brought up to date.
    is_migrated: AtomicBool,
    /// The device and inode of the SQLite file as it was opened.
    file: OnceLock<(u64, u64)>,
}

pub(super) enum Location {
    /// With its path.
    Sqlite(String),
    /// With its URL.
    Postgres(String),
}

/// What a connection is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Write,
}

/// The PostgreSQL process that serves a connection.
#[derive(Debug, Clone, Copy)]
pub(super) struct ProcessId(i32);

#[derive(Debug)]
pub(super) struct Session {
    pub(super) db: AnyConnection,
    pub(super) process: Option<ProcessId>,
    /// False if it would not see later writes.
    pub(super) is_reusable: bool,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Lock {
    Exclusive,
    Shared,
}

/// Never the URL, which may hold a password.
impl fmt::Debug for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if let Location::Sqlite(path) = &self.location { path } else { "PostgreSQL" })
    }
}

impl Backend {
    pub(super) fn of(database: &str) -> Result<Self, FormatError> {
        sqlx::any::install_default_drivers();
        let location = match database.split_once("://") {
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
                    None => Ok(Location::Postgres(database.to_owned())),
                }
            }
            Some(("sqlite", path)) => Ok(Location::Sqlite(path.to_owned())),
            Some((scheme, _)) => {
                Err(FormatError::bad_value("database", scheme, "postgres or sqlite"))
            }
            None => Ok(Location::Sqlite(database.to_owned())),
        };
        Ok(Self { location: location?, is_migrated: AtomicBool::new(false), file: OnceLock::new() })
    }

    pub(super) const fn is_postgres(&self) -> bool {
        matches!(self.location, Location::Postgres(_))
    }

    fn url(&self) -> String {
        match &self.location {
            Location::Sqlite(path) => {
                format!("sqlite:{}?mode=rwc", utf8_percent_encode(path, NON_ALPHANUMERIC))
            }
            Location::Postgres(url) => url.clone(),
        }
    }

    const fn session_settings(&self) -> &'static str {
        match &self.location {
            // FULL, since an acknowledged message has to survive a power cut too.
            Location::Sqlite(_) => {
                "PRAGMA busy_timeout = 10000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL"
            }
            // A node that freezes within a transaction must not keep the others' locks. And the outbox
            // grows a thousandfold in seconds, so a plan made for the empty table must use its indexes.
            Location::Postgres(_) => {
                "SET idle_in_transaction_session_timeout = '2s'; SET tcp_user_timeout = '5s'; \
                 SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off; \
                 SET default_transaction_isolation = 'read committed'; SET client_min_messages = warning"
            }
        }
    }

    /// Nodes take turns, so that sequence numbers become visible in their order, and so that what
    /// a write has read still holds when it commits.
    pub(super) const fn begin(&self, lock: Lock) -> &'static str {
        match (&self.location, lock) {
            (Location::Sqlite(_), _) => "BEGIN IMMEDIATE",
            (Location::Postgres(_), Lock::Exclusive) => {
                "BEGIN; SELECT pg_advisory_xact_lock(102832)"
            }
            (Location::Postgres(_), Lock::Shared) => {
                "BEGIN; SELECT pg_advisory_xact_lock_shared(102832)"
            }
        }
    }

    pub(super) async fn connect(&self) -> Result<AnyConnection, sqlx::Error> {
        let mut connection = AnyConnection::connect(&self.url()).await?;
        connection.execute(self.session_settings()).await?;
        Ok(connection)
    }

    pub(super) async fn open_session(&self, access: Access) -> Result<Session, Error> {
        self.check_file()?;
        if access == Access::Write && !self.is_migrated.load(Ordering::Relaxed) {
            self.migrate().await?;
        }
        let mut db = match self.connect().await {
            Ok(db) => db,
            Err(error) => match self.snapshot_url().filter(|_| access == Access::Read) {
                Some(url) => {
                    let db = AnyConnection::connect(&url).await.or(Err(error))?;
                    return Ok(Session { db, process: None, is_reusable: false });
                }
                None => return Err(error.into()),
            },
        };
        let mut process = None;
        if self.is_postgres() {
            process = Some(ProcessId(
                sqlx::query_scalar("SELECT pg_backend_pid()").fetch_one(&mut db).await?,
            ));
        }
        Ok(Session { db, process, is_reusable: true })
    }

    /// On a full disk SQLite cannot make the index of its log, without which it reads nothing. But
    /// if the log is empty, the file is whole, and can be read as one that does not change.
    fn snapshot_url(&self) -> Option<String> {
        let Location::Sqlite(path) = &self.location else { return None };
        let has_content = |path: &Path| path.metadata().is_ok_and(|file| file.len() > 0);
        let file = Path::new(path).canonicalize().ok()?;
        let mut log = file.clone().into_os_string();
        log.push("-wal");
        let is_whole = has_content(&file) && !has_content(log.as_ref());
        (is_whole && self.is_disk_full())
            .then(|| self.url().replace("mode=rwc", "mode=ro&immutable=true"))
    }

    /// Checks that the SQLite file is still the one that was opened. What is written to one that has
    /// been deleted is lost at the next start.
    pub(super) fn check_file(&self) -> Result<(), Error> {
        let Location::Sqlite(path) = &self.location else { return Ok(()) };
        let found = Path::new(path).metadata().ok().map(|file| (file.dev(), file.ino()));
        match found {
            Some(found) if found == *self.file.get_or_init(|| found) => Ok(()),
            None if self.file.get().is_none() => Ok(()),
            _ => Err(Error::Store(format!(
                "{path} has been deleted or replaced; restart the service"
            ))),
        }
    }

    pub(super) fn is_disk_full(&self) -> bool {
        let Location::Sqlite(path) = &self.location else { return false };
        rustix::fs::statvfs(path.as_str())
            .is_ok_and(|disk| disk.f_bavail.saturating_mul(disk.f_frsize) < MIN_FREE_BYTES)
    }

    /// Asks on a new connection whether PostgreSQL is at work for another. If not, it ends that, and
    /// so frees its locks.
    pub(super) async fn is_at_work(
        &self,
        ProcessId(process): ProcessId,
    ) -> Result<bool, sqlx::Error> {
        let mut db = AnyConnection::connect(&self.url()).await?;
        let (at_work, _): (i64, i64) =
            sqlx::query_as(PROBE).bind(process).fetch_one(&mut db).await?;
        db.close().await.ok();
        Ok(at_work == 1)
    }

    /// Brings the tables up to date. On a full disk it leaves that to the first write, so that what
    /// is stored can still go on air.
    pub(super) async fn prepare(&self) -> Result<(), Error> {
        let Err(error) = self.migrate().await else { return Ok(()) };
        let applied = async {
            let mut session = self.open_session(Access::Read).await.ok()?;
            let latest = sqlx::query_scalar("SELECT MAX(version) FROM _sqlx_migrations");
            latest.fetch_one(&mut session.db).await.ok()
        };
        let readable = FIRST_RELEASE_MIGRATIONS..=MIGRATIONS.len() as i64;
        if !self.is_disk_full()
            || applied.await.is_none_or(|latest: i64| !readable.contains(&latest))
        {
            return Err(error);
        }
        tracing::error!(%error, "the disk is full, so the store can only be read");
        Ok(())
    }

    async fn migrate(&self) -> Result<(), Error> {
        let failed = |cause: &dyn fmt::Display| Error::Store(format!("{self:?}: {cause}"));
        let connecting = tokio::time::timeout(START_TIMEOUT, self.connect());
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
        self.is_migrated.store(true, Ordering::Relaxed);
        connection.close().await.map_err(|error| failed(&error))
    }

    fn migrator(&self) -> Migrator {
        // Text is compared by its bytes in both, which ranges of names rely on.
        let types = match &self.location {
            Location::Sqlite(_) => {
                [(" BYTES", " BLOB"), (" ROWID", " INTEGER"), (" TEXT", " TEXT")]
            }
            Location::Postgres(_) => [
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
