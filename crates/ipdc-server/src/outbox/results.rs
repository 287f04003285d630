//! What becomes of a delivery: outcomes, receipts, expiry, and the result notification.

use std::time::Duration;

use ipdc_headend::Timestamp;
use ipdc_push::pap::{Code, Method, Reply, State, Status, Version};
use ipdc_push::{Application, Push};

use super::entries::{self, NewPush};
use super::{Claimed, DeliveryId, Outcome, PushId, Terms, Urgency, back_off};
use crate::Error;
use crate::store::Db;

const NOTIFICATION_LIFE: Duration = Duration::from_secs(86_400);
/// The rows that one sweep takes on, so that no publish waits long for it.
const SWEEP: i64 = 500;

/// Sets columns of many deliveries at once: a statement costs far more than a row.
pub(super) async fn update_all(
    db: &mut Db,
    assignments: &str,
    ids: Vec<DeliveryId>,
) -> Result<(), Error> {
    if !ids.is_empty() {
        let ids: Vec<String> = ids.iter().map(|id| id.0.to_string()).collect();
        let sql = format!("UPDATE deliveries SET {assignments} WHERE id IN ({})", ids.join(","));
        sqlx::query(sqlx::AssertSqlSafe(sql)).persistent(false).execute(db).await?;
    }
    Ok(())
}

pub(super) async fn record_all(
    db: &mut Db,
    now: Timestamp,
    outcomes: Vec<(Claimed, Outcome)>,
) -> Result<(), Error> {
    let mut plain = Vec::new();
    for (claimed, outcome) in outcomes {
        match outcome {
            Outcome::Delivered(None) if !claimed.notifies => plain.push(claimed.id),
            outcome => record(db, now, &claimed, outcome).await?,
        }
    }
    update_all(
        db,
        &format!(
            "stage = 'done', state = 'delivered', cause = '', changed = {}",
            now.unix_millis()
        ),
        plain,
    )
    .await
}

async fn record(
    db: &mut Db,
    now: Timestamp,
    claimed: &Claimed,
    outcome: Outcome,
) -> Result<(), Error> {
    let id = claimed.id;
    match outcome {
        Outcome::Delivered(response) => {
            finish(db, now, id, State::Delivered, &Code::OK.because(""), response).await
        }
        Outcome::Failed(state, status) => finish(db, now, id, state, &status, None).await,
        Outcome::Retry(cause) if claimed.method == Method::OneShot => {
            finish(
                db,
                now,
                id,
                State::Undeliverable,
                &Code::SERVICE_UNAVAILABLE.because(cause),
                None,
            )
            .await
        }
        Outcome::Retry(_) if is_recalled(db, id).await? => {
            finish(
                db,
                now,
                id,
                State::Cancelled,
                &Code::OK.because("cancelled during its last attempt"),
                None,
            )
            .await
        }
        Outcome::Retry(cause) => {
            let update = sqlx::query(
                "UPDATE deliveries SET stage = 'queued', attempts = attempts + 1, due = $2, cause = $3, changed = $4 WHERE id = $1",
            );
            Ok(update
                .bind(id.0)
                .bind((now + back_off(claimed.attempts)).unix_millis())
                .bind(cause)
                .bind(now.unix_millis())
                .execute(db)
                .await
                .map(drop)?)
        }
        Outcome::Awaiting(names) => {
            for name in names {
                let upsert = sqlx::query(
                    "INSERT INTO segments VALUES ($1, $2, NULL, $3) ON CONFLICT (name) DO UPDATE SET delivery = excluded.delivery",
                );
                upsert.bind(name).bind(id.0).bind(now.unix_millis()).execute(&mut *db).await?;
            }
            sqlx::query("UPDATE deliveries SET stage = 'awaiting' WHERE id = $1")
                .bind(id.0)
                .execute(&mut *db)
                .await?;
            weigh_receipts(db, now, id).await
        }
    }
}

async fn is_recalled(db: &mut Db, id: DeliveryId) -> Result<bool, Error> {
    Ok(sqlx::query("SELECT 1 FROM deliveries WHERE id = $1 AND recalled = 1")
        .bind(id.0)
        .fetch_optional(db)
        .await?
        .is_some())
}

/// Notes an SMSC's last word on a short message, such as `DELIVRD`.
pub(crate) async fn receipt(
    db: &mut Db,
    now: Timestamp,
    name: &str,
    word: &str,
) -> Result<(), Error> {
    let upsert = sqlx::query_scalar(
        "INSERT INTO segments VALUES ($1, NULL, $2, $3) ON CONFLICT (name) DO UPDATE SET receipt = excluded.receipt RETURNING COALESCE(delivery, 0)",
    );
    match upsert.bind(name).bind(word).bind(now.unix_millis()).fetch_all(&mut *db).await?[..] {
        [id] if id != 0i64 => weigh_receipts(db, now, DeliveryId(id)).await,
        _ => Ok(()),
    }
}

async fn weigh_receipts(db: &mut Db, now: Timestamp, id: DeliveryId) -> Result<(), Error> {
    let words: Vec<String> =
        sqlx::query_scalar("SELECT COALESCE(receipt, '') FROM segments WHERE delivery = $1")
            .bind(id.0)
            .fetch_all(&mut *db)
            .await?;
    let (state, status) =
        match words.iter().filter(|&word| word != "DELIVRD").max().map(String::as_str) {
            None => (State::Delivered, Code::OK.because("")),
            Some("") => return Ok(()),
            Some(word) => (
                if word == "EXPIRED" { State::Expired } else { State::Undeliverable },
                Code::SERVICE_FAILURE.because(format!("the SMSC reports {word}")),
            ),
        };
    sqlx::query("DELETE FROM segments WHERE delivery = $1").bind(id.0).execute(&mut *db).await?;
    finish(db, now, id, state, &status, None).await
}

/// Ends a delivery. With the last of its address, the result notification is queued (PPG 5.2).
pub(super) async fn finish(
    db: &mut Db,
    now: Timestamp,
    id: DeliveryId,
    state: State,
    Status(code, cause): &Status,
    response: Option<Push>,
) -> Result<(), Error> {
    let update = sqlx::query_as(
        "UPDATE deliveries SET stage = 'done', state = $2, code = $3, cause = $4, changed = $5, response = $6 WHERE id = $1 AND stage <> 'done' \
         RETURNING push, address, (SELECT COALESCE(notify, '') FROM pushes WHERE pushes.id = push)",
    );
    let update = update
        .bind(id.0)
        .bind(state.name())
        .bind(i64::from(code.0))
        .bind(cause)
        .bind(now.unix_millis())
        .bind(response.map(|push| push.emit_http()));
    let Some((push, address, notify)): Option<(i64, String, String)> =
        update.fetch_all(&mut *db).await?.pop()
    else {
        return Ok(());
    };
    let Ok(recipient) = notify.parse() else { return Ok(()) };
    let Some((report, response)) = entries::reports(db, PushId(push), Some(&address))
        .await?
        .pop()
        .filter(|(report, _)| report.state != State::Pending)
    else {
        return Ok(());
    };

    let query = sqlx::query_as("SELECT name, pap_version, received FROM pushes WHERE id = $1");
    let (name, version, received): (String, i64, i64) =
        query.bind(push).fetch_one(&mut *db).await?;
    let reply = Reply::result(
        if version == 1 { Version::One } else { Version::Two },
        &name,
        Timestamp::from_unix_millis(received),
        &report,
    );
    let response = response.and_then(|bytes| Push::parse_http(&bytes.into()).ok());
    let reply = response
        .iter()
        .fold(reply, |reply, response| reply.followed_by(&response.content_type, &response.body));
    let (content, name) = (
        Push::new(Application::WML, reply.content_type, reply.body),
        format!("{received} {}", id.0),
    );
    if let Some(own) = entries::add_push(
        db,
        now,
        NewPush {
            owner: "(results)",
            name: &name,
            push: &content,
            method: Method::Confirmed,
            notify: None,
        },
    )
    .await?
    {
        entries::add_delivery(
            db,
            now,
            own,
            ("", &recipient),
            Terms { urgency: Urgency::Medium, not_before: now, expires: now + NOTIFICATION_LIFE },
        )
        .await?;
    }
    Ok(())
}

/// Ends some of what has run out of time. True if there may be more.
pub(super) async fn expire(db: &mut Db, now: Timestamp) -> Result<bool, Error> {
    let query = sqlx::query_as(
        "SELECT id, stage, cause FROM deliveries WHERE stage <> 'done' AND stage <> 'sending' AND expires <= $1 LIMIT $2",
    );
    let rows: Vec<(i64, String, String)> =
        query.bind(now.unix_millis()).bind(SWEEP).fetch_all(&mut *db).await?;
    for (id, stage, cause) in &rows {
        let (state, cause) = match (stage.as_str(), cause.as_str()) {
            ("awaiting", _) => (State::Timeout, "no receipt has come"),
            (_, "") => (State::Expired, "its time ran out"),
            (_, cause) => (State::Expired, cause),
        };
        finish(db, now, DeliveryId(*id), state, &Code::SERVICE_FAILURE.because(cause), None)
            .await?;
    }
    Ok(rows.len() as i64 == SWEEP)
}

/// Deletes some of what was finished before `limit`. True if there may be more.
pub(super) async fn prune(db: &mut Db, limit: Timestamp) -> Result<bool, Error> {
    // An address's deliveries go together, or its report would change.
    let delete = sqlx::query_as(
        "DELETE FROM deliveries WHERE id IN (SELECT id FROM deliveries old WHERE stage = 'done' AND changed < $1 AND NOT EXISTS \
         (SELECT 1 FROM deliveries other WHERE other.push = old.push AND other.address = old.address AND (other.stage <> 'done' OR other.changed >= $1)) LIMIT $2) \
         RETURNING id, push",
    );
    let rows: Vec<(i64, i64)> =
        delete.bind(limit.unix_millis()).bind(SWEEP).fetch_all(&mut *db).await?;
    for (id, push) in &rows {
        sqlx::query("DELETE FROM segments WHERE delivery = $1").bind(id).execute(&mut *db).await?;
        sqlx::query("DELETE FROM pushes WHERE id = $1 AND NOT EXISTS (SELECT 1 FROM deliveries WHERE push = $1)").bind(push).execute(&mut *db).await?;
    }
    sqlx::query("DELETE FROM segments WHERE delivery IS NULL AND noted < $1")
        .bind(limit.unix_millis())
        .execute(db)
        .await?;
    Ok(rows.len() as i64 == SWEEP)
}
