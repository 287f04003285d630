//! The receiver as a C library. `include/ipdc.h` is generated from this, and states the rules.
//!
//! Pointers cross as `Option<&T>` and `Option<Box<T>>`, which have their layout, so that only text
//! and runs of bytes need `unsafe`. The one condition of safety is the header's: every pointer is
//! null or valid, and a handle is used by one thread at a time.

#![expect(unsafe_code, reason = "this crate is the C ABI")]
#![expect(clippy::missing_safety_doc, reason = "all functions share the one condition above")]

pub mod alert;
pub mod border;
pub mod config;
pub mod event;
pub mod locale;
pub mod receiver;
pub mod snapshot;
pub mod trust;
pub mod tuner;
pub mod values;

#[cfg(test)]
mod tests {
    #[test]
    fn the_header_is_current() {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
        let config = cbindgen::Config::from_file(folder.join("cbindgen.toml")).unwrap();
        let mut header = Vec::new();
        cbindgen::Builder::new()
            .with_config(config)
            .with_src(folder.join("src/lib.rs"))
            .generate()
            .unwrap()
            .write(&mut header);
        if std::env::var_os("IPDC_BLESS").is_some() {
            std::fs::write(folder.join("include/ipdc.h"), &header).unwrap();
        }
        assert!(
            std::fs::read(folder.join("include/ipdc.h")).unwrap() == header,
            "run this test with IPDC_BLESS=1"
        );
    }
}
