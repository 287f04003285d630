//! DVB push delivery (6.2.3.3.3): stays registered, and takes what is pushed.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ipdc_net::BackOff;
use ipdc_notify::interaction::{DeliveryMode, MessageList, Registration};
use ipdc_push::{Application, Push};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};
use url::Url;

use super::poll::Poller;
use crate::Error;
use crate::client::Core;
use crate::pushes::{Pushes, bind_udp};

const SHORTEST: Duration = Duration::from_secs(1);
/// A push may be lost, so it asks for a list at least this often, as it renews.
const LONGEST_TERM: Duration = Duration::from_secs(3600);
const QUEUE: usize = 64;

/// A wish to be pushed to.
#[derive(Debug, Clone)]
#[must_use]
pub struct Subscription {
    listen: SocketAddr,
    number: Option<String>,
    mode: DeliveryMode,
    pub(crate) url: Option<Url>,
}

impl Subscription {
    /// WSP over UDP to this address, which must be the one by which the server reaches the handset.
    pub const fn by_udp(listen: SocketAddr) -> Self {
        Self { listen, number: None, mode: DeliveryMode::Mixed, url: None }
    }

    /// WSP over SMS to `number`, such as `+15550100`. The modem's driver is to pass on each short
    /// message's user data, its header included, as one datagram to `listen`.
    pub fn by_sms(number: impl Into<String>, listen: SocketAddr) -> Self {
        Self { number: Some(number.into()), ..Self::by_udp(listen) }
    }

    /// Whether messages are pushed, or lists of them. Default: whichever fits.
    pub fn mode(self, mode: DeliveryMode) -> Self {
        Self { mode, ..self }
    }

    /// Where to register. Default: where the broadcast says, if that host is allowed.
    pub fn url(self, url: Url) -> Self {
        Self { url: Some(url), ..self }
    }

    /// Opens its socket.
    pub(crate) fn open(
        &self,
        core: Arc<Core>,
    ) -> Result<(Inbox, impl Future<Output = ()> + use<>), Error> {
        let (socket, address) = bind_udp(self.listen)?;
        let wish = Registration::new(
            self.mode,
            self.number.clone().unwrap_or_else(|| format!("udp://{address}")),
        );
        let (lists, queue) = mpsc::channel(QUEUE);
        Ok((
            Inbox { wish, lists: queue.into() },
            listen(core, Pushes::new(socket, self.number.is_some()), lists),
        ))
    }
}

/// What to register as, and the pushed lists, which wait for a server to fetch from.
#[derive(Debug)]
pub(crate) struct Inbox {
    wish: Registration,
    lists: tokio::sync::Mutex<mpsc::Receiver<Vec<u8>>>,
}

/// Messages go straight to the receiver, and so wait for no server.
async fn listen(core: Arc<Core>, mut pushes: Pushes, lists: mpsc::Sender<Vec<u8>>) {
    let limits = core.with(|receiver, _| *receiver.limits());
    let take = |push: Push| {
        if push.application == Application::DVB_NOTIFICATION {
            let body = push.content(&limits)?;
            if MessageList::MEDIA_TYPE.matches(push.content_type.as_str()) {
                lists.try_send(body.into()).ok();
            } else {
                core.change(|receiver, now| receiver.handle_message(now, &push.content_type, body));
            }
        }
        Ok(())
    };
    loop {
        if let Err(error) = pushes.next().await.and_then(take) {
            core.report(Err(Error::Push(error.to_string()))).await;
        }
    }
}

/// After each registration, and after any failure, it also asks for what it may have missed.
pub(super) async fn stay_registered(core: Arc<Core>, mut poller: Poller, inbox: Arc<Inbox>) {
    let (mut lists, mut renewal, mut back_off) =
        (inbox.lists.lock().await, Instant::now(), BackOff::default());
    poller.wish = inbox.wish.clone();
    let mut redelivery = core.redelivery();
    loop {
        let list = tokio::select! {
            list = timeout_at(renewal, lists.recv()) => list.ok().flatten(),
            () = redelivery.due() => {
                poller.start_afresh();
                None
            }
        };
        let is_renewal = list.is_none();
        let outcome = match list {
            None => renew(&mut poller)
                .await
                .map(|term| (renewal, back_off) = (Instant::now() + term, BackOff::default())),
            Some(list) => match poller.take_pushed_list(list).await {
                // A full queue may have dropped one.
                Ok(()) if lists.len() + 1 >= QUEUE => poller.poll().await.map(drop),
                taken => taken,
            },
        };
        if let Err(error) = outcome {
            if back_off.is_fresh() {
                core.report(Err(error)).await;
            }
            let retry = Instant::now() + back_off.next_pause();
            // Lists that keep failing must not put off a renewal that is still to come.
            renewal = if is_renewal { retry } else { renewal.min(retry) };
        }
    }
}

/// Returns when to do so again: at half time.
async fn renew(poller: &mut Poller) -> Result<Duration, Error> {
    let term = poller.register().await?;
    poller.poll().await?;
    Ok(term.map_or(LONGEST_TERM, |term| term / 2).clamp(SHORTEST, LONGEST_TERM))
}
