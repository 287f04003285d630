//! The routes that publish.

use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use bytes::Bytes;
use ipdc_headend::cap::Alert;
use ipdc_headend::{Action, Draft, MessageKey, NotificationType};
use ipdc_wire::{FormatError, ParseContext, text, xml};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use utoipa::IntoParams;

use super::reads::{Options, Target};
use crate::frontend::http::auth::Caller;
use crate::frontend::http::{Answer, Problem, header_text, read_body, typed};
use crate::model::views::{MessageView, NewMessage};
use crate::publish::{Change, Submission};
use crate::server::service::Service;

/// Describes the header in the OpenAPI document.
#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code, reason = "only its description is used")]
struct IdempotencyKey {
    /// The same request with the same key, within a day, gets the first answer and changes nothing.
    #[param(rename = "Idempotency-Key")]
    key: Option<String>,
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct AlertOptions {
    /// Launches a CAP alert now that would be refused.
    force: Option<bool>,
    /// The channel of a new CAP alert.
    channel: Option<String>,
}

/// A request that may change something. Its body is read only once its token is proven.
pub(super) struct WriteRequest {
    service: Arc<Service>,
    caller: Caller,
    idempotency: Option<(String, Vec<u8>)>,
    body: Bytes,
}

impl FromRequest<Arc<Service>> for WriteRequest {
    type Rejection = Problem;

    async fn from_request(request: Request, service: &Arc<Service>) -> Answer<Self> {
        let (mut parts, body) = request.into_parts();
        let caller = Caller::from_request_parts(&mut parts, service).await?;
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
        let body = read_body(body, ("max_body", service.settings.tables.server.max_body)).await?;
        let digest = || {
            Sha256::new()
                .chain_update(format!("{} {}\n", parts.method, parts.uri))
                .chain_update(&body)
                .finalize()
                .to_vec()
        };
        Ok(Self {
            service: service.clone(),
            caller,
            idempotency: key.map(|key| (key.to_owned(), digest())),
            body,
        })
    }
}

impl WriteRequest {
    fn context(&self) -> ParseContext {
        ParseContext::new(self.service.settings.headend.limits)
    }

    /// No body stands for `{}`.
    fn message(&self) -> Answer<NewMessage> {
        let json = text::decode(&self.body, &mut self.context()).map_err(Problem::bad_request)?;
        serde_json::from_str(if json.trim().is_empty() { "{}" } else { &json }).map_err(|error| {
            Problem::bad_request(format!(
                "JSON: {error}; the body must be a message in JSON, or a CAP alert"
            ))
        })
    }

    async fn act(self, key: MessageKey, action: Option<Action>) -> Answer {
        let mut message = self.message()?;
        let own = (key.notification_type.0, key.id.0);
        if (*message.notification_type.get_or_insert(own.0), *message.id.get_or_insert(own.1))
            != own
        {
            return Err(FormatError::new("type and id", "differ from those of the path").into());
        }
        let draft = Draft::try_from(message)?;
        let draft = action.into_iter().fold(draft, Draft::action);
        self.submit(
            key.notification_type,
            Change::Message { draft: draft.into(), must_exist: true },
            StatusCode::OK,
        )
        .await
    }

    async fn submit(
        self,
        notification_type: NotificationType,
        change: Change,
        status: StatusCode,
    ) -> Answer {
        self.caller.require_for(notification_type)?;
        let receipt = self
            .service
            .publish(Submission {
                author: self.caller.author(),
                change,
                idempotency: self.idempotency,
            })
            .await?;
        let status = if receipt.stored.is_empty() { StatusCode::OK } else { status };
        Ok((status, typed("application/json", receipt.answer)).into_response())
    }
}

/// Publishes a message, or a CAP alert, which is told by its content.
///
/// The answer comes once it is on disk. With an `id` it is that message's next version.
#[utoipa::path(post, path = "/v1/messages", params(AlertOptions, IdempotencyKey),
    request_body(content((NewMessage = "application/json"), (String = "text/xml"))),
    responses(
        (status = 201, description = "Stored and on air", body = MessageView),
        (status = 200, description = "A repeat of an earlier request or alert", body = MessageView),
        (status = 400, description = "Not JSON of this shape"),
        (status = 401, description = "No valid token"),
        (status = 403, description = "The token lacks the scope publish, or for type 3 emergency"),
        (status = 409, description = "The idempotency key was used for another request"),
        (status = 413, description = "Larger than max_body"),
        (status = 422, description = "A value is wrong, or the alert is refused"),
        (status = 429, description = "Faster than token_rate"),
        (status = 503, description = "The store failed; try again with the same key"),
    ))]
pub(super) async fn publish(
    Options(options): Options<AlertOptions>,
    request: WriteRequest,
) -> Answer {
    if let Some(root) = xml::root_name(&request.body) {
        if root != "alert" {
            let cause = "is XML but no CAP alert; send it as the payload of a message in JSON";
            return Err(FormatError::new("body", cause).into());
        }
        let alert = Alert::parse(&request.body, &mut request.context())?.into();
        let change = Change::Alert {
            alert,
            bytes: request.body.clone(),
            force: options.force == Some(true),
            channel: options.channel,
        };
        return request.submit(NotificationType::EMERGENCY, change, StatusCode::CREATED).await;
    }
    let draft = Draft::try_from(request.message()?)?;
    if draft.id.is_none() && (draft.payload.is_none() || !draft.action.loads()) {
        return Err(FormatError::new(
            "message",
            "needs a payload to launch or fetch, or else an id",
        )
        .into());
    }
    request
        .submit(
            draft.notification_type,
            Change::Message { draft: draft.into(), must_exist: false },
            StatusCode::CREATED,
        )
        .await
}

/// Changes a message. What the body does not say stays as it is.
#[utoipa::path(put, path = "/v1/messages/{type}/{id}", params(Target, IdempotencyKey), request_body = NewMessage,
    responses((status = 200, description = "Stored and on air", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn update(target: Target, request: WriteRequest) -> Answer {
    request.act(target.key(), None).await
}

/// Launches a message that was fetched or cancelled. The body may give times.
#[utoipa::path(post, path = "/v1/messages/{type}/{id}/launch", params(Target, IdempotencyKey), request_body = Option<NewMessage>,
    responses((status = 200, description = "Stored and on air", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn launch(target: Target, request: WriteRequest) -> Answer {
    request.act(target.key(), Some(Action::Launch)).await
}

/// Cancels a message. With `active` in the body, it only sets the timers.
#[utoipa::path(post, path = "/v1/messages/{type}/{id}/cancel", params(Target, IdempotencyKey), request_body = Option<NewMessage>,
    responses((status = 200, description = "Stored and on air", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn cancel(target: Target, request: WriteRequest) -> Answer {
    request.act(target.key(), Some(Action::Cancel)).await
}

/// Removes a message from the handsets.
#[utoipa::path(delete, path = "/v1/messages/{type}/{id}", params(Target, IdempotencyKey),
    responses((status = 200, description = "Stored and on air", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn remove(target: Target, request: WriteRequest) -> Answer {
    request.act(target.key(), Some(Action::Remove)).await
}
