//! Devices and their subscriptions, in the store.

use ipdc_headend::Timestamp;
use ipdc_push::aoi::Channel;
use ipdc_wire::{Compression, FormatError};

use super::outbox::entries;
use super::{Db, Store};
use crate::model::ack_cursor::AckCursor;
use crate::model::device::{Device, Protocol, Subscription};
use crate::model::error::Error;
use crate::model::ids::{DeviceId, NodeId};
use crate::model::recipient::Recipient;
use crate::model::settings::always_on::AlwaysOnTable;

/// The devices that one sweep forgets.
const SWEEP: i64 = 50;

pub(crate) async fn find(db: &mut Db, id: DeviceId) -> Result<Option<Device>, Error> {
    type Row = (String, String, Option<String>, Option<String>, i64, String);
    let query = sqlx::query_as(
        "SELECT protocol, channels, sim, compression, node, heard \
         FROM devices WHERE id = $1",
    );
    let row: Option<Row> = query.bind(id.to_string()).fetch_optional(db).await?;
    let Some((protocol, channels, sim, compression, node, cursor)) = row else {
        return Ok(None);
    };
    Ok(Some(Device {
        id,
        protocol: if protocol == Protocol::Aoi.name() {
            Protocol::Aoi
        } else {
            Protocol::SimplePush
        },
        channels: Channel::parse_all(&channels.parse()?)?,
        sim,
        compression: compression.as_deref().and_then(Compression::from_name),
        last_node: (node != 0).then_some(NodeId(node)),
        cursor: AckCursor::from_stored(&cursor),
    }))
}

impl Store {
    pub(crate) async fn device(&self, id: DeviceId) -> Result<Option<Device>, Error> {
        self.read(async move |db: &mut Db| find(db, id).await).await
    }

    pub(crate) async fn subscriptions(&self, id: DeviceId) -> Result<Vec<Subscription>, Error> {
        self.read(async move |db: &mut Db| subscriptions(db, id).await).await
    }
}

pub(crate) async fn find_by_sim(db: &mut Db, sim: &str) -> Result<Option<Device>, Error> {
    let query = sqlx::query_scalar("SELECT id FROM devices WHERE sim = $1");
    let id: Option<String> = query.bind(sim).fetch_optional(&mut *db).await?;
    match id.and_then(|id| id.parse().ok()) {
        Some(id) => find(db, id).await,
        None => Ok(None),
    }
}

pub(crate) async fn create(db: &mut Db, now: Timestamp, device: &Device) -> Result<(), Error> {
    let insert = sqlx::query("INSERT INTO devices VALUES ($1, $2, '{}', 0, NULL, NULL, 0, $3, '')");
    let insert = insert.bind(device.id.to_string()).bind(device.protocol.name());
    insert.bind(now.unix_millis()).execute(&mut *db).await?;
    update(db, device).await
}

/// Stores what a device has said of itself.
pub(crate) async fn update(db: &mut Db, device: &Device) -> Result<(), Error> {
    sqlx::query(
        "UPDATE devices SET channels = $2, sleeps = $3, sim = $4, compression = $5 WHERE id = $1",
    )
    .bind(device.id.to_string())
    .bind(Channel::emit_all(&device.channels).to_string())
    .bind(i64::from(device.ways().next().is_some()))
    .bind(device.sim.clone())
    .bind(device.compression.map(Compression::name))
    .execute(db)
    .await?;
    Ok(())
}

pub(crate) async fn remove(db: &mut Db, now: Timestamp, id: DeviceId) -> Result<(), Error> {
    for subscription in subscriptions(&mut *db, id).await? {
        unsubscribe(db, now, id, &subscription.label).await?;
    }
    for sql in ["DELETE FROM reports WHERE device = $1", "DELETE FROM devices WHERE id = $1"] {
        sqlx::query(sql).bind(id.to_string()).execute(&mut *db).await?;
    }
    Ok(())
}

pub(crate) async fn subscriptions(db: &mut Db, id: DeviceId) -> Result<Vec<Subscription>, Error> {
    let query =
        sqlx::query_as("SELECT label, token, application FROM subscriptions WHERE device = $1");
    let rows = query.bind(id.to_string()).fetch_all(db).await?;
    Ok(rows
        .into_iter()
        .map(|(label, token, application)| Subscription { label, token, application })
        .collect())
}

pub(crate) fn check_count(
    settings: &AlwaysOnTable,
    subscriptions: usize,
) -> Result<(), FormatError> {
    let limit = settings.max_subscriptions;
    if subscriptions > limit {
        return Err(FormatError::over_limit("the device", "max_subscriptions", limit));
    }
    Ok(())
}

/// Takes the place of any other under its label.
pub(crate) async fn subscribe(
    settings: &AlwaysOnTable,
    db: &mut Db,
    now: Timestamp,
    id: DeviceId,
    new: &Subscription,
) -> Result<(), Error> {
    let held = subscriptions(&mut *db, id).await?;
    if held.iter().any(|each| {
        each.token == new.token && each.label != new.label && !new.application.is_empty()
    }) {
        return Err(
            FormatError::new("channelID", "the device has this endpoint under another").into()
        );
    }
    match held.iter().find(|each| each.label == new.label) {
        Some(same) if same == new => return Ok(()),
        Some(_) => unsubscribe(db, now, id, &new.label).await?,
        None => check_count(settings, held.len() + 1)?,
    }
    if new.application.is_empty() {
        // What is on air in a new feed is news to the device, however old.
        let update = sqlx::query("UPDATE devices SET heard = '' WHERE id = $1");
        update.bind(id.to_string()).execute(&mut *db).await?;
    }
    sqlx::query("INSERT INTO subscriptions SELECT id, $2, $3, $4 FROM devices WHERE id = $1")
        .bind(id.to_string())
        .bind(&new.label)
        .bind(&new.token)
        .bind(&new.application)
        .execute(db)
        .await?;
    Ok(())
}

/// What is still on its way to the subscription is cancelled with it.
pub(crate) async fn unsubscribe(
    db: &mut Db,
    now: Timestamp,
    id: DeviceId,
    label: &str,
) -> Result<(), Error> {
    let delete = sqlx::query_scalar(
        "DELETE FROM subscriptions WHERE device = $1 AND label = $2 RETURNING token",
    );
    let tokens: Vec<String> = delete.bind(id.to_string()).bind(label).fetch_all(&mut *db).await?;
    for token in tokens {
        let delete = sqlx::query(
            "DELETE FROM versions WHERE token = $1 \
             AND NOT EXISTS (SELECT 1 FROM subscriptions WHERE token = $1)",
        );
        delete.bind(token).execute(&mut *db).await?;
        entries::abandon(db, now, &Recipient::Device(id), label).await?;
    }
    Ok(())
}

/// Forgets some of the devices that have stayed away since `limit`. True if there may be more.
pub(crate) async fn prune(db: &mut Db, now: Timestamp, limit: Timestamp) -> Result<bool, Error> {
    let query = sqlx::query_scalar("SELECT id FROM devices WHERE seen < $1 LIMIT $2");
    let ids: Vec<String> = query.bind(limit.unix_millis()).bind(SWEEP).fetch_all(&mut *db).await?;
    for id in ids.iter().filter_map(|id| id.parse().ok()) {
        remove(db, now, id).await?;
    }
    Ok(ids.len() as i64 == SWEEP)
}

/// Who may send to a token, if anybody has subscribed to it.
pub(crate) async fn application_of(db: &mut Db, token: &str) -> Result<Option<String>, Error> {
    let query =
        sqlx::query_scalar("SELECT application FROM subscriptions WHERE token = $1 LIMIT 1");
    Ok(query.bind(token).fetch_optional(db).await?)
}
