use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use ipdc_wire::FormatError;
use url::Url;

use super::ids::DeviceId;

/// A back end of the outbox. Each has its own turn, so one that is down holds up no other.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum BearerKind {
    Udp,
    Sms,
    Terminal,
    Broadcast,
    Callback,
    FanOut,
    Device,
}

impl BearerKind {
    pub(crate) const ALL: [Self; 7] = [
        Self::Udp,
        Self::Sms,
        Self::Terminal,
        Self::Broadcast,
        Self::Callback,
        Self::FanOut,
        Self::Device,
    ];

    pub(crate) const fn name(self) -> &'static str {
        ["udp", "sms", "ota-http", "broadcast", "callback", "fan-out", "device"][self as usize]
    }
}

/// Where a delivery goes. It is stored, and configured, as the text in each comment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Recipient {
    /// `udp://192.0.2.1:2948`
    Udp(SocketAddr),
    /// `sms:+15550100`
    Sms(String),
    /// `http://192.0.2.1:4035`, a terminal that speaks OTA-HTTP.
    Terminal(SocketAddr),
    /// `channel:pdn`
    Channel(String),
    /// `callback:https://example.org/results`
    Callback(Box<Url>),
    /// `registered:SELECTION`: the handsets that have registered for a DVB push.
    Registered(String),
    /// `device:ID`: a SimplePush user agent or an AOI client.
    Device(DeviceId),
    /// `audience:SELECTION`: several of those.
    Audience(Audience),
}

impl Recipient {
    pub(crate) const fn bearer(&self) -> BearerKind {
        match self {
            Self::Udp(_) => BearerKind::Udp,
            Self::Sms(_) => BearerKind::Sms,
            Self::Terminal(_) => BearerKind::Terminal,
            Self::Channel(_) => BearerKind::Broadcast,
            Self::Callback(_) => BearerKind::Callback,
            Self::Registered(_) | Self::Audience(_) => BearerKind::FanOut,
            Self::Device(_) => BearerKind::Device,
        }
    }
}

impl fmt::Display for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address) => write!(f, "udp://{address}"),
            Self::Sms(number) => write!(f, "sms:{number}"),
            Self::Terminal(address) => write!(f, "http://{address}"),
            Self::Channel(name) => write!(f, "channel:{name}"),
            Self::Callback(url) => write!(f, "callback:{url}"),
            Self::Registered(selection) => write!(f, "registered:{selection}"),
            Self::Device(id) => write!(f, "device:{id}"),
            Self::Audience(audience) => write!(f, "audience:{audience}"),
        }
    }
}

impl FromStr for Recipient {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let socket = |rest: &str| {
            rest.strip_prefix("//")?.parse().ok().map(|address: SocketAddr| {
                SocketAddr::new(address.ip().to_canonical(), address.port())
            })
        };
        // E.164 has 15 digits at most.
        let is_number = |rest: &str| {
            rest.strip_prefix('+').is_some_and(|digits| {
                (1..=15).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit())
            })
        };
        let recipient = text.split_once(':').and_then(|(scheme, rest)| match scheme {
            "udp" => socket(rest).map(Self::Udp),
            "http" => socket(rest).map(Self::Terminal),
            "sms" if is_number(rest) => Some(Self::Sms(rest.to_owned())),
            "channel" => Some(Self::Channel(rest.to_owned())),
            "callback" => rest
                .parse::<Url>()
                .ok()
                .filter(|url| matches!(url.scheme(), "http" | "https"))
                .map(|url| Self::Callback(url.into())),
            "registered" => Some(Self::Registered(rest.to_owned())),
            "device" => rest.parse().ok().map(Self::Device),
            "audience" => rest.parse().ok().map(Self::Audience),
            _ => None,
        });
        recipient.ok_or_else(|| {
            FormatError::bad_value(
                "recipient",
                text,
                "sms:+NUMBER, udp://IP:PORT, http://IP:PORT or channel:NAME",
            )
        })
    }
}

ipdc_wire::deserialize_from_str!(Recipient);

/// Some subscriptions. It is stored as the text in each comment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Audience {
    /// `token/TOKEN`
    Token(String),
    /// `application/ID`
    Application(String),
    /// `sleepers/CHANNEL`: those who would hear of an emergency on it, and can be woken.
    Sleepers(String),
}

impl fmt::Display for Audience {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Token(token) => write!(f, "token/{token}"),
            Self::Application(id) => write!(f, "application/{id}"),
            Self::Sleepers(channel) => write!(f, "sleepers/{channel}"),
        }
    }
}

impl FromStr for Audience {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        match text.split_once('/').ok_or(())? {
            ("token", token) => Ok(Self::Token(token.to_owned())),
            ("application", id) => Ok(Self::Application(id.to_owned())),
            ("sleepers", channel) => Ok(Self::Sleepers(channel.to_owned())),
            _ => Err(()),
        }
    }
}
