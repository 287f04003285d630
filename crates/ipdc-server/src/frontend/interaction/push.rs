//! DVB push delivery (TS 102 832, 6.2.3.3.3), as a front end of the outbox.
//!
//! A publish adds only a row for each delivery mode, in its own transaction, and so waits for no
//! audience. The outbox then fans each row out to the handsets.

use std::sync::Arc;

use ipdc_headend::{Edition, MediaType, Timestamp};
use ipdc_notify::interaction::{DeliveryMode, ListContent, Listed, MessageList, Query, QueryKind};
use ipdc_push::pap::Method;
use ipdc_push::{Application, Push, sms, wsp};
use ipdc_wire::{Compression, FormatError};

use super::access_url;
use crate::devices::feeds::last_delivery;
use crate::model::error::Error;
use crate::model::recipient::{BearerKind, Recipient};
use crate::model::settings::Tables;
use crate::outbox::{Claimed, DeliveryWindow, Urgency};
use crate::server::service::Service;
use crate::store::Db;
use crate::store::messages::Sequence;
use crate::store::outbox::entries::{self, NewPush};
use crate::store::outbox::withdrawal;

const OWNER: &str = "(dvb)";
/// Four short messages.
const MAX_PDU: usize = 4 * sms::SEGMENT;
/// A message beyond this is not worth compressing to see whether it fits.
const HOPELESS: usize = 16 << 10;
const PAGE: i64 = 200;

/// Where a registration's `DeviceAddress` leads: a phone number, or `udp://IP:PORT`.
pub(super) fn recipient(tables: &Tables, address: &str) -> Result<Recipient, &'static str> {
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

/// Queues an edition in the place of its message's earlier ones.
pub(crate) async fn queue(
    service: &Service,
    db: &mut Db,
    now: Timestamp,
    sequence: Sequence,
    edition: &Edition,
) -> Result<(), Error> {
    let key = edition.message.key;
    withdrawal::withdraw(db, now, OWNER, &format!("{key} ")).await?;
    let packed = |content_type, body: Vec<u8>| {
        Push::new(Application::DVB_NOTIFICATION, content_type, body).compressed(Compression::Gzip)
    };
    let fits = |push: &Push| wsp::emit(0, push).len() <= MAX_PDU;
    let listing = |content| {
        packed(MessageList::MEDIA_TYPE, MessageList::new(now.ntp_seconds(), content).emit().into())
    };

    let whole = edition.to_message();
    let mut listed = Listed::new(whole.description());
    (listed.size, listed.broadcast_location) =
        (edition.size().try_into().ok(), edition.broadcast_location(&service.settings.headend));
    let message = (edition.size() < HOPELESS)
        .then(|| packed(MediaType::CONTAINER, whole.emit_container()))
        .filter(fits);
    let list = Some(listing(ListContent::Messages(vec![listed]))).filter(fits);
    let (mut query, mut url) =
        (Query::new(QueryKind::List), access_url(&service.public_url, &edition.channel));
    (query.types, query.start) = (vec![key.notification_type], Some(now.ntp_seconds()));
    url.set_query(Some(&query.emit()));
    let pointer = listing(ListContent::Pointer(url.into()));

    let urgency =
        if key.notification_type.is_emergency() { Urgency::Emergency } else { Urgency::Medium };
    for (mode, push) in [
        (DeliveryMode::Messages, message.as_ref()),
        (DeliveryMode::Mixed, message.as_ref().or(list.as_ref())),
        (DeliveryMode::Lists, list.as_ref()),
    ] {
        let name = format!("{key} {} {}", sequence.0, mode.name());
        let new = NewPush {
            owner: OWNER,
            name: &name,
            push: push.unwrap_or(&pointer),
            method: Method::Unconfirmed,
            notify: None,
        };
        let audience = Recipient::Registered(format!(
            "{}/{}/{}",
            key.notification_type.0,
            mode.name(),
            edition.channel
        ));
        if let Some(id) = entries::add_push(db, now, new).await? {
            entries::add_delivery(
                db,
                now,
                id,
                ("", &audience),
                DeliveryWindow { urgency, not_before: now, expires: last_delivery(edition, now) },
            )
            .await?;
        }
    }
    Ok(())
}

/// Adds a delivery for each handset that `selection` names, a page at a time, so that the first
/// ones hear while the rest are being written. Doing it again adds none twice.
pub(crate) async fn fan_out(
    service: &Arc<Service>,
    selection: &str,
    claimed: &Claimed,
) -> Result<(), Error> {
    let [notification_type, mode, channel] = selection.splitn(3, '/').collect::<Vec<_>>()[..]
    else {
        return Err(FormatError::missing("selection").into());
    };
    let (push, window, mut last) = (claimed.push_id, claimed.window, String::new());
    loop {
        let query = sqlx::query_scalar(
            "SELECT DISTINCT address FROM registrations WHERE mode <> 'Poll' AND mode = $1 AND channel = $2 AND address > $3 AND (type IS NULL OR type = $4) AND expires > $5 ORDER BY address LIMIT $6",
        );
        let now = ipdc_net::now().wall();
        let query = query
            .bind(mode)
            .bind(channel)
            .bind(&last)
            .bind(notification_type.parse::<i64>().ok())
            .bind(now.unix_millis())
            .bind(PAGE);
        let page: Vec<String> = query.fetch_all(&service.store.pool).await?;
        let Some(newest) = page.last() else { return Ok(()) };
        last.clone_from(newest);
        service
            .store
            .write(async move |db| {
                for (address, recipient) in
                    page.iter().filter_map(|address| Some((address, address.parse().ok()?)))
                {
                    entries::add_delivery(db, now, push, (address, &recipient), window).await?;
                }
                Ok(())
            })
            .await?;
        [BearerKind::Udp, BearerKind::Sms]
            .into_iter()
            .for_each(|bearer| service.bearers.wake(bearer));
    }
}
