//! Large answers, of which slow handsets must not each hold a copy.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use tokio::sync::{OnceCell, Semaphore};

use crate::frontend::http::{Answer, MAX_SMALL, Problem, off_thread_if_large};
use crate::model::lane::Lane;
use crate::model::lock;

/// The bytes of large answers that may be on their way, in each lane. One is always let through.
const MAX_BYTES: usize = 64 << 20;
const RETRY_AFTER: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(crate) struct LargeAnswers {
    /// Those that are being made or sent, by what they answer.
    under_way: Mutex<HashMap<String, Weak<Slot>>>,
    bytes: [Arc<AtomicUsize>; 2],
    /// One is made at a time in each lane, so that this takes a bounded share of the processor.
    turns: [Semaphore; 2],
}

type Slot = OnceCell<Option<Counted>>;

/// A body that counts against its lane for as long as it lives.
#[derive(Debug)]
struct Counted {
    body: Vec<u8>,
    lane_bytes: Arc<AtomicUsize>,
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.lane_bytes.fetch_sub(self.body.len(), Ordering::Relaxed);
    }
}

struct SharedBody(Arc<Slot>);

impl AsRef<[u8]> for SharedBody {
    fn as_ref(&self) -> &[u8] {
        self.0.get().and_then(Option::as_ref).map_or(&[], |counted| &counted.body)
    }
}

impl LargeAnswers {
    pub(crate) fn new() -> Self {
        Self {
            under_way: Mutex::default(),
            bytes: Default::default(),
            turns: [1, 1].map(Semaphore::new),
        }
    }

    /// The answer under `key`, which `make` gives unless another request has it already.
    pub(super) async fn share(
        &self,
        key: String,
        lane: Lane,
        make: impl FnOnce() -> Option<Vec<u8>> + Send + 'static,
    ) -> Answer<Option<Bytes>> {
        let slot = self.slot(key);
        let make = async || {
            let _turn = self.turns[lane as usize].acquire().await;
            let body = off_thread_if_large(usize::MAX, make).await?;
            body.map(|body| self.count(body, lane)).transpose()
        };
        let is_there = slot.get_or_try_init(make).await?.is_some();
        Ok(is_there.then(|| Bytes::from_owner(SharedBody(slot))))
    }

    /// Counts an answer that no other request can share.
    pub(super) fn hold(&self, body: Vec<u8>, lane: Lane) -> Answer<Bytes> {
        Ok(Bytes::from_owner(SharedBody(Arc::new(Some(self.count(body, lane)?).into()))))
    }

    fn slot(&self, key: String) -> Arc<Slot> {
        let mut under_way = lock(&self.under_way);
        if let Some(slot) = under_way.get(&key).and_then(Weak::upgrade) {
            return slot;
        }
        if under_way.len() == under_way.capacity() {
            under_way.retain(|_, slot| slot.strong_count() > 0);
        }
        let slot = Arc::default();
        under_way.insert(key, Arc::downgrade(&slot));
        slot
    }

    fn count(&self, body: Vec<u8>, lane: Lane) -> Answer<Counted> {
        let lane_bytes = self.bytes[lane as usize].clone();
        let before = lane_bytes.fetch_add(body.len(), Ordering::Relaxed);
        let counted = Counted { body, lane_bytes };
        if counted.body.len() > MAX_SMALL
            && before > MAX_SMALL
            && before + counted.body.len() > MAX_BYTES
        {
            return Err(Problem::overloaded("of 64 MiB for large answers", RETRY_AFTER));
        }
        Ok(counted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn equal_requests_share_one_copy_and_others_wait_for_room_in_their_own_lane() {
        let answers = LargeAnswers::new();
        let ask = async |key: &str, lane| {
            answers.share(key.to_owned(), lane, || Some(vec![0; 40 << 20])).await
        };
        let first = ask("film", Lane::Ordinary).await.unwrap().unwrap();
        let second = ask("film", Lane::Ordinary).await.unwrap().unwrap();
        assert_eq!(first.as_ptr(), second.as_ptr());
        assert!(ask("other film", Lane::Ordinary).await.is_err());
        assert!(ask("map", Lane::Urgent).await.is_ok());
        assert!(answers.hold(vec![0; 100], Lane::Ordinary).is_ok());
        drop((first, second));
        assert!(ask("other film", Lane::Ordinary).await.is_ok());
    }
}
