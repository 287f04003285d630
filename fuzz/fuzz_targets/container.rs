//! MIME, containers, aggregates and generic parts.
#![no_main]

use bytes::Bytes;
use ipdc_fuzz::{context, rewrites};
use ipdc_notify::{Container, GenericPart, MediaType, ParseContext};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    rewrites(data, GenericPart::parse, GenericPart::emit);
    let read = |bytes: Bytes, context: &mut ParseContext| {
        let container = Container::parse(bytes, &MediaType::CONTAINER, context).ok()?;
        container.init_containers(context);
        let message = |entry: &ipdc_notify::Entry| {
            entry.read(&container, context).ok()?.into_message(entry.description()).ok()
        };
        Some(container.entries().iter().filter_map(message).collect::<Vec<_>>())
    };
    for message in read(Bytes::copy_from_slice(data), &mut context()).unwrap_or_default() {
        // With more room, since a message that came without a generic part gains one.
        let again = read(message.emit_container().into(), &mut ParseContext::default())
            .expect("what is written can be read");
        // A bare reference may find a part that has its name, and was not found under a broken ID.
        assert_eq!(again.len(), 1);
        assert!(message.payload_data().is_none_or(|data| again[0].payload_data() == Some(data)));
    }
}
