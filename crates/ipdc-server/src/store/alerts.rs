//! What has become of each CAP alert.

use std::time::Duration;

use ipdc_headend::MessageId;
use ipdc_headend::plan::{AlertState, SentAlert};
use ipdc_wire::Timestamp;

use super::Db;
use crate::model::error::Error;

/// A record that has not changed is written again only after this long, so that a repeat costs no flush.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(86_400);

/// The records of a name. Those of a sender that keeps one identifier for ever are many, so only the latest.
pub(crate) async fn find(db: &mut Db, name: &str) -> Result<Vec<SentAlert>, Error> {
    let query = sqlx::query_as(
        "SELECT first_sent, last_sent, id, state FROM cap_alerts WHERE name = $1 ORDER BY last_sent DESC LIMIT 2000",
    );
    let rows: Vec<(i64, i64, Option<i64>, String)> = query.bind(name).fetch_all(db).await?;
    let read = |(first, last, id, state): (i64, i64, Option<i64>, String)| {
        let sent = Timestamp::from_unix_millis(first)..=Timestamp::from_unix_millis(last);
        let state = AlertState::named(&state).unwrap_or(AlertState::Ended);
        SentAlert::new(sent, id.map(|id| MessageId(id as u16)), state)
    };
    Ok(rows.into_iter().map(read).collect())
}

pub(crate) async fn record(
    db: &mut Db,
    now: Timestamp,
    records: &[(String, SentAlert)],
) -> Result<(), Error> {
    for (name, alert) in records {
        let upsert = sqlx::query(
            "INSERT INTO cap_alerts VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (name, first_sent, last_sent) \
             DO UPDATE SET id = excluded.id, state = excluded.state, noted = excluded.noted \
             WHERE cap_alerts.noted < $7 OR cap_alerts.state <> excluded.state \
             OR COALESCE(cap_alerts.id, -1) <> COALESCE(excluded.id, -1)",
        );
        upsert
            .bind(name)
            .bind(alert.first.unix_millis())
            .bind(alert.last.unix_millis())
            .bind(alert.id.map(|id| i64::from(id.0)))
            .bind(alert.state.name())
            .bind(now.unix_millis())
            .bind((now - RENEWAL_INTERVAL).unix_millis())
            .execute(&mut *db)
            .await?;
    }
    Ok(())
}

/// An ID is about to be used again, so the alerts that it stood for must not find it.
pub(crate) async fn release_id(db: &mut Db, id: MessageId) -> Result<(), Error> {
    let update = sqlx::query("UPDATE cap_alerts SET id = NULL, state = $2 WHERE id = $1");
    update.bind(i64::from(id.0)).bind(AlertState::Ended.name()).execute(db).await?;
    Ok(())
}

/// Whether PostgreSQL's text and keys hold this name.
pub(crate) fn is_storable(name: &str) -> bool {
    name.len() < 1000 && !name.contains('\0')
}
