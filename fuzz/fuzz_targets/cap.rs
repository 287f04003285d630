//! CAP alerts, as far as their first packets on air.
#![no_main]

use ipdc_fuzz::{NOW, context};
use ipdc_headend::cap::{self, Alert};
use ipdc_headend::plan::{Change, MemoryHistory, plan};
use ipdc_headend::{Config, Headend};
use ipdc_notify::cap::Locale;
use ipdc_notify::geo::Position;

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let Ok(alert) = Alert::parse(data, &mut context()) else { return };
    let locale = Locale::new().position(Position::new("46,7".parse().expect("it is a point"), 10));
    alert.info_for(&locale.languages(["de-CH", "en"]), NOW);
    let mut config = Config::default();
    cap::describe_filters(&mut config);
    let drafts =
        cap::drafts(&config, &alert, data.to_vec().into(), NOW, &[], data.len().is_multiple_of(2));
    let (mut history, change) = (MemoryHistory::default(), Change::alert(alert, data.to_vec()));
    for _ in 0..2 {
        let plan = plan(&config, NOW, &history, change.clone());
        history.record(&plan);
    }
    // Without compression, an alert of a few kilobytes gets a brief.
    config.channels[0].compress = false;
    let mut headend = Headend::new(config, NOW).expect("the defaults are valid");
    for draft in drafts.unwrap_or_default() {
        headend.publish(NOW, draft).ok();
    }
    headend.load(NOW);
}
