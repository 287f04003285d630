use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::str::FromStr;
use std::time::Duration;

use ipdc_notify::bootstrap::ProviderId;
use ipdc_wire::{FormatError, units};
use serde::Deserialize;

use super::link::DEFAULT_SYMBOL_LENGTH;

/// A notification channel.
///
/// With a `service` it is announced in the ESG. Otherwise it is a default channel, announced in
/// the bootstrap session: the `provider`'s EDN, or with no provider the platform's PDN. A default
/// channel cannot be on RTP, so an RTP channel without a service is found by its SDP alone.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Channel {
    /// The name by which messages choose it.
    pub name: String,
    /// The provider whose EDN it is.
    pub provider: Option<ProviderId>,
    /// The service of which it is a component.
    pub service: Option<String>,
    /// The group and port of its FLUTE session. Beside RTP, that carries the parts sent apart.
    pub flute: Option<SocketAddr>,
    /// That session's TSI. Default: 2.
    pub tsi: u16,
    /// Its RTP stream, which then carries the messages.
    pub rtp: Option<Rtp>,
    /// The FEC of its FLUTE session.
    pub fec: Fec,
    /// Repair symbols in a round, as a percentage of source symbols. Default: 25.
    pub repair_percent: u16,
    /// Sub-blocks in a source block. Default: 1.
    pub sub_blocks: u8,
    /// The bytes of a message in one packet. Default: 1,400, which
    /// [`Config::for_link`](super::Config::for_link) lowers to fit a link.
    pub symbol_length: u16,
    /// Uses 32-bit TOIs, for more than 65,535 objects at once.
    pub wide_ids: bool,
    /// Whether small messages of one type, emergencies excepted, share an object. Default: they do.
    pub aggregate: bool,
    /// Whether objects are compressed where that makes them smaller. Default: they are.
    pub compress: bool,
    /// The least time between repeats of a message. Default: 1 s.
    #[serde(deserialize_with = "units::duration")]
    pub repeat: Duration,
    /// The same for an emergency. Default: 250 ms.
    #[serde(deserialize_with = "units::duration")]
    pub emergency_repeat: Duration,
    /// Where the same messages can be polled for.
    pub poll_url: Option<String>,
    /// The least time between polls. Default: 15 s.
    #[serde(deserialize_with = "units::duration")]
    pub poll_interval: Duration,
    /// Where a terminal registers to have them pushed.
    pub push_url: Option<String>,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            name: String::new(),
            provider: None,
            service: None,
            flute: None,
            tsi: 2,
            rtp: None,
            fec: Fec::None,
            repair_percent: 25,
            sub_blocks: 1,
            symbol_length: DEFAULT_SYMBOL_LENGTH,
            wide_ids: false,
            aggregate: true,
            compress: true,
            repeat: Duration::from_secs(1),
            emergency_repeat: Duration::from_millis(250),
            poll_url: None,
            poll_interval: Duration::from_secs(15),
            push_url: None,
        }
    }
}

impl Channel {
    /// A FLUTE channel on `address`.
    pub fn flute(name: impl Into<String>, address: SocketAddr) -> Self {
        Self { name: name.into(), flute: Some(address), ..Self::default() }
    }

    /// Whether the bootstrap descriptor announces it.
    pub const fn is_default(&self) -> bool {
        self.service.is_none() && self.rtp.is_none()
    }
}

/// A channel's RTP stream.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Rtp {
    /// Its group and port. Sender reports go to the next port.
    pub address: SocketAddr,
    /// Its payload type. Default: 110, since Wireshark takes 99 to 101 for other formats.
    #[serde(default = "Rtp::payload_type")]
    pub payload_type: u8,
    /// Its timestamps a second. Default: 1,000.
    #[serde(default = "Rtp::clock_rate")]
    pub clock_rate: NonZeroU32,
    /// The RTCP group and port of an audio or video stream, of the same clock rate, whose timeline
    /// it shares. The driver passes that stream's reports to [`handle_datagram`](crate::Headend::handle_datagram).
    pub follow: Option<SocketAddr>,
}

impl Rtp {
    /// A stream on `address`, with a timeline of its own.
    pub const fn new(address: SocketAddr) -> Self {
        Self {
            address,
            payload_type: Self::payload_type(),
            clock_rate: Self::clock_rate(),
            follow: None,
        }
    }

    const fn payload_type() -> u8 {
        110
    }

    const fn clock_rate() -> NonZeroU32 {
        const { NonZeroU32::new(1000).unwrap() }
    }
}

/// Forward error correction on FLUTE.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Fec {
    /// Repetition only.
    #[default]
    None,
    /// RFC 5053.
    Raptor,
    /// RFC 6330.
    RaptorQ,
    /// RFC 5510, with the FEC Encoding ID 5. A receiver that lacks it gets nothing of a coded file, and DVB-H handsets do.
    ReedSolomon,
}

impl Fec {
    /// Its name in lower case.
    pub const fn name(self) -> &'static str {
        ["none", "raptor", "raptorq", "reed-solomon"][self as usize]
    }
}

impl FromStr for Fec {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        units::parse_choice(
            "fec",
            text,
            &[Self::None, Self::Raptor, Self::RaptorQ, Self::ReedSolomon]
                .map(|each| (each.name(), each)),
        )
    }
}

ipdc_wire::deserialize_from_str!(Fec);
