//! Server applications, in the store.

use std::fmt;

use ipdc_headend::Timestamp;
use ipdc_push::Members;
use ipdc_push::aoi::Operation;

use super::outbox::{entries, withdrawal};
use super::{Db, Store};
use crate::model::error::Error;
use crate::model::ids::{DeviceId, random_name};
use crate::model::notice::to_server;
use crate::model::recipient::Recipient;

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

fn day_of(time: Timestamp) -> i64 {
    time.unix_seconds() / 86_400
}

impl Application {
    fn from_row((id, owner, name, standing, callback, day, sent): Row, now: Timestamp) -> Self {
        let standing = Standing::ALL.into_iter().find(|each| each.name() == standing);
        Self {
            id,
            owner,
            name,
            standing: standing.unwrap_or(Standing::Blocked),
            sent_today: if day == day_of(now) { sent as u64 } else { 0 },
            callback: callback.and_then(|text| text.parse().ok()),
        }
    }
}

/// The first release made this public, and so it stays.
#[doc(hidden)]
impl From<Row> for Application {
    fn from(row: Row) -> Self {
        Self::from_row(row, crate::model::clock::Clock::default().now())
    }
}

pub(crate) async fn find(
    db: &mut Db,
    now: Timestamp,
    id: &str,
) -> Result<Option<Application>, Error> {
    let row: Option<Row> = sqlx::query_as("SELECT * FROM applications WHERE id = $1")
        .bind(id)
        .fetch_optional(db)
        .await?;
    Ok(row.map(|row| Application::from_row(row, now)))
}

/// An owner that registers a name again gets the same ID, and ends its pause.
pub(crate) async fn register(
    db: &mut Db,
    now: Timestamp,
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
    rows.into_iter()
        .next()
        .map(|row| Application::from_row(row, now))
        .ok_or_else(|| sqlx::Error::RowNotFound.into())
}

impl Application {
    /// The owner of its pushes.
    pub(crate) fn sender(&self) -> String {
        format!("(aoi) {}", self.id)
    }

    pub(crate) async fn count_one(&self, db: &mut Db, now: Timestamp) -> Result<(), Error> {
        let update = sqlx::query("UPDATE applications SET day = $2, sent = $3 WHERE id = $1");
        update
            .bind(&self.id)
            .bind(day_of(now))
            .bind(self.sent_today as i64 + 1)
            .execute(db)
            .await?;
        Ok(())
    }

    /// Blocking or removing it also withdraws what it has sent and is still on its way.
    pub(crate) async fn set(
        &self,
        db: &mut Db,
        now: Timestamp,
        standing: Standing,
    ) -> Result<(), Error> {
        let update = sqlx::query("UPDATE applications SET standing = $2 WHERE id = $1");
        update.bind(&self.id).bind(standing.name()).execute(&mut *db).await?;
        if matches!(standing, Standing::Blocked | Standing::Removed) {
            withdrawal::withdraw(db, now, &self.sender(), "").await?;
        }
        if standing == Standing::Removed {
            sqlx::query("DELETE FROM subscriptions WHERE application = $1")
                .bind(&self.id)
                .execute(db)
                .await?;
        }
        Ok(())
    }

    /// How much waits for its callback.
    pub(crate) async fn count_callbacks(&self, db: &mut Db) -> Result<i64, Error> {
        let query = sqlx::query_scalar(
            "SELECT COUNT(*) FROM deliveries WHERE stage = 'queued' AND bearer = 'callback' AND recipient = $1",
        );
        Ok(query.bind(self.callback.as_ref().map(ToString::to_string)).fetch_one(db).await?)
    }

    /// Queues a message to its callback, if it has one.
    pub(crate) async fn tell(
        &self,
        db: &mut Db,
        now: Timestamp,
        operation: Operation,
        members: Members,
    ) -> Result<(), Error> {
        let Some(callback) = &self.callback else { return Ok(()) };
        let push = to_server(operation, members.with("ApplicationID", self.id.as_str()));
        entries::call_back(db, now, callback, &push).await
    }
}

impl Store {
    pub(crate) async fn application(&self, id: &str) -> Result<Option<Application>, Error> {
        self.read(async |db: &mut Db| find(db, self.clock.now(), id).await).await
    }

    /// Keeps a client's latest statistics.
    pub(crate) async fn store_report(&self, device: DeviceId, json: String) -> Result<(), Error> {
        let upsert = sqlx::query(
            "INSERT INTO reports VALUES ($1, $2, $3) \
             ON CONFLICT (device) DO UPDATE SET received = excluded.received, content = excluded.content",
        );
        let upsert =
            upsert.bind(device.to_string()).bind(self.clock.now().unix_millis()).bind(json);
        self.write(async move |db| Ok(upsert.execute(db).await.map(drop)?)).await
    }

    /// The AOI server applications.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn applications(&self) -> Result<Vec<Application>, Error> {
        let now = self.clock.now();
        let query = sqlx::query_as::<_, Row>("SELECT * FROM applications ORDER BY owner, name");
        Ok(self
            .read(async |db: &mut Db| Ok(query.fetch_all(db).await?))
            .await?
            .into_iter()
            .map(|row| Application::from_row(row, now))
            .collect())
    }

    /// How many instances of an application are registered.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn count_instances(&self, id: &str) -> Result<u64, Error> {
        let count = sqlx::query_scalar::<_, i64>(
            "SELECT COUNT(*) FROM subscriptions WHERE application = $1",
        );
        Ok(self.read(async |db: &mut Db| Ok(count.bind(id).fetch_one(db).await?)).await? as u64)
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
        let (id, reason, now) = (id.to_owned(), reason.to_owned(), self.clock.now());
        let work = async move |db: &mut Db| {
            let found = find(db, now, &id).await?.filter(|each| each.standing != Standing::Removed);
            let application =
                found.ok_or_else(|| Error::NotFound(format!("no application has the ID {id}")))?;
            application.set(db, now, standing).await?;
            let term = match standing {
                Standing::Paused => "TEMPORARY",
                Standing::Removed => "PERMANENT",
                Standing::Active | Standing::Blocked => return Ok(()),
            };
            let members = Members::default().with("desc", term).with("Reason", reason);
            application.tell(db, now, Operation::DismissServerApplication, members).await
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
        let rows: Vec<(i64, String)> = self
            .read(async |db: &mut Db| Ok(query.bind(i64::from(count)).fetch_all(db).await?))
            .await?;
        Ok(rows
            .into_iter()
            .map(|(time, json)| ClientReport { received: Timestamp::from_unix_millis(time), json })
            .collect())
    }
}
