//! RTP, RTCP, the payload format and its fragments.
#![no_main]

use ipdc_fuzz::{NOW, context, replay};
use ipdc_notify::rtp::{Header, Reassembler, SenderReport};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    const MEMORY: usize = 1 << 16;
    let mut reassembler = Reassembler::default();
    let mut take = |packet: &[u8]| {
        SenderReport::parse(packet, NOW).ok();
        if let Ok((header, payload)) = Header::parse(packet) {
            reassembler.push(NOW, &header, payload, MEMORY, &mut context()).ok();
        }
        while reassembler.poll().is_some() {}
    };
    // Short packets reach further into reassembly than those of a capture.
    data.split(|&byte| byte == b'\n').for_each(&mut take);
    replay(data, |_, datagram| take(datagram.payload));
}
