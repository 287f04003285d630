//! A user agent's side of the conversation.

use std::sync::Arc;

use ipdc_push::Members;
use ipdc_push::aoi::{Channel, ChannelType};
use ipdc_push::simplepush::{self, Hello, Request, Sharing, Update, message};

use super::{OWNER, SimplePush, TOPIC};
use crate::devices::link::{Dialect, Link, Mark, Outgoing, OutgoingMessage};
use crate::devices::{SubscriptionChange, feeds};
use crate::frontend::http::Peer;
use crate::model::delivery::Ending;
use crate::model::device::{Device, Protocol, Subscription, derive_token};
use crate::model::error::Error;
use crate::model::ids::DeviceId;
use crate::model::payload::Payload;
use crate::store::{Db, registry};

const BAD_CHANNEL: u16 = 457;
const NOT_REGISTERED: u16 = 460;
const NOT_READY: u16 = 408;

/// All that it needs to remember of its device is in its link.
#[derive(Debug)]
pub(super) struct Session {
    pub(super) simplepush: Arc<SimplePush>,
    pub(super) peer: Peer,
}

/// A status, and its reason.
struct Refusal(u16, String);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(error) => Self(NOT_REGISTERED, error.to_string()),
            _ => Self(NOT_READY, "the server is not ready".to_owned()),
        }
    }
}

impl Dialect for Session {
    const SUBPROTOCOL: &str = simplepush::SUBPROTOCOL;

    async fn hear(&mut self, link: &mut Link, text: &str) -> Option<String> {
        let members = text.parse::<Members>();
        let given = |name| members.as_ref().ok().and_then(|members| members.name(name).ok());
        let outcome = match members.clone().and_then(|members| Request::parse(&members)) {
            Ok(request) => answer(self, link, request).await,
            Err(error) if error.field().starts_with("channelID") => {
                Err(Refusal(BAD_CHANNEL, error.to_string()))
            }
            Err(error) => Err(Refusal(400, error.to_string())),
        };
        let refuse = |Refusal(status, reason)| {
            let reply = message(&given("messageType").unwrap_or_else(|| "error".to_owned()));
            Some(
                reply
                    .with("channelID", given("channelID"))
                    .with("status", status)
                    .with("reason", reason),
            )
        };
        outcome.unwrap_or_else(refuse).map(|reply| reply.to_string())
    }

    fn wrap(&mut self, items: Vec<Outgoing>) -> Vec<OutgoingMessage> {
        let (mut versions, mut desktop) = (Vec::new(), Vec::new());
        for Outgoing { ticket, label, payload } in items {
            match payload {
                Payload::Version(version) => versions.push((
                    Update::version(&label, version),
                    (ticket, Mark::Version(label, version)),
                )),
                Payload::Note(note) => {
                    let id = note.id.unwrap_or_default();
                    let update =
                        Update::desktop(&label, &id, Some(note.payload.unwrap_or_default()));
                    desktop.push((update, (ticket, Mark::Desktop(label, id))));
                }
                Payload::Alarm(_) => {}
            }
        }
        let parcel = |(name, entries): (&str, Vec<_>)| {
            let (updates, marks): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
            (!updates.is_empty()).then(|| OutgoingMessage {
                text: Update::emit_all(name, updates).to_string(),
                marks,
            })
        };
        [("desktopNotification", desktop), ("notification", versions)]
            .into_iter()
            .filter_map(parcel)
            .collect()
    }
}

async fn answer(
    session: &Session,
    link: &mut Link,
    request: Request,
) -> Result<Option<Members>, Refusal> {
    let simplepush = &session.simplepush;
    match (request, link.device()) {
        (Request::KeepAlive, _) => Ok(Some(Members::default())),
        (Request::Ack(updates), _) => {
            let tickets =
                link.marked(|mark| updates.iter().any(|update| acknowledges(update, mark)));
            link.settle(&tickets, Ending::Delivered).await.ok();
            Ok(None)
        }
        _ if simplepush.gate.admit(session.peer).is_err() => {
            Err(Refusal(NOT_READY, "requests exceed the limit address_rate".to_owned()))
        }
        (Request::Hello(hello), _) => greet(simplepush, link, hello).await.map(Some),
        (Request::Register(channel, sharing), Some(id)) => {
            let new = subscription(simplepush, id, &channel, &sharing);
            let endpoint = simplepush.settings.public(["v1", "notify", &new.token]);
            link.change_subscription(id, SubscriptionChange::Subscribe(new)).await?;
            let reply = message("register").with("channelID", channel).with("status", 200);
            Ok(Some(reply.with("pushEndpoint", endpoint.as_str())))
        }
        (Request::Unregister(channel), Some(id)) => {
            link.change_subscription(id, SubscriptionChange::Unsubscribe(channel.clone())).await?;
            Ok(Some(message("unregister").with("channelID", channel).with("status", 200)))
        }
        _ => Err(Refusal(401, "hello must come first".to_owned())),
    }
}

fn acknowledges(update: &Update, mark: &Mark) -> bool {
    match mark {
        Mark::Version(channel, version) => {
            update.channel == *channel && update.version >= Some(*version)
        }
        Mark::Desktop(channel, id) => update.channel == *channel && update.id.as_ref() == Some(id),
        Mark::Call(_) => false,
    }
}

/// A channel's endpoint follows from its device's ID, so one that a hello brings back is the same.
fn subscription(
    simplepush: &SimplePush,
    id: DeviceId,
    channel: &str,
    sharing: &Sharing,
) -> Subscription {
    feeds::feed(&simplepush.settings.headend, channel).unwrap_or_else(|| {
        let token = match sharing {
            Sharing::Secret(secret) => derive_token(&["watoken", secret]),
            Sharing::Topic(name) => format!("{TOPIC}{}", derive_token(&["topic", name])),
            _ => derive_token(&["channel", &id.to_string(), channel]),
        };
        Subscription { label: channel.to_owned(), token, application: OWNER.to_owned() }
    })
}

/// A device whose ID is not known gets a new one, by which it knows to register its channels anew.
async fn greet(
    simplepush: &Arc<SimplePush>,
    link: &mut Link,
    hello: Hello,
) -> Result<Members, Refusal> {
    let claim = hello.uaid.clone().or(link.device().map(|id| id.to_string())).unwrap_or_default();
    let channels = Vec::from_iter(wake_up_channel(simplepush, &hello).await?);
    let (device, subscriptions) =
        match simplepush.devices.recognise(Protocol::SimplePush, &claim).await? {
            Some(known) => {
                let held = simplepush.store.subscriptions(known.id).await?;
                let is_in_step = hello.channels.as_ref().is_none_or(|labels| {
                    labels.len() == held.len()
                        && held.iter().all(|each| labels.contains(&each.label))
                });
                // Most hellos change nothing, and so write nothing: handsets come back in crowds.
                if is_in_step && known.channels == channels {
                    (known, held)
                } else {
                    let (own, device) = (simplepush.clone(), Device { channels, ..known });
                    simplepush
                        .store
                        .write(async move |db| synchronise(&own, db, device, hello.channels).await)
                        .await?
                }
            }
            None => {
                let (own, device) =
                    (simplepush.clone(), Device { channels, ..Device::new(Protocol::SimplePush) });
                let create =
                    async move |db: &mut Db| own.devices.create(db, &device).await.map(|()| device);
                (simplepush.store.write(create).await?, Vec::new())
            }
        };
    simplepush.messages.be_current().await?;
    link.attach(&device, &subscriptions);
    link.repeat(&link.marked(|_| true));
    let status = if device.may_sleep() { 201 } else { 200 };
    Ok(message("hello").with("uaid", device.id.to_string()).with("status", status))
}

/// How it can be woken, if its network has a wake-up server.
async fn wake_up_channel(simplepush: &SimplePush, hello: &Hello) -> Result<Option<Channel>, Error> {
    let (Some(_), Some(network)) = (hello.wake_up, &hello.network) else { return Ok(None) };
    let mut channel =
        Channel::new(if hello.wakes_by_tcp { ChannelType::Tcp } else { ChannelType::Udp });
    (channel.address, channel.network, channel.only_wakes) =
        (hello.wake_up, Some(network.clone()), true);
    Ok(simplepush.store.operator(network).await?.map(|_| channel))
}

async fn synchronise(
    simplepush: &Arc<SimplePush>,
    db: &mut Db,
    mut device: Device,
    labels: Option<Vec<String>>,
) -> Result<(Device, Vec<Subscription>), Error> {
    if let Some(labels) = labels {
        registry::check_count(&simplepush.settings.tables.always_on, labels.len())?;
        let held = registry::subscriptions(&mut *db, device.id).await?;
        for gone in held.iter().filter(|each| !labels.contains(&each.label)) {
            registry::unsubscribe(db, simplepush.clock.now(), device.id, &gone.label).await?;
        }
        for label in labels.iter().filter(|&label| held.iter().all(|each| each.label != *label)) {
            let new = subscription(simplepush, device.id, label, &Sharing::None);
            simplepush.devices.subscribe(db, device.id, &new).await?;
        }
    }
    registry::update(db, &device).await?;
    device = registry::find(&mut *db, device.id).await?.unwrap_or(device);
    let subscriptions = registry::subscriptions(db, device.id).await?;
    Ok((device, subscriptions))
}
