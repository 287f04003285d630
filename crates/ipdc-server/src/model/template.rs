//! What an officer has prepared for a kind of warning. It has no area and no time, which are never inherited.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The store has this as JSON, so a later field must be optional.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Template {
    category: String,
    severity: String,
    urgency: String,
    certainty: String,
    texts: Vec<TemplateText>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct TemplateText {
    language: String,
    event: String,
    headline: String,
    description: String,
    instruction: String,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct TemplatePage {
    /// By their names.
    pub(crate) templates: std::collections::BTreeMap<String, Template>,
}
