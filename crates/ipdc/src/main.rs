//! The `ipdc` command: arguments and printing. The work is done by the other crates.

mod commands;
mod files;
mod options;
mod terminal;
mod views;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use commands::{demo, extract, inspect, receive, rig, send};

/// DVB-H IP Datacast notifications (ETSI TS 102 832): send, receive, inspect and test
#[derive(Debug, Parser)]
#[command(version, max_term_width = 100)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Log more
    #[arg(short, long, global = true, help_heading = "Logging")]
    verbose: bool,
    /// Log only errors
    #[arg(short, long, global = true, conflicts_with = "verbose", help_heading = "Logging")]
    quiet: bool,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Show an alert's whole life, from a headend to a handset over loopback multicast
    Demo(demo::Arguments),
    /// Broadcast files as notifications
    Send(Box<send::Arguments>),
    /// Follow the bootstrap session and print what happens to each notification
    Receive(Box<receive::Arguments>),
    /// Explain a capture, descriptor, FDT, container, init container, ESG or SDP file
    Inspect(inspect::Arguments),
    /// Recover every FLUTE object in a capture
    Extract(extract::Arguments),
    /// Measure how alerts reach many handsets on a bad channel
    Rig(Box<rig::Arguments>),
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    terminal::start_logging(arguments.verbose, arguments.quiet);
    let outcome = match arguments.command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Send(arguments) => send::run(&arguments),
        Command::Receive(arguments) => receive::run(&arguments),
        Command::Inspect(arguments) => inspect::run(&arguments),
        Command::Extract(arguments) => extract::run(&arguments),
        Command::Rig(arguments) => rig::run(&arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if terminal::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => match error.downcast_ref::<options::Usage>() {
            Some(usage) => {
                Arguments::command().error(clap::error::ErrorKind::ArgumentConflict, usage).exit()
            }
            None => {
                tracing::error!("{error:#}");
                ExitCode::FAILURE
            }
        },
    }
}
