use std::path::PathBuf;

use anyhow::Result;
use ipdc_server::Store;

use crate::files::InFile;
use crate::{process, terminal};

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// The SQLite store, on which no service may be running; it is not changed
    #[arg(value_name = "FILE")]
    from: PathBuf,
    /// An unused database, as postgres://USER@HOST/NAME
    #[arg(long, value_name = "URL", env = "IPDC_DATABASE", hide_env_values = true)]
    to: String,
}

pub(crate) fn run(Arguments { from, to }: &Arguments) -> Result<()> {
    // Opening it would make an empty one.
    from.metadata().in_file(from)?;
    if !to.starts_with("postgres") || !to.contains("://") {
        anyhow::bail!(crate::options::Usage("--to must begin with postgres://".to_owned()));
    }
    process::runtime()?.block_on(async {
        let (source, target) =
            (Store::open(&from.to_string_lossy()).await?, Store::open(to).await?);
        let copied = source.copy_to(&target).await;
        source.close().await;
        target.close().await;
        copied?
            .iter()
            .try_for_each(|(table, rows)| Ok(terminal::print(format_args!("{rows:>10}  {table}"))?))
    })
}
