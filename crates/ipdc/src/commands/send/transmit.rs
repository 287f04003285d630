//! Drives a headend: on real time into sockets, or on virtual time into a capture.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use ipdc_headend::{Headend, Timestamp};
use ipdc_net::{CaptureWriter, Datagram, Group, Interface, MulticastReceiver, MulticastSender};

use crate::files::InFile;
use crate::process::{self, Interruption};
use crate::terminal;

pub(super) fn to_network(
    mut headend: Headend,
    interface: &Interface,
    hops: u8,
    duration: Option<Duration>,
) -> Result<()> {
    process::runtime()?.block_on(async {
        let mut stop = std::pin::pin!(process::stop_signal(duration)?);
        let bootstrap = headend.config().bootstrap.address;
        let mut socket = MulticastSender::open(interface, bootstrap.is_ipv6(), hops)?;
        let mut reports = MulticastReceiver::new(interface.clone());
        let mut followed =
            headend.config().channels.iter().filter_map(|channel| channel.rtp.as_ref()?.follow);
        followed.try_for_each(|address| reports.join(Group::new(address)))?;
        tracing::info!("sending on {interface}, bootstrap session {bootstrap}");

        // Without messages, it is there to send its init containers and signalling.
        let ends_with_messages = duration.is_none() && headend.on_air().next().is_some();
        let bar = terminal::progress(None);
        while !(ends_with_messages && headend.on_air().next().is_none()) {
            let now = ipdc_net::now().wall();
            let sent = socket.send_all(|buffer| headend.poll_transmit(now, buffer)).await?;
            bar.inc(sent.bytes as u64);
            let deadline = headend.poll_timeout();
            let follow = |datagram: Datagram<'_>| {
                if let Err(error) = headend.handle_datagram(ipdc_net::now().wall(), datagram) {
                    tracing::debug!("{}: {error}", datagram.destination);
                }
            };
            tokio::select! {
                () = &mut stop => break,
                received = reports.receive(follow) => received?,
                () = ipdc_net::sleep_until(deadline) => {}
            }
        }
        bar.finish_and_clear();
        warn_if_unsent(&headend);
        Ok(())
    })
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
