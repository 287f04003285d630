//! The lease on the broadcast. It takes no lock but its row's, so no other write can delay it.

use ipdc_headend::Numbering;

use super::{Db, Store};
use crate::model::error::Error;
use crate::model::ids::NodeId;

/// The lease as it was read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Lease {
    pub(crate) holder: Option<NodeId>,
    pub(crate) beat: i64,
}

impl Store {
    pub(crate) async fn lease(&self) -> Result<Lease, Error> {
        let fetch = async |db: &mut Db| {
            Ok(sqlx::query_as("SELECT holder, beat FROM air").fetch_one(db).await?)
        };
        let (holder, beat) = self.lease.run_quick(fetch).await?;
        Ok(Lease { holder: (holder != 0i64).then_some(NodeId(holder)), beat })
    }

    /// The last holder's numbering.
    pub(crate) async fn numbering(&self) -> Result<Numbering, Error> {
        let fetch = async |db: &mut Db| {
            Ok(sqlx::query_scalar("SELECT numbering FROM air").fetch_one(db).await?)
        };
        let text: String = self.lease.run_quick(fetch).await?;
        Ok(text.parse().unwrap_or_default())
    }

    /// The last holder's numbering, unless the lease has changed since it was `seen`.
    pub(crate) async fn take_lease(
        &self,
        node: NodeId,
        seen: Lease,
    ) -> Result<Option<Numbering>, Error> {
        let take = async move |db: &mut Db| {
            let update = sqlx::query_scalar(
                "UPDATE air SET holder = $1, beat = beat + 1 WHERE beat = $2 RETURNING numbering",
            );
            Ok(update.bind(node.0).bind(seen.beat).fetch_all(db).await?)
        };
        let taken: Vec<String> = self.lease.run_quick(take).await?;
        Ok(taken.first().map(|text| text.parse().unwrap_or_default()))
    }

    /// Keeps the lease, or with no `successor` gives it up. False if it is another's, which it never
    /// is in a store that is not shared.
    pub(crate) async fn pass_lease(
        &self,
        node: NodeId,
        successor: Option<NodeId>,
        numbering: &Numbering,
    ) -> Result<bool, Error> {
        let (numbering, is_alone) = (numbering.to_string(), !self.is_shared());
        let pass = async move |db: &mut Db| {
            let update = sqlx::query(
                "UPDATE air SET holder = $2, beat = beat + 1, numbering = $3 WHERE holder = $1 OR $4 = 1",
            );
            let update = update.bind(node.0).bind(successor.map_or(0, |next| next.0));
            Ok(update.bind(numbering).bind(i64::from(is_alone)).execute(db).await?.rows_affected()
                == 1)
        };
        self.lease.run_quick(pass).await
    }
}
