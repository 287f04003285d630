//! Standard output and standard error.

use std::fmt::{self, Display};
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use ipdc_wire::text::printable;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::FmtContext;
use tracing_subscriber::fmt::format::{FormatEvent, FormatFields, Writer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

/// Prints a line of results. Unlike `println!` it returns the error of a closed pipe.
pub(crate) fn print(line: impl Display) -> io::Result<()> {
    writeln!(io::stdout().lock(), "{line}")
}

pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let is_closed = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
    error.chain().any(|cause| match cause.downcast_ref() {
        Some(ipdc_net::Error::Io(error)) => is_closed(error),
        _ => cause.downcast_ref().is_some_and(is_closed),
    })
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LogStyle {
    Plain,
    Timed,
    Json,
}

pub(crate) fn start_logging(verbose: bool, quiet: bool, style: LogStyle) {
    let level = if verbose {
        Level::DEBUG
    } else if quiet {
        Level::ERROR
    } else {
        Level::INFO
    };
    let layer = tracing_subscriber::fmt::layer()
        .log_internal_errors(false)
        .with_ansi(false)
        .with_writer(io::stderr);
    let layer = match style {
        LogStyle::Json => layer.json().flatten_event(true).boxed(),
        _ => layer.event_format(Plain { is_timed: style == LogStyle::Timed }).boxed(),
    };
    tracing_subscriber::registry()
        .with(layer)
        .with(Targets::new().with_target("ipdc", level))
        .init();
}

/// A message on a line of its own, in which nothing from the air or a file can steer the terminal.
struct Plain {
    is_timed: bool,
}

impl<S, N> FormatEvent<S, N> for Plain
where
    S: tracing::Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &tracing::Event<'_>,
    ) -> fmt::Result {
        let mut message = String::new();
        context.format_fields(Writer::new(&mut message), event)?;
        let label = match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        };
        if self.is_timed {
            write!(out, "{}  ", ipdc_net::now().wall())?;
        }
        writeln!(out, "{label}{}", printable(&message))
    }
}

/// A bar on standard error, if that is a terminal. Without a length it only counts.
pub(crate) fn progress(bytes: Option<u64>) -> ProgressBar {
    let template = match bytes {
        Some(_) => "{wide_bar} {bytes}/{total_bytes}, {eta} left",
        None => "{spinner} {bytes} in {elapsed}",
    };
    let style = ProgressStyle::with_template(template).expect("both templates are well-formed");
    bytes
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear)
}

/// A bar that counts to 1,000.
pub(crate) fn share_done() -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left")
        .expect("the template is well-formed");
    ProgressBar::new(1000).with_style(style).with_finish(ProgressFinish::AndClear)
}
