//! One connection, from its bind until it fails.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{SinkExt, StreamExt};
use rusmpp::pdus::DeliverSmResp;
use rusmpp::tokio_codec::CommandCodec;
use rusmpp::{Command, CommandId, CommandStatus, Pdu};
use tokio::net::TcpStream;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::codec::Framed;

use super::{Job, Transceiver, pdus};
use crate::model::recipient::BearerKind;
use crate::model::settings::push::SmscTable;
use crate::store::outbox::results;

/// How long nothing is submitted after the SMSC has said that it is too much.
const THROTTLE_PAUSE: Duration = Duration::from_secs(1);
const MAX_SEQUENCE: u32 = 0x7FFF_FFFF;
const IS_RESPONSE: u32 = 0x8000_0000;
const MAX_UNSTORED_RECEIPTS: usize = 1024;

struct Session {
    stream: Framed<TcpStream, CommandCodec>,
    answer_timeout: Duration,
    sequence: u32,
    /// The requests that are not yet answered, and by when they must be.
    open: BTreeMap<u32, (Instant, Option<Job>)>,
    throttled: VecDeque<Job>,
    next_submit: Instant,
}

/// Returns why it has ended.
pub(crate) async fn run(
    transceiver: &Transceiver,
    settings: &SmscTable,
    queue: &mut UnboundedReceiver<Job>,
) -> Result<Infallible, String> {
    let answer_timeout = transceiver.settings.tables.push.timeout;
    let stream = timeout(answer_timeout, TcpStream::connect(&settings.address))
        .await
        .map_err(text)?
        .map_err(text)?;
    stream.set_nodelay(true).ok();
    let stream = Framed::new(stream, CommandCodec::new());
    let mut session = Session {
        stream,
        answer_timeout,
        sequence: 0,
        open: BTreeMap::new(),
        throttled: VecDeque::new(),
        next_submit: Instant::now(),
    };
    session.request(pdus::bind(settings).map_err(text)?.into(), None).await?;

    let (link, mut receipts, mut last_heard) =
        (&transceiver.link, FuturesUnordered::new(), Instant::now());
    let spacing = Duration::from_secs(1) / settings.rate.get();
    loop {
        let (deadline, next_submit) =
            (session.open.values().map(|&(deadline, _)| deadline).min(), session.next_submit);
        let has_room = link.is_bound() && session.open.len() < settings.window.get().into();
        let next_job = async {
            sleep_until(next_submit).await;
            match session.throttled.pop_front() {
                Some(job) => Some(job),
                None => queue.recv().await,
            }
        };
        tokio::select! {
            Some(job) = next_job, if has_room => {
                // The timer is coarser than a fast rate, so a little may be made up for.
                session.next_submit = next_submit.max(Instant::now() - Duration::from_millis(2)) + spacing;
                session.request(job.message.clone().into(), Some(job)).await?;
            }
            command = session.stream.next(), if receipts.len() < MAX_UNSTORED_RECEIPTS => {
                let command = command.ok_or("the SMSC has closed the connection")?.map_err(text)?;
                last_heard = Instant::now();
                match command.pdu() {
                    Some(Pdu::DeliverSm(message)) => receipts.push(store_receipt(transceiver, command.sequence_number(), pdus::receipt(message))),
                    _ if u32::from(command.id()) & IS_RESPONSE != 0 => session.take_response(transceiver, &command)?,
                    _ => session.answer(&command).await?,
                }
            }
            Some(answer) = receipts.next() => session.write(answer).await?,
            () = sleep_until(deadline.unwrap_or(last_heard + settings.enquire_link)) => match deadline {
                Some(_) => return Err("the SMSC does not answer".to_owned()),
                None => session.request(Pdu::EnquireLink, None).await?,
            },
        }
    }
}

fn text(error: impl ToString) -> String {
    error.to_string()
}

/// A receipt is acknowledged only once it is on disk. Otherwise the SMSC sends it again.
async fn store_receipt(
    transceiver: &Transceiver,
    sequence: u32,
    receipt: Option<(String, &'static str)>,
) -> Command {
    let stored = match receipt {
        Some((name, word)) => {
            let now = transceiver.clock.now();
            transceiver
                .store
                .write(async move |db| results::receipt(db, now, &name, word).await)
                .await
        }
        None => Ok(()),
    };
    transceiver.outbox.wake(BearerKind::Callback);
    Command::new(
        stored.map_or(CommandStatus::EsmeRxTAppn, |()| CommandStatus::EsmeRok),
        sequence,
        DeliverSmResp::default(),
    )
}

impl Session {
    async fn write(&mut self, command: Command) -> Result<(), String> {
        timeout(self.answer_timeout, self.stream.send(command)).await.map_err(text)?.map_err(text)
    }

    async fn request(&mut self, pdu: Pdu, job: Option<Job>) -> Result<(), String> {
        self.sequence = self.sequence % MAX_SEQUENCE + 1;
        self.open.insert(self.sequence, (Instant::now() + self.answer_timeout, job));
        self.write(Command::new(CommandStatus::EsmeRok, self.sequence, pdu)).await
    }

    async fn answer(&mut self, request: &Command) -> Result<(), String> {
        let (status, pdu) = match request.id() {
            CommandId::EnquireLink => (CommandStatus::EsmeRok, Pdu::EnquireLinkResp),
            CommandId::Unbind => (CommandStatus::EsmeRok, Pdu::UnbindResp),
            CommandId::AlertNotification => return Ok(()),
            _ => (CommandStatus::EsmeRinvcmdid, Pdu::GenericNack),
        };
        self.write(Command::new(status, request.sequence_number(), pdu)).await?;
        if request.id() == CommandId::Unbind {
            Err("the SMSC has unbound".to_owned())
        } else {
            Ok(())
        }
    }

    fn take_response(
        &mut self,
        transceiver: &Transceiver,
        response: &Command,
    ) -> Result<(), String> {
        let Some((_, job)) = self.open.remove(&response.sequence_number()) else { return Ok(()) };
        let link = &transceiver.link;
        match (job, response.status(), response.pdu()) {
            // A full queue may be one handset's, and so is left to the outbox's back-off.
            (Some(mut job), status @ CommandStatus::EsmeRthrottled, _) => {
                self.next_submit = Instant::now() + THROTTLE_PAUSE;
                if std::mem::replace(&mut job.was_throttled, true) {
                    job.answer.send(Err(status)).ok();
                } else {
                    self.throttled.push_back(job);
                }
            }
            (Some(job), CommandStatus::EsmeRok, Some(Pdu::SubmitSmResp(accepted))) => {
                drop(job.answer.send(Ok(accepted.message_id().as_str().to_owned())))
            }
            (Some(job), status, _) => drop(job.answer.send(Err(status))),
            (None, ..) if link.is_bound() => {}
            (None, CommandStatus::EsmeRok, _) => {
                tracing::info!("bound to the SMSC");
                link.is_bound.store(true, Ordering::Relaxed);
                transceiver.metrics.smsc_bound.set(1);
                transceiver.outbox.wake(BearerKind::Sms);
            }
            (None, status, _) => return Err(format!("the SMSC refuses the bind: {status:?}")),
        }
        Ok(())
    }
}
