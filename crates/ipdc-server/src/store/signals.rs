//! PostgreSQL's LISTEN and NOTIFY. A signal only hastens what a timer would do: one can be lost.

use std::time::Duration;

use sqlx::Executor;
use sqlx::postgres::PgListener;
use tokio::time::timeout;

use super::backend::Location;
use super::pool::CONNECT_TIMEOUT;
use super::{Db, Store};
use crate::model::error::Error;
use crate::model::ids::DeviceId;

const CHANNEL: &str = "ipdc";
/// After this long without a signal, the connection is tried.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_millis(1500);

#[derive(Debug, Clone, Copy)]
pub(crate) enum Signal {
    /// A message has been stored.
    Published,
    /// This device has a delivery waiting.
    Delivery(DeviceId),
    /// Listening has begun, and any signal may have been missed until now.
    Listening,
}

impl Store {
    /// Has the other nodes told, once this transaction has committed.
    pub(crate) async fn signal_published(&self, db: &mut Db) -> Result<(), Error> {
        if self.backend.is_postgres() {
            sqlx::query("NOTIFY ipdc").execute(db).await?;
        }
        Ok(())
    }

    /// Tells whichever node holds a device's connection that a delivery waits for it.
    pub(crate) async fn signal_delivery(&self, device: DeviceId) -> Result<(), Error> {
        if self.backend.is_postgres() {
            let notify = sqlx::query("SELECT 1 FROM pg_notify($1, $2)");
            self.read(async |db: &mut Db| {
                Ok(notify.bind(CHANNEL).bind(device.to_string()).execute(db).await?)
            })
            .await?;
        }
        Ok(())
    }

    /// Hands over signals until the connection is lost. SQLite has none, and never returns.
    pub(crate) async fn listen(&self, hear: impl Fn(Signal)) -> Option<()> {
        let Location::Postgres(url) = &self.backend.location else {
            return std::future::pending().await;
        };
        let mut listener = timeout(CONNECT_TIMEOUT, PgListener::connect(url)).await.ok()?.ok()?;
        listener.eager_reconnect(false);
        timeout(CONNECT_TIMEOUT, listener.listen(CHANNEL)).await.ok()?.ok()?;
        hear(Signal::Listening);
        loop {
            match timeout(PING_INTERVAL, listener.try_recv()).await {
                Ok(heard) => {
                    hear(heard.ok()??.payload().parse().map_or(Signal::Published, Signal::Delivery))
                }
                Err(_) => {
                    _ = timeout(PING_TIMEOUT, listener.execute("SELECT 1")).await.ok()?.ok()?
                }
            }
        }
    }
}
