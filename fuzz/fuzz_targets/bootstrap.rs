//! The descriptors of the bootstrap session, and the ESG.
#![no_main]

use ipdc_fuzz::{context, rewrites};
use ipdc_notify::bootstrap::{AccessDescriptor, EsgAccessDescriptor, ProviderDiscovery};
use ipdc_notify::esg::Guide;

libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

fn check(data: &[u8]) {
    AccessDescriptor::parse(data, &mut context()).map(|descriptor| descriptor.emit()).ok();
    EsgAccessDescriptor::parse(data, &mut context()).map(|descriptor| descriptor.emit()).ok();
    rewrites(data, ProviderDiscovery::parse, ProviderDiscovery::emit);
    let mut guide = Guide::default();
    guide.insert("a", data, &mut context()).ok();
    guide.services();
}
