//! From the bootstrap session and the ESG to the sessions worth following (7.1, 7.2).

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use ipdc_flute::{Object, SessionId};
use ipdc_notify::MediaType;
use ipdc_notify::bootstrap::{
    self, Access, AccessDescriptor, AccessEntry, EsgAccessDescriptor, EsgEntry, FluteAddress,
    Provider, ProviderDiscovery, ProviderId,
};
use ipdc_notify::esg::{Guide, Service};
use ipdc_notify::sdp::{Media, RtpStream, SessionDescription};
use ipdc_wire::{Datagram, FormatError, Group, ParseContext};

use crate::Discovery;
use crate::clock::Steady;
use crate::config::Sources;
use crate::descriptors::{Descriptors, Origin};

/// The sessions among which a message's references are resolved: a default channel, or a service.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Scope {
    /// The platform's default channel, or a provider's.
    Default(Option<ProviderId>),
    /// Services may share a session, so a reference is looked for in all that were chosen.
    Services,
}

/// Why a FLUTE session is followed. One session may serve in several ways (4.1.1.3).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Role {
    pub(crate) bootstrap: bool,
    pub(crate) guide: Option<ProviderId>,
    pub(crate) channel: Option<Scope>,
}

#[derive(Debug, Default)]
pub(crate) struct Network {
    pub(crate) sources: Sources,
    access: Descriptors<AccessEntry>,
    providers: ProviderDiscovery,
    esg_access: Descriptors<EsgEntry>,
    guides: BTreeMap<ProviderId, Guide>,
    services: Vec<(ProviderId, Service)>,
    sessions: Vec<(FluteAddress, Role)>,
    streams: Vec<(RtpStream, Scope)>,
}

impl Network {
    pub(crate) fn new(sources: Sources) -> Self {
        Self { sources, ..Self::default() }
    }

    /// The entries for the PDN and for the chosen provider's EDN.
    pub(crate) fn access(&self) -> impl Iterator<Item = &AccessEntry> {
        self.access
            .entries()
            .iter()
            .filter(|entry| entry.provider.is_none_or(|each| Some(each) == self.sources.provider))
    }

    pub(crate) fn providers(&self) -> &[Provider] {
        &self.providers.providers
    }

    pub(crate) fn services(&self) -> &[(ProviderId, Service)] {
        &self.services
    }

    pub(crate) fn chosen_services(&self) -> impl Iterator<Item = &Service> {
        let chosen = &self.sources.services;
        let services = self.services.iter().map(|(_, service)| service);
        services.filter(|each| {
            chosen.contains(&each.id)
                || each.related_to.as_ref().is_some_and(|base| chosen.contains(base))
        })
    }

    pub(crate) fn streams(&self) -> &[(RtpStream, Scope)] {
        &self.streams
    }

    /// Why a session is followed. `None` if it is not.
    #[inline]
    pub(crate) fn role(&self, session: &SessionId) -> Option<Role> {
        let datagram = Datagram::new(session.source, session.destination, &[]);
        let mut role =
            Role { bootstrap: self.is_bootstrap(session.destination), ..Role::default() };
        for (_, each) in self
            .sessions
            .iter()
            .filter(|(at, _)| at.tsi == session.tsi.0 && at.group.admits(&datagram))
        {
            (role.guide, role.channel) = (role.guide.or(each.guide), role.channel.or(each.channel));
        }
        (role != Role::default()).then_some(role)
    }

    #[inline]
    pub(crate) fn is_bootstrap(&self, destination: SocketAddr) -> bool {
        self.sources.bootstrap.iter().any(|&own| {
            own.port() == destination.port()
                && (own.ip() == destination.ip()
                    || bootstrap::is_ipv6_bootstrap(own)
                        && bootstrap::is_ipv6_bootstrap(destination))
        })
    }

    /// Whether a file of this type tells of the network, in a session with this role.
    pub(crate) fn is_signalling(role: Role, content_type: &str) -> bool {
        let is_descriptor = || {
            AccessDescriptor::has_media_type(content_type)
                || MediaType::ESG_ACCESS.matches(content_type)
                || MediaType::XML.matches(content_type)
        };
        (role.bootstrap && is_descriptor())
            || (role.guide.is_some() && MediaType::ESG_CONTAINER.matches(content_type))
    }

    /// Reads such a file, and says what it has changed.
    pub(crate) fn read(
        &mut self,
        role: Role,
        object: &Object,
        now: Steady,
        context: &mut ParseContext,
    ) -> Result<Option<Discovery>, FormatError> {
        fn replace<T: PartialEq>(held: &mut T, new: T, what: Discovery) -> Option<Discovery> {
            (std::mem::replace(held, new) != *held).then_some(what)
        }
        let (content_type, data) = (object.content_type().unwrap_or_default(), object.data());
        let origin = (object.session(), object.toi());
        Ok(
            if let Some(provider) =
                role.guide.filter(|_| MediaType::ESG_CONTAINER.matches(content_type))
            {
                self.guides.entry(provider).or_default().insert(
                    object.location(),
                    data,
                    context,
                )?;
                let services = self.read_services();
                replace(&mut self.services, services, Discovery::Services)
            } else if MediaType::ESG_ACCESS.matches(content_type) {
                let entries = EsgAccessDescriptor::parse(data, context)?.entries;
                self.esg_access.insert(now, origin, entries).then_some(Discovery::Providers)
            } else if MediaType::XML.matches(content_type) {
                replace(
                    &mut self.providers,
                    ProviderDiscovery::parse(data, context)?,
                    Discovery::Providers,
                )
            } else {
                let entries = AccessDescriptor::parse(data, context)?.entries;
                self.access.insert(now, origin, entries).then_some(Discovery::Access)
            },
        )
    }

    /// Notes a packet of a bootstrap session, and says what has changed by that.
    pub(crate) fn hear(&mut self, now: Steady, origin: Origin) -> Option<Discovery> {
        let access = self.access.hear(now, origin).then_some(Discovery::Access);
        access.or_else(|| self.esg_access.hear(now, origin).then_some(Discovery::Providers))
    }

    /// Whether a descriptor has given way to another since this was last asked.
    pub(crate) fn take_has_lost(&mut self) -> bool {
        std::mem::take(&mut self.access.has_lost) | std::mem::take(&mut self.esg_access.has_lost)
    }

    /// Has the ESGs put together anew. Their services stay until the first container has come again.
    pub(crate) fn forget_guides(&mut self) {
        self.guides.values_mut().for_each(|guide| *guide = Guide::default());
    }

    fn read_services(&self) -> Vec<(ProviderId, Service)> {
        self.guides
            .iter()
            .flat_map(|(&id, guide)| guide.services().into_iter().map(move |service| (id, service)))
            .collect()
    }

    /// Works out what to follow now, at most `limit` of each kind, and returns the groups of it.
    pub(crate) fn follow(&mut self, limit: usize) -> BTreeSet<Group> {
        let Sources { provider, services, lists_services, .. } = &self.sources;
        let reads_guide = |id: ProviderId| {
            (*lists_services || !services.is_empty()) && provider.is_none_or(|own| own == id)
        };
        let guides: Vec<_> = self
            .esg_access
            .entries()
            .iter()
            .filter(|entry| reads_guide(entry.provider))
            .take(16)
            .collect();
        self.guides.retain(|id, _| guides.iter().any(|entry| entry.provider == *id));
        self.services.retain(|(id, _)| self.guides.contains_key(id));

        let channel = |scope| Role { channel: Some(scope), ..Role::default() };
        let (mut sessions, mut streams) = (Vec::new(), Vec::new());
        for entry in self.access() {
            if let Access::Broadcast(address) = entry.access {
                sessions.push((address, channel(Scope::Default(entry.provider))));
            }
        }
        sessions.extend(
            guides.iter().map(|entry| {
                (entry.address, Role { guide: Some(entry.provider), ..Role::default() })
            }),
        );
        // What comes over the air may name groups, but must not make the device open unicast ports.
        sessions.retain(|(address, _)| address.group.address.ip().is_multicast());
        let mut describe = |description: &SessionDescription, scope: Scope, trusted: bool| {
            let allowed = |group: &Group| trusted || group.address.ip().is_multicast();
            for media in &description.media {
                match media {
                    Media::Flute(address) if allowed(&address.group) => {
                        sessions.push((*address, channel(scope)))
                    }
                    Media::Rtp(stream)
                        if allowed(&stream.group) && stream.notification_clock().is_some() =>
                    {
                        streams.push((stream.clone(), scope));
                    }
                    _ => {}
                }
            }
        };
        let scope = Scope::Services;
        self.sources.sessions.iter().for_each(|each| describe(each, scope, true));
        self.chosen_services()
            .flat_map(|service| &service.sessions)
            .for_each(|each| describe(each, scope, false));
        sessions.truncate(limit);
        streams.truncate(limit);
        (self.sessions, self.streams) = (sessions, streams);

        let bootstrap = self.sources.bootstrap.iter().copied().map(Group::new);
        let rtp = self.streams.iter().flat_map(|(stream, _)| [stream.group, stream.rtcp_group()]);
        let sessions = self.sessions.iter().map(|(address, _)| address.group);
        // Collecting would link a sort, which counts on a handset.
        let mut groups = BTreeSet::new();
        groups.extend(bootstrap.chain(sessions).chain(rtp));
        groups
    }
}
