//! Feeds the receiver from the service's `dvb` feed, by SimplePush or by AOI.

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_net::BackOff;
use ipdc_push::Members;
use ipdc_push::aoi::DVB;
use ipdc_push::simplepush::{self, Update, message};
use ipdc_receiver::MediaType;
use tokio::time::{sleep, timeout};
use url::Url;

use crate::Error;
use crate::aoi::Agent;
use crate::client::Core;
use crate::redelivery::Redelivery;
use crate::websocket::{ANSWER_TIMEOUT, WebSocket};

/// Less than the time after which the usual NAT forgets a connection.
const KEEP_ALIVE: Duration = Duration::from_secs(240);

async fn take(core: &Core, digits: Option<String>) {
    match BASE64_STANDARD.decode(digits.unwrap_or_default()) {
        Ok(container) => core
            .change(|receiver, now| receiver.handle_message(now, &MediaType::CONTAINER, container)),
        Err(error) => core.report(Err(Error::Push(error.to_string()))).await,
    }
}

async fn pause_after(core: &Core, error: Error, back_off: &mut BackOff) {
    if back_off.is_fresh() {
        core.report(Err(error)).await;
    }
    sleep(back_off.next_pause()).await;
}

pub(crate) async fn by_aoi(core: Arc<Core>, agent: Agent) {
    let (mut back_off, mut redelivery) = (BackOff::default(), core.redelivery());
    loop {
        match agent.register(DVB, None).await {
            Ok(mut feed) => {
                back_off.reset();
                core.hear_server_time(agent.server_time().as_ref());
                loop {
                    let notification = tokio::select! {
                        notification = feed.next() => notification,
                        // A new subscription begins with all that is current.
                        () = redelivery.due() => break drop(feed.deregister().await),
                    };
                    let Some(notification) = notification else { break };
                    core.hear_server_time(agent.server_time().as_ref());
                    take(&core, notification.payload).await;
                }
            }
            Err(error) => pause_after(&core, error, &mut back_off).await,
        }
    }
}

pub(crate) async fn by_simplepush(core: Arc<Core>, url: Url, secret: Option<String>) {
    let (mut uaid, mut back_off) = (None, BackOff::default());
    let mut redelivery = core.redelivery();
    loop {
        let Err(error) =
            converse(&core, &url, secret.as_deref(), &mut uaid, (&mut back_off, &mut redelivery))
                .await;
        pause_after(&core, error, &mut back_off).await;
    }
}

async fn converse(
    core: &Core,
    url: &Url,
    secret: Option<&str>,
    uaid: &mut Option<String>,
    (back_off, redelivery): (&mut BackOff, &mut Redelivery),
) -> Result<std::convert::Infallible, Error> {
    let mut socket = WebSocket::connect(url, simplepush::SUBPROTOCOL, secret).await?;
    core.hear_server_time(socket.server_time.as_ref());
    socket.send(message("hello").with("uaid", uaid.clone()).with("channelIDs", vec![DVB])).await?;
    let mut is_answer_due = true;
    loop {
        let wait = if is_answer_due { ANSWER_TIMEOUT } else { KEEP_ALIVE };
        let next = tokio::select! {
                    next = timeout(wait, socket.next()) => next,
                    // A new subscription begins with all that is current.
                    () = redelivery.due(), if !is_answer_due => {
                        is_answer_due = true;
                        // Should the connection drop between the two, a new identity registers afresh.
        let kept = uaid.take();
                        for request in ["unregister", "register"] {
                            socket.send(message(request).with("channelID", DVB)).await?;
                        }
                        *uaid = kept;
                        continue;
                    }
                };
        let text = match next {
            Ok(next) => next?.ok_or_else(|| socket.silent())?,
            Err(_) if is_answer_due => return Err(socket.silent()),
            Err(_) => {
                is_answer_due = true;
                socket.send(Members::default()).await?;
                continue;
            }
        };
        is_answer_due = false;
        let members: Members = text.parse().map_err(|error| Error::server(url, error))?;
        if let Some(reason) = members.text("reason") {
            return Err(Error::server(url, ipdc_wire::text::excerpt(&reason)));
        }
        match members.text("messageType").as_deref() {
            Some("hello") if members.text("uaid") != *uaid => {
                (*uaid, is_answer_due) = (members.text("uaid"), true);
                socket.send(message("register").with("channelID", DVB)).await?;
            }
            Some("hello" | "register") => back_off.reset(),
            Some("desktopNotification") => {
                let mut updates =
                    Update::parse_all(&members).map_err(|error| Error::server(url, error))?;
                for update in &mut updates {
                    take(core, update.body.take()).await;
                }
                socket.send(Update::emit_all("ack", updates)).await?;
            }
            _ => {}
        }
    }
}
