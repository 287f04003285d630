//! The routes for what a person needs to write a warning: their rights, the districts, and templates.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use ipdc_wire::{FormatError, Timestamp, text};
use serde::Serialize;
use utoipa::ToSchema;

use super::Api;
use super::request::NoDryRun;
use crate::frontend::districts::DistrictPage;
use crate::frontend::http::auth::Caller;
use crate::frontend::http::{Answer, read_json, typed};
use crate::model::template::{Template, TemplatePage};
use crate::store::tokens::Scope;

const MAX_TEMPLATE: usize = 64 << 10;

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct SessionView {
    /// The token's name.
    token: String,
    scopes: Vec<&'static str>,
    /// Whether its emergencies wait for a second token.
    needs_approval: bool,
    /// The service's clock.
    #[schema(value_type = String, format = DateTime)]
    time: Timestamp,
    channels: Vec<String>,
    /// This and the rest are the settings of `[console]`.
    sender: String,
    sender_name: Option<String>,
    languages: Vec<String>,
    all_clear: BTreeMap<String, String>,
    tiles: Option<String>,
    tiles_credit: Option<String>,
}

/// Says whose the token is and what it allows. Any token may ask.
#[utoipa::path(get, path = "/v1/session", responses((status = 200, description = "The token and the settings", body = SessionView)))]
pub(super) async fn session(State(api): State<Arc<Api>>, caller: Caller) -> Json<SessionView> {
    let (settings, console) = (&api.settings, api.settings.tables.console.clone());
    let scopes = Scope::ALL.iter().filter(|&&scope| caller.require(scope).is_ok());
    Json(SessionView {
        token: caller.name().to_owned(),
        scopes: scopes.map(|scope| scope.name()).collect(),
        needs_approval: settings.tables.server.asks_approval_of(caller.name()),
        time: api.clock.now(),
        channels: settings.headend.channels.iter().map(|channel| channel.name.clone()).collect(),
        sender: console.sender,
        sender_name: console.sender_name,
        languages: console.languages,
        all_clear: console.all_clear,
        tiles: console.tiles,
        tiles_credit: console.tiles_credit,
    })
}

/// Gives the operator's districts, as the areas of a CAP alert. Any token may ask.
#[utoipa::path(get, path = "/v1/districts", responses((status = 200, description = "The districts", body = DistrictPage)))]
pub(super) async fn districts(State(api): State<Arc<Api>>, _: Caller) -> Response {
    typed("application/json", api.districts.clone())
}

/// Lists the templates. This, and changing them, needs the scope emergency.
#[utoipa::path(get, path = "/v1/templates", responses((status = 200, description = "The templates", body = TemplatePage)))]
pub(super) async fn templates(
    State(api): State<Arc<Api>>,
    caller: Caller,
) -> Answer<Json<TemplatePage>> {
    caller.require(Scope::Emergency)?;
    Ok(Json(TemplatePage { templates: api.store.templates().await? }))
}

/// Saves a template, in place of any of that name.
#[utoipa::path(put, path = "/v1/templates/{name}", params(("name" = String, Path)), request_body = Template,
    responses((status = 204, description = "It is stored"), (status = 400, description = "Not JSON of this shape"),
        (status = 409, description = "There are 200 already")))]
pub(super) async fn save_template(
    State(api): State<Arc<Api>>,
    caller: Caller,
    Path(name): Path<String>,
    _: NoDryRun,
    body: Body,
) -> Answer<StatusCode> {
    caller.require(Scope::Emergency)?;
    let template: Template = read_json(body, ("a template's size", MAX_TEMPLATE)).await?;
    api.store.save_template(caller.author(), checked(name)?, &template).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Deletes a template.
#[utoipa::path(delete, path = "/v1/templates/{name}", params(("name" = String, Path)),
    responses((status = 204, description = "It is gone"), (status = 404, description = "No such template")))]
pub(super) async fn delete_template(
    State(api): State<Arc<Api>>,
    caller: Caller,
    Path(name): Path<String>,
    _: NoDryRun,
) -> Answer<StatusCode> {
    caller.require(Scope::Emergency)?;
    api.store.delete_template(caller.author(), checked(name)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn checked(name: String) -> Result<String, FormatError> {
    if !(1..=100).contains(&name.trim().chars().count()) || name.contains(text::steers_terminal) {
        return Err(FormatError::bad_value("name", &name, "1 to 100 printable characters"));
    }
    Ok(name.trim().to_owned())
}
