use ipdc_wire::xml::number;
use ipdc_wire::{FormatError, ParseContext};

use super::RegistrationId;
use crate::{FilterList, MessageId, NotificationType, Version};

/// What a query asks for: the key `Type`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum QueryKind {
    /// One message or several.
    Messages = 1,
    /// A message list.
    List = 2,
    /// Init containers.
    Init = 3,
}

/// The form of table 15. An empty list asks for any value.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Query {
    /// `Type`.
    pub kind: QueryKind,
    /// `ServiceID`.
    pub services: Vec<String>,
    /// `MessageID`.
    pub ids: Vec<MessageId>,
    /// `MessageVersion`: one for each ID, or one for all.
    pub versions: Vec<Version>,
    /// `NotificationType`.
    pub types: Vec<NotificationType>,
    /// `FilterInformation`.
    pub filters: FilterList,
    /// `RegistrationID`.
    pub registration: Option<RegistrationId>,
    /// `StartTime`, in NTP seconds.
    pub start: Option<u32>,
    /// `EndTime`, in NTP seconds.
    pub end: Option<u32>,
}

impl Query {
    /// The media type of its body.
    pub const MEDIA_TYPE: &str = "application/x-www-form-urlencoded";

    /// A query for everything of a kind.
    pub fn new(kind: QueryKind) -> Self {
        let (services, ids, versions, types, filters) = Default::default();
        Self {
            kind,
            services,
            ids,
            versions,
            types,
            filters,
            registration: None,
            start: None,
            end: None,
        }
    }

    /// Reads it. A key may be in any letter case and stand twice; unknown ones are ignored.
    ///
    /// # Errors
    /// If `Type` is missing, or a value is out of range.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let (mut query, mut kind, mut filters) = (Self::new(QueryKind::List), None, Vec::new());
        for (key, values) in form_urlencoded::parse(bytes.trim_ascii()) {
            let lower = key.to_ascii_lowercase();
            for value in values.split(',').filter(|value| !value.is_empty()) {
                match lower.as_str() {
                    "type" => kind = Some(number::<u8>(&key, value)?),
                    "serviceid" => query.services.push(value.to_owned()),
                    "messageid" => query.ids.push(MessageId(number(&key, value)?)),
                    "messageversion" => query.versions.push(Version(number(&key, value)?)),
                    "notificationtype" => query.types.push(NotificationType(number(&key, value)?)),
                    // A plus sign that was not escaped has become a space.
                    "filterinformation" => filters.extend_from_slice(&FilterList::parse_base64(
                        &value.replace(' ', "+"),
                        context,
                    )),
                    "registrationid" => {
                        query.registration = Some(RegistrationId(number(&key, value)?))
                    }
                    "starttime" => query.start = Some(number(&key, value)?),
                    "endtime" => query.end = Some(number(&key, value)?),
                    _ => {}
                }
            }
        }
        let known = [QueryKind::Messages, QueryKind::List, QueryKind::Init]
            .into_iter()
            .find(|&each| Some(each as u8) == kind);
        Ok(Self {
            kind: known.ok_or_else(|| FormatError::new("Type", "must be 1, 2 or 3"))?,
            filters: filters.into_iter().collect(),
            ..query
        })
    }

    /// Writes it.
    pub fn emit(&self) -> String {
        fn list<T: ToString>(values: impl IntoIterator<Item = T>) -> String {
            let encode = |value: T| {
                form_urlencoded::byte_serialize(value.to_string().as_bytes()).collect::<String>()
            };
            values.into_iter().map(encode).collect::<Vec<_>>().join(",")
        }
        let pairs = [
            ("Type", list([self.kind as u8])),
            ("ServiceID", list(&self.services)),
            ("MessageID", list(self.ids.iter().map(|id| id.0))),
            ("MessageVersion", list(self.versions.iter().map(|version| version.0))),
            ("NotificationType", list(self.types.iter().map(|each| each.0))),
            ("FilterInformation", list([self.filters.emit_base64()])),
            ("RegistrationID", list(self.registration.map(|id| id.0))),
            ("StartTime", list(self.start)),
            ("EndTime", list(self.end)),
        ];
        pairs
            .iter()
            .filter(|(_, values)| !values.is_empty())
            .map(|(key, values)| format!("{key}={values}"))
            .collect::<Vec<_>>()
            .join("&")
    }
}
