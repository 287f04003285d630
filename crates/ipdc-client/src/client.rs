use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};

use futures_util::Stream;
use ipdc_net::{Datagram, Interface, LinkEvent, LinkReceiver, Now};
use ipdc_receiver::{Config, Event, EventKind, Receiver, Snapshot};
use tokio::sync::{Notify, mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::http::ServerTime;
use crate::redelivery::Redelivery;
use crate::{AllowedHost, Error, Smartcard, Subscription, Url, always_on, aoi, interaction};

/// Events that may wait for the application. Beyond that the sockets are not read.
const QUEUE: usize = 1024;

/// The settings of a [`Client`].
#[derive(Debug, Default)]
#[must_use]
pub struct Builder {
    config: Config,
    interface: Option<Interface>,
    transport_stream: Option<ipdc_net::TransportStreamInput>,
    smartcard: Option<Smartcard>,
    snapshot: Option<Snapshot>,
    interaction: interaction::Settings,
    simplepush: Option<Url>,
    aoi: Option<aoi::Agent>,
}

impl Builder {
    /// What to listen to and let through.
    pub fn config(self, config: Config) -> Self {
        Self { config, ..self }
    }

    /// The interface to join groups on. Default: loopback.
    pub fn interface(self, interface: Interface) -> Self {
        Self { interface: Some(interface), ..self }
    }

    /// Takes the broadcast from a DVB-H transport stream, and joins no groups.
    #[cfg(feature = "link")]
    pub fn transport_stream(self, input: ipdc_net::TransportStreamInput) -> Self {
        Self { transport_stream: Some(input), ..self }
    }

    /// Where to post smartcard messages. Default: they are discarded.
    pub fn smartcard(self, smartcard: Smartcard) -> Self {
        Self { smartcard: Some(smartcard), ..self }
    }

    /// Goes on from where an earlier run was, as [`Receiver::restore`] does.
    pub fn restore(self, snapshot: Snapshot) -> Self {
        Self { snapshot: Some(snapshot), ..self }
    }

    /// Polls this URL until a broadcast is heard, and whenever that has been quiet for 5 seconds.
    pub fn poll(mut self, url: Url) -> Self {
        self.interaction.hosts.extend(AllowedHost::of(&url));
        self.interaction.urls.push(url);
        self
    }

    /// Registers for pushes, and keeps that up.
    pub fn subscribe(mut self, subscription: Subscription) -> Self {
        self.interaction.hosts.extend(subscription.url.as_ref().and_then(AllowedHost::of));
        self.interaction.subscription = Some(subscription);
        self
    }

    /// Also takes the service's first channel from its SimplePush socket, such as `wss://HOST/simplepush`.
    pub fn simplepush(self, url: Url) -> Self {
        Self { simplepush: Some(url), ..self }
    }

    /// Also takes that channel through an AOI client, which other applications may share.
    pub fn aoi(self, agent: aoi::Agent) -> Self {
        Self { aoi: Some(agent), ..self }
    }

    /// Lets it register, poll, and ask for file repair, where the broadcast names this host. Default: nowhere.
    pub fn allow_host(mut self, host: AllowedHost) -> Self {
        self.interaction.hosts.push(host);
        self
    }

    /// The bearer token to register with, where the operator asks for one.
    pub fn registration_secret(mut self, secret: impl Into<String>) -> Self {
        self.interaction.secret = Some(secret.into());
        self
    }

    /// Starts receiving, on tasks of the current tokio runtime that end when the client is dropped.
    ///
    /// If the link drops or a later join fails, the stream has one [`Error::Network`], and the
    /// client keeps trying. It logs its recovery through `tracing`.
    ///
    /// # Errors
    /// If the first groups cannot be joined, or the socket for pushes cannot be opened.
    pub fn start(self) -> Result<Client, Error> {
        let config = if self.smartcard.is_some() { self.config.smartcard() } else { self.config };
        let mut receiver = match self.snapshot {
            Some(snapshot) => Receiver::restore(config, ipdc_net::now(), snapshot),
            None => Receiver::new(config, ipdc_net::now()),
        };
        let mut sockets = LinkReceiver::new(self.interface.map_or_else(Interface::loopback, Ok)?);
        let first: Vec<Event> = std::iter::from_fn(|| receiver.poll_event()).collect();
        let joins = self.transport_stream.is_none();
        first.iter().filter(|_| joins).try_for_each(|event| follow(&mut sockets, event))?;

        let (events, queue) = mpsc::channel(QUEUE);
        let (changed, discovered, last_heard) = Default::default();
        let core = Arc::new(Core {
            receiver: Mutex::new(receiver),
            changed,
            discovered,
            last_heard,
            redelivery: watch::Sender::new(()),
            events,
        });
        let mut tasks = JoinSet::new();
        let (inbox, listener) = self
            .interaction
            .subscription
            .as_ref()
            .map(|each| each.open(core.clone()))
            .transpose()?
            .unzip();
        tasks.extend(listener);
        let secret = self.interaction.secret.clone();
        tasks
            .extend(self.simplepush.map(|url| always_on::by_simplepush(core.clone(), url, secret)));
        tasks.extend(self.aoi.map(|agent| always_on::by_aoi(core.clone(), agent)));
        tasks.spawn(interaction::run(core.clone(), self.interaction, inbox));
        let smartcard = self.smartcard.map(|smartcard| {
            let (posts, queue) = mpsc::channel(QUEUE);
            tasks.spawn(post_to_smartcard(core.clone(), smartcard, queue));
            posts
        });
        #[cfg(feature = "link")]
        if let Some(input) = self.transport_stream {
            tasks.spawn(crate::tuner::run(core.clone(), input));
        }
        tasks.spawn(drive(core.clone(), (sockets, joins), first, smartcard));
        Ok(Client { core, queue, _tasks: tasks })
    }
}

/// A running handset, and the [`Stream`] of what happens to it.
#[derive(Debug)]
pub struct Client {
    core: Arc<Core>,
    queue: mpsc::Receiver<Result<Event, Error>>,
    _tasks: JoinSet<()>,
}

impl Client {
    /// The default settings, to change and then start.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// The next event. Cancelling this loses none.
    pub async fn next(&mut self) -> Option<Result<Event, Error>> {
        self.queue.recv().await
    }

    /// How long ago the last packet of a channel came, or `None` if none has. Those of the bootstrap session do not count,
    /// and for a trusting receiver only a signed time does.
    pub fn silence(&self) -> Option<std::time::Duration> {
        self.core.last_heard().map(|time| time.elapsed())
    }

    /// Lends the receiver with the present time: to ask what it holds, to dismiss a message, or to
    /// set filters or the media clock. Leave its `poll_event` to the client.
    pub fn with_receiver<T>(&self, use_it: impl FnOnce(&mut Receiver, Now) -> T) -> T {
        self.core.change(use_it)
    }
}

impl Stream for Client {
    type Item = Result<Event, Error>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.queue.poll_recv(context)
    }
}

/// The one receiver that every bearer feeds.
#[derive(Debug)]
pub(crate) struct Core {
    receiver: Mutex<Receiver>,
    pub(crate) changed: Notify,
    /// The poll URLs may have changed.
    pub(crate) discovered: Notify,
    last_heard: Mutex<Option<Instant>>,
    /// Changes when the receiver asks for all current messages again.
    redelivery: watch::Sender<()>,
    events: mpsc::Sender<Result<Event, Error>>,
}

impl Core {
    pub(crate) fn with<T>(&self, use_it: impl FnOnce(&mut Receiver, Now) -> T) -> T {
        use_it(&mut self.receiver.lock().unwrap_or_else(PoisonError::into_inner), ipdc_net::now())
    }

    /// Like [`Self::with`], and has the events and timers that follow from it looked after.
    pub(crate) fn change<T>(&self, use_it: impl FnOnce(&mut Receiver, Now) -> T) -> T {
        let outcome = self.with(use_it);
        self.changed.notify_one();
        outcome
    }

    /// Has the receiver read what comes by poll or push against this clock.
    pub(crate) fn hear_server_time(&self, time: Option<&ServerTime>) {
        let Some(time) = time else { return };
        self.change(|receiver, now| {
            receiver.handle_server_time(now, time.at(now));
            if let Some(signed) = time.signed(now) {
                receiver.handle_signed_time(now, signed);
            }
        });
    }

    pub(crate) fn redelivery(&self) -> Redelivery {
        Redelivery::new(self.redelivery.subscribe())
    }

    /// When a channel was last heard. The bootstrap session alone brings no alert.
    pub(crate) fn last_heard(&self) -> Option<Instant> {
        *self.last_heard.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `take` gives the receiver what has come by broadcast, and says whether any of it is of a channel.
    pub(crate) fn hear(&self, take: impl FnOnce(&mut Receiver, Now) -> bool) {
        self.with(|receiver, now| {
            let signed_time = receiver.signed_time();
            let mut is_of_channel = take(receiver, now);
            // A forger's packets must not keep a trusting handset from polling.
            if receiver.is_trusting() {
                is_of_channel = receiver.signed_time() != signed_time;
            }
            if is_of_channel {
                *self.last_heard.lock().unwrap_or_else(PoisonError::into_inner) =
                    Some(Instant::now());
            }
        });
    }

    fn hear_datagram(&self, datagram: Datagram<'_>) {
        self.hear(|receiver, now| {
            receiver.handle_datagram(now, datagram);
            !receiver.is_bootstrap(datagram.destination)
        });
    }

    pub(crate) async fn report(&self, outcome: Result<Event, Error>) {
        // It fails only when the client is gone, and this task is about to go with it.
        self.events.send(outcome).await.ok();
    }
}

fn follow(sockets: &mut LinkReceiver, event: &Event) -> Result<(), ipdc_net::Error> {
    match event.kind {
        EventKind::Join(group) => sockets.join(group)?,
        EventKind::Leave(group) => sockets.leave(group),
        _ => {}
    }
    Ok(())
}

async fn drive(
    core: Arc<Core>,
    (mut sockets, joins): (LinkReceiver, bool),
    mut events: Vec<Event>,
    smartcard: Option<mpsc::Sender<Event>>,
) {
    loop {
        let deadline = core.with(|receiver, _| {
            events.extend(std::iter::from_fn(|| receiver.poll_event()));
            if receiver.take_redelivery_request() {
                core.redelivery.send_replace(());
            }
            receiver.poll_timeout()
        });
        for event in events.drain(..) {
            if joins && let Err(error) = follow(&mut sockets, &event) {
                core.report(Err(error.into())).await;
            }
            if matches!(
                event.kind,
                EventKind::Discovered(_) | EventKind::Join(_) | EventKind::Leave(_)
            ) {
                core.discovered.notify_one();
            }
            match (&event.kind, &smartcard) {
                // A card that hangs must not hold up the alerts.
                (EventKind::Smartcard(_), Some(posts)) if posts.try_send(event.clone()).is_ok() => {
                }
                _ => core.report(Ok(event)).await,
            }
        }
        tokio::select! {
            change = sockets.receive_from(|_, datagram| core.hear_datagram(datagram)) => match change {
                Some(LinkEvent::Down(error)) => core.report(Err(error.into())).await,
                Some(LinkEvent::Up) => tracing::info!("the link is back"),
                Some(LinkEvent::Joined(group)) => tracing::info!("joined {group} after all"),
                _ => {}
            },
            () = ipdc_net::sleep_until(deadline) => core.with(|receiver, now| receiver.handle_timeout(now)),
            () = core.changed.notified() => {}
        }
    }
}

async fn post_to_smartcard(
    core: Arc<Core>,
    smartcard: Smartcard,
    mut queue: mpsc::Receiver<Event>,
) {
    while let Some(event) = queue.recv().await {
        if let EventKind::Smartcard(message) = &event.kind {
            let posted = smartcard.post(message).await;
            core.report(posted.map(|()| event)).await;
        }
    }
}
