//! Counts the rounds on air, and has the counts of reach stored.

use std::sync::Arc;
use std::time::Duration;

use crate::delivery::broadcast::Broadcaster;
use crate::messages::Messages;
use crate::messages::reach::ReachLog;
use crate::model::error::Error;
use crate::model::lane::Lane;

const INTERVAL: Duration = Duration::from_secs(2);
/// Every message on air has new rounds all the time. Where that is all its news, it is stored only after
/// so many intervals: for an emergency, and for any other.
const EMERGENCY_TURNS: u64 = 5;
const ORDINARY_TURNS: u64 = 150;

#[derive(Debug)]
pub(super) struct ReachKeeper {
    pub(super) broadcaster: Arc<Broadcaster>,
    pub(super) messages: Arc<Messages>,
    pub(super) log: Arc<ReachLog>,
}

impl ReachKeeper {
    pub(super) async fn run(self) {
        for turn in 1.. {
            tokio::time::sleep(INTERVAL).await;
            // The follower and the housekeeping report a store that fails.
            self.turn(turn).await.ok();
        }
    }

    async fn turn(&self, turn: u64) -> Result<(), Error> {
        if turn.is_multiple_of(ORDINARY_TURNS) {
            return self.store_all().await;
        }
        self.broadcaster.count_rounds();
        let emergencies: foldhash::HashSet<_> = match turn.is_multiple_of(EMERGENCY_TURNS) {
            true => self.messages.cache().after(Lane::Urgent, Default::default()).collect(),
            false => Default::default(),
        };
        self.log
            .flush(|sequence, reach| !reach.has_only_rounds() || emergencies.contains(&sequence))
            .await
    }

    pub(super) async fn store_all(&self) -> Result<(), Error> {
        self.broadcaster.count_rounds();
        self.log.flush(|_, _| true).await
    }
}
