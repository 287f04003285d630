//! AOI-1 and AOI-2: a client's side of the conversation.

use std::time::Duration;

use ipdc_push::Members;
use ipdc_push::aoi::{Channel, ChannelType, Frame, Notification, Operation, Reply};
use ipdc_wire::{Compression, FormatError};
use serde_json::Value;

use super::clients::{maintenance, register, report, send_upward, subscription, usable};
use crate::devices::link::{Dialect, Link, Mark, Outgoing, OutgoingMessage};
use crate::devices::unicast::Payload;
use crate::devices::{Device, DeviceId, Protocol, feeds};
use crate::model::error::Error;
use crate::server::service::Service;
use crate::store::outbox::results::Ending;
use crate::store::registry::{self, SubscriptionChange};

#[derive(Debug, Default)]
pub(super) struct Session {
    /// Who the client has shown itself to be.
    client: Option<DeviceId>,
    compression: Option<Compression>,
    /// Whether the server can come to it by TCP.
    listens_by_tcp: bool,
    last_call: u64,
    /// A request with several notifications was refused, and could not say for which.
    sends_singly: bool,
    /// One was put off, perhaps since its application had not started.
    was_busy: bool,
    /// The last call that was made before an application registered.
    last_early_call: u64,
}

/// A notification as the subscription with this label gets it. An emergency has no token (8.1.9).
pub(crate) fn addressed(mut note: Notification, label: &str) -> Notification {
    note.token = (label != feeds::PLAIN).then(|| label.to_owned());
    note
}

/// The `params` of a delivery. A bulletin is not compressed, as it would be for each of thousands.
pub(crate) fn delivery(notes: &[Notification], compression: Option<Compression>) -> Members {
    let emit = |note: &Notification| {
        let is_bulletin = note.id.as_ref().is_some_and(|id| id.contains('/'));
        note.emit(compression.filter(|_| !is_bulletin))
    };
    Members::default().with("Notification", notes.iter().map(emit).collect::<Vec<_>>())
}

impl Dialect for Session {
    const SUBPROTOCOL: &str = "aoi";

    async fn hear(&mut self, link: &mut Link, text: &str) -> Option<String> {
        let ((frames, is_batch), mut answers) = (Frame::parse_batch(text), Vec::new());
        for frame in frames {
            match frame {
                Frame::Request(id, Operation::KeepAlive, _) => {
                    answers.extend(id.map(Frame::emit_alive))
                }
                Frame::Request(id, operation, params) => {
                    let reply = self
                        .answer(link, operation, &params)
                        .await
                        .unwrap_or_else(|refusal| refusal);
                    answers.extend(id.map(|id| Frame::Response(id, reply).to_string()));
                }
                Frame::Response(id, reply) => self.take_response(link, &id, reply).await,
                invalid => answers.push(invalid.to_string()),
            }
        }
        match answers.join(",") {
            none if none.is_empty() => None,
            all => Some(if is_batch { format!("[{all}]") } else { all }),
        }
    }

    fn wrap(&mut self, items: Vec<Outgoing>) -> Vec<OutgoingMessage> {
        let notes =
            items.into_iter().filter_map(|Outgoing { ticket, label, payload }| match payload {
                Payload::Note(note) => Some((ticket, addressed(note, &label))),
                Payload::Version(_) | Payload::Alarm(_) => None,
            });
        let (tickets, notes): (Vec<_>, Vec<_>) = notes.unzip();
        let size = if self.sends_singly { 1 } else { usize::MAX };
        let parcel = |(tickets, notes): (&[_], &[_])| {
            let text = self.call(Operation::Deliver, delivery(notes, self.compression));
            OutgoingMessage {
                text,
                marks: tickets.iter().map(|&ticket| (ticket, Mark::Call(self.last_call))).collect(),
            }
        };
        tickets.chunks(size).zip(notes.chunks(size)).map(parcel).collect()
    }

    fn good_night(&mut self, service: &Service) -> Option<String> {
        // The request names only a type, and so would end that channel too.
        if self.listens_by_tcp {
            return None;
        }
        let params = Members::default().with("ServerID", service.public(["aoi"]).as_str());
        Some(self.call(
            Operation::DeactivateChannel,
            params.with("channelType", ChannelType::Tcp.name()),
        ))
    }
}

impl Session {
    fn call(&mut self, operation: Operation, params: Members) -> String {
        self.last_call += 1;
        Frame::Request(Some(self.last_call.to_string().into()), operation, params).to_string()
    }

    async fn take_response(&mut self, link: &mut Link, id: &Value, reply: Reply) {
        let call = id.as_u64().or_else(|| id.as_str()?.parse().ok());
        let tickets = link.marked(|mark| Some(mark) == call.map(Mark::Call).as_ref());
        let ending = match reply.code {
            _ if reply.is_success() => Ending::Delivered,
            _ if tickets.len() > 1 => {
                self.sends_singly = true;
                return link.repeat(&tickets);
            }
            503 if call <= Some(self.last_early_call) => return link.repeat(&tickets),
            // The client is overloaded, and gets it again in its time.
            503 => {
                self.was_busy = true;
                return link.go_on();
            }
            code => Ending::Refused(code),
        };
        link.settle(&tickets, ending).await.ok();
    }

    async fn answer(
        &mut self,
        link: &mut Link,
        operation: Operation,
        params: &Members,
    ) -> Result<Reply, Reply> {
        let service = link.service.clone();
        service.gate.admit(link.peer)?;
        if operation == Operation::RegisterClient {
            let device = register(&service, params).await?;
            self.attend(link, &device, !device.channels.is_empty()).await?;
            return Ok(Reply::ok().with("clientID", device.id.to_string()));
        }
        let claim = params.optional_name("clientID")?.or(self.client.map(|id| id.to_string()));
        let claim = claim.ok_or_else(|| FormatError::missing("clientID"))?;
        let mut device = registry::recognise(&service, Protocol::Aoi, &claim)
            .await?
            .ok_or_else(unknown_client)?;
        if self.client != Some(device.id) {
            self.attend(link, &device, !device.channels.is_empty()).await?;
        }
        let id = device.id;
        match operation {
            Operation::DeregisterClient => {
                service.store.write(async move |db| registry::remove(db, id).await).await?;
                service.hub.devices.release();
                link.unseat();
                Ok(Reply::ok())
            }
            Operation::ActivateChannel => {
                let known =
                    std::mem::replace(&mut device.channels, usable(&service, params).await?);
                self.store_channels(link, &device, &known, true).await?;
                let names: Vec<_> =
                    device.channels.iter().map(|each| each.channel_type.name()).collect();
                Ok(Reply::ok().with("channelType", names))
            }
            // It keeps every channel that is active, whichever it names (8.2.3).
            Operation::MaintainChannel => {
                let asked = params.parsed("maintenanceTime", "seconds")?.map(Duration::from_secs);
                Ok(Reply::ok()
                    .with("maintenanceTime", maintenance(&service, &device, asked).as_secs()))
            }
            Operation::DeactivateChannel => {
                let (types, known) = (ChannelType::parse_all(params)?, device.channels.clone());
                device.channels.retain(|channel| !types.contains(&channel.channel_type));
                let delivers = !types.contains(&ChannelType::Tcp) && link.device().is_some();
                self.store_channels(link, &device, &known, delivers).await?;
                Ok(Reply::ok())
            }
            Operation::RegisterClientApplication => {
                let new = subscription(&service, id, params).await?;
                let reply = Reply::ok().with("clientAppToken", new.label.as_str());
                registry::change(link, id, SubscriptionChange::Subscribe(new)).await?;
                // What the client could not take until now.
                self.last_early_call = self.last_call;
                if std::mem::take(&mut self.was_busy) {
                    link.repeat(&link.marked(|_| true));
                }
                Ok(reply.with("aoiServerUrl", service.public(["aoi"]).as_str()))
            }
            Operation::DeregisterClientApplication => {
                // The example of 10.1.6 gives the token under the seed's name.
                let token = params
                    .name("clientAppToken")
                    .or_else(|error| params.name("tokenSeed").or(Err(error)))?;
                if token != feeds::PLAIN {
                    registry::change(link, id, SubscriptionChange::Unsubscribe(token)).await?;
                }
                Ok(Reply::ok())
            }
            Operation::ReportStatistics => report(&service, id, params).await,
            Operation::SendUpward => send_upward(&service, id, params).await,
            other => Err(FormatError::bad_value("method", other.name(), "a client's").into()),
        }
    }

    /// Has this connection stand for a client, and carry its notifications or not.
    async fn attend(
        &mut self,
        link: &mut Link,
        device: &Device,
        delivers: bool,
    ) -> Result<(), Error> {
        (self.client, self.compression) = (Some(device.id), device.compression);
        self.listens_by_tcp = device.ways().any(|channel| channel.channel_type == ChannelType::Tcp);
        if !delivers {
            link.unseat();
            return Ok(());
        }
        let subscriptions = registry::subscriptions(&link.service.store.pool, device.id).await?;
        link.service.be_current().await?;
        link.seat(device, &subscriptions);
        Ok(())
    }

    async fn store_channels(
        &mut self,
        link: &mut Link,
        device: &Device,
        known: &[Channel],
        delivers: bool,
    ) -> Result<(), Error> {
        if device.channels != known {
            let changed = device.clone();
            link.service.store.write(async move |db| registry::update(db, &changed).await).await?;
        }
        self.attend(link, device, delivers).await
    }
}

fn unknown_client() -> Reply {
    Reply::new(401, "clientID: is not registered")
}
