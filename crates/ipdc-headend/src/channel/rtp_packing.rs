//! Messages as RTP payloads (6.2.2): which NPF, and which extension headers.

use ipdc_flute::File;
use ipdc_notify::rtp::{PayloadFormat, PayloadHeader, PayloadId};
use ipdc_notify::{MediaType, Message, MessageKey, Part, Version, emit_aggregate};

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
pub(super) fn single(
    mut message: Message,
    placement: Placement,
    next_id: impl FnOnce() -> PayloadId,
) -> Packed {
    let mut header = PayloadHeader::new(message.key, message.version, PayloadFormat::Generic);
    (header.action, header.timing) = (message.action, message.timing);
    header.filters.clone_from(&message.filters);

    let mut nameless = None;
    let is_nameless =
        |payload: &mut Part| placement == Placement::AllApart && payload.uri().is_none();
    if let Some((content_type, data)) =
        message.payload.take_if(is_nameless).and_then(|mut part| part.take_content())
    {
        let id = *header.payload_id.insert(next_id());
        nameless = Some(File::new(id.location(), data).content_type(content_type));
    }
    let mut objects = detach(&mut message, placement);
    objects.main.extend(nameless);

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
