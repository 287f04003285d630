//! AOI-4: server applications, who prove themselves with a token of the scope `push` (11.1).

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use ipdc_push::Members;
use ipdc_push::aoi::{Operation, Reply};
use ipdc_wire::FormatError;

use super::deliveries;
use crate::delivery::http_client;
use crate::frontend::http::auth::{Caller, basic_password, bearer};
use crate::frontend::http::{Peer, Shared, aoi_exchange};
use crate::server::service::Service;
use crate::store::applications::{self, Application, Standing};
use crate::store::tokens::Scope;

pub(super) async fn answer(
    State(service): Shared,
    peer: Peer,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let caller = match authenticate(&service, peer, &headers).await {
        Ok(caller) => caller,
        Err(refusal) => return aoi_exchange::plain(&refusal),
    };
    let serve = async |operation, members| serve(&service, &caller, operation, &members).await;
    aoi_exchange::exchange(body, serve).await
}

async fn authenticate(service: &Service, peer: Peer, headers: &HeaderMap) -> Result<Caller, Reply> {
    let password = basic_password(headers);
    if password.is_some() && service.public_url.scheme() != "https" && !peer.0.is_loopback() {
        return Err(Reply::new(403, "Basic authentication needs HTTPS"));
    }
    let caller = Caller::prove(service, peer, bearer(headers).or(password.as_deref())).await?;
    caller.require(Scope::Push)?;
    Ok(caller)
}

async fn serve(
    service: &Arc<Service>,
    caller: &Caller,
    operation: Operation,
    members: &Members,
) -> Result<Reply, Reply> {
    if operation == Operation::RegisterServerApplication {
        return register(service, caller, members).await;
    }
    let application = own_application(service, caller, members).await?;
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
            service.store.write(async move |db| application.set(db, standing).await).await?;
            Ok(Reply::ok())
        }
        Operation::Deliver if application.standing == Standing::Paused => Err(deregistered()),
        Operation::Deliver => deliveries::send(service, caller, application, members).await,
        Operation::QueryState => {
            deliveries::state(service, &application, &members.name("notificationId")?).await
        }
        Operation::Cancel => {
            deliveries::cancel(service, caller, application, members.name("notificationId")?).await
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
    service: &Service,
    caller: &Caller,
    members: &Members,
) -> Result<Application, Reply> {
    let found = applications::find(&service.store.pool, &members.name("ApplicationID")?).await?;
    let application =
        found.filter(|each| each.owner == caller.name()).ok_or_else(applications::unknown)?;
    match application.standing {
        Standing::Blocked => Err(applications::blocked()),
        Standing::Removed => Err(deregistered()),
        Standing::Active | Standing::Paused => Ok(application),
    }
}

/// 200 says that it may send emergencies too, and 201 that it may not (table 37).
async fn register(service: &Service, caller: &Caller, members: &Members) -> Result<Reply, Reply> {
    let (owner, name) = (caller.name().to_owned(), members.name("ApplicationName")?);
    let callback = match members.text("callbackUrl") {
        Some(url) => Some(
            http_client::callback(&service.settings.tables.push.allow, &url)
                .await
                .ok_or_else(|| Reply::new(403, "callbackUrl: is no HTTP URL on the allow list"))?,
        ),
        None => None,
    };
    let application = service
        .store
        .write(async move |db| applications::register(db, &owner, &name, callback).await)
        .await?;
    let reply = match caller.require(Scope::Emergency) {
        _ if application.standing == Standing::Blocked => return Err(applications::blocked()),
        Ok(()) => Reply::ok(),
        Err(_) => Reply::new(201, "Registered, but not authorised for emergency notifications"),
    };
    Ok(reply
        .with("ServerApplicationId", application.id)
        .with("AOIServerURL", service.public(["aoi"]).as_str()))
}
