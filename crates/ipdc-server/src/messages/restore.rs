//! A store that has gone back in time under a running node: restored from a backup, or failed over
//! to a replica that lagged.
//!
//! The node still has what the store has lost, and puts that back. So no warning is lost, no
//! cancelled one returns, and versions go on from where handsets have them.

use std::net::Ipv4Addr;
use std::sync::Arc;

use foldhash::HashMap;
use ipdc_headend::{Edition, MessageKey, plan};
use ipdc_wire::Timestamp;

use super::Messages;
use crate::model::error::Error;
use crate::model::ids::{Author, Sequence};
use crate::store::audit::{self, Landmark};
use crate::store::messages::{self, ChangeSelection};
use crate::store::{Db, alerts};

/// The messages that one write puts back.
const BATCH: usize = 64;

impl Messages {
    /// Puts back what the store has lost, and returns the store's latest change.
    pub(super) async fn recover(&self) -> Result<Landmark, Error> {
        tracing::error!("the store has gone back in time; this node puts back what it has lost");
        let author = Author { name: "(recovery)".to_owned(), peer: Ipv4Addr::UNSPECIFIED.into() };
        let seen = self
            .landmark()
            .map(|known| known.sequence)
            .unwrap_or_default()
            .max(self.cache().complete());
        let mut differing = self.differing_from_store(seen).await?;
        differing.sort_by_key(|(key, _)| !key.notification_type.is_emergency());

        // Sequence numbers must not come twice: connected handsets have acknowledged the old ones.
        let (now, own) = (self.clock.now(), author.clone());
        let note = async move |db: &mut Db| audit::note_restore(db, now, &own, seen).await;
        let mut newest = self.store.write_first(note).await?;
        for batch in differing.chunks(BATCH) {
            let (batch, author) = (batch.to_vec(), author.clone());
            let work = async move |db: &mut Db| {
                for (key, cached) in batch {
                    put_back(db, now, &author, key, cached).await?;
                }
                audit::head(db, None).await
            };
            newest = self.store.write_first(work).await?.newest.unwrap_or(newest);
        }
        Ok(newest)
    }

    /// The messages that the cache and the store disagree on, each with the cache's edition. Those
    /// that the store has under a number beyond `seen` are left to the follower, unless they are older.
    async fn differing_from_store(
        &self,
        seen: Sequence,
    ) -> Result<Vec<(MessageKey, Option<Arc<Edition>>)>, Error> {
        let mut cached: HashMap<_, _> =
            self.cache().all().map(|each| (each.edition.message.key, each.clone())).collect();
        let (mut differing, mut last) = (Vec::new(), Sequence::default());
        loop {
            let page = self.store.changes(last, ChangeSelection::All).await?;
            let Some(&(newest, _)) = page.last() else { break };
            last = newest;
            for (sequence, stored) in
                page.into_iter().filter_map(|(sequence, each)| Some((sequence, each?)))
            {
                let own = cached.remove(&stored.message.key);
                let is_same = own.as_ref().is_some_and(|own| {
                    !own.edition.is_later_than(&stored) && !stored.is_later_than(&own.edition)
                });
                let is_older = own.as_ref().is_some_and(|own| own.edition.is_later_than(&stored));
                let is_held = self.clock.now() < stored.schedule.held_until;
                if is_older || (!is_same && is_held && sequence <= seen) {
                    differing.push((stored.message.key, own.map(|own| own.edition.clone())));
                }
            }
        }
        differing.extend(cached.into_iter().map(|(key, own)| (key, Some(own.edition.clone()))));
        Ok(differing)
    }
}

/// Stores the later of the two editions under a new number.
async fn put_back(
    db: &mut Db,
    now: Timestamp,
    author: &Author,
    key: MessageKey,
    cached: Option<Arc<Edition>>,
) -> Result<(), Error> {
    let stored = messages::last_sent(db, key).await?.and_then(|last| last.edition);
    let latest = match (cached, stored) {
        (Some(cached), Some(stored)) if !cached.is_later_than(&stored) => stored,
        (Some(latest), _) | (None, Some(latest)) => latest,
        (None, None) => return Ok(()),
    };
    messages::save(db, author, &latest).await?;
    // So that its Update or Cancel finds it, and what it has updated stays ended.
    let mut records = plan::records_of(&latest);
    records.retain(|(name, _)| alerts::is_storable(name));
    alerts::record(db, now, &records).await
}
