//! What a client's requests come to (8.2).

use std::sync::Arc;
use std::time::Duration;

use ipdc_push::Members;
use ipdc_push::aoi::{Channel, ChannelType, Operation, Reply};
use ipdc_wire::{Compression, FormatError};

use super::{Aoi, standing};
use crate::devices::feeds;
use crate::model::device::{Device, Protocol, Subscription, derive_token};
use crate::model::error::Error;
use crate::model::ids::DeviceId;
use crate::model::recipient::{BearerKind, Recipient};
use crate::store::applications::Standing;
use crate::store::{Db, registry};

const SHORTEST_MAINTENANCE: Duration = Duration::from_secs(10);

/// 8.2.1. A client whose ID is not known gets a new one.
pub(super) async fn register(aoi: &Arc<Aoi>, params: &Members) -> Result<Device, Reply> {
    // Table 1 and the example of 10.1.1 differ. It is not kept: nothing here has a use for it.
    params.name("deviceId").or_else(|error| params.name("deviceNumber").or(Err(error)))?;
    let imsi =
        params.flag("simBinding")?.unwrap_or(false).then(|| params.name("IMSI")).transpose()?;
    let sim = imsi.map(|imsi| derive_token(&["sim", &imsi]));
    let offered = params.names("Compression")?;
    let compression =
        offered.iter().flat_map(|list| list.split([',', ' '])).find_map(Compression::from_name);
    let claim = params.optional_name("clientID")?.unwrap_or_default();
    let known = aoi.devices.recognise(Protocol::Aoi, &claim).await?;
    if let Some(same) = known
        .as_ref()
        .filter(|known| known.compression == compression && (sim.is_none() || sim == known.sim))
    {
        return Ok(same.clone());
    }

    let own = aoi.clone();
    let work = async move |db: &mut Db| {
        let bound = match &sim {
            Some(sim) => registry::find_by_sim(db, sim).await?,
            None => None,
        };
        let is_another = |known: &Device| match &bound {
            Some(bound) => bound.id != known.id,
            None => sim.is_some() && known.sim.is_some(),
        };
        if known.as_ref().is_some_and(is_another) {
            return Err(Error::Conflict(
                "IMSI: is not that of this client; register anew".to_owned(),
            ));
        }
        if let Some(old) = known.or(bound) {
            let device = Device { sim: sim.or(old.sim), compression, ..old };
            return registry::update(db, &device).await.map(|()| device);
        }
        let device = Device { sim, compression, ..Device::new(Protocol::Aoi) };
        own.devices.create(db, &device).await?;
        let emergencies = feeds::feed(&own.settings.headend, feeds::PLAIN);
        own.devices.subscribe(db, device.id, &emergencies.expect("it is a feed")).await?;
        Ok(device)
    };
    aoi.store.write(work).await.map_err(|error| match error {
        Error::Invalid(limit) => Reply::new(503, limit),
        other => other.into(),
    })
}

/// The proposed channels that this service can serve: one of each kind, in the order of their trying.
pub(super) async fn usable(aoi: &Aoi, params: &Members) -> Result<Vec<Channel>, Reply> {
    params.get("notificationChannel").ok_or_else(|| FormatError::missing("notificationChannel"))?;
    let (tables, mut channels) = (&aoi.settings.tables, Channel::parse_all(params)?);
    channels.sort_by_key(|channel| (channel.channel_type, channel.address.is_some()));
    channels.dedup_by_key(|channel| (channel.channel_type, channel.is_own_connection()));
    let mut usable = Vec::new();
    for mut channel in channels {
        let has_operator = match &channel.network {
            Some(network) => aoi.store.operator(network).await?.is_some(),
            None => false,
        };
        let is_usable = match (channel.channel_type, channel.address) {
            (ChannelType::Sms, _) => {
                channel.number =
                    channel.number.map(|number| format!("+{}", number.trim_start_matches('+')));
                let recipient =
                    channel.number.as_ref().and_then(|number| format!("sms:{number}").parse().ok());
                tables.smsc.is_some()
                    && recipient.is_some_and(|each: Recipient| tables.push.allow.has(&each))
            }
            (_, Some(address)) => has_operator || tables.push.allow.has_ip(address.ip()),
            (_, None) => channel.is_own_connection(),
        };
        usable.extend(is_usable.then_some(channel));
    }
    if usable.is_empty() {
        return Err(Reply::new(403, "notificationChannel: none of these can be served"));
    }
    Ok(usable)
}

/// A connection is to be heard from before it would be pinged, and a sleeper before it is forgotten.
pub(super) fn maintenance(aoi: &Aoi, device: &Device, asked: Option<Duration>) -> Duration {
    let settings = &aoi.settings.tables.always_on;
    let longest = if device.may_sleep() { settings.keep / 4 } else { settings.silence * 9 / 10 };
    asked.unwrap_or(longest).min(longest).max(SHORTEST_MAINTENANCE)
}

/// A seed gives the same token on every server, and the token does not give the seed (8.2.5).
pub(super) async fn subscription(
    aoi: &Aoi,
    id: DeviceId,
    params: &Members,
) -> Result<Subscription, Reply> {
    let application = params.name("ApplicationID")?;
    let feed = feeds::feed(&aoi.settings.headend, &application);
    if let Some(feed) = feed.filter(|feed| feed.token != feeds::PLAIN) {
        return Ok(feed);
    }
    standing::in_service(&aoi.store, &application).await?;
    let token = match params.optional_name("tokenSeed")? {
        Some(seed) => derive_token(&["seed", &application, &seed]),
        None => derive_token(&["instance", &application, &id.to_string()]),
    };
    Ok(Subscription { label: token.clone(), token, application })
}

pub(super) async fn report(aoi: &Aoi, id: DeviceId, params: &Members) -> Result<Reply, Reply> {
    let content =
        Members::default().with("StatsReportMessageID", params.name("StatsReportMessageID")?).with(
            "statsData",
            params.get("statsData").ok_or_else(|| FormatError::missing("statsData"))?.clone(),
        );
    aoi.store.store_report(id, within_limit(aoi, "statsData", content.to_string())?).await?;
    Ok(Reply::ok())
}

fn within_limit(aoi: &Aoi, field: &'static str, text: String) -> Result<String, FormatError> {
    let limit = aoi.settings.tables.always_on.max_payload;
    if text.len() > limit {
        Err(FormatError::over_limit(field, "max_payload", limit))
    } else {
        Ok(text)
    }
}

/// The application learns the token that it knows already, and nothing of the subscriber.
pub(super) async fn send_upward(aoi: &Aoi, id: DeviceId, params: &Members) -> Result<Reply, Reply> {
    let payload = params.text("payload").ok_or_else(|| FormatError::missing("payload"))?;
    let payload = within_limit(aoi, "payload", payload)?;
    let application = standing::in_service(&aoi.store, &params.name("ApplicationID")?).await?;
    let (held, named) = (aoi.store.subscriptions(id).await?, params.text("clientAppToken"));
    let sender = held.into_iter().find(|each| {
        each.application == application.id
            && named.as_ref().is_none_or(|token| *token == each.token)
    });
    let (Some(sender), Some(_)) = (sender, &application.callback) else {
        return Err(Reply::new(
            403,
            "the client has not registered this application, or it takes no messages",
        ));
    };
    if application.standing == Standing::Paused {
        return Err(Reply::new(503, "the application is away for a while"));
    }
    let waiting = aoi.store.read(async |db: &mut Db| application.count_callbacks(db).await).await?;
    if waiting >= aoi.settings.tables.always_on.max_pending.into() {
        return Err(Reply::new(503, "the application's messages exceed the limit max_pending"));
    }
    let message = Members::default().with("clientAppToken", sender.token).with("payload", payload);
    let now = aoi.clock.now();
    aoi.store
        .write(async move |db| application.tell(db, now, Operation::SendUpward, message).await)
        .await?;
    aoi.outbox.wake(BearerKind::Callback);
    Ok(Reply::accepted())
}
