//! As much of the Electronic Service Guide as finding notification services takes (7.2).
//!
//! The container and the fragments follow TS 102 471 as other implementations show it. Its
//! notification elements were not at hand, so those written here are this project's own, in the
//! namespace `urn:x-ipdc:esg-notification:1`. They are read by local name.

mod container;
mod fragments;

use std::collections::BTreeMap;

use foldhash::HashMap;
use fragments::{Acquisition, Fragment};
use ipdc_wire::xml::Element;
use ipdc_wire::{FormatError, ParseContext};

use crate::bootstrap::Access;
use crate::sdp::SessionDescription;
use crate::{MediaType, NotificationType};

/// The namespace of the elements that stand in for TS 102 471's.
pub(crate) const OWN_NAMESPACE: &str = "urn:x-ipdc:esg-notification:1";

/// A service, put together from its Service, Acquisition and ScheduleEvent fragments.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Service {
    /// Its `serviceID`, a URI.
    pub id: String,
    /// Its name.
    pub name: String,
    /// The service that it belongs to, by `RelatedMaterial`.
    pub related_to: Option<String>,
    /// The sessions of its notification components.
    pub sessions: Vec<SessionDescription>,
    /// The sessions of its other components, such as video.
    pub other_sessions: Vec<SessionDescription>,
    /// How to get its notifications by push or poll.
    pub interactive: Vec<Access>,
    /// The `Content-Location` of its init containers.
    pub init_containers: Vec<String>,
    /// The media types of its dynamic notification types (7.4).
    pub types: Vec<(NotificationType, MediaType)>,
}

/// The three ways of 7.2, and a service that has no notifications.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ServiceKind {
    /// Nothing but notifications.
    Standalone,
    /// A regular service with a notification component.
    Component,
    /// Notifications that go with another service.
    Related,
    /// A regular service without notifications.
    Regular,
}

impl ServiceKind {
    /// Its name in lower case.
    pub const fn name(self) -> &'static str {
        ["standalone", "component", "related", "regular"][self as usize]
    }
}

impl Service {
    /// A service without components.
    pub fn new(id: impl Into<String>, name: impl Into<String>) -> Self {
        Self { id: id.into(), name: name.into(), ..Self::default() }
    }

    /// How it offers notifications.
    pub fn kind(&self) -> ServiceKind {
        match self {
            _ if self.sessions.is_empty() && self.interactive.is_empty() => ServiceKind::Regular,
            Self { related_to: Some(_), .. } => ServiceKind::Related,
            _ if self.other_sessions.is_empty() => ServiceKind::Standalone,
            _ => ServiceKind::Component,
        }
    }
}

/// The containers of one ESG, each with its `Content-Location`. `version` marks their fragments.
///
/// # Errors
/// If the fragments do not fit the 16 MiB that a container can address.
pub fn emit(services: &[Service], version: u8) -> Result<Vec<(String, Vec<u8>)>, FormatError> {
    let fragments: Vec<_> = services.iter().flat_map(fragments::emit).collect();
    let containers = [container::emit_init(), container::emit(&fragments, version)?];
    Ok((1..)
        .zip(containers)
        .map(|(id, bytes)| (format!("urn:dvb:ipdc:esg:cid:{id}"), bytes))
        .collect())
}

/// What has been read of one ESG.
#[derive(Debug, Clone, Default)]
pub struct Guide {
    /// By `Content-Location`, with the bytes that each took.
    containers: BTreeMap<String, (Vec<Fragment>, usize)>,
}

impl Guide {
    /// Reads a container of textual fragments, in place of any earlier one at `location`.
    /// A fragment that cannot be read is noted in `context`.
    ///
    /// # Errors
    /// If the container's structure is broken, it is coded in BiM, or the guide would hold more
    /// than a sixteenth of the memory limit.
    pub fn insert(
        &mut self,
        location: &str,
        bytes: &[u8],
        context: &mut ParseContext,
    ) -> Result<(), FormatError> {
        let limit = context.limits().memory / 16;
        let others =
            self.containers.iter().filter(|(each, _)| *each != location).map(|(_, (_, size))| size);
        let room = limit.saturating_sub(others.sum::<usize>() + location.len() + 128);
        let (mut fragments, mut size) = (Vec::new(), location.len() + 128);
        for text in container::parse(bytes, ("memory / 16", room))? {
            size += text.len();
            match Element::parse(&text, context) {
                Ok(root) => fragments::read(&root, &mut fragments, context),
                Err(error) => {
                    context.depart("TS 102 471", format!("an ESG fragment is ignored: {error}"))
                }
            }
        }
        self.containers.insert(location.to_owned(), (fragments, size));
        Ok(())
    }

    /// Its services, in the order of their IDs.
    pub fn services(&self) -> Vec<Service> {
        let fragments = || self.containers.values().flat_map(|(fragments, _)| fragments);
        let mut services = BTreeMap::new();
        let mut acquisitions: HashMap<&str, &Acquisition> = HashMap::default();
        for fragment in fragments() {
            match fragment {
                Fragment::Service(service, refs) => {
                    drop(services.insert(service.id.as_str(), (service.clone(), refs.clone())))
                }
                Fragment::Acquisition(id, acquisition) => _ = acquisitions.insert(id, acquisition),
                Fragment::ScheduleEvent { .. } => {}
            }
        }
        for fragment in fragments() {
            if let Fragment::ScheduleEvent { service, acquisitions, types } = fragment
                && let Some((service, refs)) = services.get_mut(service.as_str())
            {
                refs.extend(acquisitions.iter().cloned());
                service.types.extend(types.iter().cloned());
            }
        }
        // Services may share acquisitions, which must not multiply a small guide into a large list.
        let mut budget = 16 * self.containers.values().map(|(_, size)| size).sum::<usize>();
        let complete = |(mut service, refs): (Service, Vec<String>)| {
            let mut refs = ipdc_wire::sorted(refs);
            refs.dedup();
            for acquisition in refs.iter().filter_map(|id| acquisitions.get(id.as_str())) {
                if let Some(left) = budget.checked_sub(acquisition.size) {
                    budget = left;
                    acquisition.add_to(&mut service);
                }
            }
            service
        };
        services.into_values().map(complete).collect()
    }
}
