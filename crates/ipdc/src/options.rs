//! Options that several commands share.

use std::fmt;

use anyhow::{Context, Result};
use ipdc_net::Interface;
use ipdc_notify::NotificationType;
use ipdc_receiver::Config;
use ipdc_receiver::sdp::SessionDescription;
use ipdc_server::{Settings, Store};
use ipdc_wire::{FormatError, Limits, units};

use crate::files::{self, InFile};

/// Wrong usage that clap cannot see by itself. It ends the program with status 2.
#[derive(Debug)]
pub(crate) struct Usage(pub(crate) String);

impl fmt::Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

/// A notification type by its number, or by the name that annex A gives it.
pub(crate) fn notification_type(text: &str) -> Result<NotificationType> {
    let names = [
        ("esg-update", NotificationType::ESG_UPDATE),
        ("smartcard", NotificationType::SMARTCARD),
        ("emergency", NotificationType::EMERGENCY),
    ];
    let number = text.trim().parse().ok().map(NotificationType);
    number
        .or(units::parse_choice("type", text, &names).ok())
        .context("not a number up to 65535, nor emergency, esg-update or smartcard")
}

/// A server's URL, whose scheme people tend to leave out.
pub(crate) fn url(text: &str) -> Result<ipdc_client::Url> {
    let known = |url: &ipdc_client::Url| matches!(url.scheme(), "http" | "https" | "ws" | "wss");
    text.parse().ok().filter(known).context("not a URL such as http://127.0.0.1:8080")
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Network")]
pub(crate) struct Network {
    /// The interface, by name or address
    #[arg(long, value_name = "NAME", default_value = "loopback")]
    interface: String,
    /// Use IPv6 groups
    #[arg(long)]
    pub(crate) ipv6: bool,
    /// A bootstrap group and port in place of the well-known one
    #[arg(long, value_name = "GROUP:PORT")]
    pub(crate) bootstrap: Option<std::net::SocketAddr>,
}

impl Network {
    pub(crate) fn interface(&self) -> Result<Interface> {
        self.interface.parse().context("--interface")
    }
}

/// How a command that reads recordings takes a transport stream by UDP.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "A stream by UDP")]
pub(crate) struct Listening {
    /// The interface for a multicast group, by name or address
    #[arg(long, value_name = "NAME", default_value = "loopback")]
    interface: String,
    /// Stop after this long [default: at Ctrl-C]
    #[arg(long, value_parser = units::parse_duration)]
    duration: Option<std::time::Duration>,
}

impl Listening {
    /// Opens a file, standard input, or the stream at an address.
    pub(crate) fn open(&self, path: &std::path::Path) -> Result<files::capture::Input> {
        match files::transport_stream::address_of(path)? {
            Some(address) => files::transport_stream::listen(
                address,
                self.interface.parse().context("--interface")?,
                self.duration,
            ),
            None if self.duration.is_some() => {
                Err(Usage("--duration is only for a stream by UDP".to_owned()).into())
            }
            None => files::capture::open(path),
        }
    }
}

/// What a receiver follows beside the platform's default channel.
#[derive(Debug, clap::Args)]
pub(crate) struct Sources {
    /// Also follow the streams and sessions of this session description
    #[arg(long, value_name = "FILE", help_heading = "Sources")]
    pub(crate) sdp: Vec<std::path::PathBuf>,
    /// Also follow this ESG provider's default channel
    #[arg(long, value_name = "ID", help_heading = "Sources")]
    pub(crate) provider: Option<u16>,
    /// Also follow this service of the ESG
    #[arg(long, value_name = "ID", help_heading = "Sources")]
    pub(crate) service: Vec<String>,
}

/// Whose signatures a receiver asks for.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Signatures")]
pub(crate) struct Trust {
    /// Take only what this public key has signed, or a key that it has certified; may be repeated
    #[arg(long, value_name = "FILE")]
    trust: Vec<std::path::PathBuf>,
    /// Refuse what this machine's clock says was void longer ago than this [default: 1d]
    #[arg(long, value_name = "DURATION", requires = "trust", value_parser = units::parse_duration)]
    max_age: Option<std::time::Duration>,
}

impl Trust {
    pub(crate) fn apply_to(&self, mut config: Config) -> Result<Config> {
        for path in &self.trust {
            config = config.trust(ipdc_net::key_files::read_public_key(path).context("--trust")?);
        }
        Ok(match self.max_age {
            Some(max_age) => config.max_age(max_age),
            None => config,
        })
    }
}

impl Sources {
    /// Has a receiver follow the sessions of the files that `--sdp` names.
    pub(crate) fn add_sessions(&self, mut config: Config, limits: &Limits) -> Result<Config> {
        for path in &self.sdp {
            let bytes = files::read(path, limits)?;
            let description =
                files::parse(path, limits, |context| SessionDescription::parse(&bytes, context))?;
            if !description.carries_notifications() {
                return Err(anyhow::anyhow!("it describes no NOTIF stream and no FLUTE session"))
                    .in_file(path);
            }
            config = config.session(description);
        }
        Ok(config)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct LimitOptions {
    /// Change a limit: object_size, fdt_size, memory, nesting, message_parts, aggregate_messages or sessions
    #[arg(long = "limit", value_name = "NAME=VALUE", value_parser = limit, help_heading = "Limits")]
    changes: Vec<(Field, usize)>,
}

type Field = fn(&mut Limits) -> &mut usize;

fn limit(text: &str) -> Result<(Field, usize), FormatError> {
    let fields: [(&str, Field); 7] = [
        ("object_size", |limits| &mut limits.object_size),
        ("fdt_size", |limits| &mut limits.fdt_size),
        ("memory", |limits| &mut limits.memory),
        ("nesting", |limits| &mut limits.nesting),
        ("message_parts", |limits| &mut limits.message_parts),
        ("aggregate_messages", |limits| &mut limits.aggregate_messages),
        ("sessions", |limits| &mut limits.sessions),
    ];
    let (name, value) = text.split_once('=').unwrap_or((text, ""));
    Ok((units::parse_choice("limit", &name.replace('-', "_"), &fields)?, units::parse_size(value)?))
}

impl LimitOptions {
    pub(crate) fn apply_to(&self, mut limits: Limits) -> Limits {
        self.changes.iter().for_each(|(field, value)| *field(&mut limits) = *value);
        limits
    }

    pub(crate) fn limits(&self) -> Limits {
        self.apply_to(Limits::default())
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct ServiceOptions {
    /// Channels, init containers, limits and the service's own settings, in TOML
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<std::path::PathBuf>,
    /// The store: a SQLite file, or postgres://... [default: ipdc.db, beside the configuration if there is one]
    #[arg(
        long,
        value_name = "FILE|URL",
        env = "IPDC_DATABASE",
        hide_env_values = true,
        global = true
    )]
    database: Option<String>,
}

impl ServiceOptions {
    pub(crate) fn settings(&self) -> Result<Settings> {
        let mut settings = match &self.config {
            Some(path) => files::read_settings(path)
                .and_then(|settings| settings.check().in_file(path).map(|()| settings))?,
            None => Settings::default(),
        };
        self.database.iter().for_each(|database| settings.set_database(database));
        Ok(settings)
    }

    /// Works on the store itself, whether or not a service is running on it. Unless the work `adds`
    /// something, a store that is missing means that this is the wrong place.
    pub(crate) fn with_store(
        &self,
        adds: bool,
        work: impl AsyncFnOnce(&Store) -> Result<()>,
    ) -> Result<()> {
        let settings = self.settings()?;
        match settings.database() {
            path if path.contains("://") || std::path::Path::new(path).exists() => {}
            path if adds => tracing::warn!("{path}: there was no store, so a new one is made"),
            path => anyhow::bail!(
                "{path}: there is no such store; give the service's --config or --database"
            ),
        }
        crate::process::runtime()?.block_on(async {
            let store = Store::open(settings.database()).await?;
            let outcome = work(&store).await;
            store.close().await;
            outcome
        })
    }
}
