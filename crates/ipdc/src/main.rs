//! The `ipdc` command: arguments and printing. The work is done by the other crates.

mod commands;
mod files;
mod options;
mod process;
#[cfg(test)]
mod release_tests;
mod remote;
mod terminal;
mod views;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use commands::{
    aoi, check, demo, encapsulate, extract, generate, inspect, key, manage, migrate, monitor,
    operator, receive, rig, send, serve, token, wakeup,
};
use ipdc_headend::Action;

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
    /// Log one JSON object a line
    #[arg(long, global = true, help_heading = "Logging")]
    log_json: bool,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Show an alert's whole life, from a headend to a handset over loopback multicast
    Demo(demo::Arguments),
    /// Broadcast files as notifications
    Send(Box<send::Arguments>),
    /// Follow the bootstrap session and print what happens to each notification
    Receive(Box<receive::Arguments>),
    /// Explain a capture, transport stream, descriptor, FDT, container, init container, ESG, SDP, CAP or key file
    Inspect(inspect::Arguments),
    /// Recover every FLUTE object in a capture or a transport stream
    Extract(extract::Arguments),
    /// Put multicast groups or a capture into a DVB-H transport stream
    Encapsulate(encapsulate::Arguments),
    /// Measure how alerts reach many handsets on a bad channel
    Rig(Box<rig::Arguments>),
    /// Run the service: store, API, console, broadcast, polling and push
    Serve(serve::Arguments),
    /// Hold what is heard on air against what a service says, and report to it
    Monitor(Box<monitor::Arguments>),
    /// Check configurations and message files
    Check(check::Arguments),
    /// Make, list and revoke the service's tokens
    Token(token::Arguments),
    /// Make and certify the keys that sign alerts
    Key(key::Arguments),
    /// List a service's messages
    List(manage::ListArguments),
    /// Launch a service's message that was fetched or cancelled
    Launch(manage::Arguments),
    /// Cancel a service's message
    Cancel(manage::Arguments),
    /// Remove a service's message from the handsets
    Remove(manage::Arguments),
    /// Run a wake-up server, which is also AOI's auxiliary server, in an operator's network
    Wakeup(wakeup::Arguments),
    /// Say which wake-up server serves which mobile network
    Operator(operator::Arguments),
    /// List, block and deregister AOI server applications, and read clients' statistics
    Aoi(aoi::Arguments),
    /// Copy a service's SQLite store to PostgreSQL, whole
    Migrate(migrate::Arguments),
    /// Write man pages or shell completions
    Generate(generate::Arguments),
}

fn main() -> ExitCode {
    let matches = Arguments::command().get_matches();
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let style = match arguments.command {
        _ if arguments.log_json => terminal::LogStyle::Json,
        Command::Serve(_) | Command::Wakeup(_) => terminal::LogStyle::Timed,
        _ => terminal::LogStyle::Plain,
    };
    // A demo tells its own story.
    let is_quiet =
        arguments.quiet || (matches!(arguments.command, Command::Demo(_)) && !arguments.verbose);
    terminal::start_logging(arguments.verbose, is_quiet, style);
    let outcome = match arguments.command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Send(arguments) => send::run(&arguments),
        Command::Receive(arguments) => receive::run(&arguments),
        Command::Inspect(arguments) => inspect::run(&arguments),
        Command::Extract(arguments) => extract::run(&arguments),
        Command::Encapsulate(arguments) => encapsulate::run(&arguments),
        Command::Rig(arguments) => rig::run(&arguments),
        Command::Serve(arguments) => serve::run(&arguments),
        Command::Monitor(arguments) => monitor::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Token(arguments) => token::run(&arguments),
        Command::Key(arguments) => key::run(&arguments),
        Command::List(arguments) => manage::list(&arguments),
        Command::Launch(arguments) => manage::act(&arguments, Action::Launch),
        Command::Cancel(arguments) => manage::act(&arguments, Action::Cancel),
        Command::Remove(arguments) => manage::act(&arguments, Action::Remove),
        Command::Wakeup(arguments) => wakeup::run(&arguments),
        Command::Operator(arguments) => operator::run(&arguments),
        Command::Aoi(arguments) => aoi::run(&arguments),
        Command::Migrate(arguments) => migrate::run(&arguments),
        Command::Generate(arguments) => generate::run(&arguments, Arguments::command()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if terminal::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => match error.downcast_ref::<options::Usage>() {
            Some(usage) => {
                let mut all = Arguments::command();
                all.build();
                let command = matches.subcommand_name().and_then(|name| all.find_subcommand(name));
                command
                    .unwrap_or(&all)
                    .clone()
                    .error(clap::error::ErrorKind::ArgumentConflict, usage)
                    .exit()
            }
            None => {
                tracing::error!("{error:#}");
                ExitCode::FAILURE
            }
        },
    }
}
