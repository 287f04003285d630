//! The requests that wait for a second token.

use std::net::Ipv4Addr;

use ipdc_wire::Timestamp;
use sqlx::AssertSqlSafe;

use super::{Db, Store};
use crate::model::approval::{ApprovalState, ApprovalView, StoredRequest};
use crate::model::error::Error;
use crate::model::ids::Author;
use crate::model::views::MessageView;

/// The decided requests that are listed.
const MAX_DECIDED: usize = 20;
const VIEW: &str = "SELECT id, state, author, created, expires, decider, answer FROM approvals";

/// All that it takes to publish a request later.
#[derive(Debug, Clone)]
pub(crate) struct HeldRequest {
    pub(crate) author: Author,
    pub(crate) request: StoredRequest,
    pub(crate) idempotency: Option<(String, Vec<u8>)>,
    pub(crate) basis: String,
}

fn json(message: &MessageView) -> Result<String, Error> {
    serde_json::to_string(message).map_err(|error| Error::Store(error.to_string()))
}

pub(crate) async fn add(
    db: &mut Db,
    view: &ApprovalView,
    held: HeldRequest,
    digest: Vec<u8>,
) -> Result<(), Error> {
    let (key, request) = held.idempotency.unzip();
    sqlx::query("INSERT INTO approvals VALUES ($1, 'waiting', $2, $3, $4, $5, NULL, $6, $7, $8, $9, $10, $11, $12)")
        .bind(&view.id)
        .bind(held.author.name)
        .bind(held.author.peer.to_string())
        .bind(view.requested_at.unix_millis())
        .bind(view.expires_at.unix_millis())
        .bind(held.request.route)
        .bind(held.request.body.to_vec())
        .bind(digest)
        .bind(key)
        .bind(request)
        .bind(held.basis)
        .bind(json(&view.message)?)
        .execute(db)
        .await?;
    Ok(())
}

/// The body is let go, since it can be large and is never published after this.
pub(crate) async fn decide(db: &mut Db, view: &ApprovalView) -> Result<(), Error> {
    sqlx::query(
        "UPDATE approvals SET state = $2, decider = $3, answer = $4, body = $5 WHERE id = $1",
    )
    .bind(&view.id)
    .bind(view.state.name())
    .bind(view.decided_by.clone())
    .bind(json(&view.message)?)
    .bind(Vec::<u8>::new())
    .execute(db)
    .await?;
    Ok(())
}

pub(crate) async fn find(db: &mut Db, id: &str) -> Result<ApprovalView, Error> {
    let query = sqlx::query_as(AssertSqlSafe(format!("{VIEW} WHERE id = $1")));
    // PostgreSQL refuses a text with a zero byte.
    let row = query.bind(id.replace('\0', " ")).fetch_optional(db).await?;
    read(row.ok_or_else(|| Error::NotFound("there is no such request for approval".to_owned()))?)
}

/// The request with this digest that is waiting, if one is.
pub(crate) async fn find_same(
    db: &mut Db,
    now: Timestamp,
    digest: &[u8],
) -> Result<Option<ApprovalView>, Error> {
    let sql = format!("{VIEW} WHERE state = 'waiting' AND expires > $1 AND digest = $2");
    let query = sqlx::query_as(AssertSqlSafe(sql)).bind(now.unix_millis()).bind(digest);
    query.fetch_optional(db).await?.map(read).transpose()
}

/// The latest request of an author's that came with this idempotency key.
pub(crate) async fn find_by_key(
    db: &mut Db,
    author: &str,
    key: &str,
) -> Result<Option<ApprovalView>, Error> {
    let sql = format!("{VIEW} WHERE author = $1 AND key = $2 ORDER BY created DESC LIMIT 1");
    let query = sqlx::query_as(AssertSqlSafe(sql)).bind(author).bind(key);
    query.fetch_optional(db).await?.map(read).transpose()
}

/// Those that are waiting and lapse by `limit`, the oldest first.
pub(crate) async fn waiting(db: &mut Db, limit: Timestamp) -> Result<Vec<ApprovalView>, Error> {
    let sql = format!("{VIEW} WHERE state = 'waiting' AND expires <= $1 ORDER BY created");
    let rows = sqlx::query_as(AssertSqlSafe(sql)).bind(limit.unix_millis()).fetch_all(db).await?;
    rows.into_iter().map(read).collect()
}

pub(crate) async fn count_waiting(db: &mut Db) -> Result<i64, Error> {
    Ok(sqlx::query_scalar("SELECT COUNT(*) FROM approvals WHERE state = 'waiting'")
        .fetch_one(db)
        .await?)
}

type Row = (String, String, String, i64, i64, Option<String>, String);

fn read(
    (id, state, author, created, expires, decided_by, answer): Row,
) -> Result<ApprovalView, Error> {
    let state = ApprovalState::ALL.into_iter().find(|each| each.name() == state);
    Ok(ApprovalView {
        id,
        state: state.unwrap_or(ApprovalState::Expired),
        author,
        requested_at: Timestamp::from_unix_millis(created),
        expires_at: Timestamp::from_unix_millis(expires),
        decided_by,
        message: serde_json::from_str(&answer)
            .map_err(Error::system("a stored request for approval"))?,
        plan: None,
        refusal: None,
    })
}

impl Store {
    /// All that are waiting, and then the latest others.
    pub(crate) async fn approvals(&self) -> Result<Vec<ApprovalView>, Error> {
        let fetch = async |db: &mut Db| {
            let sql = format!(
                "{VIEW} WHERE state <> 'waiting' ORDER BY created DESC LIMIT {MAX_DECIDED}"
            );
            let open = waiting(db, Timestamp::MAX).await?;
            let decided = sqlx::query_as(AssertSqlSafe(sql)).fetch_all(db).await?;
            open.into_iter().map(Ok).chain(decided.into_iter().map(read)).collect()
        };
        self.read(fetch).await
    }

    pub(crate) async fn approval(&self, id: &str) -> Result<(ApprovalView, HeldRequest), Error> {
        type Columns = (String, String, Vec<u8>, Option<String>, Option<Vec<u8>>, String);
        let fetch = async |db: &mut Db| {
            let view = find(db, id).await?;
            let query = sqlx::query_as(
                "SELECT peer, route, body, key, request, basis FROM approvals WHERE id = $1",
            );
            let columns: Columns = query.bind(id).fetch_one(db).await?;
            Ok((view, columns))
        };
        let (view, (peer, route, body, key, request, basis)) = self.read(fetch).await?;
        let peer = peer.parse().unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let held = HeldRequest {
            author: Author { name: view.author.clone(), peer },
            request: StoredRequest { route, body: body.into() },
            idempotency: key.zip(request),
            basis,
        };
        Ok((view, held))
    }
}
