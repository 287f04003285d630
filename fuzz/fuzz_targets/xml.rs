//! Text decoding, and both XML readers.
#![no_main]

use ipdc_fuzz::context;
use ipdc_wire::text;
use ipdc_wire::xml::{self, Element, Scanner};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    xml::root_name(data);
    Element::parse(data, &mut context()).ok();
    if let Ok(text) = text::decode(data, &mut context()) {
        Scanner::new(&text, 64).skip_checked().ok();
        assert!(!text::excerpt(&text).contains(text::steers_terminal));
    }
}
