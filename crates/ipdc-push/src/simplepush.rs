//! SimplePush, the WebSocket subprotocol `push-notification`.
//!
//! Where the architecture paper and the clients of the field differ, this follows the clients.

use std::net::SocketAddr;

use ipdc_wire::FormatError;

use crate::{Members, MobileNetwork};

/// Its name in a WebSocket handshake.
pub const SUBPROTOCOL: &str = "push-notification";
/// The close code which says: sleep, you will be woken.
pub const SLEEP: u16 = 4774;
/// The greatest version, which a JavaScript client still holds exactly.
pub const MAX_VERSION: u64 = (1 << 53) - 1;

/// What a user agent says.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// `{}`.
    KeepAlive,
    /// `hello`.
    Hello(Hello),
    /// `register`, of a channel ID.
    Register(String, Sharing),
    /// `unregister`, of a channel ID.
    Unregister(String),
    /// `ack`.
    Ack(Vec<Update>),
}

/// Who a user agent is, and how it can be woken.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hello {
    /// The ID that it was given before.
    pub uaid: Option<String>,
    /// All its channels, if it wants them synchronised.
    pub channels: Option<Vec<String>>,
    /// Where it listens while it sleeps.
    pub wake_up: Option<SocketAddr>,
    /// Whether it listens there for TCP, and not for UDP.
    pub wakes_by_tcp: bool,
    /// The network that it is in.
    pub network: Option<MobileNetwork>,
}

/// Who else an endpoint reaches.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sharing {
    /// Nobody.
    None,
    /// `watoken`: the devices that know this secret, such as one user's.
    Secret(String),
    /// `topic`: all that register under this public name.
    Topic(String),
}

/// An entry of a `notification`, a `desktopNotification` or an `ack`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    /// `channelID`.
    pub channel: String,
    /// The channel's version.
    pub version: Option<u64>,
    /// A desktop notification's `_internal_id`.
    pub id: Option<String>,
    /// Its text.
    pub body: Option<String>,
}

impl Update {
    /// A channel's new version.
    pub fn version(channel: impl Into<String>, version: u64) -> Self {
        Self { channel: channel.into(), version: Some(version), id: None, body: None }
    }

    /// A desktop notification, or without a body its acknowledgement.
    pub fn desktop(
        channel: impl Into<String>,
        id: impl Into<String>,
        body: Option<String>,
    ) -> Self {
        Self { channel: channel.into(), version: None, id: Some(id.into()), body }
    }

    /// The `updates` of a message.
    ///
    /// # Errors
    /// If one is malformed.
    pub fn parse_all(message: &Members) -> Result<Vec<Self>, FormatError> {
        let parse = |members: &Members| {
            Ok(Self {
                channel: members.name("channelID")?,
                version: members.parsed("version", "a whole number")?,
                id: members.optional_name("_internal_id")?,
                body: members.text("body"),
            })
        };
        message.objects("updates")?.iter().map(parse).collect()
    }

    /// A message of this type with these `updates`.
    pub fn emit_all(message_type: &str, updates: impl IntoIterator<Item = Self>) -> Members {
        let emit = |Self { channel, version, id, body }| {
            let members = Members::default().with("channelID", channel).with("version", version);
            members.with("_internal_id", id).with("body", body)
        };
        message(message_type).with("updates", updates.into_iter().map(emit).collect::<Vec<_>>())
    }
}

/// A message that has only its `messageType` so far.
pub fn message(message_type: &str) -> Members {
    Members::default().with("messageType", message_type)
}

impl Request {
    /// Reads a message of a user agent.
    ///
    /// # Errors
    /// If its type is unknown, or a member is malformed.
    pub fn parse(message: &Members) -> Result<Self, FormatError> {
        if message.is_empty() {
            return Ok(Self::KeepAlive);
        }
        Ok(match message.name("messageType")?.to_ascii_lowercase().as_str() {
            "ping" => Self::KeepAlive,
            "hello" => Self::Hello(Hello::parse(message)?),
            "register" => {
                let secret = message.optional_name("watoken")?.map(Sharing::Secret);
                let topic = message.optional_name("topic")?.map(Sharing::Topic);
                Self::Register(
                    message.name("channelID")?,
                    secret.or(topic).unwrap_or(Sharing::None),
                )
            }
            "unregister" => Self::Unregister(message.name("channelID")?),
            "ack" => Self::Ack(Update::parse_all(message)?),
            other => {
                let expected = "hello, register, unregister or ack";
                return Err(FormatError::bad_value("messageType", other, expected));
            }
        })
    }
}

impl Hello {
    /// A malformed ID, address or network is as good as none: the device must still be served.
    fn parse(message: &Members) -> Result<Self, FormatError> {
        let listener = message.object("wakeup_hostport").unwrap_or_default();
        let protocol = listener.text("protocol").or(message.text("protocol"));
        let network = message.object("mobilenetwork").unwrap_or_default();
        Ok(Self {
            uaid: message.name("uaid").or_else(|_| message.name("uuid")).ok(),
            channels: message.get("channelIDs").map(|_| message.names("channelIDs")).transpose()?,
            wake_up: listener.socket_address().unwrap_or_default(),
            wakes_by_tcp: protocol.is_some_and(|name| name.eq_ignore_ascii_case("tcp")),
            network: MobileNetwork::read(&network).unwrap_or_default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Request, String> {
        Request::parse(&text.parse().unwrap()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_hello_is_read_as_the_paper_and_as_gecko_write_it() {
        let hello = Hello {
            uaid: Some("a".into()),
            channels: Some(vec!["b".into()]),
            wake_up: Some("192.0.2.1:2442".parse().unwrap()),
            wakes_by_tcp: false,
            network: Some("214-07".parse().unwrap()),
        };
        for (id, port, mnc) in [("uuid", "\"2442\"", "\"07\""), ("uaid", "2442", "7")] {
            let text = format!(
                r#"{{"messageType":"hello","{id}":"a","channelIDs":["b"],
                "wakeup_hostport":{{"ip":"192.0.2.1","port":{port}}},
                "mobilenetwork":{{"mcc":"214","mnc":{mnc}}}}}"#
            );
            assert_eq!(parse(&text), Ok(Request::Hello(hello.clone())));
        }
        let careless = r#"{"messageType":"hello","uaid":"","wakeup_hostport":{"ip":"?"}}"#;
        assert_eq!(parse(careless), Ok(Request::Hello(Hello::default())));
    }

    #[test]
    fn a_version_is_read_in_both_forms_and_written_as_a_number() {
        let ack = r#"{"messageType":"ack","updates":[{"channelID":"a","version":"7"}]}"#;
        assert_eq!(parse(ack), Ok(Request::Ack(vec![Update::version("a", 7)])));
        let written = Update::emit_all("ack", [Update::version("a", 7)]).to_string();
        assert_eq!(written, ack.replace("\"7\"", "7"));
    }

    #[test]
    fn a_refusal_names_the_member() {
        assert_eq!(parse(r#"{"messageType":"register"}"#), Err("channelID: is missing".into()));
        let control = parse(r#"{"messageType":"register","channelID":"a\u0000"}"#).unwrap_err();
        assert!(control.starts_with("channelID: "), "{control}");
    }
}
