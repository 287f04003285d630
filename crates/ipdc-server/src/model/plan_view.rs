//! The JSON of a dry run.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::content::ContentView;
use super::views::MessageView;

/// What a request would do.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct PlanView {
    /// Pass it as `basis` with the real request, which is then refused if the plan is no longer this one.
    pub(crate) basis: String,
    /// Whether it would wait for a second token.
    pub(crate) needs_approval: bool,
    /// One for each message that it would change. A repeat has none.
    pub(crate) steps: Vec<StepView>,
}

/// One message's next version.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub(crate) struct StepView {
    /// The ID of a new message is only the one that is free now.
    #[schema(no_recursion)]
    pub(crate) message: MessageView,
    /// Whether it is a fresh launch. Otherwise only handsets that it newly addresses sound.
    pub(crate) sounds: bool,
    pub(crate) content: ContentView,
    pub(crate) bearers: Vec<BearerName>,
    /// How long one round of it takes with the line to itself, all headers and repair symbols included.
    pub(crate) airtime_seconds: f64,
    /// Why the broadcast would not carry it at once.
    pub(crate) obstacle: Option<String>,
}

/// A way to the handsets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum BearerName {
    Flute,
    Rtp,
    Poll,
    Websocket,
    Udp,
    Sms,
}
