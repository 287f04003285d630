//! PAP requests and their addresses.
#![no_main]

use ipdc_fuzz::context;
use ipdc_notify::MediaType;
use ipdc_push::Address;
use ipdc_push::pap::Request;

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let content_type = MediaType::lenient("multipart/related; boundary=b");
    if let Ok(request) = Request::parse(&data.to_vec().into(), &content_type, &mut context()) {
        request.addresses.iter().for_each(|address| drop(address.parse::<Address>()));
    }
}
