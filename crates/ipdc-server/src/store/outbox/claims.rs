//! Claims on deliveries. One runs out unless its node renews it, and then any node takes it up.

use std::time::Duration;

use foldhash::HashMap;
use ipdc_headend::Timestamp;
use ipdc_push::Push;
use ipdc_push::pap::{Code, Method, State};
use sqlx::any::AnyRow;
use sqlx::{FromRow, Row};

use super::{results, withdrawal};
use crate::model::delivery::{Claimed, DeliveryWindow, Urgency, change_of};
use crate::model::error::Error;
use crate::model::ids::{DeliveryId, PushId};
use crate::model::recipient::BearerKind;
use crate::store::{Db, SqlDialect, Store};

pub(crate) const TERM: Duration = Duration::from_secs(6);
const BATCH: usize = 64;

/// What a bearer can take on.
#[derive(Debug, Clone)]
pub(crate) struct Room {
    pub(crate) bearer: BearerKind,
    pub(crate) places: usize,
    /// The most that one recipient may have, and what each has.
    pub(crate) share: usize,
    pub(crate) taken: HashMap<String, usize>,
}

/// When a bearer's next delivery is due. It is a read, so that an idle bearer writes nothing.
pub(crate) async fn next_due(
    store: &Store,
    bearer: BearerKind,
) -> Result<Option<Timestamp>, Error> {
    let query = sqlx::query_scalar(
        "SELECT (SELECT MIN(due) FROM deliveries WHERE stage = 'queued' AND bearer = $1 AND priority = level) \
         FROM (SELECT 0 AS level UNION ALL SELECT 1 UNION ALL SELECT 2 UNION ALL SELECT 3) levels",
    );
    let fetch = async |db: &mut Db| Ok(query.bind(bearer.name()).fetch_all(db).await?);
    let times: Vec<Option<i64>> = store.read(fetch).await?;
    Ok(times.into_iter().flatten().min().map(Timestamp::from_unix_millis))
}

/// `None` if nothing was due.
pub(crate) async fn claim(
    db: &mut Db,
    now: Timestamp,
    mut room: Room,
    dialect: SqlDialect,
) -> Result<Option<Vec<Claimed>>, Error> {
    // Naming the priorities lets SQLite pass over what is not due in each. PostgreSQL would sort for it.
    let (priorities, locking) = if dialect == SqlDialect::Postgres {
        ("", "FOR UPDATE OF deliveries SKIP LOCKED")
    } else {
        ("AND priority IN (0, 1, 2, 3)", "")
    };
    let sql = format!(
        "SELECT deliveries.id, push, address, recipient, priority, expires, attempts, content, method, owner, \
         received, notify, withdrawn, name FROM deliveries JOIN pushes ON pushes.id = push \
         WHERE stage = 'queued' AND bearer = $1 {priorities} AND due <= $2 AND expires > $2 \
         AND REPLACE($3, $4 || recipient || $4, '') = $3 ORDER BY priority, due LIMIT $5 {locking}"
    );
    // No recipient has a line end in it.
    let full = room.taken.iter().filter(|&(_, &count)| count >= room.share);
    let full: String = full.map(|(recipient, _)| format!("\n{recipient}\n")).collect();
    let query =
        sqlx::query(sqlx::AssertSqlSafe(sql)).bind(room.bearer.name()).bind(now.unix_millis());
    let rows =
        query.bind(full).bind("\n").bind(room.places.min(BATCH) as i64).fetch_all(&mut *db).await?;

    let (mut claimed, mut withdrawn) = (Vec::new(), Vec::new());
    for row in &rows {
        if row.try_get::<i64, _>("withdrawn")? != 0 {
            withdrawn.push(DeliveryId(row.try_get("id")?));
            continue;
        }
        let count = room.taken.entry(row.try_get("recipient")?).or_default();
        if *count >= room.share {
            continue;
        }
        *count += 1;
        match read(row, now, room.bearer) {
            Some(delivery) => claimed.push(delivery),
            None => {
                let status = Code::INTERNAL_ERROR.because("it cannot be read from the store");
                results::finish(
                    db,
                    now,
                    DeliveryId(row.try_get("id")?),
                    State::Undeliverable,
                    &status,
                    None,
                )
                .await?;
            }
        }
    }
    let ids: Vec<_> = claimed.iter().map(|each| each.id).collect();
    let assignments = format!("stage = 'sending', due = {}", (now + TERM).unix_millis());
    results::update_all(db, &assignments, "queued", &ids).await?;
    withdrawal::cancel_queued(db, now, &withdrawn).await?;
    Ok((!rows.is_empty()).then_some(claimed))
}

fn read(row: &AnyRow, now: Timestamp, bearer: BearerKind) -> Option<Claimed> {
    type Columns =
        (i64, i64, String, String, i64, i64, i64, Vec<u8>, String, String, i64, Option<String>);
    let (
        id,
        push,
        address,
        recipient,
        urgency,
        expires,
        attempts,
        content,
        method,
        owner,
        received,
        notify,
    ) = Columns::from_row(row).ok()?;
    let urgency = *Urgency::ALL.get(urgency as usize)?;
    Some(Claimed {
        id: DeliveryId(id),
        push_id: PushId(push),
        bearer,
        address,
        recipient: recipient.parse().ok()?,
        push: Push::parse_http(&content.into()).ok()?,
        method: Method::from_name(&method)?,
        change: change_of(&owner, &row.try_get::<String, _>("name").ok()?),
        owner,
        received: Timestamp::from_unix_millis(received),
        window: DeliveryWindow {
            urgency,
            not_before: now,
            expires: Timestamp::from_unix_millis(expires),
        },
        attempts: attempts as u32,
        notifies: notify.is_some(),
    })
}

pub(crate) async fn renew(db: &mut Db, now: Timestamp, ids: &[DeliveryId]) -> Result<(), Error> {
    results::update_all(db, &format!("due = {}", (now + TERM).unix_millis()), "sending", ids).await
}

/// Takes back the claims that run out by `limit`. What may not be repeated may have left, and ends.
pub(crate) async fn recover(db: &mut Db, now: Timestamp, limit: i64) -> Result<(), Error> {
    let query = sqlx::query_scalar(
        "SELECT deliveries.id FROM deliveries JOIN pushes ON pushes.id = push \
         WHERE stage = 'sending' AND due <= $1 AND (method = 'oneshot' OR recalled = 1)",
    );
    let status = Code::SERVICE_FAILURE.because("the gateway stopped during its last attempt");
    for id in query.bind(limit).fetch_all(&mut *db).await? {
        results::finish(db, now, DeliveryId(id), State::Unknown, &status, None).await?;
    }
    let update = sqlx::query(
        "UPDATE deliveries SET stage = 'queued', due = changed WHERE stage = 'sending' AND due <= $1",
    );
    Ok(update.bind(limit).execute(db).await.map(drop)?)
}
