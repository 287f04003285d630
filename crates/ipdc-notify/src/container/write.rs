use ipdc_wire::xml::Writer;

use crate::mime::{self, NewEntity};
use crate::{
    Description, GenericPart, InitContainer, MediaType, Message, MessageKey, NAMESPACE,
    NotificationType, Part,
};

/// A container of one message.
pub(crate) fn emit_single(message: &GenericPart) -> Vec<u8> {
    mime::emit(&entities(message))
}

/// An aggregate of messages and init containers, with its index.
pub fn emit_aggregate(messages: &[&Message], init_containers: &[&InitContainer]) -> Vec<u8> {
    let messages = Vec::from_iter(messages.iter().map(|&each| GenericPart::from(each.clone())));
    let inits = init_containers.iter().map(|init| (init.notification_type, init.emit()));
    emit_aggregate_of(&messages, inits.collect())
}

/// An aggregate of messages that may be signed, and of init containers, each given as its type and its XML.
pub fn emit_aggregate_of(
    messages: &[GenericPart],
    init_containers: Vec<(NotificationType, String)>,
) -> Vec<u8> {
    let mut index = Writer::document();
    index.start("MultipartIndex").attribute("xmlns", NAMESPACE);
    let mut all = vec![own_entity(
        const { &MediaType::AGGREGATE_ROOT },
        "index@ipdc".to_owned(),
        String::new(),
    )];
    let mut list = |row: &mut Writer, entity| {
        let NewEntity { id, content_type, .. } = &entity;
        row.attribute("Content-ID", id)
            .number("Content-Position", all.len() as u64)
            .attribute("Content-Type", content_type.as_str());
        all.push(entity);
    };
    for message in messages {
        let Description { notification_type, id, version, filters, .. } = &message.description;
        for (position, entity) in entities(message).into_iter().enumerate() {
            let row = index.start("MessagePart").optional_number("MessageID", id.map(|id| id.0));
            row.optional_number("Version", version.map(|version| version.0))
                .optional_number("NotificationType", notification_type.map(|each| each.0));
            list(row, entity);
            if position == 0 && !filters.is_empty() {
                index.leaf("FilterElementList", &filters.emit_base64());
            }
            index.end();
        }
    }
    for (NotificationType(number), xml) in init_containers {
        let entity = own_entity(const { &MediaType::INIT }, format!("init.{number}@ipdc"), xml);
        list(index.start("InitContainer").number("NotificationType", number), entity);
        index.end();
    }
    all[0].data = index.finish().into_bytes().into();
    mime::emit(&all)
}

fn own_entity(content_type: &MediaType, id: String, xml: String) -> NewEntity<'_> {
    NewEntity { content_type, id, location: None, data: xml.into_bytes().into() }
}

/// The generic part, then every part that has content.
fn entities(message: &GenericPart) -> Vec<NewEntity<'_>> {
    let (generic, mut entities) = name_parts(message);
    entities[0].data = generic.emit().into_bytes().into();
    entities
}

/// The generic part with the references that a container gives its parts.
pub(crate) fn as_written(message: &GenericPart) -> GenericPart {
    name_parts(message).0
}

/// The same, and the container's entities, of which the first has yet to get the generic part.
///
/// Content-IDs are made here, to be unique in an aggregate. A URI that the author gave a part,
/// and that the payload may use, stands as its Content-Location.
fn name_parts(message: &GenericPart) -> (GenericPart, Vec<NewEntity<'_>>) {
    // A message that is passed on has URIs of this form already, which must not find another part.
    let named: Vec<_> = (1..)
        .zip(message.parts())
        .filter_map(|(owner, part)| Some((owner, mime::id_of(part.uri()?))))
        .filter(|(_, id)| id.ends_with("@ipdc"))
        .collect();
    let key = message.description.key().unwrap_or(MessageKey::new(0, 0));
    let id = |number: usize, owner: usize| {
        let mut id = format!("{number}.{}.{}@ipdc", key.id.0, key.notification_type.0);
        while named.iter().any(|each| each.0 != owner && each.1 == id) {
            id.insert(0, '0');
        }
        id
    };
    let mut generic = message.clone();
    let mut entities = vec![own_entity(const { &MediaType::GENERIC }, id(0, 0), String::new())];
    let references = generic.payload.iter_mut().chain(&mut generic.media);
    for (owner, (part, reference)) in (1..).zip(message.parts().zip(references)) {
        let Some((content_type, data)) = part.content_type().zip(part.data()) else { continue };
        let id = id(entities.len(), owner);
        let location = part.uri().filter(|_| part.check_uri().is_ok());
        if location.is_none() {
            *reference =
                Part::new(content_type.clone(), data.clone()).with_uri(format!("cid:{id}"));
        }
        entities.push(NewEntity { content_type, id, location, data: data[..].into() });
    }
    (generic, entities)
}
