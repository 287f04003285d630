//! The receiver as a whole, from a capture to events and a snapshot.
#![no_main]

use ipdc_fuzz::{NOW, limits, replay};
use ipdc_receiver::bootstrap::{IPV4, IPV6};
use ipdc_receiver::{Config, MediaType, Receiver, Snapshot};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let config = Config::new()
        .limits(limits())
        .bootstrap([IPV4, IPV6])
        .service("urn:example:tv")
        .smartcard();
    let mut receiver = None;
    replay(data, |time, datagram| {
        let receiver = receiver.get_or_insert_with(|| Receiver::new(config.clone(), time));
        receiver.handle_datagram(time, datagram);
        while receiver.poll_event().is_some() {}
        assert!(receiver.memory() <= limits().memory);
    });
    let mut receiver = receiver.unwrap_or_else(|| Receiver::new(config, NOW));
    receiver.handle_message(NOW, &MediaType::CONTAINER, data.to_vec());
    Snapshot::parse(&receiver.snapshot().emit()).expect("what is written can be read");
    for _ in 0..8 {
        receiver.poll_timeout().into_iter().for_each(|due| receiver.handle_timeout(due));
    }
}
