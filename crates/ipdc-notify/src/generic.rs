use ipdc_wire::xml::{Element, Writer};
use ipdc_wire::{FormatError, ParseContext};

use crate::signature::{Digest, Signature};
use crate::{Description, FilterList, MediaType, Message, MessageKey, NAMESPACE, Part, References};

/// The generic message part (6.1.1) as it is written, which may leave fields to the transport.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct GenericPart {
    /// Identity, action, timing and filters.
    pub description: Description,
    /// `NotificationPayloadRef`, with its content if that came in the same container.
    pub payload: Option<Part>,
    /// `MediaObjectRef`, likewise.
    pub media: Vec<Part>,
    /// The other references.
    pub references: References,
    /// Its [signature](crate::signature::Signature) as it is written, and not yet verified.
    pub signature: Option<String>,
}

impl GenericPart {
    /// Reads a `NotificationDescription`.
    ///
    /// # Errors
    /// If it is not one, or a field is out of range.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let root = Element::parse_root(bytes, "NotificationDescription", context)?;
        check_namespace(&root, "TS 102 832 6.1.1", context);
        let mut generic =
            Self { description: read_description(&root, context)?, ..Self::default() };
        generic.signature = root.attribute(Signature::ATTRIBUTE).map(str::to_owned);
        for child in root.children().iter().filter(|child| !child.text().is_empty()) {
            let references = &mut generic.references;
            match child.name() {
                "NotificationPayloadRef" => generic.payload = Some(read_reference(child)),
                "MediaObjectRef" => generic.media.push(read_reference(child)),
                "ScheduleRef" => references.schedules.push(child.text().to_owned()),
                "ServiceRef" => references.services.push(child.text().to_owned()),
                "ESGRef" => references.esgs.push(child.text().to_owned()),
                "IPPlatformRef" => references.ip_platform = Some(child.text().to_owned()),
                _ => {}
            }
        }
        let limit = context.limits().message_parts;
        if generic.media.len() >= limit {
            return Err(FormatError::over_limit("MediaObjectRef", "message_parts", limit));
        }
        Ok(generic)
    }

    /// Writes it. A part is referred to only if it has a URI.
    pub fn emit(&self) -> String {
        let mut xml = Writer::document();
        self.description
            .write_attributes(xml.start("NotificationDescription").attribute("xmlns", NAMESPACE));
        xml.optional(Signature::ATTRIBUTE, self.signature.as_deref());
        let payload = self.payload.iter().map(|part| ("NotificationPayloadRef", part));
        for (name, part) in payload.chain(self.media.iter().map(|part| ("MediaObjectRef", part))) {
            if let Some(uri) = part.uri() {
                let digest = part.digest().map(|digest| digest.to_string());
                xml.start(name).optional("ContainerRef", part.container());
                xml.optional(Digest::ATTRIBUTE, digest.as_deref()).text(uri).end();
            }
        }
        self.description.write_children(&mut xml, ["TimingInformation", "FilterElementList"]);
        let References { schedules, services, esgs, ip_platform } = &self.references;
        for (name, uris) in [
            ("ScheduleRef", &schedules[..]),
            ("ServiceRef", services),
            ("ESGRef", esgs),
            ("IPPlatformRef", ip_platform.as_slice()),
        ] {
            for uri in uris {
                xml.leaf(name, uri);
            }
        }
        xml.finish()
    }

    /// It and the content of its parts as one transport object, and that object's type.
    pub fn emit_object(&self) -> (MediaType, Vec<u8>) {
        if self.parts().any(|part| part.data().is_some()) {
            (MediaType::CONTAINER, self.emit_container())
        } else {
            (MediaType::GENERIC, self.emit().into_bytes())
        }
    }

    /// It and the content of its parts as a container, even if none has content.
    pub fn emit_container(&self) -> Vec<u8> {
        crate::container::emit_single(self)
    }

    /// The payload, then the media objects.
    pub fn parts(&self) -> impl Iterator<Item = &Part> {
        self.payload.iter().chain(&self.media)
    }

    /// The whole message, given what its transport says of it.
    ///
    /// # Errors
    /// If the two disagree, or neither gives the type, the ID or the version.
    pub fn into_message(mut self, transport: &Description) -> Result<Message, FormatError> {
        self.description.merge(transport)?;
        let Description {
            notification_type,
            id,
            version,
            action,
            timing,
            filters,
            stamp,
            is_drill,
            ..
        } = self.description;
        Ok(Message {
            key: MessageKey {
                notification_type: notification_type
                    .ok_or_else(|| FormatError::missing("NotificationType"))?,
                id: id.ok_or_else(|| FormatError::missing("MessageID"))?,
            },
            version: version.ok_or_else(|| FormatError::missing("Version"))?,
            action: action.unwrap_or_default(),
            timing,
            filters,
            payload: self.payload,
            media: self.media,
            references: self.references.boxed(),
            stamp: stamp.map(Box::new),
            is_drill,
        })
    }
}

impl From<Message> for GenericPart {
    fn from(message: Message) -> Self {
        Self {
            description: message.description(),
            payload: message.payload,
            media: message.media,
            references: message.references.map(|each| *each).unwrap_or_default(),
            signature: None,
        }
    }
}

fn read_reference(element: &Element) -> Part {
    let mut part = Part::reference(element.text());
    if let Some(container) = element.attribute("ContainerRef") {
        part = part.in_container(container.trim());
    }
    match element.attribute(Digest::ATTRIBUTE).and_then(|text| text.parse().ok()) {
        Some(digest) => part.with_digest(digest),
        None => part,
    }
}

/// Reads the attributes and children that the generic part, the index and message lists share.
pub(crate) fn read_description(
    element: &Element,
    context: &mut ParseContext,
) -> Result<Description, FormatError> {
    let mut description = Description::default();
    for (name, value) in element.attributes() {
        description.read(name, value).map_err(|error| error.on_line(element.line()))?;
    }
    for timing in element.children_named("TimingInformation") {
        for (name, value) in timing.attributes() {
            description
                .timing
                .read(name, value, context)
                .map_err(|error| error.on_line(timing.line()))?;
        }
    }
    if let Some(list) = element.child_text("FilterElementList") {
        description.filters = FilterList::parse_base64(list, context);
    }
    Ok(description)
}

pub(crate) fn check_namespace(root: &Element, clause: &'static str, context: &mut ParseContext) {
    if root.declared_namespace() != Some(NAMESPACE) {
        context.depart(clause, format!("<{}> is not in the namespace {NAMESPACE}", root.name()));
    }
    let uses_xsi = root.attributes().any(|(name, _)| name.starts_with("xsi:"));
    if uses_xsi && root.attributes().all(|(name, _)| name != "xmlns:xsi") {
        context.depart("Namespaces in XML 5", "the prefix xsi is not declared");
    }
}
