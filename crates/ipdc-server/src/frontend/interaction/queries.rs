//! The three queries of table 15.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use foldhash::HashMap;
use ipdc_headend::config::Channel;
use ipdc_headend::{MediaType, Message, MessageKey, NotificationType, Timestamp};
use ipdc_notify::interaction::{DeliveryMode, ListContent, MessageList, Query, QueryKind};
use ipdc_notify::{Filter, FilterMode, emit_aggregate_of};
use ipdc_wire::FormatError;

use super::Interaction;
use super::pollers::Poller;
use crate::frontend::http::{Answer, MAX_SMALL, Peer, Problem, typed};
use crate::messages::cache::CachedMessage;
use crate::model::lane::Lane;

/// What a signature costs, in bytes of an answer.
const SIGNING_WORK: usize = 1024;

/// What a query selects, whatever its kind.
struct Selection<'a> {
    now: Timestamp,
    channels: Vec<&'a Channel>,
    types: Vec<NotificationType>,
    filter: Filter,
}

impl Selection<'_> {
    fn has_type(&self, notification_type: NotificationType) -> bool {
        self.types.is_empty() || self.types.binary_search(&notification_type).is_ok()
    }

    /// A later version is not filtered, as the terminal may hold an earlier one that passed.
    fn admits(&self, cached: &CachedMessage) -> bool {
        let edition = &cached.edition;
        cached.is_on_air(self.now)
            && self.has_type(edition.message.key.notification_type)
            && self.channels.iter().any(|channel| channel.name == edition.channel)
            && (edition.follows_another() || self.filter.passes(&cached.listed.description.filters))
    }
}

pub(super) async fn answer(
    interaction: &Interaction,
    channel: &Channel,
    peer: Peer,
    query: &Query,
) -> Answer {
    interaction.metrics.queries.inc();
    let unauthorised = |cause| Problem::new(StatusCode::UNAUTHORIZED, cause);
    let registered = match query.registration {
        Some(id) => Some(
            interaction
                .pollers
                .registration(&interaction.store, id, interaction.clock.now())
                .await?
                .ok_or_else(|| unauthorised("RegistrationID: is not known, or has expired"))?,
        ),
        None if interaction.settings.tables.interaction.require_registration => {
            return Err(unauthorised("RegistrationID: is missing"));
        }
        None => None,
    };
    let mut types = query.types.clone();
    types.extend(
        registered
            .as_ref()
            .and_then(|each| each.notification_type)
            .filter(|_| query.types.is_empty()),
    );
    types.sort_unstable();
    types.dedup();
    let of_service =
        |each: &&Channel| each.service.as_ref().is_some_and(|id| query.services.contains(id));
    let channels = if query.services.is_empty() {
        vec![channel]
    } else {
        interaction.settings.headend.channels.iter().filter(of_service).collect()
    };
    if channels.is_empty() {
        return Err(Problem::not_found("ServiceID: names no service with a notification channel"));
    }
    interaction.messages.try_to_be_current().await;
    let selection = Selection {
        now: interaction.clock.now(),
        channels,
        types,
        filter: Filter::new(FilterMode::All, query.filters.iter().copied()),
    };
    match query.kind {
        QueryKind::List => {
            // A terminal that was pushed a pointer is not polling.
            if registered.is_none_or(|each| each.mode == DeliveryMode::Poll) {
                let poller = query.registration.map_or_else(
                    || Poller::Anonymous(peer.0, channel.name.clone()),
                    Poller::Registered,
                );
                interaction
                    .pollers
                    .poll(poller, channel.poll_interval)
                    .map_err(|wait| Problem::too_soon("poll_interval", wait))?;
            }
            Ok((
                [("Poll-Interval", channel.poll_interval.as_secs())],
                list(interaction, query, &selection)?,
            )
                .into_response())
        }
        QueryKind::Messages => fetch(interaction, query, &selection).await,
        QueryKind::Init => init_containers(interaction, &selection),
    }
}

/// Both ends are included, so a message of the boundary second is listed twice, never not at all.
fn list(interaction: &Interaction, query: &Query, selection: &Selection<'_>) -> Answer {
    let second = |ntp: u32| Timestamp::from_ntp_seconds(ntp, selection.now).unix_seconds();
    let complete = interaction.messages.complete_until(selection.now).unix_seconds();
    // A start in the future is from before a clock was set back, and must hide nothing.
    let start = query
        .start
        .filter(|&start| start != 0)
        .map(second)
        .filter(|&start| start <= selection.now.unix_seconds() + 1);
    let end = query.end.map(second);
    let cache = interaction.messages.cache();
    cache.listed_until.fetch_max(complete, Ordering::Relaxed);
    let found = cache
        .between(start.unwrap_or(i64::MIN), end.unwrap_or(i64::MAX))
        .filter(|cached| selection.admits(cached));
    let listed: Vec<_> = found.map(|cached| cached.listed.clone()).collect();
    drop(cache);
    if listed.is_empty() {
        // The schema allows no empty list.
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
    let mut list = MessageList::new(
        Timestamp::from_unix_seconds(end.unwrap_or(complete).min(complete)).ntp_seconds(),
        ListContent::Messages(listed),
    );
    (list.start, list.filters, list.registration) =
        (query.start, query.filters.clone(), query.registration);
    list.service = selection
        .channels
        .first()
        .and_then(|channel| channel.service.clone())
        .filter(|_| query.services.len() < 2);
    let body =
        interaction.answers.hold(list.emit().into(), Lane::Ordinary).or_else(|overload| {
            // The emergencies cannot wait for room. The window stays, so the rest is listed later.
            let ListContent::Messages(listed) = &mut list.content else { return Err(overload) };
            listed.retain(|each| {
                each.description.notification_type.is_some_and(NotificationType::is_emergency)
            });
            if listed.is_empty() {
                return Err(overload);
            }
            list.end = query.start.unwrap_or(0);
            interaction.answers.hold(list.emit().into(), Lane::Urgent)
        })?;
    Ok(typed(MessageList::MEDIA_TYPE.as_str(), body))
}

/// A version that has been replaced is answered with its successor.
async fn fetch(interaction: &Interaction, query: &Query, selection: &Selection<'_>) -> Answer {
    if query.versions.len() > 1 && query.versions.len() != query.ids.len() {
        return Err(Problem::bad_request(
            "MessageVersion: needs one value, or one for each MessageID",
        ));
    }
    let wanted: HashMap<_, _> = query
        .ids
        .iter()
        .enumerate()
        .map(|(n, &id)| (id, query.versions.get(n).or(query.versions.first())))
        .collect();
    let is_wanted = |cached: &&Arc<CachedMessage>| {
        let Message { key, version, .. } = cached.edition.message;
        let least = if wanted.is_empty() {
            Some(query.versions.first())
        } else {
            wanted.get(&key.id).copied()
        };
        least.is_some_and(|least| least.is_none_or(|least| !least.is_newer_than(version)))
            && selection.admits(cached)
    };
    let mut found: Vec<Arc<CachedMessage>> = {
        let cache = interaction.messages.cache();
        match selection.types[..] {
            [notification_type] if !wanted.is_empty() => {
                let named =
                    wanted.keys().filter_map(|&id| cache.get(MessageKey { notification_type, id }));
                named.filter(is_wanted).cloned().collect()
            }
            _ => cache.all().filter(is_wanted).cloned().collect(),
        }
    };
    found.sort_by_key(|cached| (cached.edition.schedule.published, cached.sequence));
    let size: usize = found.iter().map(|cached| cached.edition.size()).sum();
    let limits = &interaction.settings.headend.limits;
    if found.len() > limits.aggregate_messages || size > limits.object_size {
        return Err(Problem::bad_request(FormatError::over_limit(
            "the messages asked for",
            "object_size",
            limits.object_size,
        )));
    }
    let messages: Vec<Message> =
        found.iter().map(|cached| cached.edition.message_at(selection.now)).collect();
    if messages.is_empty() {
        return Err(Problem::not_found("no such message is current"));
    }
    let is_single = messages.len() == 1 && query.ids.len() <= 1;
    // What is sent of a change differs only by these.
    let forms = found.iter().zip(&messages).map(|(cached, message)| {
        (cached.sequence, message.action, message.version, cached.edition.schedule.published)
    });
    let (sealer, now) = (interaction.messages.sealer.get(), selection.now);
    // Signing many small messages takes as long as copying a large one.
    let work = size + sealer.signer().map_or(0, |_| found.len() * SIGNING_WORK);
    let key = (work > MAX_SMALL).then(|| format!("{is_single} {:?}", forms.collect::<Vec<_>>()));
    let editions = Vec::from_iter(found.iter().map(|cached| cached.edition.clone()));
    let emit = move || {
        let sealed =
            editions.iter().zip(messages).map(|(edition, each)| sealer.message(edition, each, now));
        match &Vec::from_iter(sealed)[..] {
            [single] if is_single => single.emit_container(),
            several => emit_aggregate_of(several, Vec::new()),
        }
    };
    let lane = found.iter().map(|cached| Lane::of(&cached.edition)).max().unwrap_or(Lane::Ordinary);
    let body = match key {
        Some(key) => {
            interaction.answers.share(key, lane, move || Some(emit())).await?.unwrap_or_default()
        }
        None => interaction.answers.hold(emit(), lane)?,
    };
    for cached in &found {
        interaction.metrics.reach.count(cached.sequence, |reach| reach.polls_served += 1);
    }
    Ok(typed(MediaType::CONTAINER.as_str(), body))
}

fn init_containers(interaction: &Interaction, selection: &Selection<'_>) -> Answer {
    let config = &interaction.settings.headend;
    let types = config
        .inits
        .iter()
        .map(|init| init.notification_type)
        .filter(|&each| selection.has_type(each));
    let sealer = interaction.messages.sealer.get();
    let sealed = types
        .filter_map(|each| Some((each, sealer.init(&config.init_container(each)?, selection.now))));
    let mut inits = Vec::from_iter(sealed);
    match inits.len() {
        0 => Err(Problem::not_found("there is no such init container")),
        1 => Ok(typed(MediaType::INIT.as_str(), inits.remove(0).1)),
        _ => Ok(typed(MediaType::CONTAINER.as_str(), emit_aggregate_of(&[], inits))),
    }
}
