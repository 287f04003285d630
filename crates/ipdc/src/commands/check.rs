use std::path::PathBuf;

use anyhow::Result;
use ipdc_wire::text::printable;

use crate::files::{self, InFile};
use crate::terminal;

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// The configuration of `serve` or `send`
    #[arg(value_name = "FILE", required_unless_present = "config")]
    file: Option<PathBuf>,
    /// The same, spelt as those commands spell it
    #[arg(long, value_name = "FILE", conflicts_with = "file")]
    config: Option<PathBuf>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    for path in arguments.file.iter().chain(&arguments.config) {
        let settings = files::read_settings(path)?;
        settings.check().in_file(path)?;
        let names: Vec<_> =
            settings.headend.channels.iter().map(|channel| channel.name.as_str()).collect();
        terminal::print(printable(&format!(
            "{}: valid; channels: {}",
            path.display(),
            names.join(", ")
        )))?;
    }
    Ok(())
}
