//! Feeds, envelopes and bulletins, as far as the order of their alerts.
#![no_main]

use ipdc_fuzz::context;
use ipdc_headend::cap::{self, Wrapper};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let Ok(wrapper) = Wrapper::parse(data, &mut context()) else { return };
    let alerts: Vec<_> = wrapper.alerts(&mut context()).flatten().collect();
    let count = alerts.len();
    assert_eq!(cap::in_order(alerts).len(), count);
}
