//! Editions, the audit log, and idempotency keys.

use std::time::Duration;

use ipdc_headend::{Edition, MessageId, MessageKey, NotificationType, Timestamp, Version};

use super::{Db, Store};
use crate::model::error::Error;
use crate::model::views::AuditEntry;

/// How long an idempotency key is remembered.
const KEY_LIFE: Duration = Duration::from_secs(86_400);

/// The changes that are read at once.
pub(crate) const PAGE: usize = 256;
/// For a page of changes, which can be large.
const READ_TIMEOUT: Duration = Duration::from_secs(20);

/// The place of a change in the order of all changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sequence(pub(crate) i64);

/// Who makes a change.
#[derive(Debug, Clone)]
pub(crate) struct Author {
    pub(crate) name: String,
    pub(crate) peer: std::net::IpAddr,
}

/// The version that comes next under a key, and the edition before it if a handset may hold that.
pub(crate) async fn history(
    db: &mut Db,
    now: Timestamp,
    key: MessageKey,
) -> Result<(Version, Option<Edition>), Error> {
    let query = sqlx::query_as(
        "SELECT version, held_until, edition FROM messages WHERE type = $1 AND id = $2",
    );
    let row: Option<(i64, i64, Option<Vec<u8>>)> = query
        .bind(i64::from(key.notification_type.0))
        .bind(i64::from(key.id.0))
        .fetch_optional(db)
        .await?;
    let Some((version, held_until, bytes)) = row else { return Ok((Version(1), None)) };
    let edition = bytes
        .filter(|_| held_until > now.unix_millis())
        .map(|bytes| Edition::parse(bytes.into()))
        .transpose()?;
    Ok((Version(version as u8).next(), edition))
}

/// The next key of a type that no handset holds, with its next version.
pub(crate) async fn free_key(
    db: &mut Db,
    now: Timestamp,
    notification_type: NotificationType,
) -> Result<(MessageKey, Version), Error> {
    for _ in 0..=u16::MAX {
        // The first comes from the clock, so that a new store does not repeat an old one's IDs.
        let next = sqlx::query_scalar(
            "INSERT INTO next_ids VALUES ($1, $2) ON CONFLICT (type) DO UPDATE SET id = next_ids.id + 1 RETURNING id",
        );
        let id: i64 = next
            .bind(i64::from(notification_type.0))
            .bind(now.unix_millis() / 10)
            .fetch_one(&mut *db)
            .await?;
        let key = MessageKey { notification_type, id: MessageId(id as u16) };
        if let (version, None) = history(db, now, key).await? {
            return Ok((key, version));
        }
    }
    Err(Error::Conflict(format!("all 65,536 IDs of type {} are in use", notification_type.0)))
}

pub(crate) async fn save(
    db: &mut Db,
    author: &Author,
    edition: &Edition,
) -> Result<Sequence, Error> {
    let (message, schedule) = (&edition.message, &edition.schedule);
    let [notification_type, id, version] =
        [message.key.notification_type.0, message.key.id.0, message.version.0.into()]
            .map(i64::from);
    let log = sqlx::query_scalar(
        "INSERT INTO audit SELECT COALESCE(MAX(sequence), 0) + 1, $1, $2, $3, $4, $5, $6, $7 FROM audit RETURNING sequence",
    );
    let log = log
        .bind(schedule.published.unix_millis())
        .bind(&author.name)
        .bind(author.peer.to_string())
        .bind(message.action.name());
    let sequence: i64 =
        log.bind(notification_type).bind(id).bind(version).fetch_one(&mut *db).await?;
    let upsert = sqlx::query(
        "INSERT INTO messages VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (type, id) DO UPDATE SET
            version = excluded.version, sequence = excluded.sequence, held_until = excluded.held_until, edition = excluded.edition",
    );
    upsert
        .bind(notification_type)
        .bind(id)
        .bind(version)
        .bind(sequence)
        .bind(schedule.held_until.unix_millis())
        .bind(edition.emit())
        .execute(db)
        .await?;
    Ok(Sequence(sequence))
}

/// Gives a stored change other times, unless a later one has replaced it.
pub(crate) async fn reschedule(
    db: &mut Db,
    sequence: Sequence,
    edition: &Edition,
) -> Result<(), Error> {
    let update = sqlx::query(
        "UPDATE messages SET held_until = $1, edition = $2 WHERE sequence = $3 AND edition IS NOT NULL",
    );
    let update = update.bind(edition.schedule.held_until.unix_millis()).bind(edition.emit());
    update.bind(sequence.0).execute(db).await?;
    Ok(())
}

/// The digest of the request that first used a key, and the answer that it got.
pub(crate) async fn remembered(
    db: impl sqlx::Executor<'_, Database = sqlx::Any>,
    actor: &str,
    key: &str,
) -> Result<Option<(Vec<u8>, String)>, Error> {
    Ok(sqlx::query_as("SELECT request, answer FROM idempotency WHERE actor = $1 AND key = $2")
        .bind(actor)
        .bind(key)
        .fetch_optional(db)
        .await?)
}

pub(crate) async fn remember(
    db: &mut Db,
    now: Timestamp,
    author: &Author,
    (key, request): (&str, &[u8]),
    answer: &str,
) -> Result<(), Error> {
    let insert = sqlx::query("INSERT INTO idempotency VALUES ($1, $2, $3, $4, $5)");
    Ok(insert
        .bind(&author.name)
        .bind(key)
        .bind(request)
        .bind(answer)
        .bind(now.unix_millis())
        .execute(db)
        .await
        .map(drop)?)
}

impl Store {
    /// Some of the changes after `last`, in order. One that cannot be read is logged, and is `None`.
    pub(crate) async fn changes(
        &self,
        last: Sequence,
    ) -> Result<Vec<(Sequence, Option<Edition>)>, Error> {
        let query = sqlx::query_as(
            "SELECT sequence, edition FROM messages WHERE edition IS NOT NULL AND sequence > $1 ORDER BY sequence LIMIT $2",
        );
        let fetch =
            async |db: &mut Db| Ok(query.bind(last.0).bind(PAGE as i64).fetch_all(db).await?);
        let rows: Vec<(i64, Vec<u8>)> = self.follower.run(READ_TIMEOUT, fetch).await?;
        let read = |sequence, bytes: Vec<u8>| {
            Edition::parse(bytes.into())
                .inspect_err(
                    |error| tracing::error!(sequence, %error, "a stored message is damaged"),
                )
                .ok()
        };
        Ok(rows
            .into_iter()
            .map(|(sequence, bytes)| (Sequence(sequence), read(sequence, bytes)))
            .collect())
    }

    /// The newest entries before `before`.
    pub(crate) async fn audit(&self, before: i64, limit: u16) -> Result<Vec<AuditEntry>, Error> {
        let query = sqlx::query_as(
            "SELECT * FROM audit WHERE sequence < $1 ORDER BY sequence DESC LIMIT $2",
        );
        type Row = (i64, i64, String, String, String, i64, i64, i64);
        let rows: Vec<Row> =
            query.bind(before).bind(i64::from(limit)).fetch_all(&self.pool).await?;
        let entries = rows.into_iter().map(
            |(sequence, time, token, peer, action, notification_type, id, version)| AuditEntry {
                sequence,
                time: Timestamp::from_unix_millis(time),
                token,
                peer,
                action,
                notification_type: notification_type as u16,
                id: id as u16,
                version: version as u8,
            },
        );
        Ok(entries.collect())
    }

    /// Lets go of what has run out. The audit log is kept.
    pub(crate) async fn prune(&self, now: Timestamp) -> Result<(), Error> {
        let statements = [
            (
                "UPDATE messages SET edition = NULL WHERE edition IS NOT NULL AND held_until < $1",
                now,
            ),
            ("DELETE FROM idempotency WHERE created < $1", now - KEY_LIFE),
            ("DELETE FROM alerts WHERE id IS NULL AND noted < $1", now - KEY_LIFE),
            ("DELETE FROM registrations WHERE expires < $1", now),
        ];
        for (sql, time) in statements {
            self.write(async move |db| {
                Ok(sqlx::query(sql).bind(time.unix_millis()).execute(db).await.map(drop)?)
            })
            .await?;
        }
        Ok(())
    }
}
