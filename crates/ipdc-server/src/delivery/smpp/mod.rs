//! An SMPP 3.4 transceiver: one link to the SMSC, bound again whenever it is lost.

mod pdus;
mod session;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ipdc_net::BackOff;
use ipdc_push::pap::Code;
use rusmpp::CommandStatus;
use rusmpp::pdus::SubmitSm;
use tokio::sync::{Mutex, mpsc, oneshot};

use crate::model::clock::Clock;
use crate::model::delivery::{Claimed, Outcome};
use crate::model::metrics::Metrics;
use crate::model::settings::Settings;
use crate::model::settings::push::SmscTable;
use crate::outbox::Outbox;
use crate::store::Store;
pub(crate) use pdus::check;

const RETRIES: BackOff = BackOff::new(Duration::from_millis(250), Duration::from_secs(10));

/// A short message, and who waits for the SMSC's name for it. Dropping it says that the link is lost.
#[derive(Debug)]
struct Job {
    message: SubmitSm,
    was_throttled: bool,
    answer: oneshot::Sender<Result<String, CommandStatus>>,
}

#[derive(Debug)]
pub(crate) struct SmscLink {
    jobs: mpsc::UnboundedSender<Job>,
    queue: Mutex<mpsc::UnboundedReceiver<Job>>,
    is_bound: AtomicBool,
    metrics: Arc<Metrics>,
}

/// What keeps the link bound, and stores its receipts.
#[derive(Debug)]
pub(crate) struct Transceiver {
    pub(crate) link: Arc<SmscLink>,
    pub(crate) settings: Arc<Settings>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) outbox: Arc<Outbox>,
}

impl SmscLink {
    pub(crate) fn new(metrics: Arc<Metrics>) -> Self {
        let (jobs, queue) = mpsc::unbounded_channel();
        Self { jobs, queue: queue.into(), is_bound: AtomicBool::new(false), metrics }
    }

    pub(crate) fn is_bound(&self) -> bool {
        self.is_bound.load(Ordering::Relaxed)
    }

    pub(crate) async fn send(
        &self,
        settings: &SmscTable,
        claimed: &Claimed,
        number: &str,
        segments: Vec<Vec<u8>>,
    ) -> Outcome {
        let mut answers = Vec::new();
        for segment in segments {
            let (answer, answered) = oneshot::channel();
            match pdus::submit(settings, claimed, number, segment) {
                Ok(message) => drop(self.jobs.send(Job { message, was_throttled: false, answer })),
                Err(error) => return Outcome::undeliverable(Code::ADDRESS_ERROR, error),
            }
            answers.push(answered);
        }
        let mut names = Vec::new();
        for answered in answers {
            match answered.await {
                Ok(Ok(name)) => names.push(name),
                Ok(Err(status @ CommandStatus::EsmeRinvdstadr)) => {
                    return Outcome::undeliverable(
                        Code::ADDRESS_ERROR,
                        format!("the SMSC answers {status:?}"),
                    );
                }
                Ok(Err(status)) => return Outcome::Retry(format!("the SMSC answers {status:?}")),
                Err(_) => return Outcome::Retry("the link to the SMSC was lost".to_owned()),
            }
        }
        if let Some(sequence) = claimed.change {
            self.metrics.reach.count(sequence, |reach| reach.sms_sent += 1);
        }
        if settings.receipts { Outcome::Awaiting(names) } else { Outcome::Delivered(None) }
    }
}

pub(crate) async fn run(transceiver: Transceiver, settings: SmscTable) {
    let link = &transceiver.link;
    let (mut queue, mut failures) = (link.queue.lock().await, 0);
    loop {
        let Err(cause) = session::run(&transceiver, &settings, &mut queue).await;
        let was_bound = link.is_bound.swap(false, Ordering::Relaxed);
        transceiver.metrics.smsc_bound.set(0);
        failures = if was_bound { 0 } else { failures };
        if failures == 0 {
            tracing::warn!(smsc = settings.address, cause, "the link to the SMSC is down");
        }
        let pause = RETRIES.pause_after(failures);
        // What is waiting goes back to the outbox, where it can expire or be cancelled.
        tokio::time::timeout(pause, async { while queue.recv().await.is_some() {} }).await.ok();
        failures = failures.saturating_add(1);
    }
}
