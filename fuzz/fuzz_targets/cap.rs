//! CAP alerts, as far as their first packets on air.
#![no_main]

use ipdc_fuzz::{NOW, context};
use ipdc_headend::cap::{self, Alert};
use ipdc_headend::{Config, Headend};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let Ok(alert) = Alert::parse(data, &mut context()) else { return };
    let mut config = Config::default();
    cap::describe_filters(&mut config);
    let drafts =
        cap::drafts(&config, &alert, data.to_vec().into(), NOW, &[], data.len().is_multiple_of(2));
    let mut headend = Headend::new(config, NOW).expect("the defaults are valid");
    for draft in drafts.unwrap_or_default() {
        headend.publish(NOW, draft).ok();
    }
    headend.load(NOW);
}
