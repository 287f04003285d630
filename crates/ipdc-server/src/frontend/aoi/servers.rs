//! AOI-4: server applications, who prove themselves with a token of the scope `push` (11.1).

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use ipdc_push::Members;
use ipdc_push::aoi::{Operation, Reply};
use ipdc_wire::FormatError;

use super::{Aoi, deliveries, standing};
use crate::delivery::http_client;
use crate::frontend::http::auth::{Caller, basic_password, bearer};
use crate::frontend::http::{Peer, aoi_exchange};
use crate::store::applications::{self, Application, Standing};
use crate::store::tokens::Scope;

pub(super) async fn answer(
    State(aoi): State<Arc<Aoi>>,
    peer: Peer,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let caller = match authenticate(&aoi, peer, &headers).await {
        Ok(caller) => caller,
        Err(refusal) => return aoi_exchange::plain(&refusal),
    };
    let serve = async |operation, members| serve(&aoi, &caller, operation, &members).await;
    aoi_exchange::exchange(body, serve).await
}

async fn authenticate(aoi: &Aoi, peer: Peer, headers: &HeaderMap) -> Result<Caller, Reply> {
    let password = basic_password(headers);
    if password.is_some() && aoi.settings.public_url().scheme() != "https" && !peer.0.is_loopback()
    {
        return Err(Reply::new(403, "Basic authentication needs HTTPS"));
    }
    let caller = Caller::prove(&aoi.gate, peer, bearer(headers).or(password.as_deref())).await?;
    caller.require(Scope::Push)?;
    Ok(caller)
}

async fn serve(
    aoi: &Arc<Aoi>,
    caller: &Caller,
    operation: Operation,
    members: &Members,
) -> Result<Reply, Reply> {
    if operation == Operation::RegisterServerApplication {
        return register(aoi, caller, members).await;
    }
    let application = own_application(aoi, caller, members).await?;
    match operation {
        Operation::DeregisterServerApplication => {
            let standing = match members.name("desc")?.to_ascii_uppercase().as_str() {
                "TEMPORARY" => Standing::Paused,
                "PERMANENT" => Standing::Removed,
                other => {
                    return Err(
                        FormatError::bad_value("desc", other, "TEMPORARY or PERMANENT").into()
                    );
                }
            };
            let now = aoi.clock.now();
            aoi.store.write(async move |db| application.set(db, now, standing).await).await?;
            Ok(Reply::ok())
        }
        Operation::Deliver if application.standing == Standing::Paused => Err(deregistered()),
        Operation::Deliver => deliveries::send(aoi, caller, application, members).await,
        Operation::QueryState => {
            deliveries::state(aoi, &application, &members.name("notificationId")?).await
        }
        Operation::Cancel => {
            deliveries::cancel(aoi, caller, application, members.name("notificationId")?).await
        }
        other => {
            Err(FormatError::bad_value("messageType", other.name(), "a server application's")
                .into())
        }
    }
}

fn deregistered() -> Reply {
    Reply::new(418, "Server Application DeRegistered")
}

async fn own_application(
    aoi: &Aoi,
    caller: &Caller,
    members: &Members,
) -> Result<Application, Reply> {
    let found = aoi.store.application(&members.name("ApplicationID")?).await?;
    let application =
        found.filter(|each| each.owner == caller.name()).ok_or_else(standing::unknown)?;
    match application.standing {
        Standing::Blocked => Err(standing::blocked()),
        Standing::Removed => Err(deregistered()),
        Standing::Active | Standing::Paused => Ok(application),
    }
}

/// 200 says that it may send emergencies too, and 201 that it may not (table 37).
async fn register(aoi: &Aoi, caller: &Caller, members: &Members) -> Result<Reply, Reply> {
    let (owner, name) = (caller.name().to_owned(), members.name("ApplicationName")?);
    let callback = match members.text("callbackUrl") {
        Some(url) => Some(
            http_client::callback(&aoi.settings.tables.push.allow, &url)
                .await
                .ok_or_else(|| Reply::new(403, "callbackUrl: is no HTTP URL on the allow list"))?,
        ),
        None => None,
    };
    let now = aoi.clock.now();
    let application = aoi
        .store
        .write(async move |db| applications::register(db, now, &owner, &name, callback).await)
        .await?;
    let reply = match caller.require(Scope::Emergency) {
        _ if application.standing == Standing::Blocked => return Err(standing::blocked()),
        Ok(()) => Reply::ok(),
        Err(_) => Reply::new(201, "Registered, but not authorised for emergency notifications"),
    };
    Ok(reply
        .with("ServerApplicationId", application.id)
        .with("AOIServerURL", aoi.settings.public(["aoi"]).as_str()))
}
