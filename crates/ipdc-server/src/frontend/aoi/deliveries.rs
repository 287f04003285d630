//! An application's notifications: sending, cancelling, and their states (appendix E).

use std::collections::BTreeMap;
use std::sync::Arc;

use ipdc_headend::plan::Change;
use ipdc_headend::{Action, Draft, MediaType, MessageId, MessageKey, NotificationType, Part};
use ipdc_push::Members;
use ipdc_push::aoi::{Notification, Priority, Reply};
use ipdc_push::pap::State;
use ipdc_wire::FormatError;

use super::{Aoi, standing};
use crate::frontend::http::auth::Caller;
use crate::model::delivery::{DeliveryWindow, Urgency};
use crate::model::error::Error;
use crate::model::ids::random_name;
use crate::model::notice::state_name;
use crate::model::payload::Payload;
use crate::model::recipient::{Audience, BearerKind};
use crate::model::views::MessageView;
use crate::publish::Submission;
use crate::store::applications::{self, Application, Standing};
use crate::store::outbox::unicast::{self, UnicastPush};
use crate::store::outbox::{entries, withdrawal};
use crate::store::tokens::{self, Scope};
use crate::store::{Db, messages, registry};

/// The instances that are looked at to see whether all are overloaded.
const SAMPLE: i64 = 8;

/// A push's name ends with a space, so that it is the start of no other.
fn push_name(id: &str) -> String {
    format!("{id} ")
}

pub(super) async fn send(
    aoi: &Arc<Aoi>,
    caller: &Caller,
    application: Application,
    members: &Members,
) -> Result<Reply, Reply> {
    let mut note = Notification::parse(members, aoi.settings.tables.always_on.max_payload)?;
    if note.expires.is_some_and(|time| time <= aoi.clock.now()) {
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
                return alert_everybody(aoi, caller, &application, note, members).await;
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
    note.id.get_or_insert_with(random_name);
    let own = aoi.clone();
    let reply = aoi
        .store
        .write(async move |db| queue(&own, db, &application.id, note, wants_notices).await)
        .await?;
    aoi.outbox.wake(BearerKind::Device);
    aoi.outbox.wake(BearerKind::FanOut);
    Ok(reply)
}

async fn queue(
    aoi: &Aoi,
    db: &mut Db,
    application: &str,
    mut note: Notification,
    wants_notices: bool,
) -> Result<Reply, Error> {
    let (settings, now) = (&aoi.settings.tables.always_on, aoi.clock.now());
    // Read again in the write, where its count and its standing cannot change.
    let found = applications::find(db, now, application).await?;
    let Some(application) = found.filter(|each| each.standing == Standing::Active) else {
        return Ok(standing::unknown());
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
    .post(settings, db, now)
    .await?;
    application.count_one(db, now).await?;
    Ok(accepted)
}

/// An emergency for all clients (8.2.12) is published like any other, and so goes by every bearer.
async fn alert_everybody(
    aoi: &Arc<Aoi>,
    caller: &Caller,
    application: &Application,
    note: Notification,
    request: &Members,
) -> Result<Reply, Reply> {
    // AOI has no answer that says "held", so the rule would be got round or the sender misled.
    if aoi.settings.tables.server.asks_approval_of(caller.name()) {
        return Err(Reply::new(
            403,
            "an emergency needs approval here; use the API, or a token in approval_exempt",
        ));
    }
    let text = note
        .payload
        .filter(|text| !text.is_empty())
        .ok_or_else(|| FormatError::missing("payload"))?;
    let mut draft =
        Draft::new(NotificationType::EMERGENCY).payload(Part::new(MediaType::of_text(&text), text));
    draft.active_time = note.expires.map(|time| time.since(aoi.clock.now()));
    let idempotency =
        note.id.map(|id| (idempotency_key(application, &id), tokens::hash(&request.to_string())));
    let change = Change::message(draft);
    let receipt = aoi
        .publisher
        .publish(Submission { idempotency, ..Submission::new(caller.author(), change) })
        .await?;
    let key = receipt.view.key();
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
    aoi: &Aoi,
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
    let first = aoi
        .store
        .read(async |db: &mut Db| messages::remembered(db, &application.owner, &key).await);
    first.await?.map(|(_, answer)| key_in(&answer)).transpose()
}

fn no_such_notification() -> Reply {
    Reply::new(404, "notificationId: is not known, or no longer")
}

/// The least advanced of its instances' states, and how many are in each.
pub(super) async fn state(aoi: &Aoi, application: &Application, id: &str) -> Result<Reply, Reply> {
    if let Some(key) = emergency(aoi, application, id).await? {
        let state = match aoi.messages.cache().get(key).ok_or_else(no_such_notification)? {
            cached if !cached.edition.message.action.loads() => State::Cancelled,
            cached if cached.is_on_air(aoi.clock.now()) => State::Pending,
            _ => State::Expired,
        };
        return Ok(Reply::ok().with("state", state_name(state)));
    }
    let (owner, name) = (application.sender(), push_name(id));
    let states =
        aoi.store.read(async |db: &mut Db| entries::count_states(db, &owner, &name).await).await?;
    let least = states.iter().map(|&(state, _)| state).min().ok_or_else(no_such_notification)?;
    let mut counts = BTreeMap::<_, i64>::new();
    for (state, count) in states {
        *counts.entry(state_name(state)).or_default() += count;
    }
    Ok(Reply::ok().with("state", state_name(least)).with("instances", serde_json::json!(counts)))
}

/// What has reached a client stays there, except an emergency, which handsets of a `dvb` feed cancel.
pub(super) async fn cancel(
    aoi: &Arc<Aoi>,
    caller: &Caller,
    application: Application,
    id: String,
) -> Result<Reply, Reply> {
    if let Some(key) = emergency(aoi, &application, &id).await? {
        caller.require(Scope::Emergency)?;
        let change = Change::message(Draft::act(key, Action::Cancel)).of_existing();
        aoi.publisher.publish(Submission::new(caller.author(), change)).await?;
        return Ok(Reply::ok());
    }
    let now = aoi.clock.now();
    let work = async move |db: &mut Db| {
        let (owner, name) = (application.sender(), push_name(&id));
        if entries::find(db, &owner, &name).await?.is_none() {
            return Ok(no_such_notification());
        }
        withdrawal::withdraw(db, now, &owner, &name).await.map(|()| Reply::ok())
    };
    Ok(aoi.store.write(work).await?)
}
