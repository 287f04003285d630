//! What front ends do to the outbox: add, find, cancel and ask.

use std::collections::BTreeMap;

use ipdc_headend::Timestamp;
use ipdc_push::Push;
use ipdc_push::pap::{Code, Method, Report, State, Status};

use super::results;
use super::unicast::OPEN_UNICAST;
use crate::model::delivery::{DeliveryWindow, Urgency};
use crate::model::error::Error;
use crate::model::ids::{DeliveryId, PushId, random_name};
use crate::model::notice::Notice;
use crate::model::recipient::{BearerKind, Recipient};
use crate::store::Db;

#[derive(Debug)]
pub(crate) struct NewPush<'a> {
    /// A token's name, or for the service's own a name that no token can have.
    pub(crate) owner: &'a str,
    pub(crate) name: &'a str,
    pub(crate) push: &'a Push,
    pub(crate) method: Method,
    pub(crate) notify: Option<(&'a Recipient, Notice)>,
}

pub(crate) const INSERT_DELIVERY: &str =
    "INSERT INTO deliveries (push, address, recipient, bearer, priority, due, expires, changed)";

const CALLBACK_LIFE: std::time::Duration = std::time::Duration::from_secs(86_400);

/// `None` if the owner has a push of that name already.
pub(crate) async fn add_push(
    db: &mut Db,
    now: Timestamp,
    new: NewPush<'_>,
) -> Result<Option<PushId>, Error> {
    let insert = sqlx::query_scalar(
        "INSERT INTO pushes (owner, name, content, method, notify, notice, received) \
         VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING RETURNING id",
    );
    let insert = insert
        .bind(new.owner)
        .bind(new.name)
        .bind(new.push.emit_http())
        .bind(new.method.name())
        .bind(new.notify.map(|(to, _)| to.to_string()));
    let notice = new.notify.map_or(0, |(_, notice)| notice.to_stored());
    Ok(insert.bind(notice).bind(now.unix_millis()).fetch_all(db).await?.pop().map(PushId))
}

/// Adding the same delivery again changes nothing, and nor does adding one to a withdrawn push.
pub(crate) async fn add_delivery(
    db: &mut Db,
    now: Timestamp,
    push: PushId,
    (address, recipient): (&str, &Recipient),
    window: DeliveryWindow,
) -> Result<(), Error> {
    let sql = format!(
        "{INSERT_DELIVERY} SELECT id, $2, $3, $4, $5, $6, $7, $8 \
         FROM pushes WHERE id = $1 AND withdrawn = 0 ON CONFLICT DO NOTHING"
    );
    let insert = sqlx::query(sqlx::AssertSqlSafe(sql))
        .bind(push.0)
        .bind(address)
        .bind(recipient.to_string())
        .bind(recipient.bearer().name());
    Ok(window.bind_to(insert, now).execute(db).await.map(drop)?)
}

/// Queues a message of the service's own to an initiator.
pub(crate) async fn call_back(
    db: &mut Db,
    now: Timestamp,
    to: &Recipient,
    push: &Push,
) -> Result<(), Error> {
    let name = &random_name();
    let new = NewPush { owner: "(callbacks)", name, push, method: Method::Confirmed, notify: None };
    let Some(id) = add_push(db, now, new).await? else { return Ok(()) };
    let window =
        DeliveryWindow { urgency: Urgency::Medium, not_before: now, expires: now + CALLBACK_LIFE };
    add_delivery(db, now, id, ("", to), window).await
}

/// Cancels all that is on its way to one of a device's subscriptions.
pub(crate) async fn abandon(
    db: &mut Db,
    now: Timestamp,
    device: &Recipient,
    label: &str,
) -> Result<(), Error> {
    let sql = format!(
        "SELECT id FROM deliveries WHERE {OPEN_UNICAST} AND recipient = $1 AND address = $2"
    );
    let query = sqlx::query_scalar(sqlx::AssertSqlSafe(sql));
    let status = Code::OK.because("the subscription has ended");
    for id in query.bind(device.to_string()).bind(label).fetch_all(&mut *db).await? {
        results::finish(db, now, DeliveryId(id), State::Cancelled, &status, None).await?;
    }
    Ok(())
}

pub(crate) async fn find(db: &mut Db, owner: &str, name: &str) -> Result<Option<PushId>, Error> {
    let query = sqlx::query_scalar("SELECT id FROM pushes WHERE owner = $1 AND name = $2");
    Ok(query.bind(owner).bind(name).fetch_optional(db).await?.map(PushId))
}

/// Cancels a push for one address, unless some of it has left already (PPG 5.4).
/// Even then, the rest is not sent, and an attempt under way is the last.
pub(crate) async fn cancel(
    db: &mut Db,
    now: Timestamp,
    push: PushId,
    address: &str,
    cause: &str,
) -> Result<bool, Error> {
    let query =
        sqlx::query_as("SELECT id, stage, state FROM deliveries WHERE push = $1 AND address = $2");
    let rows: Vec<(i64, String, String)> =
        query.bind(push.0).bind(address).fetch_all(&mut *db).await?;
    let queued: Vec<_> = rows.iter().filter(|(_, stage, _)| stage == "queued").collect();
    let is_assured = !queued.is_empty()
        && rows.iter().all(|(_, stage, state)| {
            stage == "queued" || (stage == "done" && state != "delivered")
        });
    let recall = sqlx::query(
        "UPDATE deliveries SET recalled = 1 WHERE push = $1 AND address = $2 AND stage = 'sending'",
    );
    recall.bind(push.0).bind(address).execute(&mut *db).await?;
    for (id, ..) in queued {
        results::finish(db, now, DeliveryId(*id), State::Cancelled, &Code::OK.because(cause), None)
            .await?;
    }
    Ok(is_assured)
}

/// One report for each address of a push, or for that one, with a terminal's response if there is one.
pub(crate) async fn reports(
    db: &mut Db,
    push: PushId,
    only: Option<&str>,
) -> Result<Vec<(Report, Option<Vec<u8>>)>, Error> {
    type Row = (String, String, String, i64, String, i64, Option<Vec<u8>>, String);
    let query = sqlx::query_as(
        "SELECT address, bearer, state, code, cause, changed, response, method FROM deliveries JOIN pushes ON pushes.id = push \
         WHERE push = $1 AND address >= $2 AND address <= $3",
    );
    // An address is ASCII, and does not begin with a tilde.
    let rows: Vec<Row> =
        query.bind(push.0).bind(only.unwrap_or("")).bind(only.unwrap_or("~")).fetch_all(db).await?;
    let mut reports: BTreeMap<String, (Report, Option<Vec<u8>>)> = BTreeMap::new();
    for (address, bearer, state, code, cause, changed, response, method) in rows {
        let state = State::from_name(&state).unwrap_or(State::Unknown);
        let mut report = Report::new(
            Some(address.clone()),
            state,
            Status(Code(code as u16), cause),
            Timestamp::from_unix_millis(changed),
        );
        report.method = (state == State::Delivered).then(|| match Method::from_name(&method) {
            Some(Method::OneShot) => Method::OneShot,
            Some(asked)
                if asked >= Method::PreferConfirmed && bearer == BearerKind::Terminal.name() =>
            {
                Method::Confirmed
            }
            _ => Method::Unconfirmed,
        });
        if reports.get(&address).is_none_or(|(other, _)| state < other.state) {
            reports.insert(address, (report, response));
        }
    }
    Ok(reports.into_values().collect())
}

type Statement<'q> = sqlx::query::Query<'q, sqlx::Any, sqlx::any::AnyArguments>;

impl DeliveryWindow {
    /// Binds the last four columns of [`INSERT_DELIVERY`].
    pub(crate) fn bind_to(self, insert: Statement<'_>, now: Timestamp) -> Statement<'_> {
        let times = [self.not_before, self.expires, now].map(Timestamp::unix_millis);
        times.into_iter().fold(insert.bind(self.urgency as i64), Statement::bind)
    }
}

/// How many of a push's deliveries to devices are in each state. A cancel holds from its answer on,
/// also for those that are claimed or have not been ended yet.
pub(crate) async fn count_states(
    db: &mut Db,
    owner: &str,
    name: &str,
) -> Result<Vec<(State, i64)>, Error> {
    let query = sqlx::query_as(
        "SELECT CASE WHEN withdrawn <> 0 AND state IN ('pending', 'unknown') THEN 'cancelled' ELSE state END, COUNT(*) \
         FROM deliveries JOIN pushes ON pushes.id = push WHERE owner = $1 AND name = $2 AND address <> '' GROUP BY 1",
    );
    let rows: Vec<(String, i64)> = query.bind(owner).bind(name).fetch_all(db).await?;
    Ok(rows
        .into_iter()
        .map(|(name, count)| (State::from_name(&name).unwrap_or(State::Unknown), count))
        .collect())
}
