//! Messages as RTP payloads (6.2.2): which NPF, and which extension headers.

use std::sync::Arc;

use ipdc_notify::rtp::{Fragments, PayloadFormat, PayloadHeader};
use ipdc_notify::signature::Signer;
use ipdc_notify::{
    GenericPart, MediaType, Message, MessageKey, NotificationType, Version, emit_aggregate_of,
};
use ipdc_wire::{Compression, Timestamp};

use super::flute::{Objects, detach};
use crate::{Edition, Placement};

/// A payload with its header.
type Packed = (PayloadHeader, Vec<u8>);

/// The parts that go on FLUTE, and the messages that go on RTP. Each of `members` is the edition of one of `messages`.
pub(super) fn pack(
    members: &[Arc<Edition>],
    mut messages: Vec<Message>,
    compression: Option<Compression>,
    (now, packet_size): (Timestamp, usize),
    signer: Option<&Signer>,
) -> (Objects, Vec<Fragments>) {
    let first = &members[0];
    let alone = |mut message: Message, placement| {
        let objects = detach(&mut message, placement, signer);
        (single(&first.seal(message, now, signer)), objects)
    };
    let fallback = first.fallback(messages[0].action, now);
    let fallback = fallback.map(|each| alone(each, Placement::Inline).0);
    let (packed, objects) = match messages.len() {
        1 => alone(messages.remove(0), first.placement),
        _ => {
            let sealed =
                members.iter().zip(messages).map(|(member, each)| member.seal(each, now, signer));
            (
                aggregate(first.message.key.notification_type, &Vec::from_iter(sealed)),
                Objects::default(),
            )
        }
    };
    let cut = |(mut header, mut payload): Packed| {
        let packed = compression.map(|each| each.compress(&payload));
        if let Some(packed) = packed.filter(|packed| packed.len() < payload.len()) {
            (header.compressed, payload) = (true, packed);
        }
        Fragments::new(&header, payload.into(), packet_size)
    };
    (objects, fallback.into_iter().chain([packed]).map(cut).collect())
}

fn aggregate(notification_type: NotificationType, messages: &[GenericPart]) -> Packed {
    let key = MessageKey::new(notification_type.0, 0);
    (
        PayloadHeader::new(key, Version(0), PayloadFormat::Aggregate),
        emit_aggregate_of(messages, Vec::new()),
    )
}

/// One message. It always has a generic part, since the header has no place for the stamp.
///
/// A payload that travels apart is named by a reference, not by a `NotificationPayloadID`. A
/// successor could not know that number, and handsets would wait for the old one for ever.
fn single(message: &GenericPart) -> Packed {
    let description = &message.description;
    let (key, version) =
        description.key().zip(description.version).expect("it was made of a message");
    let mut header = PayloadHeader::new(key, version, PayloadFormat::Generic);
    header.action = description.written_action().unwrap_or_default();
    header.timing = description.timing;
    header.filters.clone_from(&description.filters);

    let (content_type, payload) = message.emit_object();
    header.format = if content_type == MediaType::GENERIC {
        PayloadFormat::Generic
    } else if message.parts().any(|part| part.data().is_none()) {
        PayloadFormat::ExternalMedia
    } else {
        PayloadFormat::Complete
    };
    (header, payload)
}
