//! Deleting what has run out, and moving the stored times with the clock.

use std::time::Duration;

use ipdc_headend::plan::SentAlert;
use ipdc_wire::{ClockStep, Timestamp};

use super::{Db, Store};
use crate::model::error::Error;

/// How long an idempotency key, a decided approval and a lost monitor are remembered.
const KEY_LIFE: Duration = Duration::from_secs(86_400);
/// The entries of the audit log that one write deletes.
const AUDIT_BATCH: i64 = 2000;
/// The tables whose rows go with their entries of the audit log.
const KEPT_WITH_AUDIT: [&str; 3] = ["reach", "audit_notes", "hearings"];

impl Store {
    /// When a message or a push was last stored.
    pub(crate) async fn last_activity(&self) -> Result<Option<Timestamp>, Error> {
        let query = sqlx::query_as(
            "SELECT (SELECT time FROM audit ORDER BY sequence DESC LIMIT 1), \
             (SELECT received FROM pushes ORDER BY id DESC LIMIT 1), (SELECT MAX(seen) FROM devices)",
        );
        let times: (Option<i64>, Option<i64>, Option<i64>) =
            self.read(async |db: &mut Db| Ok(query.fetch_one(db).await?)).await?;
        Ok(times.0.max(times.1).max(times.2).map(Timestamp::from_unix_millis))
    }

    /// When the service was last known to run.
    pub(crate) async fn last_run(&self) -> Result<Option<Timestamp>, Error> {
        let query = sqlx::query_scalar("SELECT time FROM last_run");
        let time = self.read(async |db: &mut Db| Ok(query.fetch_optional(db).await?)).await?;
        Ok(time.map(Timestamp::from_unix_millis))
    }

    pub(crate) async fn note_run(&self, now: Timestamp) -> Result<(), Error> {
        self.write(async move |db| note_run(db, now).await).await
    }

    /// Lets go of the messages, keys and registrations that have run out by `now`.
    pub(crate) async fn prune(&self, now: Timestamp) -> Result<(), Error> {
        let statements = [
            (
                "UPDATE messages SET edition = NULL WHERE edition IS NOT NULL AND held_until < $1",
                now,
            ),
            ("DELETE FROM idempotency WHERE created < $1", now - KEY_LIFE),
            ("DELETE FROM approvals WHERE state <> 'waiting' AND expires < $1", now - KEY_LIFE),
            ("DELETE FROM monitors WHERE seen < $1", now - KEY_LIFE),
            ("DELETE FROM cap_alerts WHERE noted < $1", now - SentAlert::KEEP),
            ("DELETE FROM registrations WHERE expires < $1", now),
        ];
        for (sql, time) in statements {
            self.write(async move |db| {
                Ok(sqlx::query(sql).bind(time.unix_millis()).execute(db).await?)
            })
            .await?;
        }
        Ok(())
    }

    /// Deletes some of the audit log's oldest entries, if they are from before `limit`. The newest
    /// stays, since the next is numbered after it. True if there may be more.
    pub(crate) async fn prune_audit(&self, limit: Timestamp) -> Result<bool, Error> {
        let delete = sqlx::query(
            "DELETE FROM audit WHERE time < $1 AND sequence < (SELECT MAX(sequence) FROM audit) \
             AND sequence IN (SELECT sequence FROM audit ORDER BY sequence LIMIT $2)",
        );
        let delete = delete.bind(limit.unix_millis()).bind(AUDIT_BATCH);
        let work = async move |db: &mut Db| {
            let deleted = delete.execute(&mut *db).await?;
            for table in KEPT_WITH_AUDIT {
                let sql = format!(
                    "DELETE FROM {table} WHERE sequence < (SELECT MIN(sequence) FROM audit)"
                );
                sqlx::query(sqlx::AssertSqlSafe(sql)).execute(&mut *db).await?;
            }
            Ok(deleted)
        };
        let deleted = self.write(work).await?;
        Ok(deleted.rows_affected() > AUDIT_BATCH as u64 / 2)
    }

    pub(crate) async fn count_devices(&self) -> Result<i64, Error> {
        self.count("SELECT COUNT(*) FROM devices").await
    }

    pub(crate) async fn count_registrations(&self) -> Result<i64, Error> {
        self.count("SELECT COUNT(*) FROM registrations").await
    }

    async fn count(&self, sql: &'static str) -> Result<i64, Error> {
        self.read(async move |db: &mut Db| Ok(sqlx::query_scalar(sql).fetch_one(db).await?)).await
    }
}

pub(crate) async fn note_run(db: &mut Db, now: Timestamp) -> Result<(), Error> {
    let upsert = sqlx::query(
        "INSERT INTO last_run VALUES (0, $1) ON CONFLICT (id) DO UPDATE SET time = excluded.time",
    );
    upsert.bind(now.unix_millis()).execute(db).await?;
    Ok(())
}

/// Gives registrations, deliveries, devices and keys the time that they had left before a step.
pub(crate) async fn follow_step(db: &mut Db, step: ClockStep) -> Result<(), Error> {
    for sql in [
        "UPDATE registrations SET expires = expires + $1",
        "UPDATE deliveries SET due = due + $1, expires = expires + $1, changed = changed + $1 WHERE stage <> 'done'",
        "UPDATE devices SET seen = seen + $1",
        "UPDATE idempotency SET created = created + $1",
        "UPDATE approvals SET created = created + $1, expires = expires + $1",
        "UPDATE cap_alerts SET noted = noted + $1",
    ] {
        sqlx::query(sql).bind(step.nanos() / 1_000_000).execute(&mut *db).await?;
    }
    Ok(())
}
