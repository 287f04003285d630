//! What a headend sends, where, and how fast. Every type here reads from TOML or JSON through
//! serde, with unknown keys refused.

mod channel;
mod check;
mod init;
mod link;
mod transport_stream;

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

pub use channel::{Channel, Fec, Rtp};
pub use init::{Filter, Init};
use ipdc_notify::bootstrap::{self, ProviderId};
use ipdc_notify::signature::Signer;
use ipdc_notify::{InitContainer, MediaType, Message, Millis, NotificationType, Timing};
use ipdc_wire::{Limits, units};
use serde::Deserialize;

/// A headend's settings. The default has one FLUTE channel, the platform's, at 256 kbit/s.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// Bits a second for all sessions together, IP and UDP headers included.
    #[serde(deserialize_with = "units::bitrate")]
    pub bitrate: u64,
    /// A carousel that takes longer than this for one round is overfull.
    #[serde(deserialize_with = "units::duration")]
    pub max_cycle: Duration,
    /// The address that receivers are told to expect the datagrams from. `None` is any.
    pub source: Option<IpAddr>,
    /// The bootstrap session.
    pub bootstrap: Bootstrap,
    /// The ESG providers.
    #[serde(rename = "provider")]
    pub providers: Vec<Provider>,
    /// The services of their ESGs.
    #[serde(rename = "service")]
    pub services: Vec<Service>,
    /// The channels. A message that names none goes on the first.
    #[serde(rename = "channel")]
    pub channels: Vec<Channel>,
    /// The init containers.
    #[serde(rename = "init")]
    pub inits: Vec<Init>,
    /// What a message may hold.
    pub limits: Limits,
    /// The DVB-H transport stream that carries all this to a modulator. Default: there is none.
    pub link: Option<ipdc_link::Config>,
    /// The key that signs all that is sent. No file of settings holds it: a program sets it.
    #[serde(skip)]
    pub signer: Option<Signer>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            bitrate: 256_000,
            max_cycle: Duration::from_secs(10),
            source: None,
            bootstrap: Bootstrap::default(),
            providers: vec![Provider::new(ProviderId(1), "ipdc", ([239, 255, 0, 3], 4003).into())],
            services: Vec::new(),
            channels: vec![Channel::flute("pdn", ([239, 255, 0, 1], 4001).into())],
            inits: Vec::new(),
            limits: Limits::default(),
            link: None,
            signer: None,
        }
    }
}

impl Config {
    /// Sends this init container, in the place of any other of its type.
    pub fn set_init(&mut self, init: &ipdc_notify::InitContainer) {
        self.inits.retain(|each| each.notification_type != init.notification_type);
        self.inits.push(init.into());
    }
    /// Moves every IPv4 group a.b.c.d to ff15::a.b.c.d, and the bootstrap session to FF05::12D.
    pub fn use_ipv6(&mut self) {
        let channels = self.channels.iter_mut().flat_map(|each| {
            each.flute.iter_mut().chain(each.rtp.as_mut().map(|rtp| &mut rtp.address))
        });
        for address in channels.chain(self.providers.iter_mut().map(|each| &mut each.esg)) {
            if let IpAddr::V4(ip) = address.ip() {
                address.set_ip(Ipv6Addr::from(0xFF15 << 112 | u128::from(ip.to_bits())).into());
            }
        }
        if self.bootstrap.address.is_ipv4() {
            self.bootstrap.address = bootstrap::IPV6;
        }
    }

    /// The channel called `name`, or with `None` the first.
    pub fn channel(&self, name: Option<&str>) -> Option<&Channel> {
        self.channels.iter().find(|channel| name.is_none_or(|name| channel.name == name))
    }

    /// A type's init container, if it has one.
    pub fn init_container(&self, notification_type: NotificationType) -> Option<InitContainer> {
        self.init(notification_type).and_then(|init| init.container().ok())
    }

    /// A message's active time and life time, as a handset will take them (7.3.4).
    pub fn timers(&self, message: &Message) -> (Duration, Duration) {
        let init = self.init(message.key.notification_type);
        let pick = |own: Option<Millis>, of_type: Option<Duration>, standard: Millis| {
            own.map(Into::into).or(of_type).unwrap_or(standard.into())
        };
        (
            pick(
                message.timing.active_time,
                init.and_then(|init| init.active),
                Timing::DEFAULT_ACTIVE_TIME,
            ),
            pick(
                message.timing.life_time,
                init.and_then(|init| init.life),
                Timing::DEFAULT_LIFE_TIME,
            ),
        )
    }

    pub(crate) fn init(&self, notification_type: NotificationType) -> Option<&Init> {
        self.inits.iter().find(|init| init.notification_type == notification_type)
    }
}

/// The bootstrap session's settings.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Bootstrap {
    /// Whether it is sent. Turn it off where another system sends the platform's.
    pub enabled: bool,
    /// Its group and port.
    pub address: SocketAddr,
    /// Its TSI.
    pub tsi: u16,
    /// How often its descriptors, and the ESGs, are repeated.
    #[serde(deserialize_with = "units::duration")]
    pub repeat: Duration,
    /// Spells the access descriptor's media type as 7.1.1.2 does, not as IANA registers it.
    pub clause_media_type: bool,
    /// The bytes of a descriptor or of an ESG in one packet. Default: 1,400.
    pub symbol_length: u16,
}

impl Default for Bootstrap {
    fn default() -> Self {
        Self {
            enabled: true,
            address: bootstrap::IPV4,
            tsi: 1,
            repeat: Duration::from_secs(1),
            clause_media_type: false,
            symbol_length: link::DEFAULT_SYMBOL_LENGTH,
        }
    }
}

/// An ESG provider.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Provider {
    /// Its number.
    pub id: ProviderId,
    /// Its name.
    pub name: String,
    /// The URI of it and its ESG. Default: `urn:x-ipdc:provider:` and its number.
    pub uri: Option<String>,
    /// The group and port of its ESG, which has TSI 1.
    pub esg: SocketAddr,
}

impl Provider {
    /// A provider whose ESG is on `esg`.
    pub fn new(id: ProviderId, name: impl Into<String>, esg: SocketAddr) -> Self {
        Self { id, name: name.into(), uri: None, esg }
    }
}

/// A service in an ESG. Channels that name it are its notification components.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Service {
    /// Its URI.
    pub id: String,
    /// Its name.
    pub name: String,
    /// Whose ESG it is in. Default: the first provider's.
    pub provider: Option<ProviderId>,
    /// The regular service that it goes with.
    pub related_to: Option<String>,
    /// The session description of its audio and video, as text.
    pub sdp: Option<String>,
    /// Its dynamic notification types.
    #[serde(default)]
    pub types: Vec<DynamicType>,
}

impl Service {
    /// A service of the first provider.
    pub fn new(id: impl Into<String>, name: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            name: name.into(),
            provider: None,
            related_to: None,
            sdp: None,
            types: Vec::new(),
        }
    }
}

/// What the payloads of a dynamic notification type are (7.4).
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DynamicType {
    /// The type.
    #[serde(rename = "type")]
    pub notification_type: NotificationType,
    /// Its payloads' media type.
    pub media_type: MediaType,
}
