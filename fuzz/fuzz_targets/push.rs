//! WSP, SMS segments, and the compiling of SI, SL and CO.
#![no_main]

use bytes::Bytes;
use ipdc_fuzz::{NOW, limits};
use ipdc_notify::MediaType;
use ipdc_push::{Application, Push, sms, wsp};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let bytes = Bytes::copy_from_slice(data);
    for push in [wsp::parse(&bytes), Push::parse_http(&bytes)].into_iter().flatten() {
        push.content(&limits()).ok();
        let again = wsp::parse(&wsp::emit(0, &push).into()).expect("what is written can be read");
        assert_eq!(again.body, push.body);
    }
    for name in ["text/vnd.wap.si", "text/vnd.wap.sl", "text/vnd.wap.co"] {
        Push::new(Application::WML, MediaType::lenient(name), bytes.clone()).compiled().ok();
    }
    let mut segments = sms::Reassembler::default();
    data.split(|&byte| byte == b'\n').for_each(|segment| drop(segments.push(NOW, segment)));
}
