mod later_runs;
mod message_options;
pub(super) mod publishing;
mod rival_watch;
mod signing_clock;
mod submit;
mod transmit;
use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use ipdc_headend::config::{Channel, Fec, Rtp, Service};
use ipdc_headend::{Config, Headend, NotificationType, Placement, Timestamp};
use ipdc_net::key_files;
use ipdc_net::message_files::Input;
use ipdc_wire::text::printable;
use ipdc_wire::units;
use later_runs::LaterRuns;
use message_options::MessageOptions;
use publishing::Planner;
use signing_clock::SigningClockFile;
use transmit::{Live, Sink};

use crate::files::send_state::SendState;
use crate::files::{self, InFile, transport_stream};
use crate::options::{LimitOptions, Network, Usage};
use crate::remote::Credentials;
use crate::terminal;

/// The service under which `--transport rtp` announces its stream when there is no configuration.
const RTP_SERVICE: &str = "urn:x-ipdc:service:rtp";

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    message: MessageOptions,

    /// How messages travel [default: flute, or as configured]
    #[arg(long, value_enum, ignore_case = true, help_heading = "Broadcast")]
    transport: Option<Transport>,
    /// Forward error correction on FLUTE: none, raptor, raptorq or reed-solomon [default: none]
    #[arg(long, value_name = "CODE", help_heading = "Broadcast")]
    fec: Option<Fec>,
    /// Repair symbols in each round, in percent of the source symbols [default: 25]
    #[arg(long, value_name = "PERCENT", value_parser = |text: &str| text.trim_end_matches('%').parse::<u16>(), help_heading = "Broadcast")]
    repair: Option<u16>,
    /// Bits a second, all headers included [default: 256k]
    #[arg(long, value_name = "RATE", value_parser = units::parse_bitrate, help_heading = "Broadcast")]
    bitrate: Option<u64>,
    /// Stop after this long [default: when every message is over; with --output, after one cycle]
    #[arg(long, value_parser = units::parse_duration, help_heading = "Broadcast")]
    duration: Option<Duration>,
    /// Channels, providers, services and init containers, in TOML
    #[arg(long, value_name = "FILE", help_heading = "Broadcast")]
    config: Option<PathBuf>,
    /// Write the channel's session description here
    #[arg(long, value_name = "FILE", help_heading = "Broadcast")]
    sdp_out: Option<PathBuf>,
    /// On RTP, share the timeline of the first audio or video stream of this session description
    #[arg(long, value_name = "SDP", conflicts_with = "output", help_heading = "Broadcast")]
    follow: Option<PathBuf>,
    /// Write a capture, or as FILE.ts a DVB-H transport stream, on virtual time instead of sending; - is a capture on standard output
    #[arg(long, value_name = "FILE.pcap", help_heading = "Broadcast")]
    output: Option<PathBuf>,
    /// Also feed a modulator with a DVB-H transport stream: udp://ADDRESS:PORT, rtp://ADDRESS:PORT, a file, a pipe or - [default: as configured, or not]
    #[arg(long, value_name = "OUTPUT", conflicts_with = "output", help_heading = "Broadcast")]
    link: Option<ipdc_link::Output>,
    /// When the capture begins [default: now]
    #[arg(long, value_name = "TIME", requires = "output", help_heading = "Broadcast")]
    start_at: Option<Timestamp>,
    /// Where IDs and versions are remembered [default: ~/.local/state/ipdc/sent.json]
    #[arg(long, value_name = "FILE", help_heading = "Broadcast")]
    state: Option<PathBuf>,

    /// Sign with this private key [default: the configuration's signing_key, or none]
    #[arg(long, value_name = "FILE", help_heading = "Signatures")]
    key: Option<PathBuf>,
    /// Its certificate, if handsets trust another key
    #[arg(long, value_name = "FILE", requires = "key", help_heading = "Signatures")]
    certificate: Option<PathBuf>,

    /// Publish through this service instead of broadcasting
    #[arg(long, value_name = "URL", value_parser = crate::options::url, help_heading = "Service", conflicts_with_all = [
        "transport", "fec", "repair", "bitrate", "duration", "config", "sdp_out", "follow", "output", "link", "state", "Network", "ttl", "key",
    ])]
    server: Option<ipdc_client::Url>,
    #[command(flatten)]
    credentials: Credentials,

    #[command(flatten)]
    network: Network,
    /// How many hops a datagram may travel [default: 1, which no router forwards]
    #[arg(long, value_name = "HOPS", default_value_t = 1, hide_default_value = true)]
    ttl: u8,
    #[command(flatten)]
    limits: LimitOptions,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Transport {
    Flute,
    Rtp,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    if let Some(server) = &arguments.server {
        return submit::run(
            &arguments.credentials.client(server)?,
            &arguments.message,
            arguments.limits.limits(),
        );
    }
    if arguments.credentials.has_typed_token() {
        bail!(Usage(
            "--token needs --server; without both, this would broadcast from here".to_owned()
        ));
    }
    let now = arguments.start_at.unwrap_or(ipdc_net::now().wall());
    let mut config = arguments.read_config()?;
    config.limits = arguments.limits.apply_to(config.limits);
    let inputs = arguments.message.load(config.limits, now)?;
    let (mut has_alerts, mut has_parts_apart) = (false, false);
    for (path, input) in &inputs {
        if arguments
            .output
            .iter()
            .chain(&arguments.sdp_out)
            .any(|output| files::is_same_file(output, path))
        {
            bail!(Usage(format!("{} is both an input and an output", path.display())));
        }
        match input {
            Input::Message(draft) => {
                has_parts_apart |= draft.placement.is_some_and(|each| each != Placement::Inline)
            }
            Input::Alert(..) | Input::Wrapped(..) => has_alerts = true,
            Input::Init(init) => config.set_init(init),
            _ => {}
        }
    }
    match arguments.output.as_deref() {
        Some(path) if transport_stream::has_extension(path) => {
            files::check_overwrite(path, "transport stream", ipdc_link::is_transport_stream)?
        }
        Some(path) if path != Path::new("-") => {
            files::check_overwrite(path, "capture", ipdc_net::is_capture)?
        }
        _ => {}
    }
    if let Some(path) = &arguments.sdp_out {
        files::check_overwrite(path, "session description", |start| start.starts_with(b"v="))?;
    }
    if has_alerts {
        ipdc_headend::cap::describe_filters(&mut config);
    }
    let channel = arguments.adapt(&mut config, has_parts_apart)?;
    let sink = match &arguments.output {
        Some(path) => Sink::Capture(path),
        None => Sink::Network(arguments.network.interface()?),
    };
    let (source, mtu) = sink.source_and_mtu(config.bootstrap.address.is_ipv6())?;
    let mut state = SendState::open(arguments.state.clone(), arguments.output.is_some())?;
    // A capture runs on its own time, which is not the key's.
    let mut signing_clock =
        state.path().filter(|_| arguments.output.is_none()).map(SigningClockFile::beside);
    if signing_clock.take_if(|_| config.signer.is_none()).is_some_and(|file| file.exists()) {
        tracing::warn!("earlier runs have signed, and without --key trusting handsets refuse this");
    }
    if let Some(file) = &signing_clock {
        config.signer = config.signer.map(|signer| file.resume(signer, now));
    }
    let headend = config
        .check_mtu(mtu)
        .and_then(|()| config.for_link(Some(source), mtu))
        .and_then(|fitted| Headend::new(fitted, now));
    let mut headend = match &arguments.config {
        Some(path) => headend.in_file(path)?,
        None => headend?,
    };

    if arguments.output.is_some() {
        state.continue_only_until(if arguments.state.is_some() { now } else { Timestamp::MIN });
    }
    let later_runs = state.path().map(|path| LaterRuns::new(path.to_owned()));
    let planner = Planner {
        state,
        now,
        force: arguments.message.force,
        is_drill: arguments.message.drill,
        channel: Some(channel.clone()),
        is_channel_chosen: arguments.message.channel.is_some() || arguments.transport.is_some(),
    };
    let lines = publish(planner, inputs, &mut headend)?;
    let write_sdp = |headend: &Headend| match arguments
        .sdp_out
        .as_ref()
        .zip(headend.session_description(Some(&channel)))
    {
        Some((path, description)) => files::replace(path, description.emit().as_bytes(), false),
        None => Ok(()),
    };
    write_sdp(&headend)?;
    let uses_stdout = match (&arguments.output, &config.link) {
        (Some(path), _) => path == Path::new("-"),
        (None, link) => {
            link.as_ref().is_some_and(|link| link.output == ipdc_link::Output::File("-".into()))
        }
    };
    for line in lines {
        if uses_stdout {
            tracing::info!("{line}")
        } else {
            // A reader that has seen enough is no reason to take an alert off the air.
            terminal::print(printable(&line)).ok();
        }
    }
    report_load(&mut headend, now);
    let (hops, duration) = (arguments.ttl, arguments.duration);
    match sink {
        Sink::Capture(path) if config.link.is_some() => {
            transmit::to_transport_stream(headend, now, duration, path)
        }
        Sink::Capture(path) => transmit::to_capture(headend, now, duration, path),
        Sink::Network(interface) => {
            headend.defer_packing();
            let live = Live {
                wanted: config,
                interface: &interface,
                hops,
                duration,
                later_runs,
                signing_clock,
            };
            transmit::to_network(headend, live, write_sdp)
        }
    }
}

/// Puts all inputs on the headend and stores that, or does neither. Returns a line on each. A CAP alert
/// among other inputs, or in a wrapper, is judged by itself, and its refusal is only a warning.
fn publish(
    mut planner: Planner,
    inputs: Vec<(PathBuf, Input)>,
    headend: &mut Headend,
) -> Result<Vec<String>> {
    let (now, mut lines) = (planner.now, Vec::new());
    let saved_at = now.min(ipdc_net::now().wall());
    let (mut published, mut refused) = (BTreeSet::new(), None);
    let are_several = inputs.len() > 1;
    for (path, input) in inputs {
        let is_dispensable = matches!(input, Input::Wrapped(..))
            || (are_several && matches!(input, Input::Alert(..)));
        let lines_before = lines.len();
        for (name, input) in publishing::unwrap(input, planner.force).in_file(&path)? {
            let refusal = match planner.plan(headend.config(), input) {
                Ok(steps) => {
                    // A later alert of a feed may only repeat what an earlier one has come to.
                    for step in steps.iter().filter(|step| {
                        published.insert(step.edition.message.key) || !step.is_repeat
                    }) {
                        headend.put(now, step.edition.clone()).in_file(&path)?;
                    }
                    lines.extend(
                        (!steps.is_empty())
                            .then(|| about(&path, &(name + &publishing::describe(&steps)))),
                    );
                    continue;
                }
                Err(refusal) => publishing::explain(&refusal),
            };
            if !is_dispensable {
                planner.state.save_early_ends(saved_at)?;
                return Err(refusal).in_file(&path);
            }
            tracing::warn!("{}", printable(&about(&path, &format!("{name}{refusal}"))));
        }
        if is_dispensable && lines.len() == lines_before {
            refused.get_or_insert(path);
        }
    }
    if let Some(path) = refused.filter(|_| lines.is_empty()) {
        planner.state.save_early_ends(saved_at)?;
        bail!("{}: none of its alerts can be sent", path.display());
    }
    planner.state.save(saved_at)?;
    Ok(lines)
}

/// A line on an input, which has no name if only options describe it.
fn about(path: &Path, text: &str) -> String {
    if path == Path::new(message_options::NO_FILE) {
        text.to_owned()
    } else {
        format!("{}: {text}", path.display())
    }
}

impl Arguments {
    /// The configuration, with the key that it or `--key` names.
    fn read_config(&self) -> Result<Config> {
        let settings =
            self.config.as_deref().map(files::read_settings).transpose()?.unwrap_or_default();
        let signer = match (&self.key, &self.config) {
            (Some(key), _) => Some(key_files::read_signer(key, self.certificate.as_deref())?),
            (None, Some(path)) => settings.signer().in_file(path)?,
            (None, None) => None,
        };
        let mut config = settings.headend;
        if let Some(signer) = &signer {
            tracing::info!("signing with the key {}", signer.id());
            if self
                .start_at
                .is_some_and(|start| start > ipdc_net::now().wall() + Duration::from_secs(60))
            {
                tracing::warn!(
                    "this capture signs a time that has not come. A handset that trusts the key and hears it refuses all true alerts until then"
                );
            }
            if let Err(error) = signer
                .check(NotificationType::EMERGENCY, self.start_at.unwrap_or(ipdc_net::now().wall()))
            {
                tracing::warn!("trusting handsets refuse this sender's signalling: {error}");
            }
        }
        config.signer = signer;
        Ok(config)
    }

    /// Applies the options to the configuration, and returns the name of the channel to use.
    fn adapt(&self, config: &mut Config, has_parts_apart: bool) -> Result<String> {
        if self.config.is_none() && self.transport == Some(Transport::Rtp) {
            let mut channel = Channel::default();
            (channel.name, channel.service) = ("rtp".to_owned(), Some(RTP_SERVICE.to_owned()));
            channel.rtp = Some(Rtp::new(([239, 255, 0, 2], 5004).into()));
            channel.flute = has_parts_apart.then(|| ([239, 255, 0, 2], 4002).into());
            config.channels.push(channel);
            config.services.push(Service::new(RTP_SERVICE, "Notifications on RTP"));
            tracing::info!(
                "the RTP stream is announced as a service: ipdc receive --service {RTP_SERVICE}"
            );
        }
        config.bitrate = self.bitrate.unwrap_or(config.bitrate);
        match (&self.output, &self.link) {
            (Some(path), _) if transport_stream::has_extension(path) => {
                _ = config.link.get_or_insert_default()
            }
            (Some(path), _)
                if transport_stream::address_of(path).is_ok_and(|each| each.is_some()) =>
            {
                bail!(Usage("--output writes a file; --link feeds a modulator".to_owned()))
            }
            (Some(path), _) => {
                if path.extension().is_some_and(|each| {
                    ["m2ts", "mts", "mpg", "mpeg", "trp"]
                        .iter()
                        .any(|name| each.eq_ignore_ascii_case(name))
                }) {
                    tracing::warn!(
                        "{} is written as pcap; a transport stream's name ends in .ts",
                        path.display()
                    );
                }
                config.link = None;
            }
            (None, Some(output)) => config.link.get_or_insert_default().output = output.clone(),
            (None, None) => {}
        }
        for channel in &mut config.channels {
            channel.fec = self.fec.unwrap_or(channel.fec);
            channel.repair_percent = self.repair.unwrap_or(channel.repair_percent);
        }
        config.bootstrap.address = self.network.bootstrap.unwrap_or(config.bootstrap.address);
        if self.network.ipv6 || config.bootstrap.address.is_ipv6() {
            config.use_ipv6();
        }

        let fits = |channel: &&mut Channel| {
            self.transport
                .is_none_or(|transport| channel.rtp.is_some() == (transport == Transport::Rtp))
                && self.message.channel.as_ref().is_none_or(|name| *name == channel.name)
        };
        let limits = config.limits;
        let names =
            config.channels.iter().map(|each| each.name.as_str()).collect::<Vec<_>>().join(", ");
        let channel = config.channels.iter_mut().find(fits);
        let channel = channel.with_context(|| {
            format!("--channel and --transport fit none of the channels: {names}")
        })?;
        if let Some(path) = &self.follow {
            let rtp = channel
                .rtp
                .as_mut()
                .ok_or_else(|| Usage("--follow needs --transport rtp".to_owned()))?;
            (rtp.follow, rtp.clock_rate) =
                followed_stream(path, &limits).map(|(address, rate)| (Some(address), rate))?;
        }
        Ok(channel.name.clone())
    }
}

/// Where the sender reports of a description's first audio or video stream are, and its clock rate.
fn followed_stream(
    path: &Path,
    limits: &ipdc_wire::Limits,
) -> Result<(SocketAddr, std::num::NonZeroU32)> {
    use ipdc_notify::sdp::{Media, SessionDescription};
    let bytes = files::read(path, limits)?;
    let description =
        files::parse(path, limits, |context| SessionDescription::parse(&bytes, context))?;
    let found = description.media.iter().find_map(|media| match media {
        Media::Rtp(stream) if stream.notification_clock().is_none() => {
            Some((stream.rtcp_group().address, stream.encoding.as_ref()?.1))
        }
        _ => None,
    });
    found.context("it has no audio or video stream with an a=rtpmap").in_file(path)
}

fn report_load(headend: &mut Headend, now: Timestamp) {
    let load = headend.load(now);
    let (cycle, bitrate) = (load.cycle.as_secs_f64(), headend.config().bitrate);
    if load.is_overfull {
        tracing::warn!(
            "the carousel is overfull: one cycle takes {cycle:.1} s at {bitrate} bit/s; a higher --bitrate shortens it"
        );
    } else {
        tracing::info!(
            "one cycle takes {cycle:.1} s, and uses {:.0}% of {bitrate} bit/s",
            100.0 * load.utilisation
        );
    }
}
