//! The names and addresses that the channels have had.

use super::{Db, Store};
use crate::model::error::Error;

impl Store {
    /// Each channel that there has been, with its last address.
    pub(crate) async fn channels(&self) -> Result<Vec<(String, String)>, Error> {
        let query = sqlx::query_as("SELECT name, address FROM channels");
        self.read(async |db: &mut Db| Ok(query.fetch_all(db).await?)).await
    }

    /// Notes the channels' addresses, and moves the handsets of each old name to the new one.
    pub(crate) async fn record_channels(
        &self,
        addresses: Vec<(String, String)>,
        renamed: Vec<(String, String)>,
    ) -> Result<(), Error> {
        let work = async move |db: &mut Db| {
            for (name, address) in addresses {
                let upsert = sqlx::query(
                    "INSERT INTO channels VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET address = excluded.address",
                );
                upsert.bind(name).bind(address).execute(&mut *db).await?;
            }
            for (old, new) in renamed {
                for sql in [
                    "UPDATE registrations SET channel = $2 WHERE channel = $1",
                    "UPDATE subscriptions SET token = 'dvb:' || $2 WHERE token = 'dvb:' || $1",
                ] {
                    sqlx::query(sql).bind(&old).bind(&new).execute(&mut *db).await?;
                }
            }
            Ok(())
        };
        self.write(work).await
    }
}
