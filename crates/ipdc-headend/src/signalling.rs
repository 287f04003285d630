//! The sessions that tell receivers where the channels are: the bootstrap session and the ESGs.

use std::net::SocketAddr;

use ipdc_flute::{InstanceId, SenderConfig, Toi, Tsi};
use ipdc_notify::bootstrap::{
    self, Access, AccessDescriptor, AccessEntry, EsgAccessDescriptor, EsgEntry, FluteAddress,
    ProviderDiscovery,
};
use ipdc_notify::sdp::{Media, RtpStream, SessionDescription};
use ipdc_notify::{MediaType, esg};
use ipdc_wire::{FormatError, Group, ParseContext, Timestamp};

use crate::channel::FluteSession;
use crate::config::{Channel, Config, Provider, Service};
use crate::document::Document;

pub(crate) const ESG_TSI: u16 = 1;

/// The bootstrap session first, then each ESG that has something to say.
pub(crate) fn sessions(
    config: &Config,
    now: Timestamp,
    numbering: &crate::Numbering,
) -> Result<Vec<FluteSession>, FormatError> {
    let mut all = Vec::new();
    if config.bootstrap.enabled {
        all.push((config.bootstrap.address, config.bootstrap.tsi, bootstrap_files(config)?));
    }
    for provider in &config.providers {
        all.push((provider.esg, ESG_TSI, esg_files(config, provider, now)?));
    }
    // By the millisecond, so that two senders which start together on one host do not share TOIs.
    let first_id = now.unix_millis() as u32;
    let start = |(address, tsi, files): (SocketAddr, u16, Vec<Document>)| {
        let settings = SenderConfig::new(Tsi(tsi.into()))
            .first_ids(Toi(first_id.into()), InstanceId(first_id))
            .repeat_interval(config.bootstrap.repeat)
            .symbol_length(config.bootstrap.symbol_length);
        let mut session = FluteSession::new((address, tsi), settings, now, numbering)?;
        session.put_documents(files, now, config.signer.as_ref())?;
        Ok(session)
    };
    all.into_iter().filter(|(.., files)| !files.is_empty()).map(start).collect()
}

fn group(config: &Config, address: SocketAddr) -> Group {
    config.source.map_or(Group::new(address), |source| Group::new(address).with_source(source))
}

fn flute_address(config: &Config, channel: &Channel) -> Option<FluteAddress> {
    Some(FluteAddress::new(group(config, channel.flute?), channel.tsi.into()))
}

fn interactive(channel: &Channel) -> impl Iterator<Item = Access> {
    let poll = channel.poll_url.clone().map(|url| Access::Poll(url, channel.poll_interval));
    channel.push_url.clone().map(Access::Push).into_iter().chain(poll)
}

/// A channel's RTP stream and FLUTE session.
pub(crate) fn session_description(config: &Config, channel: &Channel) -> SessionDescription {
    // A label is a token (RFC 4574).
    let label: String =
        channel.name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '-' }).collect();
    let stream = channel.rtp.as_ref().map(|rtp| {
        RtpStream::notifications(
            group(config, rtp.address),
            rtp.payload_type,
            rtp.clock_rate,
            label,
        )
    });
    let media =
        stream.map(Media::Rtp).into_iter().chain(flute_address(config, channel).map(Media::Flute));
    SessionDescription::new(&channel.name, media.collect())
}

pub(crate) fn access_descriptor(config: &Config) -> Result<Document, FormatError> {
    let mut access = AccessDescriptor::default();
    for channel in config.channels.iter().filter(|channel| channel.is_default()) {
        let ways = flute_address(config, channel)
            .map(Access::Broadcast)
            .into_iter()
            .chain(interactive(channel));
        access.entries.extend(ways.map(|way| AccessEntry::new(channel.provider, way)));
    }
    let media_type = if config.bootstrap.clause_media_type {
        AccessDescriptor::CLAUSE_MEDIA_TYPE
    } else {
        AccessDescriptor::MEDIA_TYPE
    };
    Ok(Document::signalling("DefaultNotificationAccessDescriptor", &media_type, access.emit()?))
}

fn bootstrap_files(config: &Config) -> Result<Vec<Document>, FormatError> {
    let mut files = vec![access_descriptor(config)?];
    let (mut discovery, mut esgs) = (ProviderDiscovery::default(), EsgAccessDescriptor::default());
    for Provider { id, name, uri, esg } in &config.providers {
        let uri = uri.clone().unwrap_or_else(|| format!("urn:x-ipdc:provider:{}", id.0));
        discovery.providers.push(bootstrap::Provider::new(*id, name, uri));
        esgs.entries
            .push(EsgEntry::new(*id, FluteAddress::new(group(config, *esg), ESG_TSI.into())));
    }
    if !config.providers.is_empty() {
        files.push(Document::signalling("ESGProviderDiscovery", &MediaType::XML, discovery.emit()));
        files.push(Document::signalling(
            "ESGAccessDescriptor",
            &MediaType::ESG_ACCESS,
            esgs.emit()?,
        ));
    }
    Ok(files)
}

fn esg_files(
    config: &Config,
    provider: &Provider,
    now: Timestamp,
) -> Result<Vec<Document>, FormatError> {
    let own = config
        .services
        .iter()
        .filter(|service| service.provider.unwrap_or(config.providers[0].id) == provider.id);
    let services = own.map(|service| describe(config, service)).collect::<Result<Vec<_>, _>>()?;
    if services.is_empty() {
        return Ok(Vec::new());
    }
    let mut files = Vec::new();
    for init in &config.inits {
        if services.iter().any(|service| service.init_containers.contains(&init.location())) {
            files.push(Document::init(init.location(), init.container()?));
        }
    }
    // The guide changes only with a restart, so the clock gives it a version unlike the last.
    for (location, bytes) in esg::emit(&services, now.unix_seconds() as u8)? {
        files.push(Document::signalling(location, &MediaType::ESG_CONTAINER, bytes).compressed());
    }
    Ok(files)
}

fn describe(config: &Config, service: &Service) -> Result<esg::Service, FormatError> {
    let mut described = esg::Service::new(&service.id, &service.name);
    described.related_to.clone_from(&service.related_to);
    described.types = service
        .types
        .iter()
        .map(|each| (each.notification_type, each.media_type.clone()))
        .collect();
    if let Some(sdp) = &service.sdp {
        let parsed = SessionDescription::parse(sdp.as_bytes(), &mut ParseContext::default());
        described
            .other_sessions
            .push(parsed.map_err(|error| FormatError::new("service.sdp", error.to_string()))?);
    }
    for channel in
        config.channels.iter().filter(|channel| channel.service.as_ref() == Some(&service.id))
    {
        described.sessions.push(session_description(config, channel));
        described.interactive.extend(interactive(channel));
        let inits = config.inits.iter().filter(|init| init.in_esg && init.is_for(&channel.name));
        described.init_containers.extend(inits.map(|init| init.location()));
    }
    Ok(described)
}
