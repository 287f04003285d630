//! What front ends do to the outbox: add, find, cancel and ask.

use std::collections::BTreeMap;

use ipdc_headend::Timestamp;
use ipdc_push::Push;
use ipdc_push::pap::{Code, Method, Report, State, Status, Version};

use super::{Bearer, DeliveryId, PushId, Recipient, Terms, results};
use crate::Error;
use crate::store::Db;

#[derive(Debug)]
pub(crate) struct NewPush<'a> {
    /// A token's name, or for the service's own a name that no token can have.
    pub(crate) owner: &'a str,
    pub(crate) name: &'a str,
    pub(crate) push: &'a Push,
    pub(crate) method: Method,
    pub(crate) notify: Option<(&'a Recipient, Version)>,
}

/// `None` if the owner has a push of that name already.
pub(crate) async fn add_push(
    db: &mut Db,
    now: Timestamp,
    new: NewPush<'_>,
) -> Result<Option<PushId>, Error> {
    let insert = sqlx::query_scalar(
        "INSERT INTO pushes VALUES ((SELECT COALESCE(MAX(id), 0) + 1 FROM pushes), $1, $2, $3, $4, $5, $6, $7, 0) ON CONFLICT DO NOTHING RETURNING id",
    );
    let insert = insert
        .bind(new.owner)
        .bind(new.name)
        .bind(new.push.emit_http())
        .bind(new.method.name())
        .bind(new.notify.map(|(to, _)| to.to_string()));
    let version: i64 = if matches!(new.notify, Some((_, Version::One))) { 1 } else { 2 };
    Ok(insert.bind(version).bind(now.unix_millis()).fetch_all(db).await?.pop().map(PushId))
}

/// Adding the same delivery again changes nothing, and nor does adding one to a withdrawn push.
pub(crate) async fn add_delivery(
    db: &mut Db,
    now: Timestamp,
    push: PushId,
    (address, recipient): (&str, &Recipient),
    terms: Terms,
) -> Result<(), Error> {
    let insert = sqlx::query(
        "INSERT INTO deliveries SELECT (SELECT COALESCE(MAX(id), 0) + 1 FROM deliveries), id, $2, $3, $4, 'queued', $5, $6, $7, 0, 'pending', 1000, '', $8, NULL, 0 \
         FROM pushes WHERE id = $1 AND withdrawn = 0 ON CONFLICT DO NOTHING",
    );
    let insert = insert
        .bind(push.0)
        .bind(address)
        .bind(recipient.to_string())
        .bind(recipient.bearer().name())
        .bind(terms.urgency as i64);
    Ok(insert
        .bind(terms.not_before.unix_millis())
        .bind(terms.expires.unix_millis())
        .bind(now.unix_millis())
        .execute(db)
        .await
        .map(drop)?)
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

/// Drops what is queued of an owner's pushes whose names begin with `start`. Nobody is notified.
pub(crate) async fn withdraw(
    db: &mut Db,
    now: Timestamp,
    owner: &str,
    start: &str,
) -> Result<(), Error> {
    let update = sqlx::query_scalar(
        "UPDATE pushes SET withdrawn = 1 WHERE owner = $1 AND name >= $2 AND name < $3 AND withdrawn = 0 RETURNING id",
    );
    let pushes: Vec<i64> =
        update.bind(owner).bind(start).bind(format!("{start}z")).fetch_all(&mut *db).await?;
    for push in pushes {
        sqlx::query("UPDATE deliveries SET recalled = 1 WHERE push = $1 AND stage = 'sending'")
            .bind(push)
            .execute(&mut *db)
            .await?;
        let update = sqlx::query(
            "UPDATE deliveries SET stage = 'done', state = 'cancelled', changed = $1 WHERE push = $2 AND stage = 'queued'",
        );
        update.bind(now.unix_millis()).bind(push).execute(&mut *db).await?;
    }
    Ok(())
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
                if asked >= Method::PreferConfirmed && bearer == Bearer::Terminal.name() =>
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
