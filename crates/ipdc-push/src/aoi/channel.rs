use std::net::SocketAddr;

use ipdc_wire::FormatError;

use crate::{Members, MobileNetwork};

enumeration! {
    /// `channelType`, in the order in which channels are tried.
    ChannelType { Tcp = "TCP", Udp = "UDP", Sms = "pushOTA", }
}

/// A notification channel (table 6). One by TCP without an address is the client's own connection.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Channel {
    /// What it goes over.
    pub channel_type: ChannelType,
    /// Where the client listens.
    pub address: Option<SocketAddr>,
    /// The network that this address is in.
    pub network: Option<MobileNetwork>,
    /// The `MSISDN`.
    pub number: Option<String>,
    /// Ours, `wakeUp`: it is to carry wake-ups only (6.2.2), and the client collects.
    pub only_wakes: bool,
}

impl ChannelType {
    /// Reads the `channelType` members of a request.
    ///
    /// # Errors
    /// If there is none, or one is unknown.
    pub fn parse_all(members: &Members) -> Result<Vec<Self>, FormatError> {
        members.get("channelType").ok_or_else(|| FormatError::missing("channelType"))?;
        let parse = |name: &String| {
            Self::from_name(name)
                .ok_or_else(|| FormatError::bad_value("channelType", name, "TCP, UDP or pushOTA"))
        };
        members.names("channelType")?.iter().map(parse).collect()
    }
}

impl Channel {
    /// A channel with no data.
    pub const fn new(channel_type: ChannelType) -> Self {
        Self { channel_type, address: None, network: None, number: None, only_wakes: false }
    }

    /// Whether it is the connection that the client makes and keeps (6.2.1.2).
    pub fn is_own_connection(&self) -> bool {
        self.channel_type == ChannelType::Tcp && self.address.is_none()
    }

    /// Reads the `notificationChannel` members of a request, and passes over unknown types.
    ///
    /// # Errors
    /// If the data of one are malformed.
    pub fn parse_all(params: &Members) -> Result<Vec<Self>, FormatError> {
        let mut channels = Vec::new();
        for members in params.objects("notificationChannel")? {
            let Some(channel_type) = ChannelType::from_name(&members.name("channelType")?) else {
                continue;
            };
            let data = members.object("data")?;
            channels.push(Self {
                channel_type,
                address: data.socket_address()?,
                network: MobileNetwork::read(&data)?,
                number: data.optional_name("MSISDN")?,
                only_wakes: data.flag("wakeUp")?.unwrap_or(false),
            });
        }
        Ok(channels)
    }

    /// The members that [`parse_all`](Self::parse_all) reads.
    pub fn emit_all(channels: &[Self]) -> Members {
        let emit = |channel: &Self| {
            let mut data =
                channel.address.into_iter().fold(Members::default(), Members::with_socket_address);
            data = channel.network.iter().fold(data, |data, network| network.write(data));
            data = data.with("MSISDN", channel.number.clone());
            data = data.with("wakeUp", channel.only_wakes.then_some(true));
            let members = Members::default().with("channelType", channel.channel_type.name());
            members.with("data", Some(data).filter(|data| !data.is_empty()))
        };
        Members::default()
            .with("notificationChannel", channels.iter().map(emit).collect::<Vec<_>>())
    }
}
