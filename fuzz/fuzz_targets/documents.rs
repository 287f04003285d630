//! Init containers, and the documents and queries of the interaction channel.
#![no_main]

use ipdc_fuzz::rewrites;
use ipdc_notify::InitContainer;
use ipdc_notify::interaction::{MessageList, Query, RegistrationRequest, RegistrationResponse};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    rewrites(data, InitContainer::parse, InitContainer::emit);
    rewrites(data, MessageList::parse, MessageList::emit);
    rewrites(data, Query::parse, Query::emit);
    rewrites(data, RegistrationRequest::parse, RegistrationRequest::emit);
    rewrites(data, RegistrationResponse::parse, RegistrationResponse::emit);
}
