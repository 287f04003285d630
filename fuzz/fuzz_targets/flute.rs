//! ALC packets, FEC and file repair, through a FLUTE receiver that takes every session.
#![no_main]

use ipdc_flute::{FileEntry, Receiver, Selection};
use ipdc_fuzz::{NOW, limits, replay};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let mut receiver = Receiver::new(limits()).accept_expired_fdts();
    replay(data, |time, datagram| {
        receiver.handle_datagram(time, datagram).ok();
        while receiver.poll_event().is_some() {}
    });
    for gap in receiver.gaps(NOW, 64).iter().take(4) {
        let answer = &data[data.len().saturating_sub(2000)..];
        receiver.handle_repair(NOW, gap, answer, &mut |_: &FileEntry<'_>| Selection::Receive);
    }
}
