//! The lease on the broadcast. It takes no lock but its row's, so no other write can delay it.

use std::time::Duration;

use ipdc_headend::Numbering;

use super::{Db, Store};
use crate::model::error::Error;
use crate::server::service::NodeId;

const TIMEOUT: Duration = Duration::from_secs(2);

/// The lease as it was read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Lease {
    pub(crate) holder: Option<NodeId>,
    pub(crate) beat: i64,
}

impl Store {
    pub(crate) async fn lease(&self) -> Result<Lease, Error> {
        let query = sqlx::query_as("SELECT holder, beat FROM air");
        let (holder, beat) =
            self.lease.run(TIMEOUT, async |db: &mut Db| Ok(query.fetch_one(db).await?)).await?;
        Ok(Lease { holder: (holder != 0i64).then_some(NodeId(holder)), beat })
    }

    /// The last holder's numbering, unless the lease has changed since it was `seen`.
    pub(crate) async fn take_lease(
        &self,
        node: NodeId,
        seen: Lease,
    ) -> Result<Option<Numbering>, Error> {
        let update = sqlx::query_scalar(
            "UPDATE air SET holder = $1, beat = beat + 1 WHERE beat = $2 RETURNING numbering",
        );
        let update = update.bind(node.0).bind(seen.beat);
        let taken: Vec<String> =
            self.lease.run(TIMEOUT, async |db: &mut Db| Ok(update.fetch_all(db).await?)).await?;
        Ok(taken.first().map(|text| text.parse().unwrap_or_default()))
    }

    /// Keeps the lease, or with no `successor` gives it up. False if it is another's.
    pub(crate) async fn pass_lease(
        &self,
        node: NodeId,
        successor: Option<NodeId>,
        numbering: &Numbering,
    ) -> Result<bool, Error> {
        let update = sqlx::query(
            "UPDATE air SET holder = $2, beat = beat + 1, numbering = $3 WHERE holder = $1",
        );
        let update = update
            .bind(node.0)
            .bind(successor.map_or(0, |next| next.0))
            .bind(numbering.to_string());
        self.lease
            .run(TIMEOUT, async |db: &mut Db| Ok(update.execute(db).await?.rows_affected() == 1))
            .await
    }
}
