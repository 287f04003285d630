//! A request that may change something: how it is read, carried out or tried, and answered.

use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequest, FromRequestParts, Query, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use ipdc_headend::NotificationType;
use ipdc_headend::plan::Change;
use ipdc_wire::{FormatError, ParseContext};
use serde_json::json;
use sha2::{Digest, Sha256};
use url::form_urlencoded;
use utoipa::IntoParams;

use super::Api;
use super::bodies::{AlertOptions, Content, Route, WrappedAlert};
use crate::frontend::http::auth::Caller;
use crate::frontend::http::{Answer, Problem, off_thread_if_large, read_body};
use crate::model::approval::StoredRequest;
use crate::model::error::Error;
use crate::model::http::header_text;
use crate::model::plan_view::PlanView;
use crate::model::views::{EntryView, MessageView};
use crate::publish::approval::Approval;
use crate::publish::preview::Basis;
use crate::publish::{Receipt, Submission};

#[derive(Debug, Default, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct ReviewOptions {
    /// Stores nothing, and answers 200 with the `plan`, or as the real request would be refused.
    dry_run: Option<bool>,
    /// The `basis` of a dry run's plan. If the plan is another by now, the answer is 409.
    basis: Option<String>,
}

impl ReviewOptions {
    /// Takes them out of a query, and returns the rest of that too.
    fn split(query: &str) -> Answer<(Self, String)> {
        let (mut own, mut rest) =
            (Self::default(), form_urlencoded::Serializer::new(String::new()));
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            match (&*name, value.parse()) {
                ("dry_run", Ok(is_dry)) if own.dry_run.is_none() => own.dry_run = Some(is_dry),
                ("basis", _) => own.basis = Some(value.into_owned()),
                // Most routes pass over what they do not know, and this must not go on air by a slip.
                _ if name.to_lowercase().contains("dry") => {
                    return Err(Problem::bad_request(
                        "a dry run is asked for with dry_run=true, once",
                    ));
                }
                _ => _ = rest.append_pair(&name, &value),
            }
        }
        Ok((own, rest.finish()))
    }
}

/// Refuses a dry run of a route that has none, which would else make the change.
pub(super) struct NoDryRun;

impl<S: Sync> FromRequestParts<S> for NoDryRun {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Answer<Self> {
        match ReviewOptions::split(parts.uri.query().unwrap_or_default())?.0.dry_run {
            Some(true) => {
                Err(Problem::bad_request("this changes no message, and so has no dry run"))
            }
            _ => Ok(Self),
        }
    }
}

/// Its body is read only once its token is proven.
pub(super) struct WriteRequest {
    pub(super) api: Arc<Api>,
    pub(super) caller: Caller,
    idempotency: Option<(String, Vec<u8>)>,
    review: ReviewOptions,
    other_options: String,
    body: Bytes,
}

/// The status and the message that one change is answered with.
type Outcome = Answer<(StatusCode, MessageView)>;

impl FromRequest<Arc<Api>> for WriteRequest {
    type Rejection = Problem;

    async fn from_request(request: Request, api: &Arc<Api>) -> Answer<Self> {
        let (mut parts, body) = request.into_parts();
        let caller = Caller::from_request_parts(&mut parts, api).await?;
        let key = parts.headers.get("idempotency-key").map(|_| {
            header_text(&parts.headers, "idempotency-key")
                .filter(|key| (1..=255).contains(&key.len()))
        });
        let key = key
            .map(|key| {
                key.ok_or_else(|| {
                    Problem::bad_request("Idempotency-Key: must be 1 to 255 characters of ASCII")
                })
            })
            .transpose()?;
        let (review, other_options) = ReviewOptions::split(parts.uri.query().unwrap_or_default())?;
        let body = read_body(body, ("max_body", api.settings.tables.server.max_body)).await?;
        let mut idempotency = None;
        if let Some(key) = key {
            let (head, body) = (format!("{} {}\n", parts.method, parts.uri), body.clone());
            let size = body.len();
            let digest =
                move || Sha256::new().chain_update(head).chain_update(body).finalize().to_vec();
            idempotency = Some((key.to_owned(), off_thread_if_large(size, digest).await?));
        }
        Ok(Self { api: api.clone(), caller, idempotency, review, other_options, body })
    }
}

impl WriteRequest {
    pub(super) fn alert_options(&self) -> Answer<AlertOptions> {
        let uri: Uri = format!("/?{}", self.other_options).parse().map_err(Problem::bad_request)?;
        Query::try_from_uri(&uri).map(|Query(options)| options).map_err(Problem::bad_request)
    }

    pub(super) fn is_dry_run(&self) -> bool {
        self.review.dry_run == Some(true)
    }

    pub(super) async fn carry_out(self, route: Route) -> Answer {
        let status =
            if matches!(route, Route::Publish(_)) { StatusCode::CREATED } else { StatusCode::OK };
        let stored_route = serde_json::to_string(&route).map_err(Error::system("JSON"))?;
        match read(&self.api, route, self.body.clone()).await? {
            Content::Change(change) => {
                self.caller.require_for(change.notification_type())?;
                let submission = self.submission(change, (&stored_route, self.body.clone()), None);
                self.answer_one(submission, status).await
            }
            Content::Wrapped(alerts, faults) => {
                self.caller.require_for(NotificationType::EMERGENCY)?;
                self.answer_each(&stored_route, alerts, faults).await
            }
        }
    }

    /// `number` is the alert's place among those of a wrapper.
    fn submission(
        &self,
        change: Change,
        (route, body): (&str, Bytes),
        number: Option<usize>,
    ) -> Submission {
        let idempotency = self.idempotency.clone().map(|(key, request)| match number {
            Some(number) => (format!("{key}\n{number}"), request),
            None => (key, request),
        });
        let basis = self.review.basis.as_ref().map(|all| {
            Basis(all.split('-').nth(number.unwrap_or(0)).unwrap_or_default().to_owned())
        });
        let idempotency = idempotency.filter(|_| !self.is_dry_run());
        let approval = match self.api.settings.tables.server.asks_approval_of(self.caller.name()) {
            true => Approval::Subject(StoredRequest { route: route.to_owned(), body }),
            false => Approval::Exempt,
        };
        Submission { author: self.caller.author(), change, idempotency, basis, approval }
    }

    pub(super) async fn answer_one(&self, submission: Submission, status: StatusCode) -> Answer {
        let (mut outcomes, plan) = self.submit(vec![submission], status).await?;
        let (status, view) = outcomes.remove(0)?;
        Ok(self.respond(status, MessageView { plan, ..view }))
    }

    /// Each alert is judged by itself. The answer is that of the one which has done most.
    async fn answer_each(
        &self,
        route: &str,
        alerts: Vec<WrappedAlert>,
        faults: Vec<FormatError>,
    ) -> Answer {
        let (mut names, mut submissions) = (Vec::new(), Vec::new());
        for (number, WrappedAlert { name, change, bytes }) in alerts.into_iter().enumerate() {
            submissions.push(self.submission(change, (route, bytes), Some(number)));
            names.push(name);
        }
        let (outcomes, plan) = self.submit(submissions, StatusCode::CREATED).await?;
        let of_alerts =
            names.into_iter().zip(&outcomes).map(|(name, outcome)| entry(Some(name), outcome));
        let of_faults = faults.into_iter().map(|error| entry(None, &Err(error.into())));
        let entries: Vec<_> = of_alerts.chain(of_faults).collect();
        if let Some((status, view)) =
            outcomes.into_iter().flatten().rev().max_by_key(|(status, _)| *status)
        {
            return Ok(self.respond(status, MessageView { entries, plan, ..view }));
        }
        let first =
            entries.iter().find_map(|entry| entry.error.as_deref()).unwrap_or("it has no entries");
        let error = format!("body: none of its alerts is published: {first}");
        let body = Json(json!({ "error": error, "entries": entries }));
        Ok((StatusCode::UNPROCESSABLE_ENTITY, body).into_response())
    }

    fn respond(&self, status: StatusCode, view: MessageView) -> Response {
        (if self.is_dry_run() { StatusCode::OK } else { status }, Json(view)).into_response()
    }

    /// `status` is that of a change which is stored and goes on air.
    async fn submit(
        &self,
        submissions: Vec<Submission>,
        status: StatusCode,
    ) -> Answer<(Vec<Outcome>, Option<PlanView>)> {
        if self.is_dry_run() {
            let (outcomes, plan) = try_out(&self.api, submissions, status).await?;
            return Ok((outcomes, Some(plan)));
        }
        let mut outcomes = Vec::new();
        for submission in submissions {
            outcomes.push(
                match self.api.publisher.publish(submission).await.map_err(Problem::from) {
                    Ok(Receipt { view, is_held_up: true, .. }) => Ok((StatusCode::ACCEPTED, view)),
                    Ok(Receipt { view, is_repeat: true, .. }) => Ok((StatusCode::OK, view)),
                    Ok(Receipt { view, .. }) => Ok((status, view)),
                    Err(problem) if problem.status.is_server_error() => return Err(problem),
                    Err(problem) => Err(problem),
                },
            );
        }
        Ok((outcomes, None))
    }
}

/// Reads a body, on a thread where a large one holds up no other request.
pub(super) async fn read(api: &Api, route: Route, body: Bytes) -> Answer<Content> {
    let mut context = ParseContext::new(api.settings.headend.limits);
    off_thread_if_large(body.len(), move || route.read(&body, &mut context)).await?
}

pub(super) async fn try_out(
    api: &Api,
    submissions: Vec<Submission>,
    status: StatusCode,
) -> Answer<(Vec<Outcome>, PlanView)> {
    let (mut outcomes, mut bases, mut steps) = (Vec::new(), Vec::new(), Vec::new());
    let mut needs_approval = false;
    for preview in api.publisher.preview(submissions).await? {
        bases.push(
            preview.as_ref().map_or_else(|_| Basis::of_nothing(), |each| each.basis.clone()).0,
        );
        outcomes.push(preview.map_err(Problem::from).map(|preview| {
            let status = if preview.steps.is_empty() { StatusCode::OK } else { status };
            needs_approval |= preview.needs_approval;
            steps.extend(preview.steps);
            (status, preview.view)
        }));
    }
    Ok((outcomes, PlanView { basis: bases.join("-"), needs_approval, steps }))
}

fn entry(alert: Option<String>, outcome: &Outcome) -> EntryView {
    match outcome {
        Ok((status, view)) => {
            EntryView { alert, status: status.as_u16(), id: Some(view.id), error: None }
        }
        Err(Problem { status, error, .. }) => {
            EntryView { alert, status: status.as_u16(), id: None, error: Some(error.clone()) }
        }
    }
}
