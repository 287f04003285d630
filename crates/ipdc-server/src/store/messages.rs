//! Editions, the audit log, and idempotency keys.

use std::sync::Arc;

use ipdc_headend::plan::SentMessage;
use ipdc_headend::{Edition, MessageId, MessageKey, Timestamp, Version};
use sqlx::AssertSqlSafe;

use super::{Db, Store, audit};
use crate::model::error::Error;
use crate::model::ids::{Author, Sequence};

/// The changes that are read at once, and roughly their bytes.
const PAGE: usize = 256;
const PAGE_BYTES: i64 = 4 << 20;

const IS_HELD: &str = "edition IS NOT NULL AND held_until > $3";

/// The last version under a key, with its edition unless that has been let go.
pub(crate) async fn last_sent(db: &mut Db, key: MessageKey) -> Result<Option<SentMessage>, Error> {
    let query = sqlx::query_as("SELECT version, edition FROM messages WHERE type = $1 AND id = $2");
    let query = query.bind(i64::from(key.notification_type.0)).bind(i64::from(key.id.0));
    let row: Option<(i64, Option<Vec<u8>>)> = query.fetch_optional(db).await?;
    let Some((version, bytes)) = row else { return Ok(None) };
    let edition = bytes.map(|bytes| Edition::parse(bytes.into())).transpose()?;
    Ok(Some(SentMessage::new(Version(version as u8), edition.map(Arc::new))))
}

/// The first key from `start` on that no handset holds, with its last version if it has had one.
/// It takes a few statements, however many are held.
pub(crate) async fn free_key(
    db: &mut Db,
    now: Timestamp,
    start: MessageKey,
) -> Result<Option<(MessageKey, Option<Version>)>, Error> {
    let (notification_type, now) = (i64::from(start.notification_type.0), now.unix_millis());
    let (mut id, mut has_wrapped) = (i64::from(start.id.0), false);
    loop {
        let sql = format!(
            "SELECT version, CASE WHEN {IS_HELD} THEN 1 ELSE 0 END FROM messages WHERE type = $1 AND id = $2"
        );
        let query = sqlx::query_as(AssertSqlSafe(sql)).bind(notification_type).bind(id).bind(now);
        let row: Option<(i64, i32)> = query.fetch_optional(&mut *db).await?;
        if row.is_none_or(|(_, is_held)| is_held == 0) {
            let key = MessageKey { id: MessageId(id as u16), ..start };
            return Ok(Some((key, row.map(|(version, _)| Version(version as u8)))));
        }
        let sql = format!(
            "SELECT id + 1 FROM (SELECT id, LEAD(id) OVER (ORDER BY id) AS next FROM messages \
             WHERE type = $1 AND id >= $2 AND {IS_HELD}) held WHERE next IS NULL OR next > id + 1 LIMIT 1"
        );
        let query =
            sqlx::query_scalar(AssertSqlSafe(sql)).bind(notification_type).bind(id).bind(now);
        id = query.fetch_one(&mut *db).await?;
        if id > i64::from(u16::MAX) {
            if std::mem::replace(&mut has_wrapped, true) {
                return Ok(None);
            }
            id = 0;
        }
    }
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
    let sequence = audit::append(db, schedule.published, author, message).await?;
    let upsert = sqlx::query(
        "INSERT INTO messages VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (type, id) DO UPDATE SET
            version = excluded.version, sequence = excluded.sequence, held_until = excluded.held_until, edition = excluded.edition",
    );
    upsert
        .bind(notification_type)
        .bind(id)
        .bind(version)
        .bind(sequence.0)
        .bind(schedule.held_until.unix_millis())
        .bind(edition.emit())
        .execute(db)
        .await?;
    Ok(sequence)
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
    db: &mut Db,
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

/// Which of the stored changes to read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ChangeSelection {
    Emergencies,
    All,
}

impl Store {
    /// Some of the changes after `last`, in order, or none if there are no more. One that cannot be
    /// read is logged, and is `None`.
    pub(crate) async fn changes(
        &self,
        last: Sequence,
        selection: ChangeSelection,
    ) -> Result<Vec<(Sequence, Option<Edition>)>, Error> {
        let of_type =
            if selection == ChangeSelection::Emergencies { "AND type + 0 = 3" } else { "" };
        let rows = format!(
            "FROM messages WHERE edition IS NOT NULL AND sequence > $1 {of_type} ORDER BY sequence LIMIT $2"
        );
        let fetch = async move |db: &mut Db| {
            let query = sqlx::query_scalar(AssertSqlSafe(format!("SELECT LENGTH(edition) {rows}")));
            let lengths: Vec<i32> =
                query.bind(last.0).bind(PAGE as i64).fetch_all(&mut *db).await?;
            let mut bytes = 0;
            let fitting = lengths.iter().take_while(|&&length| {
                let has_room = bytes < PAGE_BYTES;
                bytes += i64::from(length);
                has_room
            });
            let query = sqlx::query_as(AssertSqlSafe(format!("SELECT sequence, edition {rows}")));
            let query = query.bind(last.0).bind(fitting.count() as i64);
            Ok(query.fetch_all(db).await?)
        };
        let rows: Vec<(i64, Vec<u8>)> = self.follower.run(fetch).await?;
        let read = |(sequence, bytes): (i64, Vec<u8>)| {
            let edition = Edition::parse(bytes.into()).inspect_err(
                |error| tracing::error!(sequence, %error, "a stored message is damaged"),
            );
            (Sequence(sequence), edition.ok())
        };
        Ok(rows.into_iter().map(read).collect())
    }
}
