//! Registration and deregistration (6.2.3.2), with the status codes of table 13.

use axum::http::{HeaderMap, StatusCode};
use ipdc_headend::config::Channel;
use ipdc_notify::interaction::{
    DeliveryMode, Registration, RegistrationRequest, RegistrationResponse,
};
use ipdc_wire::{FormatError, ParseContext};

use super::access_url;
use crate::frontend::http::auth::admit_handset;
use crate::frontend::http::{Answer, Problem, typed};
use crate::server::service::Service;
use crate::store::registrations::Registered;

pub(super) async fn answer(
    service: &Service,
    channel: &Channel,
    headers: &HeaderMap,
    body: &[u8],
) -> Answer {
    admit_handset(service, headers)?;
    let response = match RegistrationRequest::parse(body, &mut ParseContext::default())
        .map_err(Problem::bad_request)?
    {
        RegistrationRequest::Register(registration) => {
            register(service, channel, registration).await?
        }
        RegistrationRequest::Deregister(id) => {
            let existed = service.store.deregister(id).await?;
            service.pollers.forget(id);
            if !existed {
                return Err(Problem::bad_request("RegistrationID: is not known"));
            }
            service.pollers.registered.release();
            RegistrationResponse::Deregistered(id)
        }
    };
    Ok(typed(RegistrationResponse::MEDIA_TYPE.as_str(), response.emit()))
}

async fn register(
    service: &Service,
    channel: &Channel,
    registration: Registration,
) -> Answer<RegistrationResponse> {
    let (settings, config) = (&service.settings.tables.interaction, &service.settings.headend);
    let unacceptable =
        |cause: &dyn ToString| Problem::new(StatusCode::NOT_ACCEPTABLE, cause.to_string());
    let channel = match &registration.service {
        Some(id) if channel.service.as_ref() != Some(id) => {
            config.channels.iter().find(|each| each.service.as_ref() == Some(id))
        }
        _ => Some(channel),
    };
    let channel =
        channel.ok_or_else(|| unacceptable(&"ESGService: has no notification channel here"))?;
    if registration.address.len() > 255 || registration.address.contains(char::is_control) {
        return Err(Problem::bad_request("DeviceAddress: is too long, or has control characters"));
    }
    let address = match registration.mode {
        DeliveryMode::Poll => registration.address,
        _ => super::push::recipient(&service.settings.tables, &registration.address)
            .map_err(|cause| unacceptable(&cause))?
            .to_string(),
    };
    if !service.pollers.registered.admit(settings.max_registrations) {
        return Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            FormatError::over_limit(
                "registrations",
                "max_registrations",
                settings.max_registrations,
            ),
        ));
    }
    let Registration { mode, notification_type, .. } = registration;
    let expires = ipdc_net::now().wall() + settings.registration_life;
    let id = service
        .store
        .register(Registered {
            channel: channel.name.clone(),
            mode,
            address,
            notification_type,
            expires,
        })
        .await?;
    Ok(RegistrationResponse::registered(
        id,
        Some(expires.ntp_seconds()),
        access_url(&service.public_url, &channel.name),
    ))
}
