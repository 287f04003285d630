//! Group commit: all that waits to be written goes into one transaction, and costs one flush.

use std::time::{Duration, Instant};

use futures_util::future::LocalBoxFuture;
use sqlx::Connection;
use tokio::sync::{mpsc, oneshot};

use super::Db;
use super::pool::Pool;
use crate::model::error::Error;

const MAX_BATCH: usize = 256;
const QUEUE: usize = 4096;
/// A transaction takes no further job after this long, so that an emergency soon has its turn.
const SLICE: Duration = Duration::from_millis(30);

/// Gives its caller the result, now that the transaction has ended in this way.
type Reply = Box<dyn FnOnce(&Result<(), Error>)>;
type Job = Box<
    dyn for<'c> FnOnce(Result<&'c mut Db, Error>) -> LocalBoxFuture<'c, (Reply, Option<Error>)>
        + Send,
>;

#[derive(Debug, Clone, Copy)]
pub(super) enum Turn {
    First,
    InOrder,
}

#[derive(Debug, Clone)]
pub(super) struct Writer {
    pub(super) pool: Pool,
    queues: [mpsc::Sender<Job>; 2],
}

impl Writer {
    /// `begin` starts each of its transactions.
    pub(super) fn start(pool: Pool, begin: &'static str) -> Self {
        let ((first, mut urgent), (in_order, mut others)) =
            (mpsc::channel(QUEUE), mpsc::channel(QUEUE));
        let own = pool.clone();
        let work = async move || {
            loop {
                let first = tokio::select! {
                    biased;
                    Some(job) = urgent.recv() => job,
                    Some(job) = others.recv() => job,
                    else => break,
                };
                let waiting =
                    std::iter::from_fn(|| urgent.try_recv().or_else(|_| others.try_recv()).ok());
                commit(&own, begin, std::iter::once(first).chain(waiting).take(MAX_BATCH)).await;
            }
        };
        // Every write waits for this. As a task it would wait, after each statement, for a busy worker.
        let runtime = tokio::runtime::Handle::current();
        std::thread::spawn(move || runtime.block_on({ work }()));
        Self { pool, queues: [first, in_order] }
    }

    pub(super) async fn submit<T: Send + 'static>(
        &self,
        turn: Turn,
        work: impl AsyncFnOnce(&mut Db) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        let job: Job = Box::new(move |db| {
            Box::pin(async move {
                let result = match db {
                    Ok(db) => work(db).await,
                    Err(error) => Err(error),
                };
                let fault =
                    result.as_ref().err().filter(|error| matches!(error, Error::Store(_))).cloned();
                let reply: Reply =
                    Box::new(move |committed| drop(reply.send(committed.clone().and(result))));
                (reply, fault)
            })
        });
        self.queues[turn as usize].send(job).await.map_err(|_| Error::silent_store())?;
        answer.await.map_err(|_| Error::silent_store())?
    }
}

async fn commit(pool: &Pool, begin: &'static str, mut jobs: impl Iterator<Item = Job>) {
    let mut replies = Vec::new();
    let transact = async |db: &mut Db| {
        let mut transaction = db.begin_with(begin).await?;
        let start = Instant::now();
        for job in jobs.by_ref() {
            let (reply, fault) = job(Ok(&mut transaction)).await;
            replies.push(reply);
            fault.map_or(Ok(()), Err)?;
            if start.elapsed() > SLICE {
                break;
            }
        }
        Ok(transaction.commit().await?)
    };
    let committed = pool.run(transact).await;
    // Where not even one could begin, those that wait are not kept waiting one by one.
    if let (Err(error), true) = (&committed, replies.is_empty()) {
        for job in jobs {
            replies.push(job(Err(error.clone())).await.0);
        }
    }
    replies.into_iter().for_each(|reply| reply(&committed));
}
