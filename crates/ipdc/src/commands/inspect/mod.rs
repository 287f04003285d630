mod alerts;
mod capture;
mod documents;
mod flute_session;
mod kind;
mod rtp_stream;
mod signatures;
mod summary;
mod transport_stream;

use std::io::Read;
use std::path::PathBuf;

use anyhow::Result;
use ipdc_wire::{FormatError, ParseContext};
use kind::Kind;
use serde_json::json;

use crate::files::InFile;
use crate::options::{LimitOptions, Listening};
use crate::{terminal, views};

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// The file; - is standard input, and udp://ADDRESS:PORT a live transport stream
    file: PathBuf,
    /// What it is [default: told by its content]
    #[arg(long = "as", value_enum, value_name = "KIND", ignore_case = true)]
    kind: Option<Kind>,
    /// Check signatures against this public key; may be repeated
    #[arg(long, value_name = "FILE")]
    trust: Vec<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    listening: Listening,
    #[command(flatten)]
    limits: LimitOptions,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let (path, limits) = (&arguments.file, arguments.limits.limits());
    let trusted = arguments.trust.iter().map(|each| ipdc_net::key_files::read_public_key(each));
    let trusted = trusted.collect::<Result<Vec<_>, _>>()?;
    let input = arguments.listening.open(path)?;
    let report = if input.format.is_some() && arguments.kind.is_none() {
        let mut report = capture::explain(path, input, limits, trusted)?;
        if !arguments.json {
            transport_stream::shorten_bursts(&mut report);
        }
        report
    } else {
        let mut bytes = Vec::new();
        input
            .bytes
            .take((limits.object_size as u64).saturating_add(1))
            .read_to_end(&mut bytes)
            .in_file(path)?;
        if bytes.len() > limits.object_size {
            return Err(FormatError::over_limit("file", "object_size", limits.object_size))
                .in_file(path);
        }
        let context = &mut ParseContext::new(limits);
        let report = documents::explain_file(
            bytes.into(),
            arguments.kind,
            ipdc_net::now().wall(),
            context,
            &trusted,
        )
        .in_file(path)?;
        views::merged(
            report,
            json!({ "departures": context.departures().iter().map(views::departure).collect::<Vec<_>>() }),
        )
    };
    let report = views::merged(json!({ "file": path.to_string_lossy() }), report);
    Ok(terminal::print(if arguments.json {
        views::json_line(&report)
    } else {
        views::outline(&report).join("\n")
    })?)
}
