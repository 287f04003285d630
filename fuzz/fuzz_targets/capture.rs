//! Capture files, link layers and IP fragments.
#![no_main]

use ipdc_fuzz::replay;

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    replay(data, |_, datagram| assert!(datagram.payload.len() < 1 << 16));
}
