//! Which node each device is connected to, and what it has acknowledged.

use ipdc_wire::Timestamp;

use super::Store;
use crate::model::ack_cursor::AckCursor;
use crate::model::error::Error;
use crate::model::ids::{DeviceId, NodeId};

/// What a node has to say of one device.
#[derive(Debug)]
pub(crate) struct PresenceRow {
    pub(crate) device: DeviceId,
    pub(crate) is_online: bool,
    pub(crate) arrived: Timestamp,
    /// It does not undo an arrival at another node that is later than this.
    pub(crate) as_of: Timestamp,
    pub(crate) cursor: AckCursor,
}

impl Store {
    /// Stores all of them in one statement.
    pub(crate) async fn store_presence(
        &self,
        node: NodeId,
        rows: &[PresenceRow],
    ) -> Result<(), Error> {
        // Each value is a number, or made of digits, letters and spaces.
        let tuple = |PresenceRow { device, is_online, arrived, as_of, cursor }: &PresenceRow| {
            let place = if *is_online { node.0 } else { 0 };
            format!(
                "('{device}', {place}, {}, {}, '{cursor}')",
                arrived.unix_millis(),
                as_of.unix_millis()
            )
        };
        let sql = format!(
            "WITH news (device, place, arrived, as_of, progress) AS (VALUES {}) \
             UPDATE devices SET node = place, seen = arrived, heard = progress \
             FROM news WHERE id = device AND (seen <= as_of OR node IN (0, {}))",
            rows.iter().map(tuple).collect::<Vec<_>>().join(","),
            node.0
        );
        let update = sqlx::query(sqlx::AssertSqlSafe(sql)).persistent(false);
        self.write(async move |db| Ok(update.execute(db).await.map(drop)?)).await
    }
}
