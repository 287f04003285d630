//! PostgreSQL's LISTEN and NOTIFY. A signal only hastens what a timer would do: one can be lost.

use std::time::Duration;

use sqlx::Executor;
use sqlx::postgres::PgListener;
use tokio::time::timeout;

use super::backend::{Backend, TIMEOUT};
use super::{Db, Store};
use crate::devices::DeviceId;
use crate::model::error::Error;

const CHANNEL: &str = "ipdc";
/// After this long without a signal, the connection is tried.
const QUIET: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy)]
pub(crate) enum Signal {
    /// A message has been stored.
    Published,
    /// This device has mail.
    Ring(DeviceId),
    /// Listening has begun, and any signal may have been missed until now.
    Listening,
}

impl Store {
    /// Has the other nodes told, once this transaction has committed.
    pub(crate) async fn signal_published(&self, db: &mut Db) -> Result<(), Error> {
        if self.is_shared() {
            sqlx::query("NOTIFY ipdc").execute(db).await?;
        }
        Ok(())
    }

    /// Tells whichever node holds a device's connection that it has mail.
    pub(crate) async fn ring(&self, device: DeviceId) -> Result<(), Error> {
        if self.is_shared() {
            let notify = sqlx::query("SELECT 1 FROM pg_notify($1, $2)");
            notify.bind(CHANNEL).bind(device.to_string()).execute(&self.pool).await?;
        }
        Ok(())
    }

    /// Hands over signals until the connection is lost. SQLite has none, and never returns.
    pub(crate) async fn listen(&self, hear: impl Fn(Signal)) -> Option<()> {
        let Backend::Postgres(url) = &*self.backend else { return std::future::pending().await };
        let mut listener = timeout(TIMEOUT, PgListener::connect(url)).await.ok()?.ok()?;
        listener.eager_reconnect(false);
        timeout(TIMEOUT, listener.listen(CHANNEL)).await.ok()?.ok()?;
        hear(Signal::Listening);
        loop {
            match timeout(QUIET, listener.try_recv()).await {
                Ok(heard) => {
                    hear(heard.ok()??.payload().parse().map_or(Signal::Published, Signal::Ring))
                }
                Err(_) => _ = timeout(TIMEOUT, listener.execute("SELECT 1")).await.ok()?.ok()?,
            }
        }
    }
}
