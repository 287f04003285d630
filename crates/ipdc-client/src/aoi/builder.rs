use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ipdc_push::aoi::{Channel, ChannelType};
use ipdc_push::{Members, MobileNetwork};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use url::Url;

use super::connection::{self, Settings};
use super::inbox::Inbox;
use super::{Agent, Shared, listeners};
use crate::Error;

/// The settings of an [`Agent`].
///
/// By default it stays connected. Given other channels, it lets the server close an idle connection,
/// and is reached by TCP, else by UDP, else by SMS. Those carry no proof of their sender, so they
/// belong on an operator's own network.
#[derive(Debug)]
#[must_use]
pub struct Builder {
    url: Url,
    secret: Option<String>,
    client_id: Option<String>,
    registration: Members,
    channels: Vec<(Channel, SocketAddr)>,
    network: Option<MobileNetwork>,
    stays_connected: bool,
    only_wake_ups: bool,
    keep_alive: Option<Duration>,
    backlog: usize,
}

impl Builder {
    pub(super) fn new(url: Url, device_id: String) -> Self {
        Self {
            url,
            secret: None,
            client_id: None,
            registration: Members::default()
                .with("deviceId", device_id)
                .with("Compression", "gzip"),
            channels: Vec::new(),
            network: None,
            stays_connected: false,
            only_wake_ups: false,
            keep_alive: None,
            backlog: 256,
        }
    }

    /// The bearer token to connect with, where the operator asks for one.
    pub fn registration_secret(self, secret: impl Into<String>) -> Self {
        Self { secret: Some(secret.into()), ..self }
    }

    /// Goes on as the client that it was, from [`Agent::client_id`].
    pub fn client_id(self, id: impl Into<String>) -> Self {
        Self { client_id: Some(id.into()), ..self }
    }

    /// Binds the client to a SIM, which then takes its registrations to any device.
    pub fn sim(self, imsi: &str) -> Self {
        Self { registration: self.registration.with("simBinding", true).with("IMSI", imsi), ..self }
    }

    /// Listens for the server's connections, on the address by which the server reaches the handset.
    pub fn tcp(self, listen: SocketAddr) -> Self {
        self.channel(Channel::new(ChannelType::Tcp), listen)
    }

    /// Listens for datagrams, likewise.
    pub fn udp(self, listen: SocketAddr) -> Self {
        self.channel(Channel::new(ChannelType::Udp), listen)
    }

    /// Takes pushes by SMS, as [`Subscription::by_sms`](crate::Subscription::by_sms) does.
    pub fn sms(self, number: impl Into<String>, listen: SocketAddr) -> Self {
        let mut channel = Channel::new(ChannelType::Sms);
        channel.number = Some(number.into());
        self.channel(channel, listen)
    }

    fn channel(mut self, channel: Channel, listen: SocketAddr) -> Self {
        self.channels.push((channel, listen));
        self
    }

    /// The network that those addresses are in, by which the server finds its auxiliary server.
    pub fn network(self, network: MobileNetwork) -> Self {
        Self { network: Some(network), ..self }
    }

    /// Keeps the connection although there are other channels, which are then its fallback.
    pub fn stay_connected(self) -> Self {
        Self { stays_connected: true, ..self }
    }

    /// Takes only wake-ups on those channels, and all content from its own connection.
    pub fn only_wake_ups(self) -> Self {
        Self { only_wake_ups: true, ..self }
    }

    /// The longest that it is silent. Default: what the server says.
    pub fn keep_alive(self, interval: Duration) -> Self {
        Self { keep_alive: Some(interval), ..self }
    }

    /// How many notifications may wait for one application. Beyond that the server is told that
    /// the client is overloaded, and keeps them. Default: 256.
    pub fn backlog(self, notifications: usize) -> Self {
        Self { backlog: notifications.clamp(1, 1 << 20), ..self }
    }

    /// Starts it, on tasks of the current tokio runtime.
    ///
    /// # Errors
    /// If a socket cannot be opened.
    pub fn start(self) -> Result<Agent, Error> {
        let (inbox, emergencies) = Inbox::new(self.client_id, self.backlog, self.only_wake_ups);
        let (mut tasks, mut channels) = (JoinSet::new(), Vec::new());
        for (mut channel, listen) in self.channels {
            let address =
                listeners::spawn(&mut tasks, channel.channel_type, listen, inbox.clone())?;
            channel.address = Some(address).filter(|_| channel.number.is_none());
            (channel.network, channel.only_wakes) = (self.network.clone(), self.only_wake_ups);
            channels.push(channel);
        }
        if self.stays_connected || channels.is_empty() {
            channels.push(Channel::new(ChannelType::Tcp));
        }
        let Self { url, secret, registration, keep_alive, .. } = self;
        let settings = Settings { url: url.clone(), secret, registration, channels, keep_alive };
        let (commands, queue) = mpsc::unbounded_channel();
        tasks.spawn(connection::run(settings, inbox.clone(), queue));
        Ok(Agent(Arc::new(Shared {
            url,
            commands,
            inbox,
            emergencies: emergencies.into(),
            _tasks: tasks,
        })))
    }
}
