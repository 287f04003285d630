use std::path::PathBuf;

use anyhow::Result;
use clap_complete::Shell;

use crate::files::InFile;
use crate::terminal;

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    what: What,
}

#[derive(Debug, clap::Subcommand)]
enum What {
    /// Print a shell's completions
    Completions {
        /// The shell
        shell: Shell,
    },
    /// Write a man page for each command
    Man {
        /// The folder
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
}

pub(crate) fn run(arguments: &Arguments, mut command: clap::Command) -> Result<()> {
    match &arguments.what {
        What::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut command, "ipdc", &mut script);
            Ok(terminal::print(String::from_utf8(script)?.trim_end())?)
        }
        What::Man { out } => std::fs::create_dir_all(out)
            .and_then(|()| clap_mangen::generate_to(command, out))
            .in_file(out),
    }
}
