//! The routes for monitors, and for those who want to know what they hear.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use ipdc_headend::Config;
use ipdc_headend::config::Channel;
use ipdc_wire::{FormatError, text};
use serde::Deserialize;
use utoipa::IntoParams;

use super::Api;
use crate::frontend::http::auth::Caller;
use crate::frontend::http::{Answer, Options, read_json};
use crate::messages::cache::CachedMessage;
use crate::model::error::Error;
use crate::model::ids::Sequence;
use crate::model::lane::Lane;
use crate::model::monitoring::{
    AirChannel, AirEntry, AirPage, MAX_FAULTS, MAX_HEARINGS, MonitorPage, MonitorReport, Tally,
    digest_of,
};
use crate::store::monitors;
use crate::store::tokens::Scope;

/// The changes of one page.
const PAGE: usize = 2000;
/// The latest live emergencies that are tallied.
const MAX_TALLIED: usize = 1000;
const MAX_REPORT: usize = 256 << 10;
/// How often an RTP stream has a sender report.
const RTCP_SECONDS: f64 = 2.0;

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct AirOptions {
    /// Only the changes since an earlier page, by its `next`.
    after: Option<i64>,
}

/// Says what a receiver is to hear, the oldest change first.
#[utoipa::path(get, path = "/v1/air", params(AirOptions), responses((status = 200, description = "The changes", body = AirPage)))]
pub(super) async fn air(
    State(api): State<Arc<Api>>,
    caller: Caller,
    Options(options): Options<AirOptions>,
) -> Answer<Json<AirPage>> {
    caller.require(Scope::Read)?;
    // What another node has sent must not pass for foreign.
    api.messages.be_current().await?;
    let page = tokio::task::spawn_blocking(move || {
        air_page(&api, Sequence(options.after.unwrap_or(0).min(i64::MAX - 1)))
    });
    Ok(Json(page.await.map_err(Error::system("a request's task"))?))
}

fn air_page(api: &Api, after: Sequence) -> AirPage {
    let (config, cache) = (&api.settings.headend, api.messages.cache());
    let of_lane = |lane| {
        cache
            .after(lane, after)
            .take(PAGE + 1)
            .filter_map(|each| cache.numbered(lane, each))
            .cloned()
            .collect::<Vec<_>>()
    };
    let (mut changes, complete) = (Lane::ALL.map(of_lane).concat(), cache.complete());
    drop(cache);
    changes.sort_by_key(|cached| cached.sequence);
    let more = changes.len() > PAGE;
    changes.truncate(PAGE);
    let entry = |cached: &Arc<CachedMessage>| {
        let digest = cached.digest.get_or_init(|| digest_of(&cached.edition.message));
        AirEntry::new(config, cached.sequence, &cached.edition, digest.clone())
    };
    AirPage {
        bitrate: config.bitrate,
        cycle_seconds: api.broadcaster.load().cycle.as_secs_f64(),
        channels: config.channels.iter().map(|channel| air_channel(config, channel)).collect(),
        messages: changes.iter().map(entry).collect(),
        next: changes.last().filter(|_| more).map_or(complete, |last| last.sequence).0,
        more,
        time: api.clock.now(),
    }
}

fn air_channel(config: &Config, channel: &Channel) -> AirChannel {
    let has_init = config.inits.iter().any(|init| {
        init.channels.as_ref().is_none_or(|names| names.contains(&channel.name))
            && !(init.in_esg && channel.service.is_some())
    });
    AirChannel {
        name: channel.name.clone(),
        is_pdn: config.bootstrap.enabled && channel.is_default() && channel.provider.is_none(),
        provider: channel.provider.filter(|_| channel.is_default()).map(|id| id.0),
        service: channel.service.clone(),
        address: channel.rtp.as_ref().map(|rtp| rtp.address).or(channel.flute),
        idle_seconds: match channel.rtp {
            Some(_) => Some(RTCP_SECONDS),
            None => has_init.then_some(channel.repeat.as_secs_f64()),
        },
    }
}

/// Takes a monitor's report. `ipdc monitor` sends one every second, under a random `instance`.
#[utoipa::path(put, path = "/v1/monitors/{instance}", params(("instance" = String, Path)), request_body = MonitorReport,
    responses((status = 204, description = "It is stored"), (status = 400, description = "Not JSON of this shape"),
        (status = 422, description = "A name or a list is too long")))]
pub(super) async fn report(
    State(api): State<Arc<Api>>,
    caller: Caller,
    Path(instance): Path<String>,
    body: Body,
) -> Answer<StatusCode> {
    caller.require(Scope::Read)?;
    let report: MonitorReport = read_json(body, ("a report's size", MAX_REPORT)).await?;
    for (field, name) in [("instance", &instance), ("name", &report.name)] {
        if !(1..=64).contains(&name.chars().count()) || name.contains(text::steers_terminal) {
            return Err(FormatError::bad_value(field, name, "1 to 64 printable characters").into());
        }
    }
    if report.heard.len() > MAX_HEARINGS || report.status.faults.len() > MAX_FAULTS {
        let cause = format!("may have {MAX_HEARINGS} hearings and {MAX_FAULTS} faults");
        return Err(FormatError::new("a report", cause).into());
    }
    // With its token's name, so that no other token can report in its place.
    let (id, now) = (format!("{}/{instance}", caller.name()), api.clock.now());
    api.store.write(async move |db| monitors::record(db, now, &id, report).await).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Lists the monitors with their faults, and says how many have heard each live emergency.
#[utoipa::path(get, path = "/v1/monitors", operation_id = "list_monitors",
    responses((status = 200, description = "The monitors", body = MonitorPage)))]
pub(super) async fn list(State(api): State<Arc<Api>>, caller: Caller) -> Answer<Json<MonitorPage>> {
    caller.require(Scope::Read)?;
    let (monitors, now) = (api.store.monitors().await?, api.clock.now());
    let is_live = |cached: &CachedMessage| cached.is_live_emergency(&api.settings.headend, now);
    let live = api.messages.cache().before(Sequence(i64::MAX), MAX_TALLIED, is_live);
    let changes: Vec<_> = live.iter().map(|cached| cached.sequence).collect();
    let hearings = foldhash::HashSet::from_iter(api.store.hearings(&changes).await?);
    let tally = |cached: &Arc<CachedMessage>| {
        let message = &cached.edition.message;
        let following = monitors
            .iter()
            .filter(|each| each.running && each.status.channels.contains(&cached.edition.channel));
        let heard =
            following.clone().filter(|each| hearings.contains(&(cached.sequence, each.id.clone())));
        (
            message.key.to_string(),
            Tally { version: message.version.0, heard: heard.count(), of: following.count() },
        )
    };
    let emergencies = live.iter().map(tally).collect();
    Ok(Json(MonitorPage { monitors, emergencies }))
}
