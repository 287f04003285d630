//! Messages as RTP payloads (6.2.2): which NPF, and which extension headers.

use ipdc_notify::rtp::{Fragments, PayloadFormat, PayloadHeader};
use ipdc_notify::{MediaType, Message, MessageKey, Version, emit_aggregate};
use ipdc_wire::{Compression, Timestamp};

use super::flute::{Objects, detach};
use crate::{Edition, Placement};

/// A payload with its header, and the parts that it leaves to FLUTE.
type Packed = (PayloadHeader, Vec<u8>, Objects);

/// The parts that go on FLUTE, and the messages that go on RTP. `first` is the edition of the first.
pub(super) fn pack(
    first: &Edition,
    mut messages: Vec<Message>,
    compression: Option<Compression>,
    (now, packet_size): (Timestamp, usize),
) -> (Objects, Vec<Fragments>) {
    let fallback = first.fallback(messages[0].action, now);
    let fallback = fallback.map(|each| single(each, Placement::Inline));
    let (header, payload, objects) = match messages.len() {
        1 => single(messages.remove(0), first.placement),
        _ => aggregate(&messages),
    };
    let cut = |(mut header, mut payload): (PayloadHeader, Vec<u8>)| {
        let packed = compression.map(|each| each.compress(&payload));
        if let Some(packed) = packed.filter(|packed| packed.len() < payload.len()) {
            (header.compressed, payload) = (true, packed);
        }
        Fragments::new(&header, payload.into(), packet_size)
    };
    let fallback = fallback.map(|(header, payload, _)| (header, payload));
    (objects, fallback.into_iter().chain([(header, payload)]).map(cut).collect())
}

fn aggregate(messages: &[Message]) -> Packed {
    let key = MessageKey::new(messages[0].key.notification_type.0, 0);
    let payload = emit_aggregate(&messages.iter().collect::<Vec<_>>(), &[]);
    (PayloadHeader::new(key, Version(0), PayloadFormat::Aggregate), payload, Objects::default())
}

/// One message. It always has a generic part, since the header has no place for the stamp.
///
/// A payload that travels apart is named by a reference, not by a `NotificationPayloadID`. A
/// successor could not know that number, and handsets would wait for the old one for ever.
fn single(mut message: Message, placement: Placement) -> Packed {
    let mut header = PayloadHeader::new(message.key, message.version, PayloadFormat::Generic);
    header.action = message.description().written_action().unwrap_or(message.action);
    header.timing = message.timing;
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
