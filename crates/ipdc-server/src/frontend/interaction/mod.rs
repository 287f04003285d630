//! The interaction network (TS 102 832, 6.2.3). Each channel has one URL, which takes
//! registrations, queries and file repair requests.

mod pollers;
pub(crate) mod push;
mod queries;
mod registration;

use axum::body::Body;
use axum::extract::{Path, RawQuery, State};
use axum::http::HeaderMap;
use axum::routing::get;
use ipdc_headend::RepairRequest;
use ipdc_headend::config::Channel;
use ipdc_notify::interaction::Query;
use ipdc_wire::{ParseContext, xml};
use url::Url;

use super::http::{Answer, Peer, Problem, Routes, Shared, below, read_body, typed};
use crate::model::settings::Settings;
use crate::server::service::Service;
pub(crate) use pollers::Pollers;

/// Room for some thousands of message IDs.
const MAX_REQUEST: (&str, usize) = ("request bytes", 32 << 10);

pub(crate) fn routes() -> Routes {
    Routes::new().route("/ia/{channel}", get(by_get).post(by_post))
}

pub(crate) fn access_url(public_url: &Url, channel: &str) -> Url {
    below(public_url, ["ia", channel])
}

/// Has the bootstrap descriptor and the ESG name this service, where they name no other.
pub(crate) fn announce(settings: &mut Settings, public_url: &Url) {
    for channel in
        settings.headend.channels.iter_mut().filter(|_| settings.tables.interaction.enabled)
    {
        channel.poll_url.get_or_insert_with(|| access_url(public_url, &channel.name).into());
        if settings.tables.push.dvb {
            channel.push_url.get_or_insert_with(|| access_url(public_url, &channel.name).into());
        }
    }
}

fn channel<'a>(service: &'a Service, peer: Peer, name: &str) -> Answer<&'a Channel> {
    service.gate.admit(peer)?;
    let found = service
        .settings
        .headend
        .channel(Some(name))
        .filter(|_| service.settings.tables.interaction.enabled);
    found.ok_or_else(|| Problem::not_found("there is no such channel"))
}

async fn by_post(
    State(service): Shared,
    peer: Peer,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    let (channel, body) = (channel(&service, peer, &name)?, read_body(body, MAX_REQUEST).await?);
    if xml::root_name(&body).is_some() {
        return registration::answer(&service, channel, &headers, &body).await;
    }
    queries::answer(
        &service,
        channel,
        peer,
        &Query::parse(&body, &mut ParseContext::default()).map_err(Problem::bad_request)?,
    )
    .await
}

/// File repair, and the queries that list pointers hold.
async fn by_get(
    State(service): Shared,
    peer: Peer,
    Path(name): Path<String>,
    RawQuery(query): RawQuery,
) -> Answer {
    let (channel, query) = (channel(&service, peer, &name)?, query.unwrap_or_default());
    if !query.contains("fileURI=") {
        return queries::answer(
            &service,
            channel,
            peer,
            &Query::parse(query.as_bytes(), &mut ParseContext::default())
                .map_err(Problem::bad_request)?,
        )
        .await;
    }
    let request: RepairRequest = query.parse().map_err(Problem::bad_request)?;
    service.metrics.repairs.inc();
    let symbols = service.air.headend().repair(&channel.name, &request);
    Ok(typed(
        RepairRequest::MEDIA_TYPE,
        symbols.ok_or_else(|| Problem::not_found("that file is not on air"))?,
    ))
}
