use std::fs::File;
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::Result;
use ipdc_net::{CaptureReader, Datagram, Timestamp};

use super::InFile;
use crate::process::Interruption;
use crate::terminal;

/// A file, or for `-` standard input, with its length if it has one.
pub(crate) fn open(path: &Path) -> Result<(Box<dyn Read>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path).in_file(path)?;
    let length = file.metadata().ok().filter(|each| each.is_file()).map(|each| each.len());
    Ok((Box::new(file), length))
}

/// Hands each datagram of a capture to `take`, until that breaks off or Ctrl-C comes.
/// Returns the time of the last frame that was read, and the warnings that were given.
pub(crate) fn replay(
    path: &Path,
    (input, length): (Box<dyn Read>, Option<u64>),
    mut take: impl FnMut(Timestamp, Datagram<'_>) -> Result<ControlFlow<()>>,
) -> Result<(Timestamp, Vec<String>)> {
    /// A bar for less would only flicker.
    const LONG: u64 = 32 << 20;
    let interruption = Interruption::watch()?;
    let bar = if length.is_some_and(|length| length > LONG) {
        terminal::progress(length)
    } else {
        indicatif::ProgressBar::hidden()
    };
    let mut reader = CaptureReader::new(bar.wrap_read(input)).in_file(path)?;
    loop {
        let mut taken = Ok(ControlFlow::Continue(()));
        let more = reader.read(|time, datagram| taken = take(time, datagram)).in_file(path)?;
        if taken?.is_break() || !more || interruption.has_come() {
            break;
        }
    }
    bar.finish_and_clear();
    let warnings = reader.damage().warnings();
    warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", path.display()));
    Ok((reader.time(), warnings))
}
