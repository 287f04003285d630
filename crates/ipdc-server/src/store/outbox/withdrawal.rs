//! Taking a push back. Nobody is notified.
//!
//! A push is withdrawn by one mark, which claims and mailboxes heed. Its deliveries, of which there
//! may be millions, are ended a page at a time.

use ipdc_headend::Timestamp;

use super::results;
use crate::model::error::Error;
use crate::model::ids::{DeliveryId, PushId};
use crate::store::Db;

const PAGE: usize = 500;
/// The pushes whose first page is ended at once.
const AT_ONCE: usize = 4;

/// A withdrawn push, and the address and recipient up to which its deliveries have been ended.
#[derive(Debug, Clone)]
pub(crate) struct Progress(PushId, String, String);

impl Progress {
    const fn start(push: i64) -> Self {
        Self(PushId(push), String::new(), String::new())
    }
}

/// Withdraws an owner's pushes whose names begin with `start`.
pub(crate) async fn withdraw(
    db: &mut Db,
    now: Timestamp,
    owner: &str,
    start: &str,
) -> Result<(), Error> {
    let update = sqlx::query_scalar(
        "UPDATE pushes SET withdrawn = 1 WHERE owner = $1 AND name >= $2 AND name < $3 AND withdrawn = 0 RETURNING id",
    );
    // Names are ASCII, and have no tilde.
    let pushes: Vec<i64> =
        update.bind(owner).bind(start).bind(format!("{start}~")).fetch_all(&mut *db).await?;
    for push in pushes.into_iter().take(AT_ONCE) {
        end_page(db, now, Progress::start(push)).await?;
    }
    Ok(())
}

/// Ends a page from `progress` on, or of any push that needs it. Returns where to go on, if anywhere.
pub(crate) async fn go_on(
    db: &mut Db,
    now: Timestamp,
    progress: Option<Progress>,
) -> Result<Option<Progress>, Error> {
    if let Some(progress) = progress
        && let Some(further) = end_page(db, now, progress).await?
    {
        return Ok(Some(further));
    }
    let next = sqlx::query_scalar("SELECT id FROM pushes WHERE withdrawn = 1 LIMIT 1");
    Ok(next.fetch_optional(db).await?.map(Progress::start))
}

async fn end_page(
    db: &mut Db,
    now: Timestamp,
    Progress(push, address, recipient): Progress,
) -> Result<Option<Progress>, Error> {
    let query = sqlx::query_as(
        "SELECT id, stage, address, recipient FROM deliveries WHERE push = $1 AND (address, recipient) > ($2, $3) \
         ORDER BY address, recipient LIMIT $4",
    );
    let query = query.bind(push.0).bind(address).bind(recipient).bind(PAGE as i64);
    let mut rows: Vec<(i64, String, String, String)> = query.fetch_all(&mut *db).await?;
    let at = |wanted: &str| {
        Vec::from_iter(
            rows.iter().filter(|(_, stage, ..)| stage == wanted).map(|row| DeliveryId(row.0)),
        )
    };
    cancel_queued(db, now, &at("queued")).await?;
    results::update_all(db, "recalled = 1", "sending", &at("sending")).await?;
    if rows.len() == PAGE {
        return Ok(rows.pop().map(|(_, _, address, recipient)| Progress(push, address, recipient)));
    }
    sqlx::query("UPDATE pushes SET withdrawn = 2 WHERE id = $1").bind(push.0).execute(db).await?;
    Ok(None)
}

pub(crate) async fn cancel_queued(
    db: &mut Db,
    now: Timestamp,
    ids: &[DeliveryId],
) -> Result<(), Error> {
    let assignments =
        format!("stage = 'done', state = 'cancelled', changed = {}", now.unix_millis());
    results::update_all(db, &assignments, "queued", ids).await
}
