//! Messages as RTP payloads (6.2.2): which NPF, and which extension headers.

use ipdc_notify::rtp::{PayloadFormat, PayloadHeader};
use ipdc_notify::{MediaType, Message, MessageKey, Version, emit_aggregate};

use super::flute::{Objects, detach};
use crate::Placement;

/// A payload with its header, and the parts that it leaves to FLUTE.
pub(super) type Packed = (PayloadHeader, Vec<u8>, Objects);

pub(super) fn aggregate(messages: &[Message]) -> Packed {
    let key = MessageKey::new(messages[0].key.notification_type.0, 0);
    let payload = emit_aggregate(&messages.iter().collect::<Vec<_>>(), &[]);
    (PayloadHeader::new(key, Version(0), PayloadFormat::Aggregate), payload, Objects::default())
}

/// One message. It always has a generic part, since the header has no place for the stamp.
///
/// A payload that travels apart is named by a reference, not by a `NotificationPayloadID`. A
/// successor could not know that number, and handsets would wait for the old one for ever.
pub(super) fn single(mut message: Message, placement: Placement) -> Packed {
    let mut header = PayloadHeader::new(message.key, message.version, PayloadFormat::Generic);
    (header.action, header.timing) = (message.action, message.timing);
    header.filters.clone_from(&message.filters);

    let objects = detach(&mut message, placement);
    let (content_type, payload) = message.emit();
    header.format = if content_type == MediaType::GENERIC {
        PayloadFormat::Generic
    } else if message.parts().any(|part| part.data().is_none()) {
        PayloadFormat::ExternalMedia
    } else {
        PayloadFormat::Complete
    };
    (header, payload, objects)
}
