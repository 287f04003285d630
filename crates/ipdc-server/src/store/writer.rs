//! Group commit: all that waits to be written goes into one transaction, and costs one flush.

use futures_util::future::LocalBoxFuture;
use sqlx::AnyPool;
use tokio::sync::{mpsc, oneshot};

use super::Db;
use crate::Error;

const MAX_BATCH: usize = 256;
const QUEUE: usize = 4096;

/// Gives its caller the result, now that the transaction has ended in this way.
type Reply = Box<dyn FnOnce(&Result<(), Error>)>;
type Job = Box<
    dyn for<'c> FnOnce(Result<&'c mut Db, Error>) -> LocalBoxFuture<'c, (Reply, Option<Error>)>
        + Send,
>;

#[derive(Debug, Clone)]
pub(super) struct Writer(mpsc::Sender<Job>);

impl Writer {
    /// `begin` starts each of its transactions.
    pub(super) fn start(pool: AnyPool, begin: &'static str) -> Self {
        let (jobs, mut queue) = mpsc::channel(QUEUE);
        let work = async move || {
            let mut batch = Vec::new();
            while queue.recv_many(&mut batch, MAX_BATCH).await > 0 {
                commit(&pool, begin, std::mem::take(&mut batch)).await;
            }
        };
        // Every write waits for this. As a task it would wait, after each statement, for a busy worker.
        let runtime = tokio::runtime::Handle::current();
        std::thread::spawn(move || runtime.block_on({ work }()));
        Self(jobs)
    }

    pub(super) async fn submit<T: Send + 'static>(
        &self,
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
        let closed = || Error::Store("it is closed".to_owned());
        self.0.send(job).await.map_err(|_| closed())?;
        answer.await.map_err(|_| closed())?
    }
}

async fn commit(pool: &AnyPool, begin: &'static str, batch: Vec<Job>) {
    let mut transaction = pool.begin_with(begin).await.map_err(Error::from);
    let mut replies = Vec::with_capacity(batch.len());
    for job in batch {
        let (reply, fault) = job(transaction.as_deref_mut().map_err(|error| error.clone())).await;
        replies.push(reply);
        transaction = fault.map_or(transaction, Err);
    }
    let committed = match transaction {
        Ok(transaction) => transaction.commit().await.map_err(Error::from),
        Err(error) => Err(error),
    };
    replies.into_iter().for_each(|reply| reply(&committed));
}
