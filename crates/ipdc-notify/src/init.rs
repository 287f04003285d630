//! The notification init container (7.3) and its filter table (6.4.1).

use std::sync::Arc;

use foldhash::HashMap;
use ipdc_wire::xml::{Element, Writer};
use ipdc_wire::{Compression, FormatError, ParseContext};

use crate::generic::check_namespace;
use crate::{FilterId, Millis, NAMESPACE, NotificationType, XSI_NAMESPACE};

/// The four fragments of 7.3.1.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fragment {
    Filtering,
    Timers,
    Compression,
    TypeInformation,
}

impl Fragment {
    /// Its `InitFragmentID` and its `xsi:type`.
    const fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Filtering => {
                ("urn:dvb:ipdc:2008:Notification:NIC:filtering", "NotificationFilterTableType")
            }
            Self::Timers => ("urn:dvb:ipdc:2008:Notification:NIC:timers", "TimerInit"),
            Self::Compression => {
                ("urn:dvb:ipdc:2008:Notification:NIC:compression", "CompressionInit")
            }
            Self::TypeInformation => {
                ("urn:dvb:ipdc:notification:2008:NIC:nt_information", "NotificationTypeInfo")
            }
        }
    }

    /// By the text's ID, by the example's (7.3.6), which ends alike, or by `xsi:type`.
    fn of(element: &Element) -> Option<Self> {
        let last =
            |text: &str| text.trim().rsplit(':').next().unwrap_or_default().to_ascii_lowercase();
        let id = element
            .attribute("InitFragmentID")
            .filter(|id| id.trim().to_ascii_lowercase().starts_with("urn:dvb:ipdc:"));
        let all = [Self::Filtering, Self::Timers, Self::Compression, Self::TypeInformation];
        let by_id = all.into_iter().find(|each| id.map(last) == Some(last(each.names().0)));
        by_id.or(all
            .into_iter()
            .find(|each| element.attribute("type").map(last) == Some(last(each.names().1))))
    }

    fn start(self, xml: &mut Writer) -> &mut Writer {
        let (id, xsi_type) = self.names();
        xml.start("InitFragment").attribute("xsi:type", xsi_type).attribute("InitFragmentID", id)
    }
}

/// What an application needs before the messages of its type.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct InitContainer {
    /// The type that it is for.
    pub notification_type: NotificationType,
    /// What the filter elements mean.
    pub filters: Vec<FilterDefinition>,
    /// The active time of a message that gives none.
    pub active_time: Option<Millis>,
    /// The life time of a message that gives none.
    pub life_time: Option<Millis>,
    /// The compression of RTP payloads, in place of gzip.
    pub compression: Option<Compression>,
    /// Where to learn about the type.
    pub type_information: Option<String>,
}

/// The meaning of one filter ID.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FilterDefinition {
    /// The ID that filter elements use.
    pub id: FilterId,
    /// Its name, in one or more languages.
    pub names: Vec<Label>,
    /// What it is for.
    pub descriptions: Vec<Label>,
    /// Its values with their names. Empty if values are plain numbers.
    pub items: Arc<[(u16, String)]>,
}

/// A text in some language.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Label {
    /// The text.
    pub text: String,
    /// Its `xml:lang`.
    pub language: Option<String>,
}

impl Label {
    /// A text in no stated language.
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), language: None }
    }
}

fn same_name(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

impl FilterDefinition {
    /// A filter with one name.
    pub fn new(
        id: FilterId,
        name: impl Into<String>,
        items: impl IntoIterator<Item = (u16, String)>,
    ) -> Self {
        Self {
            id,
            names: vec![Label::new(name)],
            descriptions: Vec::new(),
            items: items.into_iter().collect(),
        }
    }

    pub(crate) fn is_named(&self, name: &str) -> bool {
        self.names.iter().any(|label| same_name(&label.text, name))
    }

    pub(crate) fn item_named(&self, name: &str) -> Option<u16> {
        self.items.iter().find(|(_, each)| same_name(each, name)).map(|&(value, _)| value)
    }
}

impl InitContainer {
    /// A container that changes no default.
    pub const fn new(notification_type: NotificationType) -> Self {
        Self {
            notification_type,
            filters: Vec::new(),
            active_time: None,
            life_time: None,
            compression: None,
            type_information: None,
        }
    }

    /// Reads it. Unknown fragments are ignored.
    ///
    /// # Errors
    /// If it is no `NotificationInitContainer`, or a known fragment is malformed.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let root = Element::parse_root(bytes, "NotificationInitContainer", context)?;
        check_namespace(&root, "TS 102 832 7.3.1", context);
        let mut init = Self::new(NotificationType(root.required_number("NotificationType")?));
        for element in root.children() {
            let is_table =
                (element.name() == "NotificationFilterTable").then_some(Fragment::Filtering);
            let Some(fragment) = Fragment::of(element).or(is_table) else { continue };
            if element.attribute("InitFragmentID").map(str::trim) != Some(fragment.names().0) {
                context.depart(
                    "TS 102 832 7.3.1",
                    format!("an InitFragmentID is not {}", fragment.names().0),
                );
            }
            match fragment {
                Fragment::Filtering => init.filters = read_filters(element)?,
                Fragment::Timers => {
                    init.active_time = element.number("active_time")?.map(Millis);
                    init.life_time =
                        element.number("life_time")?.or(element.number("remove_time")?).map(Millis);
                }
                Fragment::Compression => {
                    init.compression = Compression::from_name(element.required("Name")?);
                    if init.compression.is_none() {
                        context.depart(
                            "TS 102 832 7.3.3",
                            "the compression is not gzip, zlib or deflate",
                        );
                    }
                }
                Fragment::TypeInformation => {
                    init.type_information = Some(element.required("Pointer")?.to_owned())
                }
            }
        }
        Ok(init)
    }

    /// Writes it.
    pub fn emit(&self) -> String {
        let mut xml = Writer::document();
        xml.start("NotificationInitContainer")
            .attribute("xmlns", NAMESPACE)
            .attribute("xmlns:xsi", XSI_NAMESPACE)
            .number("NotificationType", self.notification_type.0);
        if !self.filters.is_empty() {
            write_filters(&self.filters, Fragment::Filtering.start(&mut xml));
        }
        // A container needs one fragment, and timers without values say nothing.
        if self.active_time.or(self.life_time).is_some()
            || *self == Self::new(self.notification_type)
        {
            Fragment::Timers
                .start(&mut xml)
                .optional_number("active_time", self.active_time.map(|time| time.0))
                .optional_number("life_time", self.life_time.map(|time| time.0))
                .end();
        }
        if let Some(compression) = self.compression {
            let pointer = match compression {
                Compression::Zlib => "urn:ietf:rfc:1950",
                Compression::Deflate => "urn:ietf:rfc:1951",
                _ => "urn:ietf:rfc:1952",
            };
            let name = compression.name().to_uppercase();
            Fragment::Compression
                .start(&mut xml)
                .attribute("Name", &name)
                .attribute("Pointer", pointer)
                .end();
        }
        if let Some(pointer) = &self.type_information {
            Fragment::TypeInformation.start(&mut xml).attribute("Pointer", pointer).end();
        }
        xml.finish()
    }
}

fn read_filters(table: &Element) -> Result<Vec<FilterDefinition>, FormatError> {
    let mut enums = HashMap::default();
    for each in table.children_named("FilterEnum") {
        let item = |item: &Element| Ok((item.required_number("itemID")?, item.text().to_owned()));
        let items: Result<Arc<[_]>, FormatError> =
            each.children_named("FilterEnumItem").map(item).collect();
        enums.insert(each.required("enumID")?.trim(), items?);
    }
    let definition = |each: &Element| {
        let label = |text: &Element| Label {
            text: text.text().to_owned(),
            language: text.attribute("lang").map(Into::into),
        };
        Ok(FilterDefinition {
            id: FilterId(each.required_number("filterID")?),
            names: each.children_named("FilterName").map(label).collect(),
            descriptions: each.children_named("FilterDescription").map(label).collect(),
            items: each
                .attribute("EnumIDRef")
                .and_then(|id| enums.get(id.trim()))
                .cloned()
                .unwrap_or_default(),
        })
    };
    // There are only so many IDs.
    table.children_named("FilterDefinition").take(256).map(definition).collect()
}

fn write_filters(filters: &[FilterDefinition], xml: &mut Writer) {
    // Filters that share their items share one enumeration, named after the first of them.
    let enum_of = |filter: &FilterDefinition| {
        let first = filters.iter().find(|each| Arc::ptr_eq(&each.items, &filter.items));
        first.filter(|_| !filter.items.is_empty()).map(|first| first.id)
    };
    let enum_id = |id: FilterId| format!("filter-{}", id.0);
    for filter in filters.iter().filter(|filter| enum_of(filter) == Some(filter.id)) {
        xml.start("FilterEnum").attribute("enumID", &enum_id(filter.id));
        for (value, name) in filter.items.iter() {
            xml.start("FilterEnumItem").number("itemID", *value).text(name).end();
        }
        xml.end();
    }
    for filter in filters {
        xml.start("FilterDefinition")
            .optional("EnumIDRef", enum_of(filter).map(enum_id).as_deref());
        xml.number("filterID", filter.id.0);
        // The schema wants a description.
        let descriptions =
            if filter.descriptions.is_empty() { &filter.names } else { &filter.descriptions };
        for (name, labels) in [("FilterName", &filter.names), ("FilterDescription", descriptions)] {
            for label in labels {
                xml.start(name)
                    .optional("xml:lang", label.language.as_deref())
                    .text(&label.text)
                    .end();
            }
        }
        xml.end();
    }
    xml.end();
}
