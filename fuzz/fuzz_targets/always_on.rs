//! SimplePush and AOI.
#![no_main]

use ipdc_push::aoi::{Channel, ChannelType, Frame, Notification};
use ipdc_push::simplepush::Request;

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    text.parse().and_then(|members| Request::parse(&members)).ok();
    for frame in Frame::parse_batch(&text).0 {
        assert!(frame.to_string().starts_with('{'));
        let Frame::Request(_, _, params) = frame else { continue };
        ChannelType::parse_all(&params).ok();
        if let Ok(channels) = Channel::parse_all(&params) {
            assert_eq!(Channel::parse_all(&Channel::emit_all(&channels)), Ok(channels));
        }
        for notification in Notification::parse_all(&params, 4096).unwrap_or_default() {
            Notification::parse(&notification.emit(None), 4096)
                .expect("what is written can be read");
        }
    }
}
