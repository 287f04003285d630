//! The monitors' reports.

use std::collections::BTreeMap;

use ipdc_wire::Timestamp;
use sqlx::AssertSqlSafe;

use super::{Db, Store};
use crate::model::error::Error;
use crate::model::ids::Sequence;
use crate::model::monitoring::{HeardBy, MonitorReport, MonitorView, REPORT_TIMEOUT};

/// The monitors that may be known at once, the lost ones among them.
const MAX_MONITORS: i64 = 1000;

pub(crate) async fn record(
    db: &mut Db,
    now: Timestamp,
    id: &str,
    report: MonitorReport,
) -> Result<(), Error> {
    let others = sqlx::query_scalar(
        "SELECT COUNT(*) FROM monitors WHERE id <> $1 AND (name <> $2 OR seen >= $3)",
    );
    let lost_before = (now - REPORT_TIMEOUT).unix_millis();
    let others: i64 =
        others.bind(id).bind(&report.name).bind(lost_before).fetch_one(&mut *db).await?;
    if others >= MAX_MONITORS {
        return Err(Error::Conflict(format!("there are {MAX_MONITORS} monitors already")));
    }
    // It stands in for a lost one of its name, which is mostly itself before a restart.
    let delete = sqlx::query("DELETE FROM monitors WHERE id = $1 OR (name = $2 AND seen < $3)");
    delete.bind(id).bind(&report.name).bind(lost_before).execute(&mut *db).await?;
    if !report.stopping {
        let status = serde_json::to_string(&report.status)
            .map_err(|error| Error::Store(error.to_string()))?;
        let insert = sqlx::query("INSERT INTO monitors VALUES ($1, $2, $3, $4)");
        insert
            .bind(id)
            .bind(&report.name)
            .bind(now.unix_millis())
            .bind(status)
            .execute(&mut *db)
            .await?;
    }
    // One statement may change a row only once, so of two hearings of a change the later counts.
    let delays = BTreeMap::from_iter(report.heard.iter().map(|each| (each.sequence, each.seconds)));
    let row = |(sequence, seconds): (&i64, &Option<f64>)| {
        let delay = seconds
            .map_or("NULL".to_owned(), |seconds| ((seconds * 1e3).round() as i64).to_string());
        format!("({sequence}, $1, $2, {delay})")
    };
    if !delays.is_empty() {
        let sql = format!(
            "INSERT INTO hearings VALUES {} ON CONFLICT (sequence, monitor) DO UPDATE SET delay = excluded.delay",
            Vec::from_iter(delays.iter().map(row)).join(",")
        );
        sqlx::query(AssertSqlSafe(sql))
            .persistent(false)
            .bind(id)
            .bind(&report.name)
            .execute(db)
            .await?;
    }
    Ok(())
}

pub(super) async fn heard_by(db: &mut Db, sequence: Sequence) -> Result<Vec<HeardBy>, Error> {
    let query =
        sqlx::query_as("SELECT name, delay FROM hearings WHERE sequence = $1 ORDER BY name");
    let rows: Vec<(String, Option<i64>)> = query.bind(sequence.0).fetch_all(db).await?;
    let read = |(monitor, delay): (String, Option<i64>)| HeardBy {
        monitor,
        seconds: delay.map(|millis| millis as f64 / 1e3),
    };
    Ok(rows.into_iter().map(read).collect())
}

impl Store {
    pub(crate) async fn monitors(&self) -> Result<Vec<MonitorView>, Error> {
        let query = sqlx::query_as("SELECT id, name, seen, status FROM monitors ORDER BY name, id");
        let rows: Vec<(String, String, i64, String)> =
            self.read(async |db: &mut Db| Ok(query.fetch_all(db).await?)).await?;
        let now = self.clock.now();
        let read = |(id, name, seen, status): (String, String, i64, String)| {
            let reported_at = Timestamp::from_unix_millis(seen);
            // A report from the future is from before the clock was set back.
            let running = now.since(reported_at).max(reported_at.since(now)) <= REPORT_TIMEOUT;
            MonitorView {
                id,
                name,
                running,
                reported_at,
                status: serde_json::from_str(&status).unwrap_or_default(),
            }
        };
        Ok(rows.into_iter().map(read).collect())
    }

    /// Each of these changes, with the ID of each monitor that has heard it.
    pub(crate) async fn hearings(
        &self,
        changes: &[Sequence],
    ) -> Result<Vec<(Sequence, String)>, Error> {
        let numbers: String = changes.iter().map(|each| format!(",{}", each.0)).collect();
        let sql = format!("SELECT sequence, monitor FROM hearings WHERE sequence IN (0{numbers})");
        let query = sqlx::query_as(AssertSqlSafe(sql)).persistent(false);
        let rows: Vec<(i64, String)> =
            self.read(async |db: &mut Db| Ok(query.fetch_all(db).await?)).await?;
        Ok(rows.into_iter().map(|(sequence, monitor)| (Sequence(sequence), monitor)).collect())
    }
}
