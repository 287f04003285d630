use ipdc_headend::{NotificationType, Timestamp};
use ipdc_notify::interaction::{DeliveryMode, RegistrationId};

use super::{Db, Store};
use crate::model::error::Error;
use crate::model::ids::random;

/// A terminal's registration for one channel.
#[derive(Debug, Clone)]
pub(crate) struct Registered {
    pub(crate) channel: String,
    pub(crate) mode: DeliveryMode,
    pub(crate) address: String,
    pub(crate) notification_type: Option<NotificationType>,
    pub(crate) expires: Timestamp,
}

impl Store {
    /// Each registration gets an ID of its own: giving a renewal the old one would tell it to
    /// anyone who knows the terminal's address.
    pub(crate) async fn register(&self, registered: Registered) -> Result<RegistrationId, Error> {
        self.write(async move |db| {
                let Registered { channel, mode, address, notification_type, expires } = &registered;
                loop {
                    let id = u32::from_be_bytes(random());
                    let insert = sqlx::query("INSERT INTO registrations VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING");
                    let insert = insert.bind(i64::from(id)).bind(channel).bind(mode.name()).bind(address);
                    let insert = insert.bind(notification_type.map(|each| i64::from(each.0))).bind(expires.unix_millis());
                    if insert.execute(&mut *db).await?.rows_affected() == 1 {
                        return Ok(RegistrationId(id));
                    }
                }
            })
        .await
    }

    /// False if there was no such registration.
    pub(crate) async fn deregister(&self, id: RegistrationId) -> Result<bool, Error> {
        let delete =
            move || sqlx::query("DELETE FROM registrations WHERE id = $1").bind(i64::from(id.0));
        self.write(async move |db| Ok(delete().execute(db).await?.rows_affected() == 1)).await
    }

    /// A page of the addresses that are to be pushed such a message, in order, from after `last`.
    pub(crate) async fn push_addresses(
        &self,
        (notification_type, mode, channel): (Option<i64>, &str, &str),
        last: &str,
    ) -> Result<Vec<String>, Error> {
        const PAGE: i64 = 200;
        let query = sqlx::query_scalar(
            "SELECT DISTINCT address FROM registrations WHERE mode <> 'Poll' AND mode = $1 AND channel = $2 \
             AND address > $3 AND (type IS NULL OR type = $4) AND expires > $5 ORDER BY address LIMIT $6",
        );
        let query = query.bind(mode).bind(channel).bind(last).bind(notification_type);
        let query = query.bind(self.clock.now().unix_millis()).bind(PAGE);
        self.read(async |db: &mut Db| Ok(query.fetch_all(db).await?)).await
    }

    pub(crate) async fn registration(
        &self,
        id: RegistrationId,
    ) -> Result<Option<Registered>, Error> {
        let query = sqlx::query_as(
            "SELECT channel, mode, address, type, expires FROM registrations WHERE id = $1",
        );
        let row: Option<(String, String, String, Option<i64>, i64)> = self
            .read(async |db: &mut Db| Ok(query.bind(i64::from(id.0)).fetch_optional(db).await?))
            .await?;
        Ok(row.map(|(channel, mode, address, notification_type, expires)| Registered {
            channel,
            mode: DeliveryMode::from_name(&mode).unwrap_or(DeliveryMode::Poll),
            address,
            notification_type: notification_type.map(|each| NotificationType(each as u16)),
            expires: Timestamp::from_unix_millis(expires),
        }))
    }
}
