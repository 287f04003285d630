//! Drives a headend: on real time into sockets, or on virtual time into a file.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, Result};
use ipdc_headend::{Config, Headend, SigningClock, Timestamp};
use ipdc_net::{CaptureWriter, Datagram, Interface, TransmitEvent, Transmitter};

use super::later_runs::LaterRuns;
use super::rival_watch::RivalWatch;
use super::signing_clock::SigningClockFile;
use crate::files::{InFile, transport_stream};
use crate::process::{self, Interruption};
use crate::terminal;

/// Where the datagrams go.
pub(super) enum Sink<'a> {
    Capture(&'a Path),
    Network(Interface),
}

impl Sink<'_> {
    pub(super) fn source_and_mtu(&self, ipv6: bool) -> Result<(IpAddr, usize)> {
        Ok(match self {
            Self::Capture(_) if ipv6 => (Ipv6Addr::LOCALHOST.into(), usize::MAX),
            Self::Capture(_) => (Ipv4Addr::LOCALHOST.into(), usize::MAX),
            Self::Network(interface) => (interface.address(ipv6)?, interface.mtu()),
        })
    }
}

/// How a live broadcast is made.
pub(super) struct Live<'a> {
    /// The settings before they were fitted to the link.
    pub(super) wanted: Config,
    pub(super) interface: &'a Interface,
    pub(super) hops: u8,
    pub(super) duration: Option<Duration>,
    pub(super) later_runs: Option<LaterRuns>,
    pub(super) signing_clock: Option<SigningClockFile>,
}

/// `on_refitted` is called whenever the headend has been fitted to the link anew.
pub(super) fn to_network(
    headend: Headend,
    Live { wanted, interface, hops, duration, mut later_runs, mut signing_clock }: Live<'_>,
    on_refitted: impl Fn(&Headend) -> Result<()>,
) -> Result<()> {
    // Without messages, it is there to send its init containers and signalling.
    let ends_with_messages = duration.is_none() && headend.on_air().next().is_some();
    let headend = Mutex::new(headend);
    let runtime = process::runtime()?;
    let outcome = runtime.block_on(async {
        let mut stop = std::pin::pin!(process::stop_signal(duration)?);
        let bootstrap = wanted.bootstrap.address;
        let output = wanted.link.as_ref().map(|link| link.output.to_string());
        let mut transmitter = Transmitter::open(wanted, interface, hops)?;
        let mut rival_watch = RivalWatch::new(interface);
        tracing::info!("sending on {interface}, bootstrap session {bootstrap}");
        if let Some(output) = output {
            tracing::info!("the transport stream goes to {output}");
        }

        let bar = terminal::progress(None);
        let (mut has_sent, mut has_warned) = (false, false);
        while !(ends_with_messages && Transmitter::lock(&headend).0.on_air().next().is_none()) {
            if later_runs.as_mut().is_some_and(|later_runs| later_runs.follow(&headend)) {
                rival_watch.renew();
            }
            rival_watch.update(&mut transmitter);
            if let Some(sent) = transmitter.send(&headend, || true).await {
                has_sent |= sent.datagrams > 0;
                bar.inc(sent.bytes as u64);
            }
            if let Some(file) = &mut signing_clock {
                let (headend, now) = Transmitter::lock(&headend);
                let clock =
                    headend.config().signer.as_ref().map(|each| SigningClock::of(each, now));
                drop(headend);
                if let Some(clock) = clock {
                    file.store(clock);
                }
            }
            while let Some(event) = transmitter.poll_event() {
                match event {
                    TransmitEvent::Down(error @ ipdc_net::Error::Io(_)) => return Err(error.into()),
                    TransmitEvent::Down(error) if !has_sent && !may_pass(&error) => {
                        return Err(error.into());
                    }
                    TransmitEvent::Down(error) => {
                        tracing::warn!("the broadcast is interrupted: {error}")
                    }
                    TransmitEvent::Up => tracing::info!("the broadcast is back"),
                    TransmitEvent::Refitted => {
                        if let Err(error) = on_refitted(&Transmitter::lock(&headend).0) {
                            tracing::warn!("{error:#}");
                        }
                    }
                    TransmitEvent::Rival(source) if !std::mem::replace(&mut has_warned, true) => {
                        tracing::warn!(
                            "another headend is sending on the same groups, from {source}"
                        );
                        later_runs.iter_mut().for_each(LaterRuns::note_rival);
                    }
                    _ => {}
                }
            }
            tokio::select! {
                () = &mut stop => break,
                () = transmitter.wait(&headend) => {}
            }
        }
        bar.finish_and_clear();
        tokio::select! {
            () = process::stop_signal(None)? => {}
            finished = transmitter.finish() => finished?,
        }
        warn_if_unsent(&Transmitter::lock(&headend).0);
        Ok(())
    });
    // A large message that is still being packed need not be waited for.
    runtime.shutdown_background();
    outcome
}

/// Whether a fault at the start is worth waiting out. Any other is a mistake in the machine's setup.
fn may_pass(error: &ipdc_net::Error) -> bool {
    matches!(error, ipdc_net::Error::NoCarrier { .. } | ipdc_net::Error::Output { .. })
}

pub(super) fn to_capture(
    mut headend: Headend,
    start: Timestamp,
    duration: Option<Duration>,
    path: &Path,
) -> Result<()> {
    let source = headend.config().source.context("a capture needs a source address")?;
    let output: Box<dyn Write> = if path == Path::new("-") {
        Box::new(io::stdout())
    } else {
        Box::new(File::create(path).in_file(path)?)
    };
    let bar = terminal::progress(duration.is_none().then(|| headend.load(start).bytes as u64));
    let mut capture = CaptureWriter::new(bar.wrap_write(BufWriter::new(output))).in_file(path)?;
    let interruption = Interruption::watch()?;

    let (mut now, mut datagram, mut count) = (start, Vec::new(), 0u64);
    while !interruption.has_come()
        && duration.map_or(!headend.has_sent_all(), |duration| now < start + duration)
    {
        datagram.clear();
        match headend.poll_transmit(now, &mut datagram) {
            Some(destination) => {
                capture.write(now, Datagram::new(source, destination, &datagram)).in_file(path)?;
                count += 1;
            }
            None => now = headend.poll_timeout().unwrap_or(Timestamp::MAX).max(now),
        }
    }
    capture.finish().in_file(path)?;
    bar.finish_and_clear();
    let length = now.since(start).min(duration.unwrap_or(Duration::MAX));
    tracing::info!(
        "wrote {count} packets, {:.3} s of air, to {}; nothing was sent",
        length.as_secs_f64(),
        path.display()
    );
    warn_if_unsent(&headend);
    Ok(())
}

pub(super) fn to_transport_stream(
    mut headend: Headend,
    start: Timestamp,
    duration: Option<Duration>,
    path: &Path,
) -> Result<()> {
    /// The most that is written before Ctrl-C is looked for.
    const STEP: Duration = Duration::from_secs(1);
    let link =
        headend.config().transport_stream()?.context("a transport stream needs its settings")?;
    let mut writer = transport_stream::Writer::create(path, &link, start)?;
    let interruption = Interruption::watch()?;

    let (mut now, mut datagram, end) =
        (start, Vec::new(), start + duration.unwrap_or(Duration::MAX));
    while !interruption.has_come() && now < end && (duration.is_some() || !headend.has_sent_all()) {
        datagram.clear();
        match headend.poll_transmit_with_priority(now, &mut datagram) {
            Some((group, priority)) => {
                writer.push(headend.config().source_on_air(group), (group, &datagram), priority)?
            }
            None => {
                now = headend.poll_timeout().unwrap_or(end).clamp(now, end.min(now + STEP));
                writer.advance(now)?;
            }
        }
    }
    warn_if_unsent(&headend);
    writer.finish()
}

fn warn_if_unsent(headend: &Headend) {
    // Signalling that is only repeated ahead of its time counts as unsent too, and is no loss.
    let is_unsent = |key| headend.rounds(key).is_none_or(|rounds| rounds.count == 0);
    if !headend.has_sent_all() && headend.on_air().any(|edition| is_unsent(edition.message.key)) {
        tracing::warn!("stopped before everything had gone out once");
    }
}
