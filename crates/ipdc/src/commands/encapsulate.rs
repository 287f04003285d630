use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use ipdc_link::{Config, Encapsulator, Output, Priority, Stream};
use ipdc_net::{Datagram, Group, LinkEvent, LinkReceiver, Timestamp, TransportStreamOutput};
use ipdc_wire::{FormatError, ip_udp_overhead, units};

use crate::files::{self, InFile, transport_stream};
use crate::options::Usage;
use crate::process;

/// A longer silence in a capture is a step of its clock. It would fill a disk with null packets.
const MAX_SILENCE: Duration = Duration::from_secs(60);
/// How often the output is asked whether it works.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// One stream for each argument; join the groups of one stream with commas [default: as configured, or every group of the capture, or a headend's]
    #[arg(value_name = "GROUP:PORT", value_parser = groups)]
    streams: Vec<Groups>,
    /// Read a capture instead of joining the groups; - is standard input
    #[arg(long, value_name = "CAPTURE")]
    input: Option<PathBuf>,
    /// udp://ADDRESS:PORT, rtp://ADDRESS:PORT, a file, a pipe or - [default: as configured, or udp://127.0.0.1:1234]
    #[arg(long, value_name = "OUTPUT")]
    output: Option<Output>,
    /// A configuration, whose table [link] has the mode and the streams
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// From one burst of a stream to the next; 0s is plain MPE [default: 1s]
    #[arg(long, value_parser = units::parse_duration)]
    period: Option<Duration>,
    /// The most bits a second of each stream [default: 512k, or what the capture has]
    #[arg(long, value_name = "RATE", value_parser = units::parse_bitrate)]
    bitrate: Option<u64>,
    /// Stop after this long [default: at Ctrl-C, or at the end of the capture]
    #[arg(long, value_parser = units::parse_duration)]
    duration: Option<Duration>,
    /// The interface to join the groups on, by name or address
    #[arg(long, value_name = "NAME", default_value = "loopback", conflicts_with = "input")]
    interface: String,
}

#[derive(Debug, Clone)]
struct Groups(Vec<SocketAddr>);

fn groups(text: &str) -> Result<Groups> {
    let groups = text.split(',').map(|each| each.trim().parse().ok()).collect::<Option<_>>();
    groups.map(Groups).context("not a group with its port, such as 239.255.1.1:5004")
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let config = arguments.config()?;
    for (number, stream) in (1..).zip(&config.streams) {
        let groups = Vec::from_iter(stream.groups.iter().map(ToString::to_string));
        tracing::info!("stream {number}: {}", groups.join(", "));
    }
    let is_file = |path: &Path| path == Path::new("-") || path.is_file() || !path.exists();
    match (&arguments.input, &config.output) {
        (Some(input), Output::File(path)) if is_file(path) => {
            convert(arguments, input, &config, path)
        }
        (Some(input), _) => play(arguments, input, &config),
        (None, _) => process::runtime()?.block_on(join(arguments, &config)),
    }
}

impl Arguments {
    fn config(&self) -> Result<Config> {
        let mut headend = self
            .config
            .as_deref()
            .map(files::read_settings)
            .transpose()?
            .unwrap_or_default()
            .headend;
        let mut config = headend.link.clone().unwrap_or_default();
        config.output = self.output.clone().unwrap_or(config.output);
        config.streams.extend(self.streams.iter().map(|groups| Stream::new(groups.0.clone())));
        match &self.input {
            Some(path) if matches!(&config.output, Output::File(output) if files::is_same_file(path, output)) =>
            {
                bail!(Usage(format!("{} is both the input and the output", path.display())))
            }
            Some(path) if path.is_file() || (!path.exists() && path != Path::new("-")) => {
                fit_to_capture(&mut config, path, self.period)?
            }
            Some(_) if config.streams.is_empty() => {
                bail!(Usage("a pipe cannot be searched for its groups, so name them".to_owned()))
            }
            _ => {}
        }
        for stream in &mut config.streams {
            (stream.period, stream.bitrate) =
                (self.period.or(stream.period), self.bitrate.or(stream.bitrate));
        }
        if config.streams.is_empty() {
            config.streams.push(Stream::default());
            (config.streams[0].period, config.streams[0].bitrate) = (self.period, self.bitrate);
        }
        let checked = if config.streams.iter().any(|stream| stream.groups.is_empty()) {
            headend.link = Some(config);
            headend.transport_stream().map(Option::unwrap_or_default)
        } else {
            Encapsulator::new(&config, Timestamp::default()).map(|_| config)
        };
        match &self.config {
            Some(path) => checked.in_file(path),
            None => Ok(checked?),
        }
    }

    /// Hands over the capture's datagrams that a stream has, with times that never go back.
    fn replay(
        &self,
        path: &Path,
        config: &Config,
        mut take: impl FnMut(Timestamp, Datagram<'_>) -> Result<()>,
    ) -> Result<()> {
        let (mut span, mut skipped) = (None, Duration::ZERO);
        files::capture::replay(path, files::capture::open(path)?, |time, datagram| {
            if stream_of(config, datagram.destination.ip()).is_none() {
                return Ok(ControlFlow::Continue(()));
            }
            let (first, last) = span.get_or_insert((time, time));
            if time.since(*last) > MAX_SILENCE {
                tracing::warn!("{}: the silence from {last} to {time} is left out", path.display());
                skipped += time.since(*last);
            }
            *last = time.max(*last);
            if self.duration.is_some_and(|duration| *last - skipped > *first + duration) {
                return Ok(ControlFlow::Break(()));
            }
            take(*last - skipped, datagram).map(ControlFlow::Continue)
        })?;
        span.map(drop)
            .with_context(|| format!("{}: it has nothing for these groups", path.display()))
    }
}

fn stream_of(config: &Config, address: IpAddr) -> Option<usize> {
    config.streams.iter().position(|stream| stream.groups.iter().any(|group| group.ip() == address))
}

/// Without streams, makes one for each group of the capture. Gives each stream the highest bitrate that it has there.
fn fit_to_capture(config: &mut Config, path: &Path, period: Option<Duration>) -> Result<()> {
    /// The datagrams of the last period, their bytes, and the most bytes that a period has had.
    type Window = (VecDeque<(Timestamp, u64)>, u64, u64);
    let (takes_all, mut windows) = (config.streams.is_empty(), BTreeMap::<usize, Window>::new());
    let period_of = |stream: &Stream| {
        period.or(stream.period).filter(|each| !each.is_zero()).unwrap_or(Stream::DEFAULT_PERIOD)
    };
    files::capture::replay(
        path,
        files::capture::open(path)?,
        |time, Datagram { destination, payload, .. }| {
            if takes_all
                && destination.ip().is_multicast()
                && !payload.is_empty()
                && stream_of(config, destination.ip()).is_none()
            {
                config.streams.push(Stream::new([destination]));
            }
            if let Some(index) = stream_of(config, destination.ip()) {
                let ((recent, bytes, most), period) =
                    (windows.entry(index).or_default(), period_of(&config.streams[index]));
                // With the header of its section.
                let length = (payload.len() + ip_udp_overhead(destination) + 16) as u64;
                recent.push_back((time, length));
                *bytes += length;
                while let Some((_, length)) =
                    recent.pop_front_if(|(then, _)| *then + period <= time)
                {
                    *bytes -= length;
                }
                *most = (*most).max(*bytes);
            }
            // Beyond any limit, which is told later.
            Ok(if config.streams.len() > 1000 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        },
    )?;
    if config.streams.is_empty() {
        bail!("{}: it has no multicast group; name the addresses to take", path.display());
    }
    for (index, (_, _, most)) in windows {
        let stream = &mut config.streams[index];
        let bitrate = (8000 * most).div_ceil(period_of(stream).as_millis().max(1) as u64);
        let is_sliced = period.or(stream.period) != Some(Duration::ZERO);
        stream.bitrate.get_or_insert(
            bitrate.clamp(16_000, if is_sliced { Stream::MAX_BITRATE } else { u64::MAX }),
        );
    }
    Ok(())
}

/// Tells the first datagram that a stream could not take, and counts the others.
#[derive(Debug, Default)]
struct Refusals(u64);

impl Refusals {
    fn note(&mut self, outcome: Result<(), FormatError>) {
        let Err(error) = outcome else { return };
        if self.0 == 0 {
            tracing::warn!("{error}");
        }
        self.0 += 1;
    }

    fn conclude(self) -> Result<()> {
        if self.0 > 0 {
            bail!("datagrams that fit no section, and are missing: {}", self.0);
        }
        Ok(())
    }
}

/// A capture keeps no source port.
fn source_of(datagram: &Datagram<'_>) -> SocketAddr {
    SocketAddr::new(datagram.source, datagram.destination.port())
}

/// From a capture to a file, on the capture's clock.
fn convert(arguments: &Arguments, input: &Path, config: &Config, path: &Path) -> Result<()> {
    let (mut writer, mut refusals) = (None, Refusals::default());
    arguments.replay(input, config, |time, datagram| {
        let writer = match &mut writer {
            Some(writer) => writer,
            None => writer.insert(transport_stream::Writer::create(path, config, time)?),
        };
        writer.advance(time)?;
        refusals.note(writer.push(
            source_of(&datagram),
            (datagram.destination, datagram.payload),
            Priority::Normal,
        ));
        Ok(())
    })?;
    writer.map_or(Ok(()), transport_stream::Writer::finish)?;
    refusals.conclude()
}

fn open(config: &Config) -> Result<TransportStreamOutput> {
    let output = TransportStreamOutput::open(config)?;
    output.send_for(Duration::MAX);
    tracing::info!("the transport stream goes to {}", config.output);
    Ok(output)
}

/// From a capture to a modulator, in real time.
fn play(arguments: &Arguments, input: &Path, config: &Config) -> Result<()> {
    let (output, mut refusals, mut start, mut has_fault) =
        (open(config)?, Refusals::default(), None, false);
    arguments.replay(input, config, |time, datagram| {
        let (first, began) = *start.get_or_insert((time, Instant::now()));
        std::thread::sleep(time.since(first).saturating_sub(began.elapsed()));
        refusals.note(output.push(
            source_of(&datagram),
            datagram.destination,
            datagram.payload,
            Priority::Normal,
        ));
        tell_fault(&output, &mut has_fault)
    })?;
    process::runtime()?.block_on(output.finish())?;
    refusals.conclude()
}

/// From the groups to a modulator.
async fn join(arguments: &Arguments, config: &Config) -> Result<()> {
    let mut stop = std::pin::pin!(process::stop_signal(arguments.duration)?);
    let mut sockets = LinkReceiver::new(arguments.interface.parse().context("--interface")?);
    for &group in config.streams.iter().flat_map(|stream| &stream.groups) {
        sockets.join(Group::new(group))?;
    }
    let (output, mut refusals, mut has_fault) = (open(config)?, Refusals::default(), false);
    let mut checks = tokio::time::interval(CHECK_INTERVAL);
    loop {
        let take = |source, datagram: Datagram<'_>| {
            refusals.note(output.push(
                source,
                datagram.destination,
                datagram.payload,
                Priority::Normal,
            ))
        };
        tokio::select! {
            () = &mut stop => break,
            _ = checks.tick() => tell_fault(&output, &mut has_fault)?,
            event = sockets.receive_from(take) => match event {
                Some(LinkEvent::Down(error)) => tracing::warn!("{error}"),
                Some(LinkEvent::Up) => tracing::info!("the link is back"),
                _ => {}
            },
        }
    }
    tokio::select! {
        () = process::stop_signal(None)? => {}
        finished = output.finish() => finished?,
    }
    refusals.conclude()
}

fn tell_fault(output: &TransportStreamOutput, has_fault: &mut bool) -> Result<()> {
    let fault = output.fault();
    match (std::mem::replace(has_fault, fault.is_some()), fault) {
        (_, Some(error @ ipdc_net::Error::Io(_))) => return Err(error.into()),
        (false, Some(error)) => tracing::warn!("{error}"),
        (true, None) => tracing::info!("the transport stream is back"),
        _ => {}
    }
    Ok(())
}
