//! The Service, Acquisition and ScheduleEvent fragments.

use std::time::Duration;

use ipdc_wire::xml::{Element, Writer};
use ipdc_wire::{FormatError, ParseContext};

use super::{OWN_NAMESPACE, Service};
use crate::bootstrap::Access;
use crate::sdp::SessionDescription;
use crate::{MediaType, NotificationType, XSI_NAMESPACE};

/// The default XML fragment types.
#[derive(Debug, Clone, Copy)]
pub(super) enum FragmentType {
    ScheduleEvent = 0x22,
    Service = 0x23,
    Acquisition = 0x25,
}

#[derive(Debug, Clone)]
pub(super) enum Fragment {
    /// With the IDs of its acquisitions.
    Service(Service, Vec<String>),
    Acquisition(String, Acquisition),
    ScheduleEvent {
        service: String,
        acquisitions: Vec<String>,
        types: Vec<(NotificationType, MediaType)>,
    },
}

#[derive(Debug, Clone, Default)]
pub(super) struct Acquisition {
    /// A nameless service, with the components that the acquisition adds to a real one.
    components: Service,
    /// Roughly its bytes.
    pub(super) size: usize,
}

impl Acquisition {
    pub(super) fn add_to(&self, service: &mut Service) {
        service.sessions.extend_from_slice(&self.components.sessions);
        service.other_sessions.extend_from_slice(&self.components.other_sessions);
        service.interactive.extend_from_slice(&self.components.interactive);
        service.init_containers.extend_from_slice(&self.components.init_containers);
    }
}

/// Collects the fragments in `element`, which is one, or a table or a whole ESG of them.
pub(super) fn read(element: &Element, fragments: &mut Vec<Fragment>, context: &mut ParseContext) {
    let fragment = match element.name() {
        "Service" => read_service(element),
        "Acquisition" => read_acquisition(element, context),
        "ScheduleEvent" => read_schedule_event(element),
        _ => return element.children().iter().for_each(|child| read(child, fragments, context)),
    };
    match fragment {
        Ok(fragment) => fragments.push(fragment),
        Err(error) => context
            .depart("TS 102 471", format!("a {} fragment is ignored: {error}", element.name())),
    }
}

fn id_refs(element: &Element, name: &str) -> Vec<String> {
    element
        .children_named(name)
        .filter_map(|each| each.attribute("IDRef"))
        .map(|id| id.trim().to_owned())
        .collect()
}

fn read_service(element: &Element) -> Result<Fragment, FormatError> {
    let mut service = Service::new(
        element.required("serviceID")?.trim(),
        element.child_text("ServiceName").unwrap_or_default(),
    );
    let locator =
        element.children_named("RelatedMaterial").find_map(|each| each.child("MediaLocator"));
    service.related_to =
        locator.map(|each| each.child_text("MediaUri").unwrap_or(each.text()).to_owned());
    Ok(Fragment::Service(service, id_refs(element, "AcquisitionRef")))
}

fn read_acquisition(
    element: &Element,
    context: &mut ParseContext,
) -> Result<Fragment, FormatError> {
    let mut acquisition = Acquisition { size: 64, ..Acquisition::default() };
    let found = &mut acquisition.components;
    for component in element.children_named("ComponentDescription") {
        let is_notification = |each: &&Element| {
            each.attribute("type").is_some_and(|name| name.contains("Notification"))
        };
        let characteristics: Vec<_> =
            component.children_named("ComponentCharacteristic").filter(is_notification).collect();
        let uris = characteristics.iter().flat_map(|each| each.children_named("InitContainerURI"));
        found.init_containers.extend(uris.map(|uri| uri.text().to_owned()));
        let Some(session) = component.child("SessionDescription") else { continue };
        acquisition.size +=
            session.children().iter().map(|each| 64 + each.text().len()).sum::<usize>();
        if let Some(sdp) = session.child_text("SDP") {
            let sdp = SessionDescription::parse(sdp.as_bytes(), context)?;
            let is_notif = |media: &_| matches!(media, crate::sdp::Media::Rtp(stream) if stream.notification_clock().is_some());
            let is_notification = !characteristics.is_empty() || sdp.media.iter().any(is_notif);
            if is_notification { &mut found.sessions } else { &mut found.other_sessions }.push(sdp);
        } else if session.child("SDPURI").is_some() && !characteristics.is_empty() {
            context.depart("TS 102 471", "a session description by reference is not followed");
        }
        if let Some(url) = session.child("AccessURL") {
            let interval =
                Duration::from_secs(url.number::<u32>("pollInterval")?.unwrap_or(0).into());
            found.interactive.push(Access::Poll(url.text().to_owned(), interval));
        }
        found
            .interactive
            .extend(session.child_text("RegistrationURL").map(|url| Access::Push(url.to_owned())));
    }
    acquisition.size += found.init_containers.iter().map(|uri| 24 + uri.len()).sum::<usize>();
    Ok(Fragment::Acquisition(element.required("acquisitionID")?.trim().to_owned(), acquisition))
}

fn read_schedule_event(element: &Element) -> Result<Fragment, FormatError> {
    let service =
        id_refs(element, "ServiceRef").pop().ok_or_else(|| FormatError::missing("ServiceRef"))?;
    let mut types = Vec::new();
    for each in element.children_named("ExtAcquisitionRef") {
        if let Some((number, media_type)) =
            each.number("notificationType")?.zip(each.attribute("mimeType"))
        {
            types.push((NotificationType(number), MediaType::lenient(media_type)));
        }
    }
    let acquisitions =
        [id_refs(element, "AcquisitionRef"), id_refs(element, "ExtAcquisitionRef")].concat();
    Ok(Fragment::ScheduleEvent { service, acquisitions, types })
}

fn root(name: &'static str) -> Writer {
    let mut xml = Writer::document();
    xml.start(name).attribute("xmlns", "urn:dvb:ipdc:esg:2005");
    xml
}

pub(super) fn emit(service: &Service) -> Vec<(FragmentType, String)> {
    let has_components =
        service.sessions.len() + service.other_sessions.len() + service.interactive.len() > 0;
    let acquisition = format!("{}/acquisition", service.id);
    let mut xml = root("Service");
    xml.attribute("serviceID", &service.id).leaf("ServiceName", &service.name);
    if has_components {
        xml.start("AcquisitionRef").attribute("IDRef", &acquisition).end();
    }
    if let Some(base) = &service.related_to {
        xml.start("RelatedMaterial").start("MediaLocator").start("MediaUri");
        xml.attribute("xmlns", "urn:mpeg:mpeg7:schema:2001").text(base);
    }
    let mut fragments = vec![(FragmentType::Service, xml.finish())];
    if has_components {
        fragments.push((FragmentType::Acquisition, emit_acquisition(service, &acquisition)));
    }
    if has_components && !service.types.is_empty() {
        let mut xml = root("ScheduleEvent");
        xml.attribute("xmlns:x", OWN_NAMESPACE)
            .attribute("scheduleId", &format!("{}/schedule", service.id));
        xml.start("ServiceRef").attribute("IDRef", &service.id).end();
        for (notification_type, media_type) in &service.types {
            xml.start("x:ExtAcquisitionRef").attribute("IDRef", &acquisition);
            xml.number("notificationType", notification_type.0)
                .attribute("mimeType", media_type.as_str())
                .end();
        }
        fragments.push((FragmentType::ScheduleEvent, xml.finish()));
    }
    fragments
}

fn emit_acquisition(service: &Service, id: &str) -> String {
    let mut xml = root("Acquisition");
    xml.attribute("xmlns:xsi", XSI_NAMESPACE)
        .attribute("xmlns:x", OWN_NAMESPACE)
        .attribute("acquisitionID", id);
    xml.attribute("contentMimeType", MediaType::CONTAINER.as_str());
    let inline = |xml: &mut Writer, sdp: &SessionDescription| {
        xml.start("SessionDescription")
            .attribute("xsi:type", "InlinedSDPType")
            .leaf("SDP", &sdp.emit())
            .end()
            .end();
    };
    for sdp in &service.other_sessions {
        inline(xml.start("ComponentDescription"), sdp);
    }
    let mut init_containers = service.init_containers.iter();
    let mut start_component = |xml: &mut Writer| {
        xml.start("ComponentDescription")
            .start("ComponentCharacteristic")
            .attribute("xsi:type", "x:NotificationComponentType");
        for uri in init_containers.by_ref() {
            xml.leaf("x:InitContainerURI", uri);
        }
        xml.end();
    };
    for sdp in &service.sessions {
        start_component(&mut xml);
        inline(&mut xml, sdp);
    }
    for access in
        service.interactive.iter().filter(|access| !matches!(access, Access::Broadcast(_)))
    {
        start_component(&mut xml);
        xml.start("SessionDescription").attribute("xsi:type", "x:InteractiveAccessType");
        match access {
            Access::Poll(url, interval) => {
                xml.start("x:AccessURL").number("pollInterval", interval.as_secs()).text(url).end()
            }
            Access::Push(url) => xml.leaf("x:RegistrationURL", url),
            Access::Broadcast(_) => &mut xml,
        };
        xml.end().end();
    }
    xml.finish()
}
