//! What is read back from a disk: snapshots, editions and numberings.
#![no_main]

use std::time::Duration;

use ipdc_fuzz::NOW;
use ipdc_headend::{Edition, Headend, Numbering};
use ipdc_receiver::{Config, Receiver, Snapshot};

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    if let Ok(snapshot) = Snapshot::parse(&ipdc_fuzz::with_checksum(data)) {
        let mut receiver = Receiver::restore(Config::new(), NOW, snapshot);
        receiver.handle_timeout(NOW + Duration::from_secs(86_400));
        Snapshot::parse(&receiver.snapshot().emit()).expect("what is written can be read");
    }
    let numbering: Numbering = String::from_utf8_lossy(data).parse().unwrap_or_default();
    let mut headend =
        Headend::resume(Default::default(), NOW, &numbering).expect("the defaults are valid");
    if let Ok(edition) = Edition::parse(data.to_vec().into()) {
        headend.put(NOW, edition.into()).ok();
        headend.load(NOW);
    }
}
