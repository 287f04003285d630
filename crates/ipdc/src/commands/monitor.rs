use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use ipdc_client::{TransportStreamInput, Url};
use ipdc_receiver::{Config, bootstrap};
use ipdc_server::{Monitor, MonitorEvent};
use ipdc_wire::text::printable;
use ipdc_wire::units;
use serde_json::json;

use crate::files::{InFile, transport_stream};
use crate::options::{LimitOptions, Network, Sources, Trust};
use crate::remote::Credentials;
use crate::{process, terminal, views};

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// The service whose broadcast it checks, and to which it reports
    #[arg(long, value_name = "URL", value_parser = crate::options::url, help_heading = "Service")]
    server: Url,
    /// What the console calls it [default: the host's name]
    #[arg(long, help_heading = "Service")]
    name: Option<String>,
    #[command(flatten)]
    credentials: Credentials,
    /// Listen to a transport stream instead of the groups: udp://ADDRESS:PORT, - for standard input, a pipe, or a file as it grows
    #[arg(long, value_name = "STREAM", help_heading = "Sources")]
    input: Option<PathBuf>,
    #[command(flatten)]
    sources: Sources,

    /// How late a message or a packet may be, beyond what the carousel explains
    #[arg(long, default_value = "5s", value_parser = units::parse_duration, help_heading = "Output")]
    grace: Duration,
    /// Serve metrics for Prometheus here, such as 127.0.0.1:9464 [default: nowhere]
    #[arg(long, value_name = "ADDRESS:PORT", help_heading = "Output")]
    metrics: Option<SocketAddr>,
    /// Stop after this long, with status 0 if all was heard and 1 if not [default: at Ctrl-C]
    #[arg(long, value_parser = units::parse_duration, help_heading = "Output")]
    duration: Option<Duration>,
    /// Print one JSON object a line
    #[arg(long, help_heading = "Output")]
    json: bool,

    #[command(flatten)]
    trust: Trust,
    #[command(flatten)]
    network: Network,
    #[command(flatten)]
    limits: LimitOptions,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    process::runtime()?.block_on(async {
        let mut stop = std::pin::pin!(process::stop_signal(arguments.duration)?);
        let mut monitor = start(arguments).await?;
        // A reader that has seen enough is no reason to stop reporting to the service.
        let tell = |event: MonitorEvent| drop(terminal::print(line(&event, arguments.json)));
        loop {
            tokio::select! {
                () = &mut stop => break,
                event = monitor.next() => match event {
                    Some(event) => tell(event),
                    None => bail!("the monitor's task has ended"),
                },
            }
        }
        if !monitor.stop(tell).await && arguments.duration.is_some() {
            bail!("not all was heard as the service says");
        }
        Ok(())
    })
}

async fn start(arguments: &Arguments) -> Result<Monitor> {
    let Arguments { network, sources, .. } = arguments;
    let (limits, interface) = (arguments.limits.limits(), network.interface()?);
    let well_known = if network.ipv6 { bootstrap::IPV6 } else { bootstrap::IPV4 };
    let config = Config::new().limits(limits).bootstrap([network.bootstrap.unwrap_or(well_known)]);
    // Its own clock may be wrong, and a recording shows up against the service.
    let config = config.max_age(Duration::from_secs(100 * 365 * 86_400));
    let host = || rustix::system::uname().nodename().to_string_lossy().into_owned();
    let name = arguments.name.clone().unwrap_or_else(host);
    let place =
        arguments.input.as_ref().map_or(interface.to_string(), |path| path.display().to_string());
    tracing::info!("listening on {place}, as {}", printable(&name));

    let mut builder = Monitor::builder(arguments.credentials.client(&arguments.server)?, name)
        .config(arguments.trust.apply_to(sources.add_sessions(config, &limits)?)?)
        .interface(interface.clone())
        .grace(arguments.grace);
    if let Some(path) = &arguments.input {
        builder = builder.transport_stream(match transport_stream::address_of(path)? {
            Some(address) => TransportStreamInput::listen(address, interface)?,
            None => TransportStreamInput::read(path).in_file(path)?,
        });
    }
    if let Some(id) = sources.provider {
        builder = builder.provider(id);
    }
    for id in &sources.service {
        builder = builder.service(id);
    }
    if let Some(address) = arguments.metrics {
        builder = builder.metrics(address);
    }
    Ok(builder.start().await?)
}

fn line(event: &MonitorEvent, is_json: bool) -> String {
    let (name, fields, text) = match event {
        MonitorEvent::Heard { key, version, delay, .. } => {
            let seconds = delay.map(|delay| delay.as_millis() as f64 / 1e3);
            let fields = json!({ "type": key.notification_type.0, "id": key.id.0, "version": version, "seconds": seconds });
            let after =
                seconds.map(|seconds| format!("  after {seconds:.3} s")).unwrap_or_default();
            ("heard", fields, format!("{key} v{version}{after}"))
        }
        MonitorEvent::Raised(fault) | MonitorEvent::Cleared(fault) => {
            let name = if matches!(event, MonitorEvent::Raised(_)) { "fault" } else { "cleared" };
            let subject =
                fault.message.as_ref().map(|message| format!(" {message}")).unwrap_or_default();
            (name, json!(fault), format!("{}{subject}: {}", fault.kind.name(), fault.detail))
        }
        other => ("other", json!({}), format!("{other:?}")),
    };
    let time = format!("{:.3}", ipdc_net::now().wall());
    match is_json {
        true => views::json_line(&views::merged(
            json!({ "time": time, "event": name }),
            views::pruned(fields),
        )),
        false => format!("{time}  {name:<7}  {}", printable(&text)),
    }
}
