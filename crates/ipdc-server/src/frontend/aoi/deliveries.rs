//! An application's notifications: sending, cancelling, and their states (appendix E).

use std::collections::BTreeMap;
use std::sync::Arc;

use ipdc_headend::{Action, Draft, MediaType, MessageId, MessageKey, NotificationType, Part};
use ipdc_push::aoi::{Notification, Operation, Priority, Reply};
use ipdc_push::pap::State;
use ipdc_push::{Members, Push};
use ipdc_wire::FormatError;

use crate::devices::unicast::{self, Payload, UnicastPush};
use crate::frontend::http::auth::Caller;
use crate::model::error::Error;
use crate::model::recipient::BearerKind;
use crate::model::views::MessageView;
use crate::outbox::{DeliveryWindow, Urgency};
use crate::publish::{Change, Submission};
use crate::server::service::Service;
use crate::store::applications::{self, Application, Standing};
use crate::store::audiences::Audience;
use crate::store::outbox::{entries, withdrawal};
use crate::store::tokens::{self, Scope};
use crate::store::{Db, messages, random_name, registry};

/// The instances that are looked at to see whether all are overloaded.
const SAMPLE: i64 = 8;

const fn state_name(state: State) -> &'static str {
    match state {
        State::Pending => "Server_Received",
        State::Delivered => "Client_Received",
        State::Cancelled => "Cancelled",
        State::Expired => "Expired",
        _ => "Failed",
    }
}

/// A push's name ends with a space, so that it is the start of no other.
fn push_name(id: &str) -> String {
    format!("{id} ")
}

/// What an application's callback is told when the delivery to one instance has ended.
pub(crate) fn state_notice(name: &str, token: &str, state: State, cause: &str) -> Push {
    let members =
        Members::default().with("notificationId", name.trim_end()).with("clientAppToken", token);
    let members = members
        .with("state", state_name(state))
        .with("desc", Some(cause).filter(|cause| !cause.is_empty()));
    applications::to_server(Operation::TellState, members)
}

pub(super) async fn send(
    service: &Arc<Service>,
    caller: &Caller,
    application: Application,
    members: &Members,
) -> Result<Reply, Reply> {
    let mut note = Notification::parse(members, service.settings.tables.always_on.max_payload)?;
    if note.expires.is_some_and(|time| time <= ipdc_net::now().wall()) {
        return Err(FormatError::new("expiryTime", "has passed").into());
    }
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.:@".contains(c);
    if let Some(id) = note.id.as_ref().filter(|id| !id.chars().all(is_plain)) {
        return Err(
            FormatError::bad_value("notificationId", id, "letters, digits and -_.:@").into()
        );
    }
    let wants_notices = members.flag("notifyState")?.unwrap_or(false);
    if note.priority == Priority::Urgent {
        caller.require(Scope::Emergency)?;
        match (&note.token, wants_notices) {
            (None, false) => {
                return alert_everybody(service, caller, &application, note, members).await;
            }
            (None, true) => {
                return Err(FormatError::new(
                    "notifyState",
                    "is not offered for an emergency to all",
                )
                .into());
            }
            (Some(_), _) => {}
        }
    }
    if wants_notices && application.callback.is_none() {
        return Err(
            FormatError::new("notifyState", "needs a callbackUrl in the registration").into()
        );
    }
    note.id.get_or_insert_with(|| random_name());
    let own = service.clone();
    let reply = service
        .store
        .write(async move |db| queue(&own, db, &application.id, note, wants_notices).await)
        .await?;
    [BearerKind::Device, BearerKind::FanOut]
        .into_iter()
        .for_each(|bearer| service.bearers.wake(bearer));
    Ok(reply)
}

async fn queue(
    service: &Service,
    db: &mut Db,
    application: &str,
    mut note: Notification,
    wants_notices: bool,
) -> Result<Reply, Error> {
    let (settings, now) = (&service.settings.tables.always_on, ipdc_net::now().wall());
    // Read again in the write, where its count and its standing cannot change.
    let found = applications::find(&mut *db, application).await?;
    let Some(application) = found.filter(|each| each.standing == Standing::Active) else {
        return Ok(applications::unknown());
    };
    let (owner, name) = (application.sender(), push_name(note.id.as_deref().unwrap_or_default()));
    let accepted = Reply::accepted().with("notificationId", note.id.clone());
    if entries::find(db, &owner, &name).await?.is_some() {
        return Ok(accepted);
    }
    let audience = match note.token.take() {
        Some(token)
            if registry::application_of(db, &token).await?.as_ref() != Some(&application.id) =>
        {
            return Ok(Reply::new(401, "clientAppToken: is not registered for this application"));
        }
        Some(token) => Audience::Token(token),
        None => Audience::Application(application.id.clone()),
    };
    let (devices, is_urgent) =
        (audience.devices(db, "", SAMPLE).await?, note.priority == Priority::Urgent);
    if devices.is_empty() {
        return Ok(Reply::new(401, "no client has registered this application"));
    }
    if !is_urgent && application.sent_today >= settings.daily_quota.into() {
        return Ok(Reply::new(
            421,
            format!("notifications exceed the limit daily_quota = {}", settings.daily_quota),
        ));
    }
    if !is_urgent && unicast::are_all_full(db, &devices, settings.max_pending).await? {
        return Ok(Reply::new(
            503,
            "the client is overloaded: its notifications exceed the limit max_pending",
        ));
    }

    let expires = note.expires.map_or(now + settings.keep, |time| time.min(now + settings.keep));
    let wait = settings.aggregate.min(expires.since(now) / 2);
    let urgency = match note.priority {
        Priority::Urgent => Urgency::Emergency,
        Priority::High => Urgency::High,
        Priority::Low => Urgency::Low,
        _ => Urgency::Medium,
    };
    let window = DeliveryWindow {
        urgency,
        not_before: if note.may_wait && !is_urgent { now + wait } else { now },
        expires,
    };
    let notify = application.callback.as_ref().filter(|_| wants_notices);
    UnicastPush {
        owner: &owner,
        name: &name,
        payload: &Payload::Note(note),
        audience,
        window,
        notify,
    }
    .post(service, db, now)
    .await?;
    application.count_one(db).await?;
    Ok(accepted)
}

/// An emergency for all clients (8.2.12) is published like any other, and so goes by every bearer.
async fn alert_everybody(
    service: &Arc<Service>,
    caller: &Caller,
    application: &Application,
    note: Notification,
    request: &Members,
) -> Result<Reply, Reply> {
    let text = note
        .payload
        .filter(|text| !text.is_empty())
        .ok_or_else(|| FormatError::missing("payload"))?;
    let mut draft =
        Draft::new(NotificationType::EMERGENCY).payload(Part::new(MediaType::of_text(&text), text));
    draft.active_time = note.expires.map(|time| time.since(ipdc_net::now().wall()));
    let idempotency =
        note.id.map(|id| (idempotency_key(application, &id), tokens::hash(&request.to_string())));
    let change = Change::Message { draft: draft.into(), must_exist: false };
    let receipt =
        service.publish(Submission { author: caller.author(), change, idempotency }).await?;
    let key = key_in(&receipt.answer)?;
    Ok(Reply::accepted().with("notificationId", key.to_string()))
}

fn idempotency_key(application: &Application, id: &str) -> String {
    format!("aoi {} {id}", application.id)
}

const fn emergency_key(id: u16) -> MessageKey {
    MessageKey { notification_type: NotificationType::EMERGENCY, id: MessageId(id) }
}

fn key_in(answer: &str) -> Result<MessageKey, Error> {
    Ok(emergency_key(
        serde_json::from_str::<MessageView>(answer).map_err(Error::system("JSON"))?.id,
    ))
}

/// The message behind the ID of such an emergency: ours, or for a day also the application's own.
async fn emergency(
    service: &Service,
    application: &Application,
    id: &str,
) -> Result<Option<MessageKey>, Error> {
    if let Some(rest) = id.strip_prefix("3/") {
        return Ok(rest
            .split('/')
            .next()
            .and_then(|number| number.parse().ok())
            .map(emergency_key));
    }
    let key = idempotency_key(application, id);
    let first = messages::remembered(&service.store.pool, &application.owner, &key);
    first.await?.map(|(_, answer)| key_in(&answer)).transpose()
}

fn no_such_notification() -> Reply {
    Reply::new(404, "notificationId: is not known, or no longer")
}

/// The least advanced of its instances' states, and how many are in each.
pub(super) async fn state(
    service: &Service,
    application: &Application,
    id: &str,
) -> Result<Reply, Reply> {
    if let Some(key) = emergency(service, application, id).await? {
        let state = match service.cache().get(key).ok_or_else(no_such_notification)? {
            cached if !cached.edition.message.action.loads() => State::Cancelled,
            cached if cached.is_on_air(ipdc_net::now().wall()) => State::Pending,
            _ => State::Expired,
        };
        return Ok(Reply::ok().with("state", state_name(state)));
    }
    // A cancel holds from its answer on, also for rows that are claimed or have not been ended yet.
    let query = sqlx::query_as(
        "SELECT CASE WHEN withdrawn <> 0 AND state IN ('pending', 'unknown') THEN 'cancelled' ELSE state END, COUNT(*) \
         FROM deliveries JOIN pushes ON pushes.id = push WHERE owner = $1 AND name = $2 AND address <> '' GROUP BY 1",
    );
    let query = query.bind(application.sender()).bind(push_name(id));
    let rows: Vec<(String, i64)> =
        query.fetch_all(&service.store.pool).await.map_err(Error::from)?;
    let states =
        rows.iter().map(|(name, count)| (State::from_name(name).unwrap_or(State::Unknown), count));
    let least = states.clone().map(|(state, _)| state).min().ok_or_else(no_such_notification)?;
    let mut counts = BTreeMap::<_, i64>::new();
    states.for_each(|(state, count)| *counts.entry(state_name(state)).or_default() += count);
    Ok(Reply::ok().with("state", state_name(least)).with("instances", serde_json::json!(counts)))
}

/// What has reached a client stays there, except an emergency, which handsets of a `dvb` feed cancel.
pub(super) async fn cancel(
    service: &Arc<Service>,
    caller: &Caller,
    application: Application,
    id: String,
) -> Result<Reply, Reply> {
    if let Some(key) = emergency(service, &application, &id).await? {
        caller.require(Scope::Emergency)?;
        let change =
            Change::Message { draft: Draft::act(key, Action::Cancel).into(), must_exist: true };
        service.publish(Submission { author: caller.author(), change, idempotency: None }).await?;
        return Ok(Reply::ok());
    }
    let work = async move |db: &mut Db| {
        let (owner, name) = (application.sender(), push_name(&id));
        if entries::find(db, &owner, &name).await?.is_none() {
            return Ok(no_such_notification());
        }
        withdrawal::withdraw(db, ipdc_net::now().wall(), &owner, &name).await.map(|()| Reply::ok())
    };
    Ok(service.store.write(work).await?)
}
