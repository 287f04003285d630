//! Session descriptions.
#![no_main]

use ipdc_fuzz::rewrites;
use ipdc_notify::sdp::SessionDescription;

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    rewrites(data, SessionDescription::parse, SessionDescription::emit);
}
