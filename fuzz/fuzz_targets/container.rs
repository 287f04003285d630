//! MIME, containers, aggregates and generic parts.
#![no_main]

use bytes::Bytes;
use ipdc_fuzz::{context, rewrites};
use ipdc_notify::{Container, GenericPart, MediaType};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    rewrites(data, GenericPart::parse, GenericPart::emit);
    let read = |bytes: Bytes| {
        let (container, context) =
            (Container::parse(bytes, &MediaType::CONTAINER, &mut context()).ok()?, &mut context());
        container.init_containers(context);
        let message = |entry: &ipdc_notify::Entry| {
            entry.read(&container, context).ok()?.into_message(entry.description()).ok()
        };
        Some(container.entries().iter().filter_map(message).collect::<Vec<_>>())
    };
    for message in read(Bytes::copy_from_slice(data)).unwrap_or_default() {
        let again = read(message.emit_container().into()).expect("what is written can be read");
        assert_eq!(
            Vec::from_iter(again.iter().map(|each| each.payload_data())),
            [message.payload_data()]
        );
    }
}
