//! What is addressed to devices: how it is queued, and how a device collects it.

use ipdc_headend::{Edition, Timestamp};
use ipdc_push::Push;
use ipdc_push::pap::Method;

use super::entries::{self, NewPush};
use super::withdrawal;
use crate::model::delivery::{ALARM_OWNER, DeliveryWindow, Urgency};
use crate::model::error::Error;
use crate::model::ids::{DeliveryId, DeviceId, PushId, Sequence};
use crate::model::notice::Notice;
use crate::model::payload::Payload;
use crate::model::recipient::{Audience, Recipient};
use crate::model::settings::always_on::AlwaysOnTable;
use crate::store::audiences::FanOutRound;
use crate::store::{Db, Store};

/// The deliveries that are read at once.
pub(crate) const WINDOW: usize = 64;
/// The condition of the index `deliveries_by_device`.
pub(crate) const OPEN_UNICAST: &str = "stage <> 'done' AND substr(recipient, 1, 7) = 'device:'";

#[derive(Debug)]
pub(crate) struct UnicastPush<'a> {
    pub(crate) owner: &'a str,
    pub(crate) name: &'a str,
    pub(crate) payload: &'a Payload,
    pub(crate) audience: Audience,
    pub(crate) window: DeliveryWindow,
    /// Where to post the end of each delivery.
    pub(crate) notify: Option<&'a Recipient>,
}

impl UnicastPush<'_> {
    async fn add_push(&self, db: &mut Db, now: Timestamp) -> Result<Option<PushId>, Error> {
        let Self { owner, name, .. } = *self;
        let notify = self.notify.map(|to| (to, Notice::Aoi));
        let new = NewPush {
            owner,
            name,
            push: &self.payload.to_push(),
            method: Method::Confirmed,
            notify,
        };
        entries::add_push(db, now, new).await
    }

    /// Has the outbox go through the audience, a page at a time.
    async fn defer(self, db: &mut Db, now: Timestamp, push: PushId) -> Result<(), Error> {
        entries::add_delivery(db, now, push, ("", &Recipient::Audience(self.audience)), self.window)
            .await
    }

    /// Queues it, unless the owner has a push of its name already.
    pub(crate) async fn post(
        self,
        settings: &AlwaysOnTable,
        db: &mut Db,
        now: Timestamp,
    ) -> Result<(), Error> {
        let Some(push) = self.add_push(db, now).await? else { return Ok(()) };
        match self
            .audience
            .add_page(db, now, FanOutRound::new(settings, push, self.payload, self.window), "")
            .await?
        {
            Some(_) => self.defer(db, now, push).await,
            None => Ok(()),
        }
    }
}

/// Queues the waking of sleepers for an emergency, in the place of that for its earlier versions.
/// It is one row however many they are, so the publish waits for none of them.
pub(crate) async fn raise_alarm(
    db: &mut Db,
    now: Timestamp,
    sequence: Sequence,
    edition: &Edition,
) -> Result<(), Error> {
    let (key, audience) = (edition.message.key, Audience::Sleepers(edition.channel.clone()));
    let anybody = sqlx::query("SELECT 1 FROM devices WHERE sleeps = 1 LIMIT 1");
    if anybody.fetch_optional(&mut *db).await?.is_none() {
        return Ok(());
    }
    withdrawal::withdraw(db, now, ALARM_OWNER, &format!("{key} ")).await?;
    let unicast = UnicastPush {
        owner: ALARM_OWNER,
        name: &format!("{key} {}", sequence.0),
        payload: &Payload::Alarm(sequence),
        audience,
        window: DeliveryWindow {
            urgency: Urgency::Emergency,
            not_before: now,
            expires: edition.schedule.until,
        },
        notify: None,
    };
    match unicast.add_push(db, now).await? {
        Some(push) => unicast.defer(db, now, push).await,
        None => Ok(()),
    }
}

/// Whether each of these devices has `limit` deliveries waiting.
pub(crate) async fn are_all_full(
    db: &mut Db,
    devices: &[String],
    limit: u32,
) -> Result<bool, Error> {
    for device in devices {
        let sql =
            format!("SELECT COUNT(*) FROM deliveries WHERE {OPEN_UNICAST} AND recipient = $1");
        let query = sqlx::query_scalar(sqlx::AssertSqlSafe(sql));
        let waiting: i64 = query.bind(format!("device:{device}")).fetch_one(&mut *db).await?;
        if waiting < limit.into() {
            return Ok(false);
        }
    }
    Ok(true)
}

/// A delivery to a device, and the label of its subscription.
#[derive(Debug, Clone)]
pub(crate) struct Unicast {
    pub(crate) id: DeliveryId,
    pub(crate) label: String,
    pub(crate) payload: Payload,
}

impl Store {
    /// The most urgent of a device's deliveries, but for alarms and `except`. What could still wait is among them: once
    /// the radio is on, it goes for nothing (AOI 8.2.6.2).
    pub(crate) async fn unicast_queue(
        &self,
        device: DeviceId,
        except: &[DeliveryId],
    ) -> Result<Vec<Unicast>, Error> {
        let others: String = except.iter().map(|id| format!(",{}", id.0)).collect();
        let sql = format!(
            "SELECT deliveries.id, address, content FROM deliveries JOIN pushes ON pushes.id = push \
             WHERE {OPEN_UNICAST} AND recipient = $1 AND deliveries.id NOT IN (0{others}) \
             AND address <> '' AND withdrawn = 0 AND expires > $2 ORDER BY priority, deliveries.id LIMIT $3",
        );
        let query = sqlx::query_as(sqlx::AssertSqlSafe(sql)).persistent(except.is_empty());
        let query = query.bind(Recipient::Device(device).to_string());
        let query = query.bind(self.clock.now().unix_millis()).bind(WINDOW as i64);
        let rows: Vec<(i64, String, Vec<u8>)> =
            self.read(async |db: &mut Db| Ok(query.fetch_all(db).await?)).await?;
        let read = |(id, label, content): (i64, String, Vec<u8>)| {
            let payload = Payload::from_push(&Push::parse_http(&content.into()).ok()?).ok()?;
            Some(Unicast { id: DeliveryId(id), label, payload })
        };
        Ok(rows.into_iter().filter_map(read).collect())
    }
}
