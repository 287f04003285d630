//! The routes that publish.

use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use bytes::Bytes;
use ipdc_headend::cap::Alert;
use ipdc_headend::plan::Change;
use ipdc_headend::{Action, MessageKey, NotificationType};
use ipdc_wire::{FormatError, ParseContext};
use serde_json::json;
use sha2::{Digest, Sha256};
use utoipa::IntoParams;

use super::Api;
use super::bodies::{AlertOptions, Content, content_of, draft_of, parse_message};
use super::messages::Target;
use crate::frontend::http::auth::Caller;
use crate::frontend::http::{Answer, Options, Problem, off_thread_if_large, read_body};
use crate::model::http::header_text;
use crate::model::new_message::NewMessage;
use crate::model::views::{EntryView, MessageView};
use crate::publish::{Receipt, Submission};

/// Describes the header in the OpenAPI document.
#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code, reason = "only its description is used")]
struct IdempotencyKey {
    /// The same request with the same key, within a day, gets the first answer and changes nothing.
    #[param(rename = "Idempotency-Key")]
    key: Option<String>,
}

/// A request that may change something. Its body is read only once its token is proven.
pub(super) struct WriteRequest {
    api: Arc<Api>,
    caller: Caller,
    idempotency: Option<(String, Vec<u8>)>,
    body: Bytes,
}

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
        let body = read_body(body, ("max_body", api.settings.tables.server.max_body)).await?;
        let mut idempotency = None;
        if let Some(key) = key {
            let (head, body) = (format!("{} {}\n", parts.method, parts.uri), body.clone());
            let size = body.len();
            let digest =
                move || Sha256::new().chain_update(head).chain_update(body).finalize().to_vec();
            idempotency = Some((key.to_owned(), off_thread_if_large(size, digest).await?));
        }
        Ok(Self { api: api.clone(), caller, idempotency, body })
    }
}

impl WriteRequest {
    /// Reads the body, on a thread where a large one holds up no other request.
    async fn read<T: Send + 'static>(
        &self,
        parser: impl FnOnce(&Bytes, &mut ParseContext) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        let (body, mut context) =
            (self.body.clone(), ParseContext::new(self.api.settings.headend.limits));
        off_thread_if_large(self.body.len(), move || parser(&body, &mut context)).await?
    }

    async fn act(self, key: MessageKey, action: Option<Action>) -> Answer {
        let change = self.read(move |body, context| {
            let mut message = parse_message(body, context)?;
            let own = (key.notification_type.0, key.id.0);
            if (*message.notification_type.get_or_insert(own.0), *message.id.get_or_insert(own.1))
                != own
            {
                return Err(FormatError::new("type and id", "differ from those of the path").into());
            }
            if let Some(action) = action {
                message.action = Some(action.name().to_owned());
            }
            let says_action = message.action.is_some() || message.launch_at.is_some();
            let change = Change::message(draft_of(message)?);
            Ok(if says_action { change.of_existing() } else { change.keeping_state() })
        });
        let change = change.await?;
        self.submit(change, StatusCode::OK).await
    }

    async fn submit(self, change: Change, status: StatusCode) -> Answer {
        self.caller.require_for(change.notification_type())?;
        let (status, view) = self.publish(change, self.idempotency.clone(), status).await?;
        Ok((status, Json(view)).into_response())
    }

    async fn publish(
        &self,
        change: Change,
        idempotency: Option<(String, Vec<u8>)>,
        status: StatusCode,
    ) -> Answer<(StatusCode, MessageView)> {
        let submission = Submission { author: self.caller.author(), change, idempotency };
        let receipt = self.api.publisher.publish(submission).await?;
        let status = match receipt {
            Receipt { is_held_up: true, .. } => StatusCode::ACCEPTED,
            Receipt { is_repeat: true, .. } => StatusCode::OK,
            Receipt { .. } => status,
        };
        Ok((status, receipt.view))
    }

    /// Publishes each alert by itself. The answer is that of the one which has done most.
    async fn submit_each(
        self,
        alerts: Vec<(Alert, Bytes)>,
        faults: Vec<FormatError>,
        options: &AlertOptions,
    ) -> Answer {
        self.caller.require_for(NotificationType::EMERGENCY)?;
        let refused = |alert, Problem { status, error, .. }| EntryView {
            alert,
            status: status.as_u16(),
            id: None,
            error: Some(error),
        };
        let (mut entries, mut taken) = (Vec::new(), Vec::new());
        for (number, (alert, bytes)) in alerts.into_iter().enumerate() {
            let name = Some(alert.name.clone());
            let idempotency = self
                .idempotency
                .clone()
                .map(|(key, request)| (format!("{key}\n{number}"), request));
            entries.push(
                match self
                    .publish(options.change_of(alert, bytes), idempotency, StatusCode::CREATED)
                    .await
                {
                    Ok((status, view)) => {
                        let entry = EntryView {
                            alert: name,
                            status: status.as_u16(),
                            id: Some(view.id),
                            error: None,
                        };
                        taken.push((status, view));
                        entry
                    }
                    Err(problem) if problem.status.is_server_error() => return Err(problem),
                    Err(problem) => refused(name, problem),
                },
            );
        }
        entries.extend(faults.into_iter().map(|error| refused(None, error.into())));
        let Some((status, view)) = taken.into_iter().rev().max_by_key(|(status, _)| *status) else {
            let first = entries
                .iter()
                .find_map(|entry| entry.error.as_deref())
                .unwrap_or("it has no entries");
            let error = format!("body: none of its alerts is published: {first}");
            return Ok((
                StatusCode::UNPROCESSABLE_ENTITY,
                Json(json!({ "error": error, "entries": entries })),
            )
                .into_response());
        };
        Ok((status, Json(MessageView { entries, ..view })).into_response())
    }
}

/// Publishes a message, a CAP alert, or the alerts in an Atom or RSS feed, an EDXL-DE or a bulletin.
///
/// The answer comes once it is on disk. With an `id` it is that message's next version.
#[utoipa::path(post, path = "/v1/messages", params(AlertOptions, IdempotencyKey),
    request_body(content((NewMessage = "application/json"), (String = "text/xml"))),
    responses(
        (status = 201, description = "Stored and on air", body = MessageView),
        (status = 200, description = "A repeat of an earlier request or alert", body = MessageView),
        (status = 202, description = "Stored, but off the air for now; `off_air_reason` says why", body = MessageView),
        (status = 400, description = "Not JSON of this shape"),
        (status = 401, description = "No valid token"),
        (status = 403, description = "The token lacks the scope publish, or for type 3 emergency"),
        (status = 409, description = "The idempotency key was used for another request, an emergency could not go on air, or a URI is an emergency's"),
        (status = 413, description = "Larger than max_body"),
        (status = 422, description = "A value is wrong, or the alert is refused"),
        (status = 429, description = "Faster than token_rate"),
        (status = 503, description = "The store failed; try again with the same key"),
    ))]
pub(super) async fn publish(
    Options(options): Options<AlertOptions>,
    request: WriteRequest,
) -> Answer {
    let own = options.clone();
    match request.read(move |body, context| content_of(body, context, &own)).await? {
        Content::Change(change) => request.submit(change, StatusCode::CREATED).await,
        Content::Wrapped(alerts, faults) => request.submit_each(alerts, faults, &options).await,
    }
}

/// Changes a message. What the body does not say stays as it is, its state too: without `action` or
/// `launch_at`, a message that is only fetched stays so, and one that has ended is refused.
#[utoipa::path(put, path = "/v1/messages/{type}/{id}", params(Target, IdempotencyKey), request_body = NewMessage,
    responses((status = 200, description = "Stored and on air", body = MessageView),
        (status = 202, description = "Stored, but off the air for now", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn update(target: Target, request: WriteRequest) -> Answer {
    request.act(target.key(), None).await
}

/// Launches a message that was fetched or cancelled. The body may give times.
#[utoipa::path(post, path = "/v1/messages/{type}/{id}/launch", params(Target, IdempotencyKey), request_body = Option<NewMessage>,
    responses((status = 200, description = "Stored and on air", body = MessageView),
        (status = 202, description = "Stored, but off the air for now", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn launch(target: Target, request: WriteRequest) -> Answer {
    request.act(target.key(), Some(Action::Launch)).await
}

/// Cancels a message. With `active` in the body, it only sets the timers.
#[utoipa::path(post, path = "/v1/messages/{type}/{id}/cancel", params(Target, IdempotencyKey), request_body = Option<NewMessage>,
    responses((status = 200, description = "Stored and on air", body = MessageView),
        (status = 202, description = "Stored, but off the air for now", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn cancel(target: Target, request: WriteRequest) -> Answer {
    request.act(target.key(), Some(Action::Cancel)).await
}

/// Removes a message from the handsets.
#[utoipa::path(delete, path = "/v1/messages/{type}/{id}", params(Target, IdempotencyKey),
    responses((status = 200, description = "Stored and on air", body = MessageView),
        (status = 202, description = "Stored, but off the air for now", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn remove(target: Target, request: WriteRequest) -> Answer {
    request.act(target.key(), Some(Action::Remove)).await
}
