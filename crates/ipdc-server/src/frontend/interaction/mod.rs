//! The interaction network (TS 102 832, 6.2.3). Each channel has one URL, which takes
//! registrations, queries and file repair requests.

pub(crate) mod large_answers;
pub(crate) mod pollers;
mod queries;
mod registration;

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, RawQuery, State};
use axum::http::HeaderMap;
use axum::routing::get;
use ipdc_headend::RepairRequest;
use ipdc_headend::config::Channel;
use ipdc_notify::interaction::Query;
use ipdc_wire::{ParseContext, xml};

use self::large_answers::LargeAnswers;
use self::pollers::Pollers;
use super::http::auth::Gate;
use super::http::{Answer, Peer, Problem, read_body, typed};
use crate::delivery::broadcast::Broadcaster;
use crate::messages::Messages;
use crate::model::clock::Clock;
use crate::model::http::below;
use crate::model::lane::Lane;
use crate::model::metrics::Metrics;
use crate::model::settings::Settings;
use crate::store::Store;

/// Room for some thousands of message IDs.
const MAX_REQUEST: (&str, usize) = ("request bytes", 32 << 10);

/// What registrations, queries and repair requests are answered from.
#[derive(Debug)]
pub(crate) struct Interaction {
    pub(crate) settings: Arc<Settings>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) gate: Arc<Gate>,
    pub(crate) messages: Arc<Messages>,
    pub(crate) broadcaster: Arc<Broadcaster>,
    pub(crate) pollers: Arc<Pollers>,
    pub(crate) answers: LargeAnswers,
}

pub(crate) fn routes(interaction: Arc<Interaction>) -> Router {
    Router::new().route("/ia/{channel}", get(by_get).post(by_post)).with_state(interaction)
}

/// Has the bootstrap descriptor and the ESG name this service, where they name no other.
pub(crate) fn announce(settings: &mut Settings) {
    let public_url = settings.public_url().clone();
    let access_url = |channel: &str| String::from(below(&public_url, ["ia", channel]));
    for channel in
        settings.headend.channels.iter_mut().filter(|_| settings.tables.interaction.enabled)
    {
        channel.poll_url.get_or_insert_with(|| access_url(&channel.name));
        if settings.tables.push.dvb {
            channel.push_url.get_or_insert_with(|| access_url(&channel.name));
        }
    }
}

fn channel<'a>(interaction: &'a Interaction, peer: Peer, name: &str) -> Answer<&'a Channel> {
    interaction.gate.admit(peer)?;
    let found = interaction
        .messages
        .channels
        .find(name)
        .filter(|_| interaction.settings.tables.interaction.enabled);
    found.ok_or_else(|| Problem::not_found("there is no such channel"))
}

async fn by_post(
    State(interaction): State<Arc<Interaction>>,
    peer: Peer,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    let (channel, body) =
        (channel(&interaction, peer, &name)?, read_body(body, MAX_REQUEST).await?);
    if xml::root_name(&body).is_some() {
        return registration::answer(&interaction, channel, &headers, &body).await;
    }
    queries::answer(
        &interaction,
        channel,
        peer,
        &Query::parse(&body, &mut ParseContext::default()).map_err(Problem::bad_request)?,
    )
    .await
}

/// File repair, and the queries that list pointers hold.
async fn by_get(
    State(interaction): State<Arc<Interaction>>,
    peer: Peer,
    Path(name): Path<String>,
    RawQuery(query): RawQuery,
) -> Answer {
    let (channel, query) = (channel(&interaction, peer, &name)?, query.unwrap_or_default());
    if !query.contains("fileURI=") {
        return queries::answer(
            &interaction,
            channel,
            peer,
            &Query::parse(query.as_bytes(), &mut ParseContext::default())
                .map_err(Problem::bad_request)?,
        )
        .await;
    }
    let request: RepairRequest = query.parse().map_err(Problem::bad_request)?;
    interaction.metrics.repairs.inc();
    let (broadcaster, name) = (interaction.broadcaster.clone(), channel.name.clone());
    let key = format!("repair {name} {query}");
    let symbols = interaction
        .answers
        .share(key, Lane::Ordinary, move || broadcaster.repair(&name, &request))
        .await?;
    Ok(typed(
        RepairRequest::MEDIA_TYPE,
        symbols.ok_or_else(|| Problem::not_found("that file is not on air"))?,
    ))
}
