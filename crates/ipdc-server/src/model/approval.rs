//! The two-person rule: a request that waits for a second token.

use bytes::Bytes;
use ipdc_wire::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::plan_view::PlanView;
use super::views::MessageView;

/// A request in the form in which it is stored. Only the front end that took it can read it.
#[derive(Debug, Clone)]
pub(crate) struct StoredRequest {
    pub(crate) route: String,
    pub(crate) body: Bytes,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ApprovalState {
    Waiting,
    Approved,
    /// By a second token, or withdrawn by its author.
    Rejected,
    Expired,
}

impl ApprovalState {
    pub(crate) const ALL: [Self; 4] =
        [Self::Waiting, Self::Approved, Self::Rejected, Self::Expired];

    pub(crate) const fn name(self) -> &'static str {
        ["waiting", "approved", "rejected", "expired"][self as usize]
    }
}

/// A request for approval.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub(crate) struct ApprovalView {
    pub(crate) id: String,
    pub(crate) state: ApprovalState,
    /// The name of the token that has asked.
    pub(crate) author: String,
    #[schema(value_type = String, format = DateTime)]
    pub(crate) requested_at: Timestamp,
    /// When it lapses unless it is approved.
    #[schema(value_type = String, format = DateTime)]
    pub(crate) expires_at: Timestamp,
    /// The name of the token that has approved or rejected it.
    pub(crate) decided_by: Option<String>,
    /// The message as it was planned, or once approved as it was published.
    pub(crate) message: MessageView,
    /// When a single one is asked for that is waiting: what approving it would do now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) plan: Option<PlanView>,
    /// Or why it could no longer be published.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) refusal: Option<String>,
}

/// All requests that are waiting, and the latest that are not.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct ApprovalPage {
    pub(crate) approvals: Vec<ApprovalView>,
}
