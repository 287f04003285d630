mod alerts;
mod capture;
mod documents;
mod flute_session;
mod kind;
mod rtp_stream;
mod signatures;

use std::io::{Cursor, Read};
use std::path::PathBuf;

use anyhow::Result;
use ipdc_net::CaptureReader;
use ipdc_wire::{FormatError, ParseContext};
use kind::Kind;
use serde_json::json;

use crate::files::{self, InFile};
use crate::options::LimitOptions;
use crate::{terminal, views};

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// The file; - is standard input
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
    limits: LimitOptions,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let (path, limits) = (&arguments.file, arguments.limits.limits());
    let trusted = arguments.trust.iter().map(|each| ipdc_net::key_files::read_public_key(each));
    let trusted = trusted.collect::<Result<Vec<_>, _>>()?;
    let (mut input, length) = files::capture::open(path)?;
    let mut bytes = Vec::new();
    input.by_ref().take(4).read_to_end(&mut bytes).in_file(path)?;
    let report = if CaptureReader::recognises(&bytes) && arguments.kind.is_none() {
        capture::explain(
            path,
            (Box::new(Cursor::new(bytes).chain(input)), length),
            limits,
            trusted,
        )?
    } else {
        input.take(limits.object_size as u64).read_to_end(&mut bytes).in_file(path)?;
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
