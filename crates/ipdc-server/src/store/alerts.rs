//! Which message each CAP alert became.

use ipdc_headend::MessageId;
use ipdc_headend::plan::SentAlert;
use ipdc_wire::Timestamp;

use super::Db;
use crate::model::error::Error;

/// The alert of this name, with the latest `sent` of all that stand for its message.
pub(crate) async fn find(db: &mut Db, name: &str) -> Result<Option<SentAlert>, Error> {
    let query = sqlx::query_as(
        "SELECT id, COALESCE((SELECT MAX(sent) FROM alerts related WHERE related.id = own.id), sent) \
         FROM alerts own WHERE name = $1",
    );
    let row: Option<(Option<i64>, i64)> = query.bind(name).fetch_optional(db).await?;
    Ok(row.map(|(id, sent)| {
        SentAlert::new(id.map(|id| MessageId(id as u16)), Timestamp::from_unix_millis(sent))
    }))
}

pub(crate) async fn record(
    db: &mut Db,
    now: Timestamp,
    name: &str,
    alert: SentAlert,
) -> Result<(), Error> {
    let upsert = sqlx::query(
        "INSERT INTO alerts VALUES ($1, $2, $3, $4) ON CONFLICT (name) DO UPDATE SET id = excluded.id, sent = excluded.sent",
    );
    let upsert = upsert.bind(name).bind(alert.id.map(|id| i64::from(id.0)));
    upsert.bind(alert.sent.unix_millis()).bind(now.unix_millis()).execute(db).await?;
    Ok(())
}

/// An ID is about to be used again, so the alerts that it stood for must not find it.
pub(crate) async fn forget(db: &mut Db, id: MessageId) -> Result<(), Error> {
    Ok(sqlx::query("DELETE FROM alerts WHERE id = $1")
        .bind(i64::from(id.0))
        .execute(db)
        .await
        .map(drop)?)
}

/// Whether PostgreSQL's text and keys hold this name.
pub(crate) fn is_storable(name: &str) -> bool {
    name.len() < 1000 && !name.contains('\0')
}
