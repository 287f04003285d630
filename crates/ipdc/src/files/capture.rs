//! Recorded traffic: pcap, pcapng, or a transport stream.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Result, bail};
use ipdc_link::report::Report;
use ipdc_net::{CaptureReader, Datagram, Timestamp};

use super::{InFile, transport_stream};
use crate::process::Interruption;
use crate::terminal;

/// How many bytes are looked at for the format.
const SNIFFED: u64 = 4096;

/// Bytes whose format has been looked at.
pub(crate) struct Input {
    pub(crate) bytes: Box<dyn Read + Send>,
    /// That of a regular file.
    pub(crate) length: Option<u64>,
    pub(crate) format: Option<Format>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Pcap,
    TransportStream,
}

impl Input {
    pub(crate) fn new(mut bytes: Box<dyn Read + Send>, length: Option<u64>) -> io::Result<Self> {
        let mut start = Vec::new();
        bytes.by_ref().take(4).read_to_end(&mut start)?;
        // A live capture must not wait for more.
        let format = if CaptureReader::recognises(&start) {
            Some(Format::Pcap)
        } else {
            bytes.by_ref().take(SNIFFED - 4).read_to_end(&mut start)?;
            ipdc_link::is_transport_stream(&start).then_some(Format::TransportStream)
        };
        Ok(Self { bytes: Box::new(Cursor::new(start).chain(bytes)), length, format })
    }
}

/// A file, or for `-` standard input.
pub(crate) fn open(path: &Path) -> Result<Input> {
    if path == Path::new("-") {
        return Input::new(Box::new(io::stdin()), None).in_file(path);
    }
    let file = File::open(path).in_file(path)?;
    let length = file.metadata().ok().filter(|each| each.is_file()).map(|each| each.len());
    let input = Input::new(Box::new(file), length).in_file(path)?;
    // A recording may begin with much that is no packet.
    let by_name = transport_stream::has_extension(path) && length > Some(SNIFFED);
    Ok(Input { format: input.format.or(by_name.then_some(Format::TransportStream)), ..input })
}

/// What is known of a recording when it has been read.
#[derive(Debug)]
pub(crate) struct Replayed {
    /// The time of the last frame or packet.
    pub(crate) last: Timestamp,
    /// They have been logged.
    pub(crate) warnings: Vec<String>,
    pub(crate) transport_stream: Option<Report>,
}

/// Hands each datagram of a recording to `take`, until that breaks off or Ctrl-C comes.
pub(crate) fn replay(
    path: &Path,
    input: Input,
    mut take: impl FnMut(Timestamp, Datagram<'_>) -> Result<ControlFlow<()>>,
) -> Result<Replayed> {
    /// A bar for less would only flicker.
    const LONG: u64 = 32 << 20;
    let Input { bytes, length, format } = input;
    let interruption = Interruption::watch()?;
    let bar = if length.is_some_and(|length| length > LONG) {
        terminal::progress(length)
    } else {
        indicatif::ProgressBar::hidden()
    };
    let bytes = bar.wrap_read(bytes);
    let replayed = match format {
        Some(Format::TransportStream) => {
            transport_stream::replay(path, bytes, length.is_none(), &interruption, &mut take)?
        }
        _ => replay_pcap(path, bytes, &interruption, &mut take)?,
    };
    bar.finish_and_clear();
    replayed.warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", path.display()));
    Ok(replayed)
}

fn replay_pcap(
    path: &Path,
    bytes: impl Read,
    interruption: &Interruption,
    take: &mut impl FnMut(Timestamp, Datagram<'_>) -> Result<ControlFlow<()>>,
) -> Result<Replayed> {
    let mut reader = match CaptureReader::new(bytes) {
        Err(ipdc_net::Error::NotACapture(cause)) => bail!(
            "{}: not a pcap or pcapng capture, nor a transport stream: {cause}",
            path.display()
        ),
        reader => reader.in_file(path)?,
    };
    loop {
        let mut taken = Ok(ControlFlow::Continue(()));
        let more = reader.read(|time, datagram| taken = take(time, datagram)).in_file(path)?;
        if taken?.is_break() || !more || interruption.has_come() {
            return Ok(Replayed {
                last: reader.time(),
                warnings: reader.damage().warnings(),
                transport_stream: None,
            });
        }
    }
}
