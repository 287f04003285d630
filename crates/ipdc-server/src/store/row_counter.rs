//! How many rows a table has, without counting them for each new one.

use std::sync::atomic::{AtomicI64, Ordering};

use crate::model::error::Error;

/// The last count, and this node's changes since. Other nodes' changes, and any miscount of those
/// that were under way, are made good by the next count.
#[derive(Debug, Default)]
pub(crate) struct RowCounter(AtomicI64);

impl RowCounter {
    /// Notes one row more, unless there are `limit` already.
    pub(crate) fn admit(&self, limit: usize) -> bool {
        let limit = i64::try_from(limit).unwrap_or(i64::MAX);
        let more = |rows| (rows < limit).then_some(rows + 1);
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, more).is_ok()
    }

    pub(crate) fn release(&self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }

    /// Adopts a count, and keeps what is admitted and released while it is being made.
    pub(crate) async fn recount(
        &self,
        count: impl Future<Output = Result<i64, Error>>,
    ) -> Result<(), Error> {
        let believed = self.0.load(Ordering::Relaxed);
        self.0.fetch_add(count.await? - believed, Ordering::Relaxed);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_slow_count_forgets_nobody_who_came_meanwhile() {
        let counter = RowCounter::default();
        let slow = async {
            assert!(counter.admit(3));
            Ok(1)
        };
        counter.recount(slow).await.unwrap();
        assert_eq!([counter.admit(3), counter.admit(3)], [true, false]);
    }

    #[test]
    fn a_refusal_takes_no_place_and_a_release_frees_one() {
        let counter = RowCounter::default();
        assert_eq!([(); 3].map(|()| counter.admit(1)), [true, false, false]);
        counter.release();
        assert_eq!([(); 2].map(|()| counter.admit(1)), [true, false]);
    }
}
