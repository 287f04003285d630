//! The routes that publish.

use ipdc_headend::Action;
use utoipa::IntoParams;

use super::bodies::{AlertOptions, Route};
use super::messages::Target;
use super::request::{ReviewOptions, WriteRequest};
use crate::frontend::http::Answer;
use crate::model::new_message::NewMessage;
use crate::model::views::MessageView;

/// Describes the header in the OpenAPI document.
#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(dead_code, reason = "only its description is used")]
struct IdempotencyKey {
    /// The same request with the same key, within a day, gets the first answer and changes nothing.
    #[param(rename = "Idempotency-Key")]
    key: Option<String>,
}

/// Publishes a message, a CAP alert, or the alerts in an Atom or RSS feed, an EDXL-DE or a bulletin.
///
/// The answer comes once it is on disk. With an `id` it is that message's next version.
#[utoipa::path(post, path = "/v1/messages", params(AlertOptions, ReviewOptions, IdempotencyKey),
    request_body(content((NewMessage = "application/json"), (String = "text/xml"))),
    responses(
        (status = 201, description = "Stored and on air", body = MessageView),
        (status = 200, description = "A repeat of an earlier request or alert, or a dry run", body = MessageView),
        (status = 202, description = "Off the air for now, or waiting for `approval`; `off_air_reason` says why", body = MessageView),
        (status = 400, description = "Not JSON of this shape"),
        (status = 401, description = "No valid token"),
        (status = 403, description = "The token lacks the scope publish, or for type 3 emergency"),
        (status = 409, description = "The idempotency key was used for another request, an emergency could not go on air, a URI is an emergency's, or the plan is not that of `basis`"),
        (status = 413, description = "Larger than max_body"),
        (status = 422, description = "A value is wrong, or the alert is refused"),
        (status = 429, description = "Faster than token_rate"),
        (status = 503, description = "The store failed; try again with the same key"),
    ))]
pub(super) async fn publish(request: WriteRequest) -> Answer {
    let options = request.alert_options()?;
    request.carry_out(Route::Publish(options)).await
}

/// Changes a message. What the body does not say stays as it is, its state too: without `action` or
/// `launch_at`, a message that is only fetched stays so, and one that has ended is refused.
#[utoipa::path(put, path = "/v1/messages/{type}/{id}", params(Target, ReviewOptions, IdempotencyKey), request_body = NewMessage,
    responses((status = 200, description = "Stored and on air", body = MessageView),
        (status = 202, description = "Stored, but off the air for now", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn update(target: Target, request: WriteRequest) -> Answer {
    request.carry_out(Route::change(target.key(), None)).await
}

/// Launches a message that was fetched or cancelled. The body may give times.
#[utoipa::path(post, path = "/v1/messages/{type}/{id}/launch", params(Target, ReviewOptions, IdempotencyKey), request_body = Option<NewMessage>,
    responses((status = 200, description = "Stored and on air", body = MessageView),
        (status = 202, description = "Stored, but off the air for now", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn launch(target: Target, request: WriteRequest) -> Answer {
    request.carry_out(Route::change(target.key(), Some(Action::Launch))).await
}

/// Cancels a message. With `active` in the body, it only sets the timers.
#[utoipa::path(post, path = "/v1/messages/{type}/{id}/cancel", params(Target, ReviewOptions, IdempotencyKey), request_body = Option<NewMessage>,
    responses((status = 200, description = "Stored and on air", body = MessageView),
        (status = 202, description = "Stored, but off the air for now", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn cancel(target: Target, request: WriteRequest) -> Answer {
    request.carry_out(Route::change(target.key(), Some(Action::Cancel))).await
}

/// Removes a message from the handsets.
#[utoipa::path(delete, path = "/v1/messages/{type}/{id}", params(Target, ReviewOptions, IdempotencyKey),
    responses((status = 200, description = "Stored and on air", body = MessageView),
        (status = 202, description = "Stored, but off the air for now", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn remove(target: Target, request: WriteRequest) -> Answer {
    request.carry_out(Route::change(target.key(), Some(Action::Remove))).await
}
