//! DVB push delivery (TS 102 832, 6.2.3.3.3).
//!
//! A publish adds only a row for each delivery mode, in its own transaction, and so waits for no
//! audience. The outbox then fans each row out to the handsets.

use ipdc_headend::{Edition, MediaType, Timestamp};
use ipdc_notify::interaction::{DeliveryMode, ListContent, Listed, MessageList, Query, QueryKind};
use ipdc_notify::signature::{Grant, Signer};
use ipdc_push::pap::Method;
use ipdc_push::{Application, Push, sms, wsp};
use ipdc_wire::Compression;

use crate::model::delivery::{DVB_OWNER, DeliveryWindow, Urgency};
use crate::model::error::Error;
use crate::model::ids::Sequence;
use crate::model::lane::last_delivery;
use crate::model::recipient::Recipient;
use crate::model::settings::Settings;
use crate::model::signing::Sealer;
use crate::store::Db;
use crate::store::outbox::entries::{self, NewPush};
use crate::store::outbox::withdrawal;

/// The short messages that a push may take, without its signature.
const SEGMENTS: usize = 4;
/// A message beyond this is not worth compressing to see whether it fits.
const HOPELESS: usize = 16 << 10;

/// What a signature adds, which deflate brings back to about its binary size.
fn signature_segments(signer: &Signer) -> usize {
    const SIGNATURE: usize = 130;
    const CERTIFICATE: usize = 130;
    let listed = |grant: &Grant| CERTIFICATE + 2 * grant.types.len() + 8 * grant.withdrawn.len();
    (SIGNATURE + signer.certificate().map_or(0, |each| listed(each.grant()))).div_ceil(sms::SEGMENT)
}

/// Queues an edition in the place of its message's earlier ones.
pub(crate) async fn queue(
    (settings, sealer): (&Settings, &Sealer),
    db: &mut Db,
    now: Timestamp,
    sequence: Sequence,
    edition: &Edition,
) -> Result<(), Error> {
    let key = edition.message.key;
    withdrawal::withdraw(db, now, DVB_OWNER, &format!("{key} ")).await?;
    let packed = |content_type, body: Vec<u8>| {
        Push::new(Application::DVB_NOTIFICATION, content_type, body).compressed(Compression::Gzip)
    };
    // A message that fits without a signature must fit with one: a list is of no use without a data link.
    let segments = SEGMENTS + sealer.signer().map_or(0, signature_segments);
    let most = settings
        .tables
        .smsc
        .as_ref()
        .map_or(segments, |smsc| usize::from(smsc.max_segments).max(SEGMENTS));
    let fits = |push: &Push| wsp::emit(0, push).len() <= segments.min(most) * sms::SEGMENT;
    let listing = |content| {
        packed(MessageList::MEDIA_TYPE, MessageList::new(now.ntp_seconds(), content).emit().into())
    };

    let whole = edition.to_message();
    let mut listed = Listed::new(whole.description());
    (listed.size, listed.broadcast_location) =
        (edition.size().try_into().ok(), edition.broadcast_location(&settings.headend));
    let message = (edition.size() < HOPELESS)
        .then(|| packed(MediaType::CONTAINER, sealer.message(edition, whole, now).emit_container()))
        .filter(fits);
    let list = Some(listing(ListContent::Messages(vec![listed]))).filter(fits);
    let (mut query, mut url) = (Query::new(QueryKind::List), settings.access_url(&edition.channel));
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
            owner: DVB_OWNER,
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
