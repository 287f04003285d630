//! FDT instances, and the notification extension in them.
#![no_main]

use ipdc_flute::FdtReader;
use ipdc_fuzz::{NOW, context};
use ipdc_notify::FdtExtension;

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    let (text, context) = (String::from_utf8_lossy(data), &mut context());
    FdtExtension::parse(&text, context).ok();
    let Ok(mut reader) = FdtReader::new(&text, context) else { return };
    reader.expires(NOW, context);
    while let Ok(Some(entry)) = reader.next_file(context) {
        FdtExtension::parse(entry.extensions, context).ok();
    }
}
