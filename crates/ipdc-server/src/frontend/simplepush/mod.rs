//! SimplePush, as a front end of the outbox: user agents' sockets, and their endpoints.

mod session;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::routing::{get, put};
use ipdc_headend::Timestamp;
use ipdc_push::aoi::Notification;
use ipdc_push::simplepush::MAX_VERSION;
use ipdc_wire::FormatError;

use super::http::auth::{Caller, Gate, bearer};
use super::http::{Answer, Peer, Problem, read_body};
use super::websocket;
use crate::devices::Devices;
use crate::messages::Messages;
use crate::model::clock::Clock;
use crate::model::delivery::{DeliveryWindow, Urgency};
use crate::model::error::Error;
use crate::model::ids::random_name;
use crate::model::payload::Payload;
use crate::model::recipient::{Audience, BearerKind};
use crate::model::settings::Settings;
use crate::model::settings::always_on::AlwaysOnTable;
use crate::outbox::Outbox;
use crate::store::outbox::unicast::{self, UnicastPush};
use crate::store::outbox::withdrawal;
use crate::store::tokens::Scope;
use crate::store::{Db, Store, endpoints, registry};

/// The owner of its pushes, and the application of its subscriptions.
const OWNER: &str = "(simplepush)";
/// How a topic's token begins. Anyone can learn it by registering, so it is no proof by itself.
const TOPIC: &str = "topic.";
/// The devices of an endpoint that are looked at for the answer to a request.
const SAMPLE: i64 = 8;

/// What user agents and their endpoints are served with.
#[derive(Debug)]
pub(crate) struct SimplePush {
    pub(crate) settings: Arc<Settings>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) gate: Arc<Gate>,
    pub(crate) messages: Arc<Messages>,
    pub(crate) outbox: Arc<Outbox>,
    pub(crate) devices: Arc<Devices>,
}

pub(crate) fn routes(simplepush: Arc<SimplePush>) -> Router {
    let connect =
        async |State(simplepush): State<Arc<SimplePush>>, peer: Peer, request: Request| {
            let session = session::Session { simplepush: simplepush.clone(), peer };
            websocket::upgrade(&simplepush.gate, simplepush.devices.clone(), peer, request, session)
        };
    Router::new()
        .route("/simplepush", get(connect))
        .route("/v1/notify/{token}", put(notify).post(notify))
        .with_state(simplepush)
}

/// What an application server asks for.
#[derive(Debug, PartialEq, Eq)]
enum Wish {
    /// `None` is the time.
    Version(Option<u64>),
    Desktop {
        body: String,
        life: Duration,
    },
}

impl Wish {
    fn parse(form: &[u8], settings: &AlwaysOnTable) -> Result<Self, FormatError> {
        let field = |name| {
            url::form_urlencoded::parse(form).find(|(each, _)| each == name).map(|(_, value)| value)
        };
        let number = |name: &str, text: &str| {
            let parsed = text.trim().parse().ok().filter(|&number| number <= MAX_VERSION);
            parsed.ok_or_else(|| FormatError::bad_value(name, text, "a whole number below 2^53"))
        };
        match (field("version"), field("body")) {
            (Some(text), _) if !text.trim().is_empty() => {
                Ok(Self::Version(Some(number("version", &text)?)))
            }
            (_, Some(body)) if body.len() > settings.max_payload => {
                Err(FormatError::over_limit("body", "max_payload", settings.max_payload))
            }
            (_, Some(body)) => {
                // The paper spells it `ttml`.
                let seconds =
                    field("ttl").or(field("ttml")).map(|text| number("ttl", &text)).transpose()?;
                let life = seconds
                    .filter(|&seconds| seconds > 0)
                    .map_or(settings.keep, Duration::from_secs);
                Ok(Self::Desktop { body: body.into_owned(), life: life.min(settings.keep) })
            }
            (None, None) if !form.trim_ascii().is_empty() => {
                Err(FormatError::missing("version or body"))
            }
            (_, None) => Ok(Self::Version(None)),
        }
    }
}

async fn notify(
    State(simplepush): State<Arc<SimplePush>>,
    peer: Peer,
    Path(token): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    if token.starts_with(TOPIC) {
        Caller::prove(&simplepush.gate, peer, bearer(&headers)).await?.require(Scope::Push)?;
    } else {
        simplepush.gate.admit(peer)?;
    }
    let settings = &simplepush.settings.tables.always_on;
    // Percent-encoding triples a text at worst.
    let form = read_body(body, ("max_payload", 3 * settings.max_payload + 64)).await?;
    let wish = Wish::parse(&form, settings).map_err(|error| {
        let status = if error.limit().is_some() {
            StatusCode::PAYLOAD_TOO_LARGE
        } else {
            StatusCode::BAD_REQUEST
        };
        Problem::new(status, error)
    })?;
    if token.contains(char::is_control) {
        return Err(unknown_endpoint());
    }
    let own = simplepush.clone();
    let status =
        simplepush.store.write(async move |db| queue(&own, db, token, wish).await).await??;
    simplepush.outbox.wake(BearerKind::Device);
    simplepush.outbox.wake(BearerKind::FanOut);
    Ok((status, axum::Json(serde_json::json!({}))).into_response())
}

fn unknown_endpoint() -> Problem {
    Problem::not_found("there is no such endpoint")
}

/// 200 if a device is connected, and 202 if it is only stored.
async fn queue(
    simplepush: &Arc<SimplePush>,
    db: &mut Db,
    token: String,
    wish: Wish,
) -> Result<Answer<StatusCode>, Error> {
    let (settings, now) = (&simplepush.settings.tables.always_on, simplepush.clock.now());
    if registry::application_of(db, &token).await?.as_deref() != Some(OWNER) {
        return Ok(Err(unknown_endpoint()));
    }
    let audience = Audience::Token(token.clone());
    let devices = audience.devices(db, "", SAMPLE).await?;
    let (name, payload, life) = match wish {
        Wish::Version(version) => match advance(db, now, &token, version).await? {
            Ok(version) => {
                (format!("{token} {}", random_name()), Payload::Version(version), settings.keep)
            }
            Err(older) => return Ok(Err(Problem::bad_request(older))),
        },
        Wish::Desktop { .. }
            if unicast::are_all_full(db, &devices, settings.max_pending).await? =>
        {
            return Ok(Err(Problem::overloaded("max_pending", settings.resend)));
        }
        Wish::Desktop { body, life } => {
            let (mut note, id) = (Notification::default(), random_name());
            (note.id, note.payload) = (Some(id.clone()), Some(body));
            (id, Payload::Note(note), life)
        }
    };
    let window = DeliveryWindow { urgency: Urgency::Medium, not_before: now, expires: now + life };
    UnicastPush { owner: OWNER, name: &name, payload: &payload, audience, window, notify: None }
        .post(settings, db, now)
        .await?;
    for id in devices.iter().filter_map(|id| id.parse().ok()) {
        if registry::find(&mut *db, id)
            .await?
            .is_some_and(|device| simplepush.devices.is_online(&device))
        {
            return Ok(Ok(StatusCode::OK));
        }
    }
    Ok(Ok(StatusCode::ACCEPTED))
}

/// Makes this the endpoint's version, and withdraws those before it. One that was overtaken on
/// its way here is refused, as it would bring back what a device has left behind.
async fn advance(
    db: &mut Db,
    now: Timestamp,
    token: &str,
    version: Option<u64>,
) -> Result<Result<u64, FormatError>, Error> {
    let latest = endpoints::version(db, token).await?;
    let by_the_clock = now.unix_seconds().max(latest.map_or(0, |latest| latest + 1));
    let version = version.map_or(by_the_clock, |version| version as i64);
    if let Some(latest) = latest.filter(|&latest| version < latest) {
        return Ok(Err(FormatError::new("version", format!("is older than {latest}"))));
    }
    withdrawal::withdraw(db, now, OWNER, &format!("{token} ")).await?;
    endpoints::set_version(db, token, version).await?;
    Ok(Ok(version as u64))
}
