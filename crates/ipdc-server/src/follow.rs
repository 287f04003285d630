//! Keeps this node's board level with the store.

use std::sync::Arc;
use std::time::Duration;

use crate::Error;
use crate::service::Service;
use crate::store::messages::Sequence;

const RETRY: Duration = Duration::from_millis(500);

impl Service {
    /// Posts all that was stored after what the board has.
    pub(crate) async fn catch_up(&self) -> Result<(), Error> {
        loop {
            let last = self.board().complete();
            let changes = self.store.changes(last).await?;
            let Some(&(newest, _)) = changes.last() else { return Ok(()) };
            let readable =
                changes.into_iter().filter_map(|(sequence, edition)| Some((sequence, edition?)));
            readable.for_each(|(sequence, edition)| _ = self.post(sequence, edition.into()));
            self.board_mut().complete_to(newest);
        }
    }

    pub(crate) async fn catch_up_to(&self, sequence: Sequence) -> Result<(), Error> {
        if self.board().complete() < sequence { self.catch_up().await } else { Ok(()) }
    }

    pub(crate) async fn be_current(&self) -> Result<(), Error> {
        Ok(())
    }
}

pub(crate) async fn run(service: Arc<Service>) {
    loop {
        service.is_behind.notified().await;
        while service.catch_up().await.is_err() {
            tokio::time::sleep(RETRY).await;
        }
    }
}
