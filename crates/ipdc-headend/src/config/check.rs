use std::collections::BTreeSet;
use std::fmt::Debug;
use std::net::SocketAddr;

use ipdc_wire::FormatError;

use super::{Channel, Config};
use crate::signalling::ESG_TSI;

fn unique<T: Ord + Debug>(
    field: &'static str,
    values: impl IntoIterator<Item = T>,
) -> Result<(), FormatError> {
    let mut seen = BTreeSet::new();
    match values.into_iter().find_map(|value| seen.replace(value)) {
        Some(value) => Err(FormatError::new(field, format!("{value:?} stands twice"))),
        None => Ok(()),
    }
}

fn require(
    holds: bool,
    field: &'static str,
    cause: impl FnOnce() -> String,
) -> Result<(), FormatError> {
    if holds { Ok(()) } else { Err(FormatError::new(field, cause())) }
}

impl Config {
    /// Checks what spans several settings. Each session checks its own as it is made.
    pub(crate) fn check(&self) -> Result<(), FormatError> {
        require(self.bitrate >= 1000, "bitrate", || "must be at least 1k".to_owned())?;
        require(!self.channels.is_empty(), "channel", || "there must be at least one".to_owned())?;
        unique("channel.name", self.channels.iter().map(|each| &each.name))?;
        unique("provider.id", self.providers.iter().map(|each| each.id.0))?;
        unique("service.id", self.services.iter().map(|each| &each.id))?;
        unique("init.type", self.inits.iter().map(|each| each.notification_type.0))?;
        self.channels.iter().try_for_each(|channel| self.check_channel(channel))?;
        let defaults = self.channels.iter().filter(|each| each.is_default());
        unique(
            "channel",
            defaults.map(|each| {
                each.provider
                    .map_or("the PDN".to_owned(), |id| format!("the EDN of provider {}", id.0))
            }),
        )?;

        let flute = self.channels.iter().filter_map(|each| Some((each.flute?, each.tsi)));
        let sessions = flute
            .chain(self.providers.iter().map(|each| (each.esg, ESG_TSI)))
            .chain([(self.bootstrap.address, self.bootstrap.tsi)]);
        let streams = self.channels.iter().filter_map(|each| Some(each.rtp.as_ref()?.address));
        unique("address and TSI", sessions.clone())?;
        unique("channel.rtp.address", streams.clone())?;
        sessions
            .map(|(address, _)| address)
            .chain(streams)
            .try_for_each(|address| self.check_address(address))?;

        for service in &self.services {
            let known =
                self.providers.iter().any(|each| service.provider.is_none_or(|id| id == each.id));
            require(known, "service.provider", || {
                format!("the provider of {:?} is not defined", service.id)
            })?;
        }
        for init in &self.inits {
            init.container()?;
            unique("init.filter.id", init.filters.iter().map(|each| each.id.0))?;
            for name in init.channels.iter().flatten() {
                require(self.channel(Some(name)).is_some(), "init.channels", || {
                    format!("there is no channel {name:?}")
                })?;
            }
        }
        self.transport_stream().map(drop)
    }

    fn check_channel(&self, channel: &Channel) -> Result<(), FormatError> {
        let name = &channel.name;
        require(!name.is_empty(), "channel.name", || "is missing".to_owned())?;
        require(channel.flute.is_some() || channel.rtp.is_some(), "channel", || {
            format!("{name:?} has neither flute nor rtp")
        })?;
        if let Some(id) = channel.provider {
            require(self.providers.iter().any(|each| each.id == id), "channel.provider", || {
                format!("there is no provider {}", id.0)
            })?;
            require(channel.is_default(), "channel.provider", || {
                format!("{name:?} is an EDN, and so can have no service and no rtp")
            })?;
        }
        if let Some(id) = &channel.service {
            require(self.services.iter().any(|each| each.id == *id), "channel.service", || {
                format!("there is no service {id:?}")
            })?;
        }
        if let Some(rtp) = &channel.rtp {
            require((96..=127).contains(&rtp.payload_type), "channel.rtp.payload_type", || {
                "must be from 96 to 127".to_owned()
            })?;
            require(rtp.address.port() < u16::MAX, "channel.rtp.address", || {
                "leaves no port for RTCP".to_owned()
            })?;
        }
        Ok(())
    }

    fn check_address(&self, address: SocketAddr) -> Result<(), FormatError> {
        require(address.ip().is_multicast() && address.port() != 0, "address", || {
            format!("{address} is not a multicast group with a port")
        })?;
        let same_version =
            address.is_ipv4() == self.bootstrap.address.is_ipv4() || !self.bootstrap.enabled;
        require(same_version, "address", || {
            format!("{address} is of another IP version than the bootstrap session")
        })
    }
}
