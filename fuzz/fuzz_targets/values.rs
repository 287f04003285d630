//! What people write: quantities, times, filters, addresses, and the configuration.
#![no_main]

use std::time::Duration;

use ipdc_fuzz::NOW;
use ipdc_headend::{Config, Headend};
use ipdc_wire::{Timestamp, units};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let _ = (units::parse_duration(&text), units::parse_bitrate(&text), units::parse_size(&text));
    let _ = (text.parse::<ipdc_notify::FilterRule>(), text.parse::<ipdc_notify::MediaType>());
    let _ = (text.parse::<ipdc_push::Address>(), text.parse::<ipdc_push::Application>());
    let _ = (text.parse::<ipdc_flute::RepairRequest>(), text.parse::<ipdc_push::MobileNetwork>());
    text.parse::<Timestamp>().map(|time| time.to_string()).ok();
    let config =
        units::parse_toml(data, &mut ipdc_fuzz::context(), |text| toml::from_str::<Config>(text));
    if let Ok(mut headend) = config.and_then(|config| Headend::new(config, NOW)) {
        for seconds in 0..4 {
            headend.poll_transmit(NOW + Duration::from_secs(seconds), &mut Vec::new());
        }
        headend.load(NOW);
    }
}
