//! Which message each CAP alert became.

use ipdc_headend::cap::Alert;
use ipdc_headend::{Edition, MessageId, MessageKey, NotificationType, Timestamp};

use super::{Db, messages};
use crate::model::error::Error;

/// The message of the alert with this name, and when the newest alert about it was sent.
pub(crate) async fn find(
    db: &mut Db,
    now: Timestamp,
    name: &str,
) -> Result<Option<(Edition, Timestamp)>, Error> {
    let query = sqlx::query_as(
        "SELECT id, MAX(sent) FROM alerts WHERE id = (SELECT id FROM alerts WHERE name = $1) GROUP BY id",
    );
    let Some((id, sent)): Option<(i64, i64)> = query.bind(name).fetch_optional(&mut *db).await?
    else {
        return Ok(None);
    };
    let key =
        MessageKey { notification_type: NotificationType::EMERGENCY, id: MessageId(id as u16) };
    Ok(messages::history(db, now, key)
        .await?
        .1
        .map(|edition| (edition, Timestamp::from_unix_millis(sent))))
}

/// Has an alert, and those that it supersedes, stand for a message.
pub(crate) async fn record(
    db: &mut Db,
    now: Timestamp,
    alert: &Alert,
    id: MessageId,
) -> Result<(), Error> {
    for name in alert.superseded().iter().chain([&alert.name]) {
        let upsert = sqlx::query(
            "INSERT INTO alerts VALUES ($1, $2, $3, $4) ON CONFLICT (name) DO UPDATE SET id = excluded.id, sent = excluded.sent",
        );
        // A time in the future must not shut out the alerts that follow.
        upsert
            .bind(name)
            .bind(i64::from(id.0))
            .bind(alert.sent.min(now).unix_millis())
            .bind(now.unix_millis())
            .execute(&mut *db)
            .await?;
    }
    Ok(())
}

/// Notes what a Cancel names and has not come yet, in case it was overtaken.
pub(crate) async fn cancel_ahead(db: &mut Db, now: Timestamp, cancel: &Alert) -> Result<(), Error> {
    for name in cancel.superseded() {
        let insert =
            sqlx::query("INSERT INTO alerts VALUES ($1, NULL, $2, $3) ON CONFLICT DO NOTHING");
        insert
            .bind(name)
            .bind(cancel.sent.unix_millis())
            .bind(now.unix_millis())
            .execute(&mut *db)
            .await?;
    }
    Ok(())
}

/// Whether such a Cancel names this alert, or is later than it and names what it updates.
pub(crate) async fn is_cancelled(db: &mut Db, alert: &Alert) -> Result<bool, Error> {
    let updated = alert
        .superseded()
        .iter()
        .filter(|_| alert.message_type == "update")
        .map(|name| (name, alert.sent.unix_millis()));
    for (name, after) in updated.chain([(&alert.name, i64::MIN)]) {
        let query =
            sqlx::query("SELECT 1 FROM alerts WHERE name = $1 AND id IS NULL AND sent > $2");
        if query.bind(name).bind(after).fetch_optional(&mut *db).await?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// An ID is about to be used again, so the alerts that it stood for must not find it.
pub(crate) async fn forget(db: &mut Db, id: MessageId) -> Result<(), Error> {
    Ok(sqlx::query("DELETE FROM alerts WHERE id = $1")
        .bind(i64::from(id.0))
        .execute(db)
        .await
        .map(drop)?)
}
