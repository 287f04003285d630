//! The outbox's back ends. Each makes one attempt, and says how it went.

pub(crate) mod broadcast;
mod device;
pub(crate) mod direct;
pub(crate) mod http_client;
pub(crate) mod smpp;

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ipdc_headend::{Draft, Part};
use ipdc_push::pap::Code;
use ipdc_push::{sms, wsp};
use ipdc_wire::FormatError;
use tokio::net::UdpSocket;
use tokio::sync::{Notify, OnceCell};

use crate::devices::unicast;
use crate::frontend::interaction::push;
use crate::model::error::Error;
use crate::model::recipient::{BearerKind, Recipient};
use crate::model::settings::Tables;
use crate::outbox::{Claimed, Outcome};
use crate::publish::{Change, Submission};
use crate::server::service::Service;
use crate::store::messages::Author;

const MAX_DATAGRAM: usize = 65_507;
/// The longest that a push to a channel is active, and so on air.
const MAX_AIRTIME: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub(crate) struct Bearers {
    pub(crate) http: http_client::Http,
    pub(crate) smsc: smpp::SmscLink,
    /// For IPv4, and for IPv6.
    sockets: [OnceCell<UdpSocket>; 2],
    wakers: [Notify; BearerKind::ALL.len()],
}

impl Bearers {
    pub(crate) fn new(tables: &Tables) -> Result<Self, Error> {
        Ok(Self {
            http: http_client::Http::new(&tables.push)?,
            smsc: smpp::SmscLink::new(),
            sockets: Default::default(),
            wakers: Default::default(),
        })
    }

    /// Nothing is claimed for a bearer that is down, so it can still be cancelled or replaced.
    pub(crate) fn is_up(&self, bearer: BearerKind) -> bool {
        bearer != BearerKind::Sms || self.smsc.is_bound()
    }

    pub(crate) fn wake(&self, bearer: BearerKind) {
        self.wakers[bearer as usize].notify_one();
    }

    pub(crate) async fn woken(&self, bearer: BearerKind) {
        self.wakers[bearer as usize].notified().await;
    }

    async fn send_datagram(&self, pdu: &[u8], to: SocketAddr) -> std::io::Result<usize> {
        self.sockets[usize::from(to.is_ipv6())]
            .get_or_try_init(|| UdpSocket::bind(direct::any_address(to)))
            .await?
            .send_to(pdu, to)
            .await
    }
}

pub(crate) async fn deliver(service: &Arc<Service>, claimed: &Claimed) -> Outcome {
    let (bearers, tables) = (&service.bearers, &service.settings.tables);
    // Again, since the list may have changed while it was queued.
    if !tables.push.allow.has(&claimed.recipient) {
        return Outcome::undeliverable(Code::FORBIDDEN, "the recipient is not on the allow list");
    }
    // The same on every attempt, so that the segments of two attempts fit together.
    let reference = claimed.id.0 as u8;
    let pdu = || claimed.push.clone().compiled().map(|push| wsp::emit(reference, &push));
    let done = |()| Outcome::Delivered(None);
    let attempt = async {
        Ok(match &claimed.recipient {
            Recipient::Udp(address) => match pdu()? {
                pdu if pdu.len() > MAX_DATAGRAM => {
                    return Err(FormatError::over_limit("push", "datagram bytes", MAX_DATAGRAM));
                }
                pdu => bearers.send_datagram(&pdu, *address).await.map_or_else(
                    |error| Outcome::Retry(error.to_string()),
                    |_| Outcome::Delivered(None),
                ),
            },
            Recipient::Sms(number) => match &tables.smsc {
                Some(smsc) => {
                    bearers
                        .smsc
                        .send(
                            smsc,
                            claimed,
                            number,
                            sms::segment(&pdu()?, reference, smsc.max_segments)?,
                        )
                        .await
                }
                None => Outcome::undeliverable(Code::BEARER_NOT_AVAILABLE, "there is no SMSC"),
            },
            Recipient::Terminal(address) => bearers.http.push(*address, claimed).await,
            Recipient::Callback(url) => bearers.http.call_back(url, &claimed.push).await,
            Recipient::Channel(channel) => {
                of_store(broadcast(service, channel, claimed).await.map(done))?
            }
            Recipient::Registered(selection) => {
                of_store(push::fan_out(service, selection, claimed).await.map(done))?
            }
            Recipient::Audience(audience) => {
                of_store(unicast::fan_out(service, audience, claimed).await.map(done))?
            }
            Recipient::Device(id) => {
                let attempt =
                    tokio::time::timeout(device::TIMEOUT, device::attempt(service, *id, claimed));
                of_store(attempt.await.unwrap_or_else(|_| Err(Error::silent_store())))?
            }
        })
    };
    attempt.await.unwrap_or_else(|error: FormatError| {
        Outcome::undeliverable(Code::TRANSFORMATION_FAILURE, error)
    })
}

/// A store that has failed may work later; content that is wrong stays so.
fn of_store(attempt: Result<Outcome, Error>) -> Result<Outcome, FormatError> {
    match attempt {
        Ok(outcome) => Ok(outcome),
        Err(Error::Invalid(error)) => Err(error),
        Err(error) => Ok(Outcome::Retry(error.to_string())),
    }
}

/// Point-to-multipoint: the content becomes the payload of a message on a FLUTE channel.
async fn broadcast(service: &Arc<Service>, channel: &str, claimed: &Claimed) -> Result<(), Error> {
    let payload = Part::new(
        claimed.push.content_type.clone(),
        claimed.push.content(&service.settings.headend.limits)?,
    );
    let active = claimed.window.expires.since(ipdc_net::now().wall()).min(MAX_AIRTIME);
    let mut draft = Draft::new(
        service
            .settings
            .tables
            .pap
            .as_ref()
            .ok_or_else(|| FormatError::missing("[pap]"))?
            .broadcast_type,
    )
    .payload(payload)
    .active_time(active);
    draft.channel = Some(channel.to_owned());
    // Once for each channel, whatever the number of attempts, and of addresses that lead to it.
    let idempotency =
        Some((format!("push {} {} {channel}", claimed.push_id.0, claimed.received), Vec::new()));
    let author = Author { name: claimed.owner.clone(), peer: Ipv4Addr::UNSPECIFIED.into() };
    service
        .publish(Submission {
            author,
            change: Change::Message { draft: draft.into(), must_exist: false },
            idempotency,
        })
        .await
        .map(drop)
}
