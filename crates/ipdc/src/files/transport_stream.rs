//! Transport streams in files, in pipes and by UDP.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use ipdc_link::report::{RateSource, Report};
use ipdc_link::{Encapsulator, Output, Priority, Recording};
use ipdc_net::{Datagram, Interface, Timestamp, TransportStreamInput};

use super::InFile;
use super::capture::{Input, Replayed};
use crate::process::{self, Interruption};

/// How far a recording is read ahead for its rate and its time. That holds two TDTs of most broadcasts.
const READ_AHEAD: usize = 32 << 20;
/// How long a live stream is, since its alerts wait meanwhile.
const READ_AHEAD_TIMEOUT: Duration = Duration::from_millis(1500);

pub(crate) fn has_extension(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("ts"))
}

/// The address, if an input is named as `udp://ADDRESS:PORT` or `rtp://ADDRESS:PORT`.
pub(crate) fn address_of(path: &Path) -> Result<Option<SocketAddr>> {
    match path.to_str().filter(|_| !path.exists()).map(str::parse).transpose()? {
        Some(Output::Udp(address) | Output::Rtp(address)) => Ok(Some(address)),
        _ => Ok(None),
    }
}

pub(super) fn replay(
    path: &Path,
    mut bytes: impl Read,
    is_live: bool,
    interruption: &Interruption,
    take: &mut impl FnMut(Timestamp, Datagram<'_>) -> Result<ControlFlow<()>>,
) -> Result<Replayed> {
    // A file without a TDT may be of any age, and on a clock that is behind nothing in it has expired.
    let start = if is_live { ipdc_net::now().wall() } else { Timestamp::default() };
    let (mut recording, began) = (Recording::new(start, READ_AHEAD), Instant::now());
    let (mut buffer, mut has_ended) = (vec![0; 64 << 10], false);
    while !has_ended {
        let mut taken = Ok(ControlFlow::Continue(()));
        let deliver = &mut |time, packet: &[u8]| {
            if let (Ok(ControlFlow::Continue(())), Some(datagram)) =
                (&taken, ipdc_link::udp_in(packet))
            {
                taken = take(time, datagram);
            }
        };
        let count = bytes.read(&mut buffer).in_file(path)?;
        recording.push(&buffer[..count], deliver);
        has_ended = count == 0 || interruption.has_come();
        if has_ended {
            recording.finish(deliver);
        } else if is_live && began.elapsed() > READ_AHEAD_TIMEOUT {
            recording.begin(deliver);
        }
        has_ended |= taken?.is_break();
    }
    let report = recording.report();
    Ok(Replayed {
        last: recording.time(),
        warnings: warnings(&report),
        transport_stream: Some(report),
    })
}

fn warnings(report: &Report) -> Vec<String> {
    let mut warnings = Vec::new();
    let lost_frames: u64 = report.streams.iter().map(|stream| stream.lost_frames).sum();
    if report.streams.is_empty() {
        warnings.push("the transport stream has no MPE".to_owned());
    } else if report.bitrate_from == RateSource::Unknown {
        warnings.push(
            "it has no NIT and no bursts to tell its rate, so its times are a guess".to_owned(),
        );
    }
    if lost_frames > 0 {
        warnings.push(format!("MPE-FEC frames that could not be repaired in full: {lost_frames}"));
    }
    warnings
}

/// Listens for a transport stream until Ctrl-C, or for `duration`.
pub(crate) fn listen(
    address: SocketAddr,
    interface: Interface,
    duration: Option<Duration>,
) -> Result<Input> {
    let runtime = process::runtime()?;
    let context = runtime.enter();
    let (input, stop) =
        (TransportStreamInput::listen(address, interface)?, process::stop_signal(duration)?);
    drop(context);
    tracing::info!("listening on {address}");
    let listener = Listener { input, stop: Some(Box::pin(stop)), bytes: VecDeque::new(), runtime };
    let input = Input::new(Box::new(listener), None)?;
    if input.format.is_none() {
        bail!("no transport stream has come to {address}");
    }
    Ok(input)
}

struct Listener {
    input: TransportStreamInput,
    /// `None` once it has come.
    stop: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
    bytes: VecDeque<u8>,
    runtime: tokio::runtime::Runtime,
}

impl Read for Listener {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.bytes.is_empty()
            && let Some(stop) = &mut self.stop
        {
            let receive = self.input.receive(|bytes| self.bytes.extend(bytes));
            let received = self.runtime.block_on(async {
                tokio::select! {
                    biased;
                    () = stop => None,
                    received = receive => Some(received),
                }
            });
            match received {
                Some(Ok(_)) => {}
                Some(Err(error)) => tracing::warn!("{error}"),
                None => self.stop = None,
            }
        }
        self.bytes.read(buffer)
    }
}

/// Writes a transport stream on virtual time.
pub(crate) struct Writer {
    encapsulator: Encapsulator,
    output: BufWriter<Box<dyn Write>>,
    path: PathBuf,
    span: std::ops::Range<Timestamp>,
}

impl Writer {
    /// It writes over an earlier transport stream, and over no other file. `-` is standard output.
    pub(crate) fn create(
        path: &Path,
        config: &ipdc_link::Config,
        start: Timestamp,
    ) -> Result<Self> {
        let encapsulator = Encapsulator::new(config, start)?;
        let output: Box<dyn Write> = if path == Path::new("-") {
            Box::new(io::stdout())
        } else {
            super::check_overwrite(path, "transport stream", ipdc_link::is_transport_stream)?;
            Box::new(File::create(path).in_file(path)?)
        };
        Ok(Self {
            encapsulator,
            output: BufWriter::with_capacity(64 << 10, output),
            path: path.to_owned(),
            span: start..start,
        })
    }

    /// Writes the packets up to `now`.
    pub(crate) fn advance(&mut self, now: Timestamp) -> Result<()> {
        self.span.end = self.span.end.max(now);
        self.encapsulator.handle_timeout(self.span.end);
        while let Some((_, packet)) = self.encapsulator.poll_transmit() {
            self.output.write_all(&packet).in_file(&self.path)?;
        }
        Ok(())
    }

    pub(crate) fn push(
        &mut self,
        source: SocketAddr,
        datagram: (SocketAddr, &[u8]),
        priority: Priority,
    ) -> Result<(), ipdc_wire::FormatError> {
        self.encapsulator.push(source, datagram.0, datagram.1, priority)
    }

    /// Writes the bursts that are still owed, and says what has been written.
    pub(crate) fn finish(mut self) -> Result<()> {
        self.encapsulator.finish();
        while !self.encapsulator.is_finished() {
            self.advance(self.span.end + Duration::from_millis(1))?;
        }
        self.output.flush().in_file(&self.path)?;
        let (seconds, bitrate) =
            (self.span.end.since(self.span.start).as_secs_f64(), self.encapsulator.bitrate());
        tracing::info!(
            "wrote {seconds:.3} s of a transport stream at {bitrate} bit/s to {}; nothing was sent",
            self.path.display()
        );
        if self.encapsulator.dropped() > 0 {
            bail!(
                "{} datagrams came faster than their stream's bitrate, and are missing",
                self.encapsulator.dropped()
            );
        }
        Ok(())
    }
}
