//! An attempt to reach a device: by its connection, then by TCP, by UDP and last by SMS.
//!
//! A connection and a wake-up only lead the device to its mailbox. The delivery ends when it has
//! acknowledged what it found there.

use std::sync::Arc;
use std::time::Duration;

use ipdc_net::BackOff;
use ipdc_push::aoi::{Channel, ChannelType, Frame, Notification, Operation, Reply};
use ipdc_push::pap::{Code, State};
use ipdc_push::{Members, sms, wsp};
use ipdc_wire::Compression;

use super::direct;
use super::http_client::HttpClient;
use super::smpp::SmscLink;
use crate::devices::Devices;
use crate::devices::feeds::Feeds;
use crate::devices::notes::{addressed, delivery};
use crate::model::delivery::{Claimed, Ending, Outcome};
use crate::model::device::{Device, Protocol};
use crate::model::error::Error;
use crate::model::ids::{DeliveryId, DeviceId};
use crate::model::lane::Lane;
use crate::model::payload::Payload;
use crate::model::recipient::{BearerKind, Recipient};
use crate::outbox::{Bearer, Capacity};

/// After these, which take about half an hour, it waits for the device to come by itself.
const ATTEMPTS: u32 = 12;
const RETRIES: BackOff = BackOff::new(direct::TIMEOUT, Duration::from_secs(300));
/// For a whole attempt, with its reads of the store and its turn at the SMSC.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(120);
/// What a datagram holds on any path, and what a line on TCP may.
const MAX_DATAGRAM: usize = 1200;
const MAX_LINE: usize = 60 << 10;

#[derive(Debug)]
pub(crate) struct DeviceBearer {
    pub(crate) devices: Arc<Devices>,
    pub(crate) http: Arc<HttpClient>,
    pub(crate) smsc: Arc<SmscLink>,
}

impl Bearer for DeviceBearer {
    const KIND: BearerKind = BearerKind::Device;
    /// An attempt takes along all else that waits for the device.
    const CAPACITY: Capacity = Capacity { total: 512, per_recipient: 1 };

    async fn attempt(&self, claimed: &Claimed) -> Result<Outcome, Error> {
        let Recipient::Device(id) = claimed.recipient else { return Err(claimed.misrouted()) };
        let reached = tokio::time::timeout(ATTEMPT_TIMEOUT, reach(self, id, claimed));
        reached.await.unwrap_or_else(|_| Err(Error::silent_store()))
    }
}

async fn reach(bearer: &DeviceBearer, id: DeviceId, claimed: &Claimed) -> Result<Outcome, Error> {
    let devices = &*bearer.devices;
    let Some(device) = devices.store.device(id).await? else {
        return Ok(Outcome::undeliverable(Code::ADDRESS_NOT_FOUND, "the client has deregistered"));
    };
    let note = match Payload::from_push(&claimed.push)? {
        Payload::Alarm(sequence) if device.cursor.has(Lane::Urgent, sequence) => {
            return Ok(Outcome::Delivered(None));
        }
        Payload::Alarm(sequence) => {
            devices.messages.catch_up_to(sequence).await?;
            let feeds = Feeds::of(&devices.store.subscriptions(id).await?);
            let (now, cached) = (
                devices.clock.now(),
                devices.messages.cache().numbered(Lane::Urgent, sequence).cloned(),
            );
            let has_had = |earlier| device.cursor.has(Lane::Urgent, earlier);
            match cached.and_then(|cached| {
                feeds.select((&devices.settings, &devices.messages.sealer), now, &cached, has_had)
            }) {
                Some(held) if held.due > now => return Ok(Outcome::Later(held.due.since(now))),
                Some(due) => Some(addressed(due.note, &due.label)),
                None => {
                    return Ok(Outcome::Failed(
                        State::Cancelled,
                        Code::OK.because("it does not concern the device"),
                    ));
                }
            }
        }
        Payload::Note(note) => Some(addressed(note, &claimed.address)),
        Payload::Version(_) => None,
    };
    let attempt = Attempt { bearer, devices, claimed, device: &device, note };
    if claimed.bearer == BearerKind::Sms {
        Ok(attempt.by_sms().await)
    } else {
        attempt.by_ip().await
    }
}

struct Attempt<'a> {
    bearer: &'a DeviceBearer,
    devices: &'a Devices,
    claimed: &'a Claimed,
    device: &'a Device,
    note: Option<Notification>,
}

impl Attempt<'_> {
    async fn by_ip(&self) -> Result<Outcome, Error> {
        let Self { devices, claimed, device, .. } = *self;
        let later = if claimed.attempts < ATTEMPTS {
            Outcome::Later(RETRIES.pause_after(claimed.attempts))
        } else {
            Outcome::Parked
        };
        let is_online = devices.is_online(device);
        if is_online {
            // Both, as one here may be a dead one that the device has left behind.
            devices.hub.wake(device.id);
            devices.store.signal_delivery(device.id).await?;
            // The connection may be dead without anyone knowing, but it has the first chance.
            if claimed.attempts == 0 {
                return Ok(later);
            }
        } else if device.ways().next().is_none() {
            return Ok(Outcome::Parked);
        }
        for channel in device.ways() {
            if channel.channel_type == ChannelType::Sms {
                return Ok(if self.bearer.smsc.is_bound() {
                    Outcome::HandOver(BearerKind::Sms)
                } else {
                    later
                });
            }
            let (params, companions) = self.load(channel).await?.unzip();
            let reply = self.send(channel, params.as_ref()).await?;
            match companions {
                Some(companions) if reply.is_success() => {
                    devices.outbox.end_deliveries(companions, Ending::Delivered).await?;
                    return Ok(Outcome::Delivered(None));
                }
                // Any other refusal may be that of a handset which has been given the address since.
                Some(companions) if reply.code == 415 && companions.is_empty() => {
                    return Ok(Ending::Refused(reply.code).into());
                }
                // Nothing tells whether a wake-up has arrived, so the next channel waits one turn.
                None if reply.is_success() && claimed.attempts <= u32::from(is_online) => {
                    return Ok(later);
                }
                _ if reply.is_success() => {}
                _ => {
                    let outcome = [("bearer", channel.channel_type.name()), ("outcome", "failed")];
                    devices.metrics.deliveries.get_or_create(&outcome).inc();
                    tracing::debug!(device = ?device.id, reply.code, reply.description, "not reached");
                }
            }
        }
        Ok(later)
    }

    /// The notification with as many of its other deliveries as fit, and those. `None` if it does not fit.
    async fn load(&self, channel: &Channel) -> Result<Option<(Members, Vec<DeliveryId>)>, Error> {
        let Some(note) = self.note.clone().filter(|_| !channel.only_wakes) else { return Ok(None) };
        let room = if channel.channel_type == ChannelType::Udp { MAX_DATAGRAM } else { MAX_LINE };
        let size = |note: &Notification| {
            delivery(std::slice::from_ref(note), self.device.compression).to_string().len()
        };
        let Some(mut room) = (room - 100).checked_sub(size(&note)) else { return Ok(None) };
        let (mut notes, mut companions) = (vec![note], Vec::new());
        // Only once: a refusal of several does not say which one is meant.
        if self.claimed.attempts == 0 {
            for unicast in self.devices.store.unicast_queue(self.device.id, &[]).await? {
                let Payload::Note(note) = unicast.payload else { continue };
                let note = addressed(note, &unicast.label);
                if let Some(left) =
                    room.checked_sub(size(&note)).filter(|_| unicast.id != self.claimed.id)
                {
                    room = left;
                    notes.push(note);
                    companions.push(unicast.id);
                }
            }
        }
        Ok(Some((delivery(&notes, self.device.compression), companions)))
    }

    /// Sends a delivery's `params`, or else a wake-up, through the network's server if it has one.
    async fn send(&self, channel: &Channel, params: Option<&Members>) -> Result<Reply, Error> {
        let (devices, Some(address)) = (self.devices, channel.address) else {
            return Ok(Reply::new(400, "the channel has no address"));
        };
        let operator = match &channel.network {
            Some(network) => devices.store.operator(network).await?,
            None => None,
        };
        devices.metrics.wake_ups.inc_by(params.is_none().into());
        let operation = if params.is_some() { Operation::Deliver } else { Operation::WakeUp };
        Ok(match operator {
            Some(operator) if self.device.protocol == Protocol::SimplePush => {
                self.bearer.http.wake_up(&operator, channel.channel_type, address).await
            }
            Some(operator) => {
                let request =
                    params.cloned().unwrap_or_default().with("messageType", operation.name());
                let request = request
                    .with_socket_address(address)
                    .with("channelType", channel.channel_type.name());
                self.bearer.http.relay(&operator, &request).await
            }
            None if devices.settings.tables.push.allow.has_ip(address.ip()) => {
                direct::send(channel.channel_type, address, &self.frame(params)).await
            }
            None => {
                Reply::new(403, "its network has no wake-up server, and is not on the allow list")
            }
        })
    }

    fn frame(&self, params: Option<&Members>) -> Frame {
        let id = Some(self.claimed.id.0.to_string().into());
        params.map_or_else(direct::wake_up_call, |params| {
            Frame::Request(id, Operation::Deliver, params.clone())
        })
    }

    /// An SMSC keeps trying by itself, so this is the last step. No answer comes back this way, so
    /// the notification also stays in the mailbox.
    async fn by_sms(&self) -> Outcome {
        let Self { devices, claimed, device, .. } = *self;
        let (tables, channel) = (
            &devices.settings.tables,
            device.ways().find(|each| each.channel_type == ChannelType::Sms),
        );
        let number = channel.and_then(|each| each.number.clone());
        let number = number.filter(|number| tables.push.allow.has(&Recipient::Sms(number.clone())));
        let (Some(channel), Some(number), Some(smsc)) = (channel, number, &tables.smsc) else {
            return Outcome::Parked;
        };
        let reference = claimed.reference();
        let segments = |params: Option<&Members>| {
            let push = self.frame(params).to_push().compressed(Compression::Gzip);
            sms::segment(&wsp::emit(reference, &push), reference, smsc.max_segments).ok()
        };
        let note = self.note.as_ref().filter(|_| !channel.only_wakes);
        let whole =
            note.and_then(|note| segments(Some(&delivery(std::slice::from_ref(note), None))));
        devices.metrics.wake_ups.inc_by(whole.is_none().into());
        let messages = whole.or_else(|| segments(None)).unwrap_or_default();
        match self.bearer.smsc.send(smsc, claimed, &number, messages).await {
            retry @ Outcome::Retry(_) => retry,
            _ => Outcome::Parked,
        }
    }
}
