use std::fs;
use std::hash::BuildHasher;
use std::io::ErrorKind;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::Result;
use ipdc_flute::{Event, Object, Packet, Receiver};
use ipdc_wire::text::printable;
use serde_json::json;

use crate::files::{self, InFile, names};
use crate::options::{LimitOptions, Listening};
use crate::{terminal, views};

/// How many different faults of each kind are told.
const MAX_WARNINGS: usize = 64;

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// A pcap, pcapng or transport stream file; - is standard input, and udp://ADDRESS:PORT a live transport stream
    capture: PathBuf,
    /// The folder to write to. No file in it is overwritten: another content gets another name
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Print one JSON object for each file
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    listening: Listening,
    #[command(flatten)]
    limits: LimitOptions,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let input = arguments.listening.open(&arguments.capture)?;
    fs::create_dir_all(&arguments.out).in_file(&arguments.out)?;
    let mut receiver = Receiver::new(arguments.limits.limits()).accept_expired_fdts();
    let (mut recovered, mut departures) = (0u64, Vec::new());
    let mut refused_fdts = Vec::new();
    files::capture::replay(&arguments.capture, input, |time, datagram| {
        // Any port may carry FLUTE, so most of what is refused here is just other traffic.
        if let Err(error) = receiver.handle_datagram(time, datagram) {
            tracing::debug!("{time}: a datagram to {}: {error}", datagram.destination);
            let is_fdt =
                Packet::parse(datagram.payload).is_ok_and(|each| each.fdt_instance().is_some());
            if is_fdt && refused_fdts.len() < MAX_WARNINGS && !refused_fdts.contains(&error) {
                tracing::warn!("an FDT packet to {} is dropped: {error}", datagram.destination);
                refused_fdts.push(error);
            }
        }
        while let Some(event) = receiver.poll_event() {
            match event {
                Event::Received(object) => {
                    report(&object, &save(&arguments.out, &object)?, arguments.json)?;
                    recovered += 1;
                }
                Event::Failed(failure) => tracing::warn!("{failure}"),
                Event::Crowded(limit) => tracing::warn!("{limit}; the oldest give way"),
                Event::Departure(session, departure)
                    if departures.len() < MAX_WARNINGS && !departures.contains(&departure) =>
                {
                    tracing::warn!("{session}: {departure}");
                    departures.push(departure);
                }
                _ => {}
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;

    let incomplete = warn_of_unfinished(&receiver);
    tracing::info!("objects recovered: {recovered}; incomplete: {incomplete}");
    Ok(())
}

/// Says of each object that has not been recovered why, and returns how many there are.
fn warn_of_unfinished(receiver: &Receiver) -> usize {
    let mut unfinished: Vec<_> = receiver.unfinished().chain(receiver.unannounced()).collect();
    unfinished.sort_by_key(|each| (each.session, each.toi));
    for each in &unfinished {
        tracing::warn!("{each}");
    }
    unfinished.len()
}

fn report(object: &Object, path: &Path, json: bool) -> std::io::Result<()> {
    let (session, path) = (object.session(), path.to_string_lossy());
    if !json {
        return terminal::print(format_args!(
            "{}  {} bytes",
            printable(&path),
            object.data().len()
        ));
    }
    terminal::print(views::json_line(&json!({
        "path": path,
        "size": object.data().len(),
        "location": object.location(),
        "content_type": object.content_type(),
        "source": session.source,
        "destination": session.destination,
        "tsi": session.tsi.0,
        "toi": object.toi().0.to_string(),
    })))
}

/// Writes an object below `folder`, through no link and over no other file.
fn save(folder: &Path, object: &Object) -> Result<PathBuf> {
    let relative = names::relative_path(object.location());
    let mut path = folder.to_owned();
    for name in relative.parent().into_iter().flatten() {
        path.push(name);
        while fs::symlink_metadata(&path).is_ok_and(|found| !found.is_dir()) {
            path.add_extension("d");
        }
        match fs::create_dir(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            created => created.in_file(&path)?,
        }
    }
    let (name, data) = (path.join(relative.file_name().unwrap_or_default()), object.data());
    let mut path = name.clone();
    for attempt in 0u32.. {
        match fs::symlink_metadata(&path) {
            Err(_) => return files::replace(&path, data, false).map(|()| path),
            Ok(found)
                if found.is_file()
                    && found.len() == data.len() as u64
                    && fs::read(&path).is_ok_and(|held| held == *data) =>
            {
                break;
            }
            // By content, so that the thousandth version of a file is found as fast as the second.
            Ok(_) => {
                let digest =
                    foldhash::quality::FixedState::default().hash_one((data, attempt)) as u32;
                let extension = name
                    .extension()
                    .map_or(String::new(), |each| format!(".{}", each.to_string_lossy()));
                path = name.with_extension(format!("{digest:08x}{extension}"));
            }
        }
    }
    Ok(path)
}
