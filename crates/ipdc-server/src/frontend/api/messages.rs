//! The routes that read messages.

use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequestParts, Path, State};
use axum::http::header;
use axum::http::request::Parts;
use axum::response::IntoResponse;
use ipdc_headend::MessageKey;
use serde::Deserialize;
use utoipa::IntoParams;

use super::Api;
use crate::frontend::http::auth::Caller;
use crate::frontend::http::{Answer, Options, Problem, off_thread_if_large, typed};
use crate::messages::cache::CachedMessage;
use crate::model::content::ContentView;
use crate::model::error::Error;
use crate::model::ids::Sequence;
use crate::model::reach::ReachPage;
use crate::model::views::{MessagePage, MessageView};
use crate::store::tokens::Scope;

/// The messages that a list takes from the cache at once, at least.
const MIN_BATCH: usize = 1000;

/// The message that a path names.
#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct Target {
    /// Its notification type.
    #[serde(rename = "type")]
    notification_type: u16,
    /// Its ID.
    id: u16,
}

impl Target {
    pub(super) const fn key(&self) -> MessageKey {
        MessageKey::new(self.notification_type, self.id)
    }

    fn find(&self, api: &Api, caller: &Caller) -> Answer<Arc<CachedMessage>> {
        caller.require(Scope::Read)?;
        let found = api.messages.cache().get(self.key()).cloned();
        found.ok_or_else(|| Problem::not_found(format!("there is no message {}", self.key())))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Target {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Answer<Self> {
        Path::from_request_parts(parts, state)
            .await
            .map(|Path(target)| target)
            .map_err(Problem::bad_request)
    }
}

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct ListOptions {
    /// Only this notification type.
    #[serde(rename = "type")]
    notification_type: Option<u16>,
    /// Only what is, or is not, on air.
    on_air: Option<bool>,
    /// Only the emergencies that are active or waiting, or only all else.
    live: Option<bool>,
    /// Only what has each of these words, in any letter case: in a text, the name of an area, or its `type/id`.
    search: Option<String>,
    /// Goes on from an earlier page's `next`.
    before: Option<i64>,
    /// At most this many. Default: 1,000.
    limit: Option<u16>,
}

/// Lists the messages that handsets may hold, the latest change first.
#[utoipa::path(get, path = "/v1/messages", params(ListOptions), responses((status = 200, description = "The messages", body = MessagePage)))]
pub(super) async fn list(
    State(api): State<Arc<Api>>,
    caller: Caller,
    Options(options): Options<ListOptions>,
) -> Answer<Json<MessagePage>> {
    caller.require(Scope::Read)?;
    // The first look at a message reads all its XML.
    let page = tokio::task::spawn_blocking(move || page(&api, &options));
    Ok(Json(page.await.map_err(Error::system("a request's task"))?))
}

fn page(api: &Api, options: &ListOptions) -> MessagePage {
    let (now, limit) = (api.clock.now(), usize::from(options.limit.unwrap_or(1000)));
    let is_candidate = |cached: &CachedMessage| {
        let notification_type = cached.edition.message.key.notification_type;
        options.notification_type.is_none_or(|each| each == notification_type.0)
            && (options.on_air != Some(true) || cached.is_on_air(now))
            && options
                .live
                .is_none_or(|each| each == cached.is_live_emergency(&api.settings.headend, now))
    };
    let search = options.search.as_deref().unwrap_or_default().to_lowercase();
    let is_found = |cached: &&Arc<CachedMessage>| {
        let has = |word: &str| {
            cached.synopsis().mentions(word) || cached.edition.message.key.to_string() == word
        };
        search.split_whitespace().all(has)
    };
    // Texts and the sender are consulted without the cache's lock, and so a batch at a time.
    let (mut before, mut page) = (Sequence(options.before.unwrap_or(i64::MAX)), Vec::new());
    while page.len() < limit {
        let candidates = api.messages.cache().before(before, limit.max(MIN_BATCH), is_candidate);
        let Some(last) = candidates.last() else { break };
        before = last.sequence;
        let views =
            candidates.iter().filter(is_found).map(|cached| (cached.sequence, api.view(cached)));
        let wanted =
            views.filter(|(_, view)| options.on_air.is_none_or(|each| each == view.on_air));
        page.extend(wanted.take(limit - page.len()));
    }
    let next = page.last().filter(|_| page.len() == limit).map(|(sequence, _)| sequence.0);
    MessagePage { messages: page.into_iter().map(|(_, view)| view).collect(), next }
}

/// Describes one message.
#[utoipa::path(get, path = "/v1/messages/{type}/{id}", params(Target),
    responses((status = 200, description = "The message", body = MessageView), (status = 404, description = "No such message")))]
pub(super) async fn one(
    State(api): State<Arc<Api>>,
    caller: Caller,
    target: Target,
) -> Answer<Json<MessageView>> {
    Ok(Json(api.view(&*target.find(&api, &caller)?)))
}

/// Gives a message's payload as it was published.
#[utoipa::path(get, path = "/v1/messages/{type}/{id}/payload", params(Target),
    responses((status = 200, description = "The payload, under its own media type"), (status = 404, description = "No such message or payload")))]
pub(super) async fn payload(State(api): State<Arc<Api>>, caller: Caller, target: Target) -> Answer {
    let edition = target.find(&api, &caller)?.edition.clone();
    let content =
        edition.message.payload.as_ref().and_then(|part| part.content_type().zip(part.data()));
    let (content_type, data) =
        content.ok_or_else(|| Problem::not_found("the message has no payload"))?;
    // A payload that is HTML must not run as a page of the console's origin.
    let inert =
        [(header::CONTENT_SECURITY_POLICY, "sandbox"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")];
    Ok((inert, typed(content_type.as_str(), data.clone())).into_response())
}

/// Gives all that a message says: the fields of a CAP alert, or else its text.
#[utoipa::path(get, path = "/v1/messages/{type}/{id}/content", params(Target),
    responses((status = 200, description = "The content", body = ContentView), (status = 404, description = "No such message")))]
pub(super) async fn content(State(api): State<Arc<Api>>, caller: Caller, target: Target) -> Answer {
    let edition = target.find(&api, &caller)?.edition.clone();
    let size = edition.message.payload_data().map_or(0, <[u8]>::len);
    let answer = move || Json(ContentView::of(&edition.message)).into_response();
    Ok(off_thread_if_large(size, answer).await?)
}

/// Says how far each of the latest 50 versions under a type and ID has come, also once they are over.
#[utoipa::path(get, path = "/v1/messages/{type}/{id}/reach", params(Target),
    responses((status = 200, description = "The versions", body = ReachPage), (status = 404, description = "The audit log has no such message")))]
pub(super) async fn reach(
    State(api): State<Arc<Api>>,
    caller: Caller,
    target: Target,
) -> Answer<Json<ReachPage>> {
    caller.require(Scope::Read)?;
    let key = target.key();
    api.broadcaster.count_rounds_of(&[key]);
    let versions = api.reach.versions(key).await?;
    if versions.is_empty() {
        return Err(Problem::not_found(format!("the audit log has no message {key}")));
    }
    Ok(Json(ReachPage { versions }))
}
