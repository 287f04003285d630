//! The routes of the two-person rule.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use ipdc_wire::FormatError;

use super::Api;
use super::bodies::Content;
use super::request::{self, NoDryRun, ReviewOptions, WriteRequest};
use crate::frontend::http::auth::Caller;
use crate::frontend::http::{Answer, Problem};
use crate::model::approval::{ApprovalPage, ApprovalState, ApprovalView};
use crate::model::error::Error;
use crate::model::views::MessageView;
use crate::publish::Submission;
use crate::publish::approval::{Approval, check_waiting};
use crate::publish::preview::Basis;
use crate::store::approvals::HeldRequest;
use crate::store::tokens::Scope;

/// A held request as its author made it, on the plan that it had then.
async fn submission_of(api: &Api, held: HeldRequest) -> Answer<Submission> {
    let HeldRequest { author, request, idempotency, basis } = held;
    let route = serde_json::from_str(&request.route)
        .map_err(Error::system("a stored request for approval"))?;
    let Content::Change(change) = request::read(api, route, request.body).await? else {
        return Err(FormatError::new("body", "has several alerts").into());
    };
    Ok(Submission { idempotency, basis: Some(Basis(basis)), ..Submission::new(author, change) })
}

/// Checks that a request still waits, and that its author's token is still valid.
async fn check_open(api: &Api, approval: &ApprovalView) -> Result<(), Error> {
    check_waiting(approval, api.clock.now())?;
    if api.store.tokens().await?.iter().all(|token| token.name != approval.author) {
        return Err(Error::Conflict(format!("the token {} has been revoked", approval.author)));
    }
    Ok(())
}

/// Lists the emergencies that wait for a second token, and then the latest that have been decided.
#[utoipa::path(get, path = "/v1/approvals", operation_id = "list_approvals",
    responses((status = 200, description = "The requests", body = ApprovalPage)))]
pub(super) async fn list(
    State(api): State<Arc<Api>>,
    caller: Caller,
) -> Answer<Json<ApprovalPage>> {
    caller.require(Scope::Read).or_else(|_| caller.require(Scope::Emergency))?;
    Ok(Json(ApprovalPage { approvals: api.store.approvals().await? }))
}

/// Describes one request, and while it waits what approving it would do. It needs the scope emergency.
#[utoipa::path(get, path = "/v1/approvals/{request}", operation_id = "one_approval", params(("request" = String, Path)),
    responses((status = 200, description = "The request", body = ApprovalView), (status = 404, description = "No such request")))]
pub(super) async fn one(
    State(api): State<Arc<Api>>,
    caller: Caller,
    Path(id): Path<String>,
) -> Answer<Json<ApprovalView>> {
    caller.require(Scope::Emergency)?;
    let (mut approval, held) = api.store.approval(&id).await?;
    if let Err(error) = check_open(&api, &approval).await {
        approval.refusal = Some(error.to_string());
        return Ok(Json(approval));
    }
    let submission = submission_of(&api, held).await?;
    let (mut outcomes, plan) = request::try_out(&api, vec![submission], StatusCode::OK).await?;
    match outcomes.remove(0) {
        Ok(_) => approval.plan = Some(plan),
        Err(problem) => approval.refusal = Some(problem.error),
    }
    Ok(Json(approval))
}

/// Publishes a request that another token has made. Approving it again gives the first answer.
#[utoipa::path(post, path = "/v1/approvals/{request}/approve", params(("request" = String, Path), ReviewOptions),
    responses(
        (status = 200, description = "Stored and on air", body = MessageView),
        (status = 202, description = "Stored, but off the air for now", body = MessageView),
        (status = 403, description = "The token is the author's, or lacks the scope emergency"),
        (status = 404, description = "No such request"),
        (status = 409, description = "It was rejected or has expired, or its message has changed since it was made"),
        (status = 422, description = "It is refused by now, as an alert that has expired is"),
    ))]
pub(super) async fn approve(Path(id): Path<String>, request: WriteRequest) -> Answer {
    let (api, caller) = (&request.api, &request.caller);
    caller.require(Scope::Emergency)?;
    let (approval, held) = api.store.approval(&id).await?;
    if approval.author == caller.name() {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "a request is approved by another token than its author's",
        ));
    }
    if approval.state == ApprovalState::Approved {
        let cached = api.messages.cache().get(approval.message.key()).cloned();
        let current = cached
            .map(|cached| api.view(&cached))
            .filter(|view| view.version == approval.message.version);
        let view = current.unwrap_or(MessageView { on_air: false, ..approval.message });
        return Ok(Json(view).into_response());
    }
    check_open(api, &approval).await?;
    let approval = Approval::Given(id, caller.author());
    request
        .answer_one(Submission { approval, ..submission_of(api, held).await? }, StatusCode::OK)
        .await
}

/// Rejects a request, or withdraws one's own.
#[utoipa::path(post, path = "/v1/approvals/{request}/reject", params(("request" = String, Path)),
    responses((status = 200, description = "It will not be published", body = ApprovalView),
        (status = 404, description = "No such request"), (status = 409, description = "It no longer waits")))]
pub(super) async fn reject(
    Path(id): Path<String>,
    _: NoDryRun,
    request: WriteRequest,
) -> Answer<Json<ApprovalView>> {
    request.caller.require(Scope::Emergency)?;
    Ok(Json(request.api.publisher.reject(id, request.caller.author()).await?))
}
