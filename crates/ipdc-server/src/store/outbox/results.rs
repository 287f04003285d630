//! What becomes of a delivery: outcomes, receipts, expiry, and the result notification.

use std::collections::BTreeMap;
use std::time::Duration;

use ipdc_headend::Timestamp;
use ipdc_net::BackOff;
use ipdc_push::Push;
use ipdc_push::pap::{Code, Method, State, Status};

use super::entries;
use crate::model::delivery::{Claimed, Outcome, change_of};
use crate::model::error::Error;
use crate::model::ids::{DeliveryId, PushId};
use crate::model::notice::{Notice, pap_result, state_notice};
use crate::model::reach::Reach;
use crate::store::{Db, reach};

/// The rows that one sweep takes on, so that no publish waits long for it.
const SWEEP: i64 = 500;

/// Sets columns of those of `ids` that are at `stage`: a statement costs far more than a row.
pub(crate) async fn update_all(
    db: &mut Db,
    assignments: &str,
    stage: &str,
    ids: &[DeliveryId],
) -> Result<(), Error> {
    if !ids.is_empty() {
        let ids: Vec<String> = ids.iter().map(|id| id.0.to_string()).collect();
        // The concatenation keeps PostgreSQL on the primary key, and off the indexes of the stages.
        let sql = format!(
            "UPDATE deliveries SET {assignments} WHERE id IN ({}) AND stage || '' = '{stage}'",
            ids.join(",")
        );
        sqlx::query(sqlx::AssertSqlSafe(sql)).persistent(false).execute(db).await?;
    }
    Ok(())
}

/// Only what is still being sent is changed: its device may have collected it meanwhile.
pub(crate) async fn record_all(
    db: &mut Db,
    now: Timestamp,
    outcomes: Vec<(Claimed, Outcome)>,
    retries: &BackOff,
) -> Result<(), Error> {
    // What was withdrawn during its attempt must not be queued again.
    const REQUEUE: &str = "stage = CASE recalled WHEN 1 THEN 'done' ELSE 'queued' END, \
         state = CASE recalled WHEN 1 THEN 'cancelled' ELSE state END, attempts = attempts + 1";
    let mut alike = BTreeMap::<String, Vec<DeliveryId>>::new();
    for (claimed, outcome) in outcomes {
        let assignments = match outcome {
            Outcome::Delivered(None) if !claimed.notifies => {
                "stage = 'done', state = 'delivered', cause = ''".to_owned()
            }
            Outcome::Later(pause) => format!("{REQUEUE}, due = {}", (now + pause).unix_millis()),
            // No bearer has this name, so none looks at it again.
            Outcome::Parked => format!("{REQUEUE}, bearer = 'mailbox'"),
            Outcome::HandOver(next) => {
                format!("{REQUEUE}, due = {}, bearer = '{}'", now.unix_millis(), next.name())
            }
            Outcome::Delivered(response) => {
                finish(db, now, claimed.id, State::Delivered, &Code::OK.because(""), response)
                    .await?;
                continue;
            }
            Outcome::Failed(state, status) => {
                finish(db, now, claimed.id, state, &status, None).await?;
                continue;
            }
            Outcome::Retry(cause) => {
                retry(db, now, &claimed, cause, retries.pause_after(claimed.attempts)).await?;
                continue;
            }
            Outcome::Awaiting(names) => {
                await_receipts(db, now, claimed.id, names).await?;
                continue;
            }
        };
        alike.entry(assignments).or_default().push(claimed.id);
    }
    for (assignments, ids) in alike {
        let assignments = format!("{assignments}, changed = {}", now.unix_millis());
        update_all(db, &assignments, "sending", &ids).await?;
    }
    Ok(())
}

async fn retry(
    db: &mut Db,
    now: Timestamp,
    claimed: &Claimed,
    cause: String,
    pause: Duration,
) -> Result<(), Error> {
    let (state, status) = if claimed.method == Method::OneShot {
        (State::Undeliverable, Code::SERVICE_UNAVAILABLE.because(cause))
    } else if is_recalled(db, claimed.id).await? {
        (State::Cancelled, Code::OK.because("cancelled during its last attempt"))
    } else {
        let update = sqlx::query(
            "UPDATE deliveries SET stage = 'queued', attempts = attempts + 1, due = $2, cause = $3, changed = $4 \
             WHERE id = $1 AND stage || '' = 'sending'",
        );
        let update = update.bind(claimed.id.0).bind((now + pause).unix_millis());
        return Ok(update.bind(cause).bind(now.unix_millis()).execute(db).await.map(drop)?);
    };
    finish(db, now, claimed.id, state, &status, None).await.map(drop)
}

async fn is_recalled(db: &mut Db, id: DeliveryId) -> Result<bool, Error> {
    let query = sqlx::query("SELECT 1 FROM deliveries WHERE id = $1 AND recalled = 1");
    Ok(query.bind(id.0).fetch_optional(db).await?.is_some())
}

async fn await_receipts(
    db: &mut Db,
    now: Timestamp,
    id: DeliveryId,
    names: Vec<String>,
) -> Result<(), Error> {
    for name in names {
        let upsert = sqlx::query(
            "INSERT INTO segments VALUES ($1, $2, NULL, $3) ON CONFLICT (name) DO UPDATE SET delivery = excluded.delivery",
        );
        upsert.bind(name).bind(id.0).bind(now.unix_millis()).execute(&mut *db).await?;
    }
    update_all(db, "stage = 'awaiting'", "sending", &[id]).await?;
    weigh_receipts(db, now, id).await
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
    if state == State::Delivered {
        count_receipt(db, id).await?;
    }
    finish(db, now, id, state, &status, None).await.map(drop)
}

/// A receipt may come to any node, so it is counted in the transaction that notes it.
async fn count_receipt(db: &mut Db, id: DeliveryId) -> Result<(), Error> {
    let query = sqlx::query_as(
        "SELECT owner, name FROM deliveries JOIN pushes ON pushes.id = push WHERE deliveries.id = $1",
    );
    let push: Option<(String, String)> = query.bind(id.0).fetch_optional(&mut *db).await?;
    match push.and_then(|(owner, name)| change_of(&owner, &name)) {
        Some(sequence) => {
            reach::add(db, &[(sequence, Reach { sms_receipted: 1, ..Reach::default() })]).await
        }
        None => Ok(()),
    }
}

/// Ends a delivery. True if its initiator is to be told, and that has been queued.
pub(crate) async fn finish(
    db: &mut Db,
    now: Timestamp,
    id: DeliveryId,
    state: State,
    Status(code, cause): &Status,
    response: Option<Push>,
) -> Result<bool, Error> {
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
    let ended: Option<(i64, String, String)> = update.fetch_all(&mut *db).await?.pop();
    let to_tell =
        |(push, address, notify): (_, String, String)| Some((push, address, notify.parse().ok()?));
    // A fan-out has no address, and no result of its own.
    let Some((push, address, initiator)) =
        ended.filter(|(_, address, _)| !address.is_empty()).and_then(to_tell)
    else {
        return Ok(false);
    };
    let query = sqlx::query_as("SELECT name, notice, received FROM pushes WHERE id = $1");
    let (name, notice, received): (String, i64, i64) = query.bind(push).fetch_one(&mut *db).await?;
    let content = match Notice::from_stored(notice) {
        Notice::Aoi => state_notice(&name, &address, state, cause),
        // PAP has one result for an address, when the last of its deliveries has ended (PPG 5.2).
        Notice::Pap(version) => {
            match entries::reports(db, PushId(push), Some(&address)).await?.pop() {
                Some((report, response)) if report.state != State::Pending => pap_result(
                    version,
                    (&name, Timestamp::from_unix_millis(received)),
                    &report,
                    response,
                ),
                _ => return Ok(false),
            }
        }
    };
    entries::call_back(db, now, &initiator, &content).await.map(|()| true)
}

/// Ends some of what has run out of time by `limit`. True if there may be more.
pub(crate) async fn expire(db: &mut Db, now: Timestamp, limit: Timestamp) -> Result<bool, Error> {
    let query = sqlx::query_as(
        "SELECT id, stage, cause FROM deliveries WHERE stage <> 'done' AND attempts >= 0 AND stage <> 'sending' AND expires <= $1 LIMIT $2",
    );
    let rows: Vec<(i64, String, String)> =
        query.bind(limit.unix_millis()).bind(SWEEP).fetch_all(&mut *db).await?;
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
pub(crate) async fn prune(db: &mut Db, limit: Timestamp) -> Result<bool, Error> {
    // A PAP address's deliveries go together, or its report would change.
    let delete = sqlx::query_as(
        "DELETE FROM deliveries WHERE id IN (SELECT id FROM deliveries ended \
         WHERE stage = 'done' AND changed < $1 AND (substr(recipient, 1, 7) = 'device:' OR NOT EXISTS \
         (SELECT 1 FROM deliveries other WHERE other.push = ended.push AND other.address = ended.address \
         AND (other.stage <> 'done' OR other.changed >= $1))) LIMIT $2) RETURNING id, push",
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
