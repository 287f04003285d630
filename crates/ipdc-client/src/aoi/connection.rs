//! AOI-1: the client's own connection, which it makes again after a failure, a wake-up or a command.

use std::sync::Arc;
use std::time::Duration;

use ipdc_net::BackOff;
use ipdc_push::Members;
use ipdc_push::aoi::{Channel, ChannelType, Frame, Operation, Reply};
use ipdc_wire::text::excerpt;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use url::Url;

use super::inbox::{Inbox, Sender};
use crate::Error;
use crate::websocket::{ANSWER_TIMEOUT, WebSocket};

/// The maintenance time of a server that names none (8.1.3).
const MAINTENANCE: Duration = Duration::from_secs(540);

const PROBE: Duration = Duration::from_secs(2);

pub(super) type Commands = mpsc::UnboundedSender<Command>;

#[derive(Debug)]
pub(super) struct Command {
    pub(super) operation: Operation,
    pub(super) params: Members,
    /// Gets the notifications of the token in the reply.
    pub(super) subscriber: Option<Sender>,
    pub(super) answer: oneshot::Sender<Result<Reply, Error>>,
}

#[derive(Debug)]
pub(super) struct Settings {
    pub(super) url: Url,
    pub(super) secret: Option<String>,
    pub(super) registration: Members,
    pub(super) channels: Vec<Channel>,
    pub(super) keep_alive: Option<Duration>,
}

/// Why a connection has ended.
enum End {
    /// The server will come by another channel. It wants to hear from the client within this time.
    Asleep(Duration),
    Deregistered,
    Failed(Error),
}

impl From<Error> for End {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(super) async fn run(
    settings: Settings,
    inbox: Arc<Inbox>,
    mut commands: mpsc::UnboundedReceiver<Command>,
) {
    let (mut back_off, mut next) = (BackOff::default(), None);
    loop {
        let converse = async {
            let mut connection = Connection::open(&settings, &inbox).await?;
            back_off.reset();
            connection.serve(&mut next, &mut commands).await
        };
        let Err(end) = converse.await;
        let pause = match end {
            End::Deregistered => return inbox.state().become_client(None),
            End::Asleep(_) if next.is_some() => continue,
            End::Asleep(term) => term,
            End::Failed(error) => {
                inbox.state().is_served = false;
                let waiting =
                    next.take().into_iter().chain(std::iter::from_fn(|| commands.try_recv().ok()));
                waiting.for_each(|command| drop(command.answer.send(Err(error.clone()))));
                back_off.next_pause()
            }
        };
        tokio::select! {
            () = sleep(pause) => {}
            () = inbox.woken.notified() => {}
            command = commands.recv() => next = command,
        }
    }
}

struct Connection<'a> {
    settings: &'a Settings,
    inbox: &'a Inbox,
    socket: WebSocket,
    last_call: u64,
    maintenance: Duration,
}

impl<'a> Connection<'a> {
    async fn open(settings: &'a Settings, inbox: &'a Inbox) -> Result<Self, End> {
        let socket = WebSocket::connect(&settings.url, "aoi", settings.secret.as_deref()).await?;
        *inbox.server_time() = socket.server_time.clone();
        let mut this = Self { settings, inbox, socket, last_call: 0, maintenance: Duration::ZERO };
        let mut reply = this.call(Operation::RegisterClient, settings.registration.clone()).await?;
        // The SIM is another than that of this client ID (8.1.1.1).
        if reply.code == 409 {
            inbox.state().client_id = None;
            reply = this.call(Operation::RegisterClient, settings.registration.clone()).await?;
        }
        let id = this.successful(reply)?.members.text("clientID");
        inbox.state().become_client(id);

        reply =
            this.call(Operation::ActivateChannel, Channel::emit_all(&settings.channels)).await?;
        if reply.code == 403 {
            let own = Channel::emit_all(&[Channel::new(ChannelType::Tcp)]);
            reply = this.call(Operation::ActivateChannel, own).await?;
        }
        this.successful(reply)?;
        this.maintain().await?;
        let mut state = inbox.state();
        (state.is_served, state.connections) = (true, state.connections + 1);
        Ok(this)
    }

    fn successful(&self, reply: Reply) -> Result<Reply, Error> {
        if reply.is_success() {
            return Ok(reply);
        }
        Err(Error::Refused {
            url: self.settings.url.to_string(),
            code: reply.code,
            cause: excerpt(&reply.description),
        })
    }

    async fn maintain(&mut self) -> Result<(), End> {
        let asked = self.settings.keep_alive;
        let params = Members::default().with("maintenanceTime", asked.map(|time| time.as_secs()));
        let reply = self.call(Operation::MaintainChannel, params).await?;
        let given = self
            .successful(reply)?
            .members
            .parsed::<u32>("maintenanceTime", "seconds")
            .unwrap_or_default();
        let given = given.map(|seconds| Duration::from_secs(seconds.into()));
        self.maintenance = given.or(asked).unwrap_or(MAINTENANCE).max(Duration::from_secs(1));
        Ok(())
    }

    /// A command stays in `next` until it is answered, so that one cut short by sleep is made again.
    async fn serve(
        &mut self,
        next: &mut Option<Command>,
        commands: &mut mpsc::UnboundedReceiver<Command>,
    ) -> Result<std::convert::Infallible, End> {
        let mut maintained = Instant::now();
        loop {
            if let Some(Command { operation, params, .. }) = next {
                let reply = self.call(*operation, params.clone()).await?;
                next.take().map_or(Ok(()), |command| self.conclude(command, reply))?;
            }
            tokio::select! {
                text = self.socket.next() => drop(self.hear(text?).await?),
                Some(command) = commands.recv() => *next = Some(command),
                // A wake-up says that this connection may be dead.
                () = self.inbox.woken.notified() => {
                    timeout(PROBE, self.maintain()).await.map_err(|_| End::Asleep(Duration::ZERO))??;
                }
                () = sleep_until(maintained + self.maintenance) => {
                    self.maintain().await?;
                    maintained = Instant::now();
                }
            }
        }
    }

    fn conclude(
        &self,
        Command { operation, subscriber, answer, .. }: Command,
        mut reply: Reply,
    ) -> Result<(), End> {
        if let Some((token, sender)) = reply.members.text("clientAppToken").zip(subscriber)
            && !self.inbox.state().subscribe(token, sender)
        {
            reply = Reply::new(409, "this client has an application with that token already");
        }
        let is_last = operation == Operation::DeregisterClient && reply.is_success();
        answer.send(self.successful(reply)).ok();
        if is_last { Err(End::Deregistered) } else { Ok(()) }
    }

    async fn call(&mut self, operation: Operation, params: Members) -> Result<Reply, End> {
        self.last_call += 1;
        let (id, client) = (self.last_call, self.inbox.state().client_id.clone());
        self.socket
            .send(Frame::Request(Some(id.into()), operation, params.with("clientID", client)))
            .await?;
        loop {
            let text = timeout(ANSWER_TIMEOUT, self.socket.next())
                .await
                .map_err(|_| self.socket.silent())?;
            if let Some(Frame::Response(answered, reply)) = self.hear(text?).await?
                && answered == id
            {
                return Ok(reply);
            }
        }
    }

    /// Answers the server's request, or returns its response.
    async fn hear(&mut self, text: Option<String>) -> Result<Option<Frame>, End> {
        match Frame::parse(&text.ok_or(End::Asleep(self.maintenance))?) {
            response @ Frame::Response(..) => return Ok(Some(response)),
            request => {
                if let Some(response) = self.inbox.take(request) {
                    self.socket.send(response).await?;
                }
            }
        }
        Ok(None)
    }
}
