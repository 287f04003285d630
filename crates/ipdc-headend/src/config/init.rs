use std::collections::BTreeMap;
use std::time::Duration;

use ipdc_notify::{FilterDefinition, FilterId, InitContainer, Label, NotificationType};
use ipdc_wire::{Compression, FormatError, units};
use serde::Deserialize;

/// A notification type's init container (7.3).
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Init {
    /// The type.
    #[serde(rename = "type")]
    pub notification_type: NotificationType,
    /// The channels that carry it. Default: all.
    pub channels: Option<Vec<String>>,
    /// Sends it with the ESG instead, where the services of those channels name it.
    #[serde(default)]
    pub in_esg: bool,
    /// The active time of a message that gives none.
    #[serde(default, deserialize_with = "units::optional_duration")]
    pub active: Option<Duration>,
    /// The life time of a message that gives none.
    #[serde(default, deserialize_with = "units::optional_duration")]
    pub life: Option<Duration>,
    /// `gzip` or `zlib`.
    #[serde(default, deserialize_with = "compression")]
    pub compression: Option<Compression>,
    /// A URL that explains the type.
    pub information: Option<String>,
    /// What its filter elements mean.
    #[serde(default, rename = "filter")]
    pub filters: Vec<Filter>,
}

/// The meaning of one filter ID.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Filter {
    /// The ID.
    pub id: FilterId,
    /// Its name.
    pub name: String,
    /// What it is for.
    pub description: Option<String>,
    /// Its values, by their names.
    #[serde(default)]
    pub items: BTreeMap<String, u16>,
}

impl From<&FilterDefinition> for Filter {
    fn from(definition: &FilterDefinition) -> Self {
        let first = |labels: &[Label]| labels.first().map(|label| label.text.clone());
        Self {
            id: definition.id,
            name: first(&definition.names).unwrap_or_default(),
            description: first(&definition.descriptions),
            items: definition.items.iter().map(|(value, name)| (name.clone(), *value)).collect(),
        }
    }
}

/// An init container can name only these two.
fn offered(name: &str) -> Result<Compression, FormatError> {
    let choices = [Compression::Gzip, Compression::Zlib].map(|each| (each.name(), each));
    units::parse_choice("compression", name, &choices)
}

fn compression<'de, D: serde::Deserializer<'de>>(
    input: D,
) -> Result<Option<Compression>, D::Error> {
    offered(&String::deserialize(input)?).map(Some).map_err(serde::de::Error::custom)
}

impl From<&InitContainer> for Init {
    fn from(container: &InitContainer) -> Self {
        Self {
            notification_type: container.notification_type,
            channels: None,
            in_esg: false,
            active: container.active_time.map(Into::into),
            life: container.life_time.map(Into::into),
            compression: container.compression,
            information: container.type_information.clone(),
            filters: container.filters.iter().map(Filter::from).collect(),
        }
    }
}

impl Init {
    pub(crate) fn is_for(&self, channel: &str) -> bool {
        self.channels.as_ref().is_none_or(|names| names.iter().any(|name| name == channel))
    }

    pub(crate) fn location(&self) -> String {
        format!("init-{}.xml", self.notification_type.0)
    }

    pub(crate) fn container(&self) -> Result<InitContainer, FormatError> {
        let mut container = InitContainer::new(self.notification_type);
        container.active_time = self.active.map(TryInto::try_into).transpose()?;
        container.life_time = self.life.map(TryInto::try_into).transpose()?;
        container.compression = self.compression.map(|each| offered(each.name())).transpose()?;
        container.type_information.clone_from(&self.information);
        for filter in &self.filters {
            let mut items: Vec<_> =
                filter.items.iter().map(|(name, &value)| (value, name.clone())).collect();
            items.sort();
            if let Some(pair) = items.windows(2).find(|pair| pair[0].0 == pair[1].0) {
                return Err(FormatError::new(
                    "init.filter.items",
                    format!("{} has two names", pair[0].0),
                ));
            }
            let mut definition = FilterDefinition::new(filter.id, &filter.name, items);
            definition.descriptions.extend(filter.description.iter().map(Label::new));
            container.filters.push(definition);
        }
        Ok(container)
    }
}
