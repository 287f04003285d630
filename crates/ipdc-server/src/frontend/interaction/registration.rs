//! Registration and deregistration (6.2.3.2), with the status codes of table 13.

use axum::http::{HeaderMap, StatusCode};
use ipdc_headend::config::Channel;
use ipdc_notify::interaction::{
    DeliveryMode, Registration, RegistrationRequest, RegistrationResponse,
};
use ipdc_wire::{FormatError, ParseContext};

use super::Interaction;
use crate::frontend::http::{Answer, Problem, typed};
use crate::model::recipient::Recipient;
use crate::model::settings::Tables;
use crate::store::registrations::Registered;

pub(super) async fn answer(
    interaction: &Interaction,
    channel: &Channel,
    headers: &HeaderMap,
    body: &[u8],
) -> Answer {
    interaction.gate.admit_handset(headers)?;
    let response = match RegistrationRequest::parse(body, &mut ParseContext::default())
        .map_err(Problem::bad_request)?
    {
        RegistrationRequest::Register(registration) => {
            register(interaction, channel, registration).await?
        }
        RegistrationRequest::Deregister(id) => {
            let existed = interaction.store.deregister(id).await?;
            interaction.pollers.forget(id);
            if !existed {
                return Err(Problem::bad_request("RegistrationID: is not known"));
            }
            interaction.pollers.registered.release();
            RegistrationResponse::Deregistered(id)
        }
    };
    Ok(typed(RegistrationResponse::MEDIA_TYPE.as_str(), response.emit()))
}

/// Where a registration's `DeviceAddress` leads: a phone number, or `udp://IP:PORT`.
fn push_recipient(tables: &Tables, address: &str) -> Result<Recipient, &'static str> {
    let is_number = address.starts_with(|c: char| c == '+' || c.is_ascii_digit());
    let text = if is_number {
        format!("sms:+{}", address.trim_start_matches('+'))
    } else {
        address.replacen("tel:", "sms:", 1)
    };
    match text.parse() {
        _ if !tables.push.dvb => Err("DeliveryMode: push is not offered"),
        Ok(Recipient::Sms(_)) if tables.smsc.is_none() => {
            Err("DeviceAddress: push by SMS is not offered")
        }
        Ok(recipient @ (Recipient::Sms(_) | Recipient::Udp(_)))
            if tables.push.allow.has(&recipient) =>
        {
            Ok(recipient)
        }
        _ => {
            Err("DeviceAddress: is no phone number or udp:// address on the operator's allow list")
        }
    }
}

async fn register(
    interaction: &Interaction,
    channel: &Channel,
    registration: Registration,
) -> Answer<RegistrationResponse> {
    let (settings, config) =
        (&interaction.settings.tables.interaction, &interaction.settings.headend);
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
        _ => push_recipient(&interaction.settings.tables, &registration.address)
            .map_err(|cause| unacceptable(&cause))?
            .to_string(),
    };
    if !interaction.pollers.registered.admit(settings.max_registrations) {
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
    let expires = interaction.clock.now() + settings.registration_life;
    let id = interaction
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
        interaction.settings.access_url(&channel.name),
    ))
}
