use ipdc_wire::xml::Writer;

use crate::mime::{self, NewEntity};
use crate::{GenericPart, InitContainer, MediaType, Message, NAMESPACE};

/// A container of one message.
pub(crate) fn emit_single(message: &Message) -> Vec<u8> {
    mime::emit(&entities(message))
}

/// An aggregate of messages and init containers, with its index.
pub fn emit_aggregate(messages: &[&Message], init_containers: &[&InitContainer]) -> Vec<u8> {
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
        for (position, entity) in entities(message).into_iter().enumerate() {
            let row = index.start("MessagePart").number("MessageID", message.key.id.0);
            list(
                row.number("Version", message.version.0)
                    .number("NotificationType", message.key.notification_type.0),
                entity,
            );
            if position == 0 && !message.filters.is_empty() {
                index.leaf("FilterElementList", &message.filters.emit_base64());
            }
            index.end();
        }
    }
    for init in init_containers {
        let number = init.notification_type.0;
        let entity =
            own_entity(const { &MediaType::INIT }, format!("init.{number}@ipdc"), init.emit());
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
///
/// Content-IDs are made here, to be unique in an aggregate. A URI that the author gave a part,
/// and that the payload may use, stands as its Content-Location.
fn entities(message: &Message) -> Vec<NewEntity<'_>> {
    // A message that is passed on has URIs of this form already, which must not find another part.
    let named: Vec<_> = (1..)
        .zip(message.parts())
        .filter_map(|(owner, part)| Some((owner, mime::id_of(part.uri()?))))
        .filter(|(_, id)| id.ends_with("@ipdc"))
        .collect();
    let id = |number: usize, owner: usize| {
        let mut id =
            format!("{number}.{}.{}@ipdc", message.key.id.0, message.key.notification_type.0);
        while named.iter().any(|each| each.0 != owner && each.1 == id) {
            id.insert(0, '0');
        }
        id
    };
    let mut generic = GenericPart::from(message.clone());
    let mut entities = vec![own_entity(const { &MediaType::GENERIC }, id(0, 0), String::new())];
    let references = generic.payload.iter_mut().chain(&mut generic.media);
    for (owner, (part, reference)) in (1..).zip(message.parts().zip(references)) {
        let Some((content_type, data)) = part.content_type().zip(part.data()) else { continue };
        let id = id(entities.len(), owner);
        let location = part.uri().filter(|_| part.check_uri().is_ok());
        if location.is_none() {
            *reference = crate::Part::reference(format!("cid:{id}"));
        }
        entities.push(NewEntity { content_type, id, location, data: data[..].into() });
    }
    entities[0].data = generic.emit().into_bytes().into();
    entities
}
