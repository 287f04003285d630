//! What a transport stream carries, and where it goes.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use ipdc_wire::FormatError;

use super::Mode;

/// The settings of a transport stream. With the feature `settings` they are read from TOML, as the table `[link]`.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "settings", derive(serde::Deserialize), serde(default, deny_unknown_fields))]
#[non_exhaustive]
pub struct Config {
    /// Where a program that has sockets sends it. Default: `udp://127.0.0.1:1234`.
    pub output: Output,
    /// The interface for an output that is a multicast group. Default: loopback.
    pub interface: String,
    /// How many hops such an output may travel. Default: 1.
    pub ttl: u8,
    /// Its bits a second, from 1 to 100 million. Default: those of the mode.
    #[cfg_attr(feature = "settings", serde(deserialize_with = "optional_bitrate"))]
    pub bitrate: Option<u64>,
    /// How it is modulated.
    pub mode: Mode,
    /// The name of the network, the service and the IP platform, of at most 64 bytes.
    pub name: String,
    /// The network's ID, which is also its original one. The default, 0xFF01, is for private use.
    pub network_id: u16,
    /// The transport stream's ID within the network. Default: 1.
    pub transport_stream_id: u16,
    /// The IP platform's ID, of 24 bits. The default, 0xFFF001, needs no registration within one network.
    pub platform_id: u32,
    /// The version of all tables, from 0 to 31. Default: it follows from their content, so all nodes have the same.
    pub table_version: Option<u8>,
    /// The elementary streams, at most 32. Where two bursts meet, the earlier stream's goes first.
    #[cfg_attr(feature = "settings", serde(rename = "stream"))]
    pub streams: Vec<Stream>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            output: Output::Udp(([127, 0, 0, 1], 1234).into()),
            interface: "loopback".to_owned(),
            ttl: 1,
            bitrate: None,
            mode: Mode::default(),
            name: "ipdc".to_owned(),
            network_id: 0xFF01,
            transport_stream_id: 1,
            platform_id: 0xFF_F001,
            table_version: None,
            streams: Vec::new(),
        }
    }
}

/// One elementary stream: the addresses that share a burst.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "settings", derive(serde::Deserialize), serde(default, deny_unknown_fields))]
#[non_exhaustive]
pub struct Stream {
    /// Its groups. In a headend's settings, one stream may have none, and then gets all of the headend's that no other has.
    /// All ports of an address go in the same stream.
    pub groups: Vec<SocketAddr>,
    /// From one burst to the next, from 100 ms to 40 s. With zero it is plain MPE, without time slicing and MPE-FEC.
    /// Default: 1 s, or less if a burst could not hold that much.
    #[cfg_attr(
        feature = "settings",
        serde(deserialize_with = "ipdc_wire::units::optional_duration")
    )]
    pub period: Option<Duration>,
    /// The most bits a second of its IP packets, over a period. Default: 512,000, or a quarter more than the bitrate of a headend that sends in it.
    #[cfg_attr(feature = "settings", serde(deserialize_with = "optional_bitrate"))]
    pub bitrate: Option<u64>,
    /// About the bits a second within a burst. A longer burst outlasts longer fades, and keeps the radio on for longer.
    /// Default: all of the transport stream's.
    #[cfg_attr(feature = "settings", serde(deserialize_with = "optional_bitrate"))]
    pub burst_bitrate: Option<u64>,
    /// The rows of its frames: 256, 512, 768 or 1,024. Default: the fewest that hold a burst.
    pub rows: Option<usize>,
    /// MPE-FEC's parity, in percent of a burst's datagrams, up to a frame's 64 columns. A small burst gets at least enough for
    /// two lost datagrams. With 0 there is no MPE-FEC. Default: 33, which is all that a full frame can have.
    pub parity_percent: u16,
}

impl Stream {
    /// The most bits a second that a stream can announce (EN 301 192, table 43).
    pub const MAX_BITRATE: u64 = 2_048_000;

    /// The [`period`](Self::period) of a stream that has none set, and whose bursts can hold that much.
    pub const DEFAULT_PERIOD: Duration = Duration::from_secs(1);

    /// A stream of these groups, with the default settings.
    pub fn new(groups: impl IntoIterator<Item = SocketAddr>) -> Self {
        Self { groups: groups.into_iter().collect(), ..Self::default() }
    }
}

impl Default for Stream {
    fn default() -> Self {
        Self {
            groups: Vec::new(),
            period: None,
            bitrate: None,
            burst_bitrate: None,
            rows: None,
            parity_percent: 33,
        }
    }
}

#[cfg(feature = "settings")]
fn optional_bitrate<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    ipdc_wire::units::bitrate(input).map(Some)
}

/// Where a transport stream goes. Its text is `udp://ADDRESS:PORT`, `rtp://ADDRESS:PORT` or a path.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// Seven packets in each datagram.
    Udp(SocketAddr),
    /// Seven packets in each RTP packet (RFC 2250).
    Rtp(SocketAddr),
    /// A file, a named pipe, or with `-` standard output.
    File(PathBuf),
}

impl FromStr for Output {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let refusal = || {
            FormatError::bad_value(
                "stream",
                text,
                "a file, or an address like udp://127.0.0.1:1234 or rtp://127.0.0.1:1234",
            )
        };
        let Some((scheme, address)) = text.trim().split_once("://") else {
            // An address without its scheme would make a file, and nothing would go on air.
            let is_address = text.trim().parse::<SocketAddr>().is_ok()
                || ["udp:", "rtp:"].iter().any(|each| text.starts_with(each));
            return if text.is_empty() || is_address {
                Err(refusal())
            } else {
                Ok(Self::File(text.into()))
            };
        };
        // Players write an at sign before an address that they listen on.
        let address = address
            .trim_start_matches('@')
            .trim_end_matches('/')
            .replace("localhost:", "127.0.0.1:");
        let address = address
            .parse()
            .ok()
            .filter(|each: &SocketAddr| each.port() != 0)
            .ok_or_else(refusal)?;
        match &*scheme.to_ascii_lowercase() {
            "udp" => Ok(Self::Udp(address)),
            "rtp" => Ok(Self::Rtp(address)),
            _ => Err(refusal()),
        }
    }
}

#[cfg(feature = "settings")]
ipdc_wire::deserialize_from_str!(Output);

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address) => write!(f, "udp://{address}"),
            Self::Rtp(address) => write!(f, "rtp://{address}"),
            Self::File(path) => path.display().fmt(f),
        }
    }
}
