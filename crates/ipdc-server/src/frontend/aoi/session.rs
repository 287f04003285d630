//! AOI-1 and AOI-2: a client's side of the conversation.

use std::sync::Arc;
use std::time::Duration;

use ipdc_push::Members;
use ipdc_push::aoi::{Channel, ChannelType, Frame, Operation, Reply};
use ipdc_wire::{Compression, FormatError};
use serde_json::Value;

use super::Aoi;
use super::clients::{maintenance, register, report, send_upward, subscription, usable};
use crate::devices::link::{Dialect, Link, Mark, Outgoing, OutgoingMessage};
use crate::devices::notes::{addressed, delivery};
use crate::devices::{SubscriptionChange, feeds};
use crate::frontend::http::Peer;
use crate::model::delivery::Ending;
use crate::model::device::{Device, Protocol};
use crate::model::error::Error;
use crate::model::ids::DeviceId;
use crate::model::payload::Payload;
use crate::model::settings::Settings;
use crate::store::registry;

#[derive(Debug)]
pub(super) struct Session {
    aoi: Arc<Aoi>,
    peer: Peer,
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

    fn good_night(&mut self, settings: &Settings) -> Option<String> {
        // The request names only a type, and so would end that channel too.
        if self.listens_by_tcp {
            return None;
        }
        let params = Members::default().with("ServerID", settings.public(["aoi"]).as_str());
        Some(self.call(
            Operation::DeactivateChannel,
            params.with("channelType", ChannelType::Tcp.name()),
        ))
    }
}

impl Session {
    pub(super) const fn new(aoi: Arc<Aoi>, peer: Peer) -> Self {
        Self {
            aoi,
            peer,
            client: None,
            compression: None,
            listens_by_tcp: false,
            last_call: 0,
            sends_singly: false,
            was_busy: false,
            last_early_call: 0,
        }
    }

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
        let aoi = self.aoi.clone();
        aoi.gate.admit(self.peer)?;
        if operation == Operation::RegisterClient {
            let device = register(&aoi, params).await?;
            self.attend(link, &device, !device.channels.is_empty()).await?;
            return Ok(Reply::ok().with("clientID", device.id.to_string()));
        }
        let claim = params.optional_name("clientID")?.or(self.client.map(|id| id.to_string()));
        let claim = claim.ok_or_else(|| FormatError::missing("clientID"))?;
        let mut device =
            aoi.devices.recognise(Protocol::Aoi, &claim).await?.ok_or_else(unknown_client)?;
        if self.client != Some(device.id) {
            self.attend(link, &device, !device.channels.is_empty()).await?;
        }
        let id = device.id;
        match operation {
            Operation::DeregisterClient => {
                let now = aoi.clock.now();
                aoi.store.write(async move |db| registry::remove(db, now, id).await).await?;
                aoi.devices.hub.devices.release();
                link.unseat();
                Ok(Reply::ok())
            }
            Operation::ActivateChannel => {
                let known = std::mem::replace(&mut device.channels, usable(&aoi, params).await?);
                self.store_channels(link, &device, &known, true).await?;
                let names: Vec<_> =
                    device.channels.iter().map(|each| each.channel_type.name()).collect();
                Ok(Reply::ok().with("channelType", names))
            }
            // It keeps every channel that is active, whichever it names (8.2.3).
            Operation::MaintainChannel => {
                let asked = params.parsed("maintenanceTime", "seconds")?.map(Duration::from_secs);
                Ok(Reply::ok().with("maintenanceTime", maintenance(&aoi, &device, asked).as_secs()))
            }
            Operation::DeactivateChannel => {
                let (types, known) = (ChannelType::parse_all(params)?, device.channels.clone());
                device.channels.retain(|channel| !types.contains(&channel.channel_type));
                let delivers = !types.contains(&ChannelType::Tcp) && link.device().is_some();
                self.store_channels(link, &device, &known, delivers).await?;
                Ok(Reply::ok())
            }
            Operation::RegisterClientApplication => {
                let new = subscription(&aoi, id, params).await?;
                let reply = Reply::ok().with("clientAppToken", new.label.as_str());
                link.change_subscription(id, SubscriptionChange::Subscribe(new)).await?;
                // What the client could not take until now.
                self.last_early_call = self.last_call;
                if std::mem::take(&mut self.was_busy) {
                    link.repeat(&link.marked(|_| true));
                }
                Ok(reply.with("aoiServerUrl", aoi.settings.public(["aoi"]).as_str()))
            }
            Operation::DeregisterClientApplication => {
                // The example of 10.1.6 gives the token under the seed's name.
                let token = params
                    .name("clientAppToken")
                    .or_else(|error| params.name("tokenSeed").or(Err(error)))?;
                if token != feeds::PLAIN {
                    link.change_subscription(id, SubscriptionChange::Unsubscribe(token)).await?;
                }
                Ok(Reply::ok())
            }
            Operation::ReportStatistics => report(&aoi, id, params).await,
            Operation::SendUpward => send_upward(&aoi, id, params).await,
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
        let subscriptions = self.aoi.store.subscriptions(device.id).await?;
        self.aoi.messages.be_current().await?;
        link.attach(device, &subscriptions);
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
            self.aoi.store.write(async move |db| registry::update(db, &changed).await).await?;
        }
        self.attend(link, device, delivers).await
    }
}

fn unknown_client() -> Reply {
    Reply::new(401, "clientID: is not registered")
}
