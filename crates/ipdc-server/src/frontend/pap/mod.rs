//! The Push Proxy Gateway's PAP front end (OMA Push Proxy Gateway 2.3, clause 5).

mod routing;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::routing::post;
use ipdc_headend::{MediaType, Timestamp};
use ipdc_push::Address;
use ipdc_push::pap::{
    self, Code, Operation, Priority, Replacement, Reply, Report, Request, Status, Submission,
    Version,
};
use ipdc_wire::ParseContext;

use super::http::auth::{Caller, Gate, basic_password, bearer};
use super::http::{Answer, Options, Peer, read_body, typed};
use crate::delivery::http_client::HttpClient;
use crate::model::clock::Clock;
use crate::model::delivery::{DeliveryWindow, Urgency};
use crate::model::error::Error;
use crate::model::http::header_text;
use crate::model::ids::PushId;
use crate::model::notice::Notice;
use crate::model::recipient::{BearerKind, Recipient};
use crate::model::settings::Settings;
use crate::outbox::Outbox;
use crate::store::outbox::entries::{self, NewPush};
use crate::store::tokens::Scope;
use crate::store::{Db, Store};

const MAX_ADDRESSES: usize = 1000;

/// What push initiators are served with.
#[derive(Debug)]
pub(crate) struct Gateway {
    pub(crate) settings: Arc<Settings>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) gate: Arc<Gate>,
    pub(crate) outbox: Arc<Outbox>,
    pub(crate) http: Arc<HttpClient>,
}

pub(crate) fn routes(gateway: Arc<Gateway>) -> Router {
    Router::new().route("/pap", post(answer)).with_state(gateway)
}

/// Initiators in the field know a user and a password, in a header or the URL. The token is the password.
fn secret(headers: &HeaderMap, mut query: BTreeMap<String, String>) -> Option<String> {
    let basic = || basic_password(headers);
    bearer(headers).map(str::to_owned).or_else(basic).or_else(|| query.remove("password"))
}

async fn answer(
    State(gateway): State<Arc<Gateway>>,
    peer: Peer,
    Options(query): Options<BTreeMap<String, String>>,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    let caller = match Caller::prove(&gateway.gate, peer, secret(&headers, query).as_deref()).await
    {
        Err(problem) if problem.status == StatusCode::UNAUTHORIZED => {
            return Ok(([("WWW-Authenticate", "Basic realm=\"ipdc\"")], problem).into_response());
        }
        proven => proven?,
    };
    caller.require(Scope::Push)?;
    let body = read_body(body, ("max_body", gateway.settings.tables.server.max_body)).await?;
    let content_type =
        header_text(&headers, "content-type").map_or(MediaType::XML, MediaType::lenient);
    let reply = match Request::parse(
        &body,
        &content_type,
        &mut ParseContext::new(gateway.settings.headend.limits),
    ) {
        Ok(request) if request.addresses.len() > MAX_ADDRESSES => Reply::bad_message(
            &body,
            &Code::FORBIDDEN.because("a request may have 1,000 addresses"),
        ),
        Ok(request) => perform(&gateway, caller.name().to_owned(), request).await?,
        Err(status) => Reply::bad_message(&body, &status),
    };
    Ok((StatusCode::ACCEPTED, typed(reply.content_type.as_str(), reply.body)).into_response())
}

async fn perform(gateway: &Arc<Gateway>, owner: String, request: Request) -> Result<Reply, Error> {
    let (Request { version, id, addresses, operation, .. }, now) = (request, gateway.clock.now());
    Ok(match operation {
        Operation::Submit(submission) => {
            let submitted = async {
                submit(gateway, (owner, id.clone()), version, addresses, *submission?).await
            };
            Reply::submitted(
                version,
                &id,
                now,
                &submitted.await.err().unwrap_or_else(|| Code::ACCEPTED.because("accepted")),
            )
        }
        Operation::QueryCapabilities => {
            let (status, accepted) = match routing::capabilities(gateway, &addresses).await {
                Ok(accepted) => (Code::OK.because(""), accepted),
                Err(status) => (status, Vec::new()),
            };
            Reply::capabilities(
                version,
                &id,
                addresses.first().map(String::as_str),
                &status,
                &accepted,
            )
        }
        Operation::Cancel | Operation::QueryStatus => {
            let (name, cancels) = (id.clone(), operation == Operation::Cancel);
            let reports = gateway
                .store
                .write(async move |db| look_up(db, now, (&owner, &name), &addresses, cancels).await)
                .await?;
            gateway.outbox.wake(BearerKind::Callback);
            if cancels {
                Reply::cancelled(version, &id, &reports)
            } else {
                Reply::status(version, &id, &reports)
            }
        }
        _ => return Err(ipdc_wire::FormatError::new("pap", "this operation is not offered").into()),
    })
}

/// Reports on the addresses of a push, by default on all, after cancelling it for them if that is asked.
async fn look_up(
    db: &mut Db,
    now: Timestamp,
    (owner, name): (&str, &str),
    addresses: &[String],
    cancels: bool,
) -> Result<Vec<Report>, Error> {
    let unknown = |address, code: Code| {
        Report::new(address, pap::State::Unknown, code.because("is not known"), now)
    };
    let Some(push) = entries::find(db, owner, name).await? else {
        return Ok(vec![unknown(None, Code::PUSH_ID_NOT_FOUND)]);
    };
    let mut known = by_client(db, push).await?;
    let mut reports = Vec::new();
    for address in addresses {
        match known.get_mut(&routing::client(address)) {
            Some(spellings) => reports.append(spellings),
            None => reports.push(unknown(Some(address.clone()), Code::ADDRESS_NOT_FOUND)),
        }
    }
    reports.extend(known.into_values().flatten().filter(|_| addresses.is_empty()));
    for report in
        reports.iter_mut().filter(|report| cancels && report.status.0 != Code::ADDRESS_NOT_FOUND)
    {
        let is_cancelled = entries::cancel(
            db,
            now,
            push,
            report.address.as_deref().unwrap_or_default(),
            "cancelled by the initiator",
        )
        .await?;
        report.status = if is_cancelled || report.state == pap::State::Cancelled {
            Code::OK.because("cancelled")
        } else {
            Code::CANCELLATION_NOT_POSSIBLE.because("it has left, or has ended")
        };
    }
    Ok(reports)
}

async fn submit(
    gateway: &Arc<Gateway>,
    (owner, name): (String, String),
    version: Version,
    addresses: Vec<String>,
    submission: Submission,
) -> Result<(), Status> {
    let (tables, now) = (&gateway.settings.tables, gateway.clock.now());
    let routes = addresses
        .into_iter()
        .map(|address| Ok((routing::recipients(tables, &address, &submission)?, address)));
    let mut routes: Vec<(Vec<Recipient>, String)> = routes.collect::<Result<_, Status>>()?;
    let notify = match &submission.notify {
        Some(url) => Some(routing::callback(tables, url).await?),
        None => None,
    };
    let not_before = submission.after.unwrap_or(now).max(now);
    let urgency = match submission.priority {
        Priority::High => Urgency::High,
        Priority::Low => Urgency::Low,
        _ => Urgency::Medium,
    };
    let window = DeliveryWindow {
        urgency,
        not_before,
        expires: submission.before.unwrap_or(not_before + tables.push.max_age),
    };
    if window.expires <= not_before {
        return Err(Code::NOT_POSSIBLE.because(
            "deliver-before-timestamp has passed, or is not after deliver-after-timestamp",
        ));
    }
    let bearers: Vec<_> =
        routes.iter().flat_map(|(recipients, _)| recipients).map(Recipient::bearer).collect();
    let stored = gateway
        .store
        .write(async move |db| {
            let replaced = match &submission.replaces {
                Some((old, how)) => match entries::find(db, &owner, old).await? {
                    Some(old) => Some((old, *how)),
                    None => {
                        return Ok(Err(
                            Code::PUSH_ID_NOT_FOUND.because("replace-push-id is not known")
                        ));
                    }
                },
                None => None,
            };
            let new = NewPush {
                owner: &owner,
                name: &name,
                push: &submission.push,
                method: submission.method,
                notify: notify.as_ref().map(|to| (to, Notice::Pap(version))),
            };
            let Some(push) = entries::add_push(db, now, new).await? else {
                return Ok(Err(Code::DUPLICATE_PUSH_ID.because("push-id has been used")));
            };
            let spared = match replaced {
                Some((old, how)) => replace(db, now, old, how, &routes).await?,
                None => BTreeSet::new(),
            };
            for (recipients, address) in routes.drain(..) {
                for recipient in &recipients {
                    entries::add_delivery(db, now, push, (&address, recipient), window).await?;
                }
                if spared.contains(&address) {
                    entries::cancel(
                        db,
                        now,
                        push,
                        &address,
                        "the push that it replaces was not pending",
                    )
                    .await?;
                }
            }
            Ok(Ok(()))
        })
        .await;
    bearers.into_iter().for_each(|bearer| gateway.outbox.wake(bearer));
    stored.map_err(|error| Code::SERVICE_UNAVAILABLE.because(error))?
}

/// Cancels the old push for the new one's addresses, and returns those that are not to get the new one.
async fn replace(
    db: &mut Db,
    now: Timestamp,
    old: PushId,
    how: Replacement,
    routes: &[(Vec<Recipient>, String)],
) -> Result<BTreeSet<String>, Error> {
    let (earlier, mut spared) = (by_client(db, old).await?, BTreeSet::new());
    for (_, address) in routes {
        let reports = earlier.get(&routing::client(address)).into_iter().flatten();
        let pending: Vec<_> = reports
            .filter(|report| report.state == pap::State::Pending)
            .flat_map(|report| &report.address)
            .collect();
        spared.extend(
            (how == Replacement::PendingOnly && pending.is_empty()).then(|| address.clone()),
        );
        for spelling in pending {
            entries::cancel(db, now, old, spelling, "replaced").await?;
        }
    }
    Ok(spared)
}

/// A push's reports, those for the spellings of one address together.
async fn by_client(
    db: &mut Db,
    push: PushId,
) -> Result<BTreeMap<Option<Address>, Vec<Report>>, Error> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for (report, _) in entries::reports(db, push, None).await? {
        all.entry(report.address.as_deref().and_then(routing::client)).or_default().push(report);
    }
    Ok(all)
}
