//! Filter elements and their matching (6.4).

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_wire::text::excerpt;
use ipdc_wire::{FormatError, ParseContext};
use smallvec::SmallVec;

use crate::{FilterDefinition, InitContainer};

/// Which property a filter element speaks of, such as the region.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "settings", derive(serde::Serialize, serde::Deserialize))]
pub struct FilterId(pub u8);

/// One value that a message has for one property.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "settings", derive(serde::Serialize))]
pub struct FilterElement {
    /// The property.
    pub id: FilterId,
    /// An item of the property's enumeration, or a plain number.
    pub value: u16,
}

impl FilterElement {
    /// `value` for property `id`.
    pub const fn new(id: u8, value: u16) -> Self {
        Self { id: FilterId(id), value }
    }
}

impl fmt::Display for FilterElement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.id.0, self.value)
    }
}

/// A message's filter elements: a set, kept in order.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct FilterList(SmallVec<[FilterElement; 4]>);

impl FilterList {
    /// Reads three bytes an element. Bytes left over are noted, and cost nothing else.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Self {
        let (elements, rest) = bytes.as_chunks();
        if !rest.is_empty() {
            context.depart("TS 102 832 6.4.2", "a filter element list ends within an element");
        }
        elements
            .iter()
            .map(|&[id, high, low]| FilterElement::new(id, u16::from_be_bytes([high, low])))
            .collect()
    }

    /// Reads base64. The standard's own examples are malformed, so this never fails: of a list
    /// that is cut off the whole elements count, and one that is illegible filters nothing out.
    pub(crate) fn parse_base64(text: &str, context: &mut ParseContext) -> Self {
        let mut short = [0; 48];
        if let Ok(length) = BASE64_STANDARD.decode_slice(text, &mut short) {
            return Self::parse(&short[..length], context);
        }
        let mut digits: Vec<u8> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
        let bytes = BASE64_STANDARD.decode(&digits).unwrap_or_else(|_| {
            context.depart("TS 102 832 6.4.2", "a filter element list is not valid base64");
            digits.retain(|&byte| byte != b'=');
            BASE64_STANDARD.decode(&digits[..digits.len() / 4 * 4]).unwrap_or_default()
        });
        Self::parse(&bytes, context)
    }

    /// The binary form.
    pub fn emit(&self) -> Vec<u8> {
        self.iter()
            .flat_map(|each| [each.id.0, (each.value >> 8) as u8, each.value as u8])
            .collect()
    }

    /// The form that stands in XML.
    pub(crate) fn emit_base64(&self) -> String {
        BASE64_STANDARD.encode(self.emit())
    }

    /// The aggregate-level list of 6.4.3: every value of the IDs that all of `lists` name.
    pub fn common<'a>(lists: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let mut all: Self = lists.clone().flat_map(|list| list.iter().copied()).collect();
        lists.for_each(|list| all.0.retain(|element| list.names(element.id)));
        all
    }

    /// Whether it has a value for `id`.
    pub fn names(&self, id: FilterId) -> bool {
        self.0.binary_search_by_key(&id, |element| element.id).is_ok()
    }
}

impl std::ops::Deref for FilterList {
    type Target = [FilterElement];
    fn deref(&self) -> &[FilterElement] {
        &self.0
    }
}

impl FromIterator<FilterElement> for FilterList {
    fn from_iter<I: IntoIterator<Item = FilterElement>>(elements: I) -> Self {
        let mut elements: SmallVec<_> = elements.into_iter().collect();
        if !elements.is_sorted() {
            elements = SmallVec::from_vec(ipdc_wire::sorted(elements.into_vec()));
        }
        elements.dedup();
        Self(elements)
    }
}

impl fmt::Display for FilterList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter()
            .enumerate()
            .try_for_each(|(n, each)| write!(f, "{}{each}", if n == 0 { "" } else { " " }))
    }
}

/// How the properties of a [`Filter`] combine.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum FilterMode {
    /// Each property that both sides name must have a value in common.
    #[default]
    All,
    /// One common value is enough.
    Any,
}

impl FromStr for FilterMode {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        match text.trim().to_ascii_lowercase().as_str() {
            "all" => Ok(Self::All),
            "any" => Ok(Self::Any),
            _ => Err(FormatError::bad_value("filter mode", text, "all or any")),
        }
    }
}

/// What a receiver wants. A message that names none of its properties always passes, so that a
/// national alert reaches a handset that has chosen a region.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Filter {
    mode: FilterMode,
    wanted: BTreeMap<FilterId, Vec<u16>>,
}

impl Filter {
    /// A filter that wants the values in `wanted`.
    pub fn new(mode: FilterMode, wanted: impl IntoIterator<Item = FilterElement>) -> Self {
        let mut filter = Self { mode, wanted: BTreeMap::new() };
        wanted
            .into_iter()
            .for_each(|each| filter.wanted.entry(each.id).or_default().push(each.value));
        filter
    }

    /// Whether a message with these elements passes.
    pub fn passes(&self, list: &FilterList) -> bool {
        let mut verdicts = self.verdicts(list).flatten().peekable();
        match self.mode {
            FilterMode::All => verdicts.all(|matched| matched),
            FilterMode::Any => verdicts.peek().is_none() || verdicts.any(|matched| matched),
        }
    }

    /// Whether an aggregate with this [common](FilterList::common) list may hold a message that
    /// passes (6.4.3).
    pub fn may_pass(&self, common: &FilterList) -> bool {
        self.passes(common)
            || self.mode == FilterMode::Any && self.verdicts(common).any(|each| each.is_none())
    }

    /// A short list that this filter judges as it does `list`: one element for each property of both.
    pub fn narrow(&self, list: &FilterList) -> FilterList {
        let telling = |(&id, values): (&FilterId, &Vec<u16>)| {
            let matching = values
                .iter()
                .map(|&value| FilterElement { id, value })
                .find(|each| list.binary_search(each).is_ok());
            matching
                .or_else(|| list.binary_search_by_key(&id, |each| each.id).ok().map(|at| list[at]))
        };
        self.wanted.iter().filter_map(telling).collect()
    }

    /// For each wanted property: whether `list` matches it, or `None` if it does not name it.
    fn verdicts<'a>(&'a self, list: &'a FilterList) -> impl Iterator<Item = Option<bool>> {
        self.wanted.iter().map(|(&id, values)| {
            let has = |&value: &u16| list.binary_search(&FilterElement { id, value }).is_ok();
            list.names(id).then(|| values.iter().any(has))
        })
    }
}

/// A property and its values as people write them: `1=7,8` or `region=north`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FilterRule {
    property: String,
    values: Vec<String>,
}

impl FilterRule {
    /// The elements that it stands for. Names are looked up in `init`, in any letter case.
    ///
    /// # Errors
    /// If it uses a name that `init` does not define.
    pub fn resolve(&self, init: Option<&InitContainer>) -> Result<Vec<FilterElement>, FormatError> {
        let definitions = init.map_or(&[][..], |init| &init.filters);
        let named =
            || definitions.iter().find(|each| each.is_named(&self.property)).map(|each| each.id);
        let id = self.property.parse().ok().map(FilterId).or_else(named).ok_or_else(|| {
            let names = definitions.iter().filter_map(|each| Some(&*each.names.first()?.text));
            let expected = match definitions {
                [] => "a number, or a name in the type's init container".to_owned(),
                _ => format!("a number, or one of {}", listing(names)),
            };
            FormatError::bad_value("filter", &self.property, &expected)
        })?;
        let definition = definitions.iter().find(|each| each.id == id);
        let element = |text: &String| {
            let value = text.parse().ok().or_else(|| definition?.item_named(text));
            value.map(|value| FilterElement { id, value }).ok_or_else(|| {
                let expected = match definition.filter(|each| !each.items.is_empty()) {
                    Some(definition) => definition.expected_item(),
                    None => "a number, and the filter has no named items".to_owned(),
                };
                FormatError::bad_value(&format!("filter {}", self.property), text, &expected)
            })
        };
        self.values.iter().map(element).collect()
    }
}

impl FilterDefinition {
    /// The error for a value that is none of its items, which lists them.
    #[doc(hidden)]
    pub fn unknown_item(&self, value: &str) -> FormatError {
        let name = self.names.first().map_or(self.id.0.to_string(), |name| excerpt(&name.text));
        FormatError::bad_value(&format!("filter {name}"), value, &self.expected_item())
    }

    fn expected_item(&self) -> String {
        let items = self.items.iter().map(|(number, name)| format!("{name} ({number})"));
        format!("one of its items: {}", listing(items))
    }
}

/// Some names with commas between them, and how many more there are.
fn listing(mut names: impl Iterator<Item = impl AsRef<str>>) -> String {
    const MAX_LISTED: usize = 50;
    let listed: Vec<_> =
        names.by_ref().take(MAX_LISTED).map(|each| excerpt(each.as_ref())).collect();
    match names.count() {
        0 => listed.join(", "),
        more => format!("{}, and {more} more", listed.join(", ")),
    }
}

impl From<FilterElement> for FilterRule {
    fn from(element: FilterElement) -> Self {
        Self { property: element.id.0.to_string(), values: vec![element.value.to_string()] }
    }
}

impl FromStr for FilterRule {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let (property, values) = text.split_once('=').unwrap_or_default();
        let (property, values) = (property.trim(), values.split(',').map(str::trim));
        if property.is_empty() || values.clone().any(str::is_empty) {
            return Err(FormatError::bad_value(
                "filter",
                text,
                "ID=VALUE[,VALUE], like 1=7 or region=north",
            ));
        }
        let is_number =
            |text: &&str| text.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit());
        Some(property)
            .filter(is_number)
            .map(|id| ipdc_wire::xml::number::<u8>("filter ID", id))
            .transpose()?;
        for value in values.clone().filter(is_number) {
            ipdc_wire::xml::number::<u16>("filter value", value)?;
        }
        Ok(Self { property: property.to_owned(), values: values.map(str::to_owned).collect() })
    }
}

#[cfg(feature = "settings")]
ipdc_wire::deserialize_from_str!(FilterRule, FilterMode);

impl fmt::Display for FilterRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.property, self.values.join(","))
    }
}
