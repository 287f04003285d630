use ipdc_wire::xml::{Element, Writer};
use ipdc_wire::{FormatError, ParseContext};

use super::RegistrationId;
use crate::generic::read_description;
use crate::{Description, FdtExtension, FilterList, MediaType, NAMESPACE, fdt_extension};

/// `NotificationMessageList` (6.2.3.3.1). Times are NTP seconds.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MessageList {
    /// It has what became available from this second on.
    pub start: Option<u32>,
    /// And up to this one, which is the next query's start.
    pub end: u32,
    /// The filter that it was made with.
    pub filters: FilterList,
    /// The registration that it is for.
    pub registration: Option<RegistrationId>,
    /// The service that it is for: the ESG's URI, or the number that the clause has.
    pub service: Option<String>,
    /// The messages, or where to ask for them.
    pub content: ListContent,
}

/// What a [`MessageList`] holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ListContent {
    /// The URL of the list, where the list itself is too long for its bearer.
    Pointer(String),
    /// One message or more.
    Messages(Vec<Listed>),
}

/// One message of a list.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listed {
    /// What an FDT would say of it.
    pub description: Description,
    /// Its bytes.
    pub size: Option<u32>,
    /// Its `Content-Location` on the broadcast channel.
    pub broadcast_location: Option<String>,
}

impl Listed {
    /// A message of unknown size that is not broadcast.
    pub const fn new(description: Description) -> Self {
        Self { description, size: None, broadcast_location: None }
    }
}

impl MessageList {
    /// Its media type.
    pub const MEDIA_TYPE: MediaType = MediaType::known("application/vnd.dvb.notif-ia-msglist+xml");

    /// A list up to `end`.
    pub fn new(end: u32, content: ListContent) -> Self {
        Self {
            start: None,
            end,
            filters: FilterList::default(),
            registration: None,
            service: None,
            content,
        }
    }

    /// Reads it. A message that cannot be read is noted, and costs no other.
    ///
    /// # Errors
    /// If it is no message list, or has no `EndTime`.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let root = Element::parse_root(bytes, "NotificationMessageList", context)?;
        let mut messages = Vec::new();
        for each in root
            .children_named("ActualMessageList")
            .flat_map(|list| list.children_named("NotificationMessage"))
        {
            let description = each
                .child("NotificationMessageDescription")
                .ok_or_else(|| FormatError::missing("NotificationMessageDescription"));
            match description
                .and_then(|element| Ok((read_description(element, context)?, each.number("size")?)))
            {
                Ok((description, size)) => {
                    messages.push(Listed {
                        description,
                        size,
                        broadcast_location: each
                            .child_text("BroadcastContentLocation")
                            .map(Into::into),
                    });
                }
                Err(error) => context.depart(
                    "TS 102 832 6.2.3.3.1",
                    format!("a listed message is ignored: {error}"),
                ),
            }
        }
        Ok(Self {
            start: root.number("StartTime")?,
            end: root.required_number("EndTime")?,
            filters: FilterList::parse_base64(
                root.attribute("FilterInformation").unwrap_or_default(),
                context,
            ),
            registration: root.number("RegistrationID")?.map(RegistrationId),
            service: root.attribute("ServiceID").map(Into::into),
            content: root
                .child_text("NotificationMessageListPointer")
                .map_or(ListContent::Messages(messages), |url| ListContent::Pointer(url.into())),
        })
    }

    /// Writes it.
    pub fn emit(&self) -> String {
        let mut xml = Writer::document();
        xml.start("NotificationMessageList").attribute("xmlns", NAMESPACE);
        xml.optional_number("StartTime", self.start).number("EndTime", self.end);
        xml.optional(
            "FilterInformation",
            (!self.filters.is_empty()).then(|| self.filters.emit_base64()).as_deref(),
        );
        xml.optional_number("RegistrationID", self.registration.map(|id| id.0))
            .optional("ServiceID", self.service.as_deref());
        match &self.content {
            ListContent::Pointer(url) => _ = xml.leaf("NotificationMessageListPointer", url),
            ListContent::Messages(messages) => {
                xml.start("ActualMessageList")
                    .attribute(FdtExtension::NAMESPACE.0, FdtExtension::NAMESPACE.1);
                for Listed { description, size, broadcast_location } in messages {
                    xml.start("NotificationMessage").optional_number("size", *size);
                    fdt_extension::write_message(
                        description,
                        "NotificationMessageDescription",
                        &mut xml,
                    );
                    broadcast_location
                        .iter()
                        .for_each(|location| _ = xml.leaf("BroadcastContentLocation", location));
                    xml.end();
                }
            }
        }
        xml.finish()
    }
}
