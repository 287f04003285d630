mod interaction;
mod output;

use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow};
use ipdc_client::{Client, Smartcard, TransportStreamInput, Url};
use ipdc_receiver::bootstrap::{self, ProviderId};
use ipdc_receiver::cap::{Geocode, Locale};
use ipdc_receiver::geo::{Point, Position};
use ipdc_receiver::{
    Config, Discovery, EventKind, FilterMode, FilterRule, MediaType, NotificationType, Receiver,
    Snapshot,
};
use ipdc_wire::units;
pub(crate) use output::Output;

use crate::files::capture::{Format, Input, Replayed};
use crate::files::pipe::Pipe;
use crate::files::state::StateFile;
use crate::files::{self, InFile, transport_stream};
use crate::options::{LimitOptions, Network, Sources, Trust};
use crate::process;

/// How long `--list-services` waits for a guide, and then for more of it.
const GUIDE_TIMEOUT: Duration = Duration::from_secs(10);
const GUIDE_SETTLED: Duration = Duration::from_millis(1500);

/// How long events are still waited for when a pipe has ended.
const LAST_EVENTS_TIMEOUT: Duration = Duration::from_millis(200);

/// The least time between two writes of `--state`, and the longest after a write has failed.
const SAVE_INTERVAL: Duration = Duration::from_millis(100);
const SAVE_RETRY: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// Read a pcap, pcapng or transport stream file on its own clock, instead of the groups; - is standard input, and udp://ADDRESS:PORT a live transport stream
    #[arg(long, value_name = "CAPTURE", help_heading = "Sources")]
    input: Option<PathBuf>,
    #[command(flatten)]
    sources: Sources,

    /// Take only this notification type, given by its number or by its payloads' media type
    #[arg(long = "type", value_name = "N", value_delimiter = ',', value_parser = Subscription::parse, help_heading = "Filters")]
    subscriptions: Vec<Subscription>,
    /// Drop messages that have other values for this filter: 1=7,8, or by name, region=north
    #[arg(long, value_name = "ID=VALUE[,VALUE]", help_heading = "Filters")]
    filter: Vec<FilterRule>,
    /// Whether all filters must match, or any
    #[arg(long, value_name = "all|any", default_value = "all", help_heading = "Filters")]
    filter_mode: FilterMode,

    /// Show only the CAP alerts whose area has this point: --position=46.2,-7.35
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true, help_heading = "Alerts")]
    position: Option<Point>,
    /// How far off that position may be, such as 50 or 2km [default: 0]
    #[arg(long, value_name = "METRES", requires = "position", value_parser = metres, help_heading = "Alerts")]
    accuracy: Option<u32>,
    /// The code of a place that the handset is in, for areas without geometry: SAME=006037
    #[arg(long, value_name = "NAME=VALUE", help_heading = "Alerts")]
    geocode: Vec<Geocode>,
    /// The languages to show alerts in, the preferred one first [default: each alert's first]
    #[arg(long, value_name = "TAG[,TAG]", value_delimiter = ',', help_heading = "Alerts")]
    language: Vec<String>,
    /// Show a large alert from its brief, and update it when it is whole
    #[arg(long, help_heading = "Alerts")]
    early: bool,
    /// Also show drills
    #[arg(long, help_heading = "Alerts")]
    drills: bool,

    /// Print the ESG's services instead of events
    #[arg(long, help_heading = "Output")]
    list_services: bool,
    /// Save payloads and media objects in this folder
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    out: Option<PathBuf>,
    /// Keep what is held in this file, and go on from it, so that a restart sounds nothing twice
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    state: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Stop after this long [default: at Ctrl-C, or at the end of the capture]
    #[arg(long, value_parser = units::parse_duration, help_heading = "Output")]
    duration: Option<Duration>,
    /// Post smartcard messages to this Smart Card Web Server [default: discard them]
    #[arg(long, value_name = "URL", value_parser = crate::options::url, help_heading = "Output")]
    scws: Option<Url>,

    #[command(flatten)]
    trust: Trust,
    #[command(flatten)]
    interaction: interaction::InteractionOptions,
    #[command(flatten)]
    network: Network,
    #[command(flatten)]
    limits: LimitOptions,
}

#[derive(Debug, Clone)]
enum Subscription {
    Number(NotificationType),
    Media(MediaType),
}

impl Subscription {
    fn parse(text: &str) -> Result<Self> {
        let number = crate::options::notification_type(text).map(Self::Number);
        number.or_else(|_| text.parse().map(Self::Media)).map_err(|_| {
            anyhow!("not a number up to 65535, a name like emergency, or a media type")
        })
    }
}

fn metres(text: &str) -> Result<u32> {
    let (number, unit) = match text.strip_suffix("km") {
        Some(kilometres) => (kilometres, 1000.0),
        None => (text.strip_suffix('m').unwrap_or(text), 1.0),
    };
    let metres = number.trim().parse().ok().map(|number: f64| (number * unit).ceil());
    let metres = metres.filter(|metres| (0.0..=4e7).contains(metres));
    metres.map(|metres| metres as u32).ok_or_else(|| anyhow!("not a distance, like 50 or 2km"))
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let config = arguments.config()?;
    let output = Output::new(arguments.json, arguments.out.clone(), !arguments.list_services)?;
    let smartcard = arguments.scws.as_ref().map(Smartcard::new).transpose()?;
    let mut air = Air::Groups;
    if let Some(path) = &arguments.input {
        air = match transport_stream::address_of(path)? {
            Some(address) => Air::Address(address),
            None => match open(path)? {
                (input, true) => Air::Pipe(input),
                (input, false) => {
                    return replay(arguments, config, (path, input), &output, smartcard);
                }
            },
        };
    }
    process::runtime()?.block_on(listen(arguments, config, air, &output, smartcard))
}

/// Where a live broadcast comes from.
enum Air {
    Groups,
    /// A transport stream by UDP.
    Address(SocketAddr),
    /// One from a tuner's tool.
    Pipe(Input),
}

/// With whether it is a live transport stream. That runs on this machine's clock, so that timers also fire while it is silent.
fn open(path: &Path) -> Result<(Input, bool)> {
    let input = files::capture::open(path)?;
    if input.length.is_some() || input.format != Some(Format::TransportStream) {
        return Ok((input, false));
    }
    let (pipe, is_live) = Pipe::probe(input.bytes).in_file(path)?;
    Ok((Input { bytes: Box::new(pipe), ..input }, is_live))
}

impl Arguments {
    fn config(&self) -> Result<Config> {
        let limits = self.limits.limits();
        let mut config = Config::new().limits(limits).filter_mode(self.filter_mode);
        config = config.bootstrap(match (self.network.bootstrap, &self.input) {
            (Some(address), _) => vec![address],
            (None, _) if self.network.ipv6 => vec![bootstrap::IPV6],
            (None, Some(_)) => vec![bootstrap::IPV4, bootstrap::IPV6],
            (None, None) => vec![bootstrap::IPV4],
        });
        config = self.sources.provider.map(ProviderId).into_iter().fold(config, Config::provider);
        config = self.sources.service.iter().fold(config, Config::service);
        config = self.filter.iter().cloned().fold(config, Config::filter);
        config = self.subscriptions.iter().cloned().fold(config, |config, each| match each {
            Subscription::Number(number) => config.subscribe(number),
            Subscription::Media(media_type) => config.subscribe_media_type(media_type),
        });
        let mut locale = Locale::new().languages(&self.language);
        locale.position =
            self.position.map(|point| Position::new(point, self.accuracy.unwrap_or(0)));
        locale.geocodes.clone_from(&self.geocode);
        config = config.locale(locale);
        if self.early {
            config = config.early();
        }
        if self.drills {
            config = config.drills();
        }
        config = self.trust.apply_to(self.sources.add_sessions(config, &limits)?)?;
        Ok(if self.list_services { config.list_services() } else { config })
    }

    fn open_state(&self) -> Result<(Option<StateFile>, Option<Snapshot>)> {
        let (file, snapshot) = self.state.as_deref().map(StateFile::open).transpose()?.unzip();
        Ok((file, snapshot.flatten()))
    }

    /// Prints the services if that was asked for, and says what was looked for in vain.
    fn conclude(&self, receiver: &Receiver, output: &Output) -> Result<()> {
        let heard_nothing = receiver.access().next().is_none() && receiver.providers().is_empty();
        if heard_nothing && self.sources.sdp.is_empty() && !self.interaction.names_a_server() {
            let which = if receiver.is_trusting() { " with a valid signature" } else { "" };
            tracing::warn!("no bootstrap descriptor{which} was heard");
            return Ok(());
        }
        if let Some(id) = self
            .sources
            .provider
            .filter(|&id| receiver.access().all(|entry| entry.provider != Some(ProviderId(id))))
        {
            tracing::warn!("the bootstrap descriptor has no default channel for provider {id}");
        }
        for id in self
            .sources
            .service
            .iter()
            .filter(|&id| receiver.services().all(|(_, service)| service.id != *id))
        {
            tracing::warn!(
                "no ESG had the service {id}; --list-services shows those that there are"
            );
        }
        if self.input.is_some()
            && self.sources.service.is_empty()
            && !self.list_services
            && receiver.services().next().is_none()
            && !receiver.providers().is_empty()
        {
            tracing::info!("there is an ESG too: --list-services shows what --service can follow");
        }
        if self.list_services { output.services(receiver) } else { Ok(()) }
    }
}

async fn listen(
    arguments: &Arguments,
    config: Config,
    air: Air,
    output: &Output,
    smartcard: Option<Smartcard>,
) -> Result<()> {
    let duration = arguments.duration.or(arguments.list_services.then_some(GUIDE_TIMEOUT));
    let mut stop = std::pin::pin!(process::stop_signal(duration)?);
    let interface = arguments.network.interface()?;
    let mut builder = Client::builder().config(config).interface(interface.clone());
    match air {
        Air::Groups => tracing::info!("listening on {interface}"),
        Air::Address(address) => {
            builder = builder.transport_stream(TransportStreamInput::listen(address, interface)?);
            tracing::info!("listening on {address}");
        }
        Air::Pipe(input) => {
            builder = builder.transport_stream(TransportStreamInput::from_reader(input.bytes)?);
            tracing::info!("the transport stream is live, and is read on this machine's clock");
        }
    }
    let (mut state, snapshot) = arguments.open_state()?;
    if let Some(snapshot) = snapshot {
        builder = builder.restore(snapshot);
    }
    builder = arguments.interaction.apply_to(builder)?;
    let mut client =
        smartcard.into_iter().fold(builder, |builder, each| builder.smartcard(each)).start()?;
    let (mut ends_at, mut next_save) = (None, tokio::time::Instant::now());
    let mut save = |client: &Client| {
        state
            .iter_mut()
            .try_for_each(|file| file.save(client.with_receiver(|receiver, _| file.news(receiver))))
    };
    loop {
        let event = tokio::select! {
            biased;
            () = &mut stop => break,
            () = tokio::time::sleep_until(next_save), if arguments.state.is_some() => {
                let start = tokio::time::Instant::now();
                // A full disk must not stop the alerts, and a large state not take all the time.
                let saved = save(&client).inspect_err(|error| tracing::warn!("{error:#}"));
                next_save = start + saved.map_or(SAVE_RETRY, |()| SAVE_INTERVAL + 10 * start.elapsed());
                continue;
            }
            () = tokio::time::sleep_until(ends_at.unwrap_or_else(tokio::time::Instant::now)), if ends_at.is_some() => break,
            event = client.next() => event,
        };
        match event {
            Some(Ok(event)) => {
                if event.kind == EventKind::Discovered(Discovery::Services)
                    && arguments.list_services
                    && arguments.duration.is_none()
                {
                    ends_at = Some(tokio::time::Instant::now() + GUIDE_SETTLED);
                }
                output.event(&event)?;
            }
            Some(Err(error @ ipdc_client::Error::NotAllowed(_))) => {
                tracing::info!("{error}; see --allow-host")
            }
            Some(Err(ipdc_client::Error::Network(error)))
                if matches!(*error, ipdc_net::Error::Io(_)) =>
            {
                tracing::info!("{error}");
                ends_at = Some(tokio::time::Instant::now() + LAST_EVENTS_TIMEOUT);
            }
            Some(Err(error)) => tracing::warn!("{error}"),
            None => break,
        }
    }
    save(&client)?;
    client.with_receiver(|receiver, _| arguments.conclude(receiver, output))
}

fn replay(
    arguments: &Arguments,
    config: Config,
    (path, input): (&Path, Input),
    output: &Output,
    smartcard: Option<Smartcard>,
) -> Result<()> {
    let config = if smartcard.is_some() { config.smartcard() } else { config };
    let runtime = process::runtime()?;
    let drain = |receiver: &mut Receiver| {
        std::iter::from_fn(|| receiver.poll_event()).try_for_each(|event| {
            match (&event.kind, &smartcard) {
                (EventKind::Smartcard(message), Some(card))
                    if let Err(error) = runtime.block_on(card.post(message)) =>
                {
                    tracing::warn!("{error}");
                    Ok(())
                }
                _ => output.event(&event),
            }
        })
    };
    let (state, mut snapshot) = arguments.open_state()?;
    let mut start = |time| match snapshot.take() {
        Some(snapshot) => Receiver::restore(config.clone(), time, snapshot),
        None => Receiver::new(config.clone(), time),
    };
    let mut session = None;
    let Replayed { last, .. } = files::capture::replay(path, input, |time, datagram| {
        let (receiver, end) = session.get_or_insert_with(|| {
            (start(time), time + arguments.duration.unwrap_or(Duration::MAX))
        });
        if time > *end {
            return Ok(ControlFlow::Break(()));
        }
        receiver.handle_datagram(time, datagram);
        drain(receiver).map(ControlFlow::Continue)
    })?;
    let (mut receiver, end) = session.unwrap_or_else(|| (start(last), last));
    receiver.handle_timeout(last.min(end));
    drain(&mut receiver)?;
    let mut unfinished: Vec<_> = receiver.unfinished().collect();
    unfinished.sort_by_key(|each| (each.session, each.toi));
    for each in unfinished {
        tracing::warn!("{each}");
    }
    state.into_iter().try_for_each(|mut file| file.save(file.news(&receiver)))?;
    arguments.conclude(&receiver, output)
}
