//! Drives a headend: on real time into sockets, or on virtual time into a capture.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use ipdc_headend::{Config, Headend, Timestamp};
use ipdc_net::{CaptureWriter, Datagram, Group, Interface, LinkEvent, LinkReceiver, LinkSender};

use crate::files::InFile;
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

/// `wanted` are the settings before they were fitted to the link. `on_reconfigured` is called
/// whenever the headend has been fitted anew.
pub(super) fn to_network(
    mut headend: Headend,
    wanted: &Config,
    interface: &Interface,
    hops: u8,
    duration: Option<Duration>,
    on_reconfigured: impl Fn(&Headend) -> Result<()>,
) -> Result<()> {
    process::runtime()?.block_on(async {
        let mut stop = std::pin::pin!(process::stop_signal(duration)?);
        let bootstrap = wanted.bootstrap.address;
        let mut link = LinkSender::open(interface, bootstrap.is_ipv6(), hops)?;
        let mut reports = LinkReceiver::new(interface.clone());
        let mut followed =
            wanted.channels.iter().filter_map(|channel| channel.rtp.as_ref()?.follow);
        followed.try_for_each(|address| reports.join(Group::new(address)))?;
        tracing::info!("sending on {interface}, bootstrap session {bootstrap}");

        // Without messages, it is there to send its init containers and signalling.
        let ends_with_messages = duration.is_none() && headend.on_air().next().is_some();
        let bar = terminal::progress(None);
        let mut has_sent = false;
        while !(ends_with_messages && headend.on_air().next().is_none()) {
            let reading = ipdc_net::now();
            if let Some(step) = headend.handle_clock(reading) {
                tracing::warn!("the clock has jumped from {:.0} to {:.0}", step.before, step.after);
            }
            let now = reading.wall();
            while let Some(event) = link.poll_event() {
                match event {
                    LinkEvent::Down(error) if !has_sent && !may_pass(&error) => {
                        return Err(error.into());
                    }
                    LinkEvent::Down(error) => {
                        tracing::warn!("the broadcast is interrupted: {error}");
                    }
                    LinkEvent::Up => tracing::info!("the broadcast is back"),
                    LinkEvent::Changed => {
                        let refitted = refit(&mut headend, wanted, &link, now);
                        if let Err(error) = refitted.and_then(|()| on_reconfigured(&headend)) {
                            tracing::warn!("{error:#}");
                        }
                    }
                    _ => {}
                }
            }
            match link.send_all(|buffer| headend.poll_transmit(now, buffer)).await {
                Some(sent) => {
                    has_sent |= sent.datagrams > 0;
                    bar.inc(sent.bytes as u64);
                }
                // Nothing is polled during an outage, so this has to end the messages that are over.
                None => _ = headend.load(now),
            }
            let deadline = headend.poll_timeout();
            let follow = |_, datagram: Datagram<'_>| {
                let reading = ipdc_net::now();
                headend.handle_clock(reading);
                if let Err(error) = headend.handle_datagram(reading.wall(), datagram) {
                    tracing::debug!("{}: {error}", datagram.destination);
                }
            };
            tokio::select! {
                () = &mut stop => break,
                // Its link is the sender's, whose outages are told above.
                _ = reports.receive_from(follow) => {}
                () = link.wait(deadline) => {}
            }
        }
        bar.finish_and_clear();
        warn_if_unsent(&headend);
        Ok(())
    })
}

/// Whether a fault at the start is worth waiting out. Any other is a mistake in the machine's setup.
fn may_pass(error: &ipdc_net::Error) -> bool {
    matches!(error, ipdc_net::Error::NoCarrier { .. })
}

fn refit(headend: &mut Headend, wanted: &Config, link: &LinkSender, now: Timestamp) -> Result<()> {
    let (source, mtu) = (link.source().ip(), link.mtu());
    tracing::info!("now sending from {source}, with an MTU of {mtu}");
    let fitted = wanted.for_link(Some(source), mtu)?;
    if fitted != *headend.config() {
        headend.reconfigure(now, fitted)?;
    }
    Ok(())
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

fn warn_if_unsent(headend: &Headend) {
    if !headend.has_sent_all() {
        tracing::warn!("stopped before everything had gone out once");
    }
}
