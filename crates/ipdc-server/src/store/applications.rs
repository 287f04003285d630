//! Server applications, in the store.

use std::fmt;

use ipdc_headend::Timestamp;
use ipdc_push::aoi::{Operation, Reply};
use ipdc_push::{Members, Push};
use sqlx::{Any, Executor};

use super::outbox::{entries, withdrawal};
use super::{Db, Store, random_name};
use crate::model::error::Error;
use crate::model::recipient::Recipient;
use crate::server::service::Service;

/// Whether an AOI server application is served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// It is.
    Active,
    /// It has deregistered for a while, and may register again.
    Paused,
    /// The operator has put it on the block list.
    Blocked,
    /// It is deregistered for good.
    Removed,
}

impl Standing {
    const ALL: [Self; 4] = [Self::Active, Self::Paused, Self::Blocked, Self::Removed];

    const fn name(self) -> &'static str {
        ["active", "paused", "blocked", "removed"][self as usize]
    }
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// An AOI server application.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Application {
    /// Its `ApplicationID`.
    pub id: String,
    /// The name of the token that registered it.
    pub owner: String,
    /// Its `ApplicationName`.
    pub name: String,
    /// Whether it is served.
    pub standing: Standing,
    /// Its notifications since midnight, UTC.
    pub sent_today: u64,
    pub(crate) callback: Option<Recipient>,
}

/// An AOI client's latest statistics. They name no client.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ClientReport {
    /// When they came.
    pub received: Timestamp,
    /// The members `StatsReportMessageID` and `statsData`.
    pub json: String,
}

type Row = (String, String, String, String, Option<String>, i64, i64);

fn today() -> i64 {
    ipdc_net::now().wall().unix_seconds() / 86_400
}

impl From<Row> for Application {
    fn from((id, owner, name, standing, callback, day, sent): Row) -> Self {
        let standing = Standing::ALL.into_iter().find(|each| each.name() == standing);
        Self {
            id,
            owner,
            name,
            standing: standing.unwrap_or(Standing::Blocked),
            sent_today: if day == today() { sent as u64 } else { 0 },
            callback: callback.and_then(|text| text.parse().ok()),
        }
    }
}

pub(crate) async fn find(
    db: impl Executor<'_, Database = Any>,
    id: &str,
) -> Result<Option<Application>, Error> {
    let row: Option<Row> = sqlx::query_as("SELECT * FROM applications WHERE id = $1")
        .bind(id)
        .fetch_optional(db)
        .await?;
    Ok(row.map(Into::into))
}

/// An application that clients may deal with.
pub(crate) async fn in_service(store: &Store, id: &str) -> Result<Application, Reply> {
    match find(&store.pool, id).await? {
        Some(found) if found.standing == Standing::Blocked => Err(blocked()),
        Some(found) if found.standing != Standing::Removed => Ok(found),
        _ => Err(unknown()),
    }
}

pub(crate) fn unknown() -> Reply {
    Reply::new(401, "ApplicationID: is not registered")
}

pub(crate) fn blocked() -> Reply {
    Reply::new(403, "the application is on the block list")
}

/// An owner that registers a name again gets the same ID, and ends its pause.
pub(crate) async fn register(
    db: &mut Db,
    owner: &str,
    name: &str,
    callback: Option<Recipient>,
) -> Result<Application, Error> {
    let upsert = sqlx::query_as(
        "INSERT INTO applications VALUES ($1, $2, $3, 'active', $4, 0, 0) \
         ON CONFLICT (owner, name) WHERE standing <> 'removed' DO UPDATE SET callback = excluded.callback, \
         standing = CASE applications.standing WHEN 'blocked' THEN 'blocked' ELSE 'active' END RETURNING *",
    );
    let upsert = upsert.bind(random_name()).bind(owner).bind(name);
    let rows: Vec<Row> = upsert.bind(callback.map(|to| to.to_string())).fetch_all(db).await?;
    rows.into_iter().next().map(Into::into).ok_or_else(|| sqlx::Error::RowNotFound.into())
}

impl Application {
    /// The owner of its pushes.
    pub(crate) fn sender(&self) -> String {
        format!("(aoi) {}", self.id)
    }

    pub(crate) async fn count_one(&self, db: &mut Db) -> Result<(), Error> {
        let update = sqlx::query("UPDATE applications SET day = $2, sent = $3 WHERE id = $1");
        update.bind(&self.id).bind(today()).bind(self.sent_today as i64 + 1).execute(db).await?;
        Ok(())
    }

    /// Blocking or removing it also withdraws what it has sent and is still on its way.
    pub(crate) async fn set(&self, db: &mut Db, standing: Standing) -> Result<(), Error> {
        let update = sqlx::query("UPDATE applications SET standing = $2 WHERE id = $1");
        update.bind(&self.id).bind(standing.name()).execute(&mut *db).await?;
        if matches!(standing, Standing::Blocked | Standing::Removed) {
            withdrawal::withdraw(db, ipdc_net::now().wall(), &self.sender(), "").await?;
        }
        if standing == Standing::Removed {
            sqlx::query("DELETE FROM subscriptions WHERE application = $1")
                .bind(&self.id)
                .execute(db)
                .await?;
        }
        Ok(())
    }

    /// Whether its callback has as much waiting as a device may.
    pub(crate) async fn is_overloaded(&self, service: &Service) -> Result<bool, Error> {
        let query = sqlx::query_scalar(
            "SELECT COUNT(*) FROM deliveries WHERE stage = 'queued' AND bearer = 'callback' AND recipient = $1",
        );
        let waiting: i64 = query
            .bind(self.callback.as_ref().map(ToString::to_string))
            .fetch_one(&service.store.pool)
            .await?;
        Ok(waiting >= service.settings.tables.always_on.max_pending.into())
    }

    /// Queues a message to its callback, if it has one.
    pub(crate) async fn tell(
        &self,
        db: &mut Db,
        operation: Operation,
        members: Members,
    ) -> Result<(), Error> {
        let Some(callback) = &self.callback else { return Ok(()) };
        let push = to_server(operation, members.with("ApplicationID", self.id.as_str()));
        entries::call_back(db, ipdc_net::now().wall(), callback, &push).await
    }
}

pub(crate) fn to_server(operation: Operation, members: Members) -> Push {
    Push::json(
        ipdc_push::Application::WML,
        members.with("messageType", operation.name()).to_string(),
    )
}

impl Store {
    /// The AOI server applications.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn applications(&self) -> Result<Vec<Application>, Error> {
        let query = sqlx::query_as::<_, Row>("SELECT * FROM applications ORDER BY owner, name");
        Ok(query.fetch_all(&self.pool).await?.into_iter().map(Into::into).collect())
    }

    /// How many instances of an application are registered.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn count_instances(&self, id: &str) -> Result<u64, Error> {
        let count = sqlx::query_scalar::<_, i64>(
            "SELECT COUNT(*) FROM subscriptions WHERE application = $1",
        );
        Ok(count.bind(id).fetch_one(&self.pool).await? as u64)
    }

    /// Changes an application's standing. It is told of a pause or a removal, and of `reason` (9.4.3.2).
    ///
    /// # Errors
    /// If there is none of this ID, it has been removed, or the store fails.
    pub async fn set_standing(
        &self,
        id: &str,
        standing: Standing,
        reason: &str,
    ) -> Result<(), Error> {
        let (id, reason) = (id.to_owned(), reason.to_owned());
        let work = async move |db: &mut Db| {
            let found =
                find(&mut *db, &id).await?.filter(|each| each.standing != Standing::Removed);
            let application =
                found.ok_or_else(|| Error::NotFound(format!("no application has the ID {id}")))?;
            application.set(db, standing).await?;
            let term = match standing {
                Standing::Paused => "TEMPORARY",
                Standing::Removed => "PERMANENT",
                Standing::Active | Standing::Blocked => return Ok(()),
            };
            let members = Members::default().with("desc", term).with("Reason", reason);
            application.tell(db, Operation::DismissServerApplication, members).await
        };
        self.write(work).await
    }

    /// The latest statistics of the `count` AOI clients that reported last.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn client_reports(&self, count: u32) -> Result<Vec<ClientReport>, Error> {
        let query =
            sqlx::query_as("SELECT received, content FROM reports ORDER BY received DESC LIMIT $1");
        let rows: Vec<(i64, String)> = query.bind(i64::from(count)).fetch_all(&self.pool).await?;
        Ok(rows
            .into_iter()
            .map(|(time, json)| ClientReport { received: Timestamp::from_unix_millis(time), json })
            .collect())
    }
}
