//! One handset's connection, whatever its protocol.
//!
//! Each is a task that waits only for its own socket, so one that is never read delays nobody: a
//! write that blocks, or a ping that is not answered, ends it after `server.timeout`.

mod dialect;
mod pending;
mod timers;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::OptionFuture;
use futures_util::{SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::CloseFrame;
use tokio_tungstenite::tungstenite::{self, Message};

pub(crate) use self::dialect::{Dialect, Mark, Outgoing, OutgoingMessage};
use self::pending::Pending;
pub(crate) use self::pending::Ticket;
use super::Devices;
use super::feeds::Feeds;
use super::hub::{Presence, Waker};
use crate::model::delivery::Ending;
use crate::model::device::{Device, Subscription};
use crate::model::error::Error;
use crate::model::ids::{DeviceId, Sequence};
use crate::model::lane::Lane;
use crate::store::outbox::unicast;

/// The payloads that go in one message, unless one alone is more.
const BATCH_BYTES: usize = 16 << 10;
/// The pause after the store has failed, and the wait for the answer to a close.
const MOMENT: Duration = Duration::from_secs(1);

/// For a read of the unicast queue, during which no feed item goes out.
const STORE_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) type Socket = WebSocketStream<TokioIo<Upgraded>>;

/// Why a link ends.
#[derive(Debug, Clone, Copy)]
enum End {
    Gone,
    Close(u16, &'static str),
}

impl End {
    const NO_STORE: Self = Self::Close(1013, "this node has lost its store");
}

impl From<tungstenite::Error> for End {
    fn from(error: tungstenite::Error) -> Self {
        match error {
            tungstenite::Error::Capacity(_) => Self::Close(1009, "a message may have 64 KiB"),
            _ => Self::Gone,
        }
    }
}

enum Event {
    Received(Option<Result<Message, tungstenite::Error>>),
    Woken,
    News,
    Time,
    Stop,
}

/// A link's device, once that has said who it is.
#[derive(Debug)]
struct Attachment {
    id: DeviceId,
    waker: Arc<Waker>,
    presence: Presence,
    feeds: Feeds,
    pending: Pending,
    may_sleep: bool,
    /// Whether the mailbox may hold what has not been read.
    has_unicast: bool,
    has_more_unicast: bool,
}

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) devices: Arc<Devices>,
    /// How often the clock had jumped when the handshake told the handset the time.
    clock_steps: u32,
    socket: Socket,
    attachment: Option<Attachment>,
    news: [watch::Receiver<Sequence>; 2],
    last_heard: Instant,
    /// When a message last went either way, pings apart.
    last_used: Instant,
    pinged: Option<Instant>,
    resend_at: Option<Instant>,
}

impl Link {
    pub(crate) fn new(devices: Arc<Devices>, socket: Socket) -> Self {
        let (news, now) =
            (Lane::ALL.map(|lane| devices.messages.cache().watch(lane)), Instant::now());
        let (last_heard, last_used) = (now, now);
        Self {
            clock_steps: devices.messages.clock_step_count(),
            devices,
            socket,
            attachment: None,
            news,
            last_heard,
            last_used,
            pinged: None,
            resend_at: None,
        }
    }

    /// The device that is being delivered to.
    pub(crate) fn device(&self) -> Option<DeviceId> {
        self.attachment.as_ref().map(|attachment| attachment.id)
    }

    /// Delivers to `device` from now on, or takes in what has changed about it.
    pub(crate) fn attach(&mut self, device: &Device, subscriptions: &[Subscription]) {
        if self.device() != Some(device.id) {
            self.unseat();
            let arrived = self.devices.clock.now();
            let presence = Presence { arrived, cursor: device.cursor.clone(), is_online: true };
            let (waker, presence) = self.devices.hub.arrive(device.id, presence);
            self.attachment = Some(Attachment {
                id: device.id,
                waker,
                feeds: Feeds::of(subscriptions),
                pending: Pending::after(&presence.cursor),
                presence,
                may_sleep: false,
                has_unicast: false,
                has_more_unicast: false,
            });
        }
        self.attachment.iter_mut().for_each(|attachment| attachment.may_sleep = device.may_sleep());
        self.follow(subscriptions);
    }

    /// Takes in the device's subscriptions as they are now.
    pub(crate) fn follow(&mut self, subscriptions: &[Subscription]) {
        let Some(attachment) = &mut self.attachment else { return };
        let feeds = Feeds::of(subscriptions);
        if feeds.add_to(&attachment.feeds) {
            attachment.pending.start_over();
        }
        attachment.feeds = feeds;
    }

    pub(crate) fn unseat(&mut self) {
        if let Some(Attachment { id, waker, presence, pending, .. }) = self.attachment.take() {
            let presence = Presence { cursor: pending.cursor(), is_online: false, ..presence };
            self.devices.hub.note(id, &waker, presence);
        }
    }

    /// What was sent under such a mark, and is still open.
    pub(crate) fn marked(&self, is_meant: impl Fn(&Mark) -> bool) -> Vec<Ticket> {
        self.attachment
            .as_ref()
            .map(|attachment| attachment.pending.marked(is_meant))
            .unwrap_or_default()
    }

    /// Ends these. If the store fails they stay open, and are sent again in their time.
    pub(crate) async fn settle(&mut self, tickets: &[Ticket], ending: Ending) -> Result<(), Error> {
        let Some(attachment) = &mut self.attachment else { return Ok(()) };
        let unicast = tickets.iter().filter_map(|each| each.unicast());
        self.devices.outbox.end_deliveries(unicast.collect(), ending).await?;
        self.devices.metrics.acknowledged.inc_by(tickets.len() as u64);
        if matches!(ending, Ending::Delivered) {
            for (_, sequence) in tickets.iter().filter_map(|ticket| ticket.feed_item()) {
                self.devices
                    .metrics
                    .reach
                    .count(sequence, |reach| reach.connections_acknowledged += 1);
            }
        }
        attachment.pending.close(tickets);
        self.go_on();
        Ok(())
    }

    /// The handset has answered, so the next of its deliveries may follow.
    pub(crate) fn go_on(&mut self) {
        self.attachment
            .iter_mut()
            .for_each(|attachment| attachment.has_unicast |= attachment.has_more_unicast);
    }

    /// Sends these again at once.
    pub(crate) fn repeat(&mut self, tickets: &[Ticket]) {
        if let Some(attachment) = self.attachment.as_mut().filter(|_| !tickets.is_empty()) {
            attachment.pending.reopen(tickets);
            attachment.has_unicast |= tickets.iter().any(|ticket| ticket.unicast().is_some());
        }
    }

    pub(crate) async fn run(mut self: Box<Self>, mut dialect: impl Dialect) {
        // All but the waiting is boxed, so that an idle link does not carry room for it.
        let end = loop {
            let event = self.next_event().await;
            if let Err(end) = Box::pin(self.step(&mut dialect, event)).await {
                break end;
            }
        };
        self.unseat();
        if let End::Close(code, reason) = end {
            let close = async {
                self.socket
                    .close(Some(CloseFrame { code: code.into(), reason: reason.into() }))
                    .await
                    .ok();
                while let Some(Ok(_)) = self.socket.next().await {}
            };
            Box::pin(timeout(MOMENT, close)).await.ok();
        }
    }

    async fn next_event(&mut self) -> Event {
        let (deadline, attachment, [urgent, ordinary]) =
            (self.deadline(), &self.attachment, &mut self.news);
        let follows =
            |lane| attachment.as_ref().is_some_and(|attachment| attachment.feeds.follow(lane));
        tokio::select! {
            message = self.socket.next() => Event::Received(message),
            Some(()) = OptionFuture::from(attachment.as_ref().map(|attachment| attachment.waker.wake.notified())) => Event::Woken,
            _ = urgent.changed(), if follows(Lane::Urgent) => Event::News,
            _ = ordinary.changed(), if follows(Lane::Ordinary) => Event::News,
            () = sleep_until(deadline) => Event::Time,
            () = self.devices.stopping.cancelled() => Event::Stop,
        }
    }

    async fn step(&mut self, dialect: &mut impl Dialect, event: Event) -> Result<(), End> {
        if self.clock_steps != self.devices.messages.clock_step_count() {
            return Err(End::Close(1012, "the service's clock has been set"));
        }
        match event {
            Event::Received(message) => {
                (self.last_heard, self.pinged) = (Instant::now(), None);
                match message.ok_or(End::Gone)?? {
                    Message::Text(text) => {
                        self.last_used = self.last_heard;
                        let answer = timeout(
                            self.devices.settings.tables.server.timeout,
                            dialect.hear(self, &text),
                        );
                        if let Some(answer) = answer.await.or(Err(End::NO_STORE))? {
                            self.socket.send(answer.into()).await?;
                        }
                    }
                    Message::Binary(_) => return Err(End::Close(1003, "messages are text")),
                    // Or the pongs of a client that pings and never reads would pile up.
                    _ => return Ok(self.socket.flush().await?),
                }
            }
            Event::Woken if self.devices.messages.is_cut_off() => return Err(End::NO_STORE),
            Event::Woken => match &mut self.attachment {
                Some(attachment) if attachment.waker.is_replaced.load(Ordering::Relaxed) => {
                    return Err(End::Close(1000, "the device has a newer connection"));
                }
                attachment => {
                    attachment.iter_mut().for_each(|attachment| attachment.has_unicast = true)
                }
            },
            Event::News => {}
            Event::Time => self.look_at_the_time(dialect).await?,
            Event::Stop => return Err(End::Close(1001, "the service is stopping")),
        }
        self.deliver(dialect).await
    }

    /// Sends whatever is due, the broadcast feed first: it needs no store.
    async fn deliver(&mut self, dialect: &mut impl Dialect) -> Result<(), End> {
        let (devices, now) = (self.devices.clone(), self.devices.clock.now());
        let settings = &devices.settings.tables.always_on;
        let Some(attachment) = &mut self.attachment else { return Ok(()) };
        devices.messages.try_to_be_current().await;
        let mut items = attachment.pending.feed_items(&devices, &attachment.feeds, now);
        let (mut has_sent, firsts) = (!items.is_empty(), attachment.pending.first_sendings(&items));
        send(&mut self.socket, dialect, &mut attachment.pending, items).await?;
        for sequence in firsts {
            devices.metrics.reach.count(sequence, |reach| reach.connections_delivered += 1);
        }
        if attachment.has_unicast
            && let Some(open) = attachment.pending.open_unicast()
            && let Ok(Ok(unicast_queue)) =
                timeout(STORE_TIMEOUT, devices.store.unicast_queue(attachment.id, &open)).await
        {
            (attachment.has_unicast, attachment.has_more_unicast) =
                (false, unicast_queue.len() == unicast::WINDOW);
            items = attachment.pending.take_unicast(unicast_queue);
            has_sent |= !items.is_empty();
            send(&mut self.socket, dialect, &mut attachment.pending, items).await?;
        }

        if has_sent {
            self.last_used = Instant::now();
        }
        self.resend_at = match self.resend_at {
            _ if attachment.has_unicast && !attachment.pending.awaits_an_answer() => {
                Some(Instant::now() + MOMENT)
            }
            _ if !attachment.pending.awaits_an_answer() => None,
            earlier => earlier.or(Some(Instant::now() + settings.resend)),
        };
        // A device that stays connected must not look as if it had stayed away.
        let is_stale = now.since(attachment.presence.arrived) > settings.keep / 4;
        let cursor = attachment.pending.cursor();
        if is_stale || cursor != attachment.presence.cursor {
            attachment.presence.arrived = if is_stale { now } else { attachment.presence.arrived };
            attachment.presence.cursor = cursor;
            devices.hub.note(attachment.id, &attachment.waker, attachment.presence.clone());
        }
        Ok(())
    }
}

async fn send(
    socket: &mut Socket,
    dialect: &mut impl Dialect,
    pending: &mut Pending,
    mut items: Vec<Outgoing>,
) -> Result<(), End> {
    while !items.is_empty() {
        let sizes = items.iter().scan(0, |sum, item| {
            *sum += item.label.len() + item.payload.size();
            Some(*sum)
        });
        let count = sizes.take_while(|&sum| sum <= BATCH_BYTES).count().max(1);
        for OutgoingMessage { text, marks } in dialect.wrap(items.drain(..count).collect()) {
            marks.into_iter().for_each(|(ticket, mark)| pending.sent(ticket, mark));
            socket.send(text.into()).await?;
        }
    }
    Ok(())
}
