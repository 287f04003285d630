//! MPEG transport streams: to a modulator, and from a tuner.

mod input;
#[cfg(feature = "headend")]
mod output;
#[cfg(feature = "headend")]
mod sink;

pub use input::TransportStreamInput;
#[cfg(feature = "headend")]
pub use output::TransportStreamOutput;

/// Whether an open file is still the one that has this path.
fn is_at(file: &std::fs::File, path: &std::path::Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let identity =
        |found: std::io::Result<std::fs::Metadata>| found.ok().map(|each| (each.dev(), each.ino()));
    identity(file.metadata()) == identity(path.metadata())
}
