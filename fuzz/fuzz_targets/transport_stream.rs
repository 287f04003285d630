//! Packets: as a recording with its clock and its report, and into a receiver.
#![no_main]

use ipdc_fuzz::{NOW, limits};
use ipdc_link::Recording;
use ipdc_receiver::{Config, Receiver};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    ipdc_link::is_transport_stream(data);
    let (mut recording, mut receiver) =
        (Recording::new(NOW, 4096), Receiver::new(Config::new().limits(limits()), NOW));
    let take = &mut |_, packet: &[u8]| _ = ipdc_link::udp_in(packet);
    for piece in data.chunks(1 + data.len() % 1000) {
        recording.push(piece, take);
        receiver.handle_transport_stream(recording.time(), piece);
        assert!(receiver.memory() <= limits().memory);
    }
    recording.finish(take);
    assert!(recording.report().packets <= data.len() as u64 / 188);
}
