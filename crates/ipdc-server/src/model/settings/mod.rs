//! The configuration file: the headend's keys, and the tables of the service.

pub(crate) mod always_on;
pub(crate) mod console;
pub(crate) mod feed;
pub(crate) mod push;

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipdc_headend::link::Output;
use ipdc_notify::signature::Signer;
use ipdc_wire::{FormatError, ParseContext, units};
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, Deserializer};
use url::Url;

use self::always_on::AlwaysOnTable;
use self::console::ConsoleTable;
use self::feed::FeedTable;
use self::push::{PapTable, PushTable, SmscTable};
use super::recipient::Recipient;

/// Everything that `ipdc serve` can be told. The default needs no set-up.
#[derive(Debug, Clone, Default)]
pub struct Settings {
    /// Channels, services, init containers and limits.
    pub headend: ipdc_headend::Config,
    pub(crate) tables: Tables,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Tables {
    pub(crate) server: ServerTable,
    pub(crate) interaction: InteractionTable,
    pub(crate) push: PushTable,
    pub(crate) smsc: Option<SmscTable>,
    pub(crate) pap: Option<PapTable>,
    pub(crate) always_on: AlwaysOnTable,
    pub(crate) console: ConsoleTable,
    #[serde(rename = "feed")]
    pub(crate) feeds: Vec<FeedTable>,
}

impl Tables {
    const NAMES: &[&str] =
        &["server", "interaction", "push", "smsc", "pap", "always_on", "console", "feed"];

    pub(crate) fn check_push(&self, headend: &ipdc_headend::Config) -> Result<(), FormatError> {
        if self.push.dvb && !self.interaction.enabled {
            return Err(FormatError::new("push.dvb", "needs interaction.enabled, to register at"));
        }
        let Some(pap) = &self.pap else { return Ok(()) };
        if pap.broadcast_type.0 < 256 {
            return Err(FormatError::new(
                "pap.broadcast_type",
                "must be 256 or more, so that a push cannot pass for an emergency",
            ));
        }
        if let Some(place) = pap.locations.keys().find(|place| place.contains(char::is_lowercase)) {
            return Err(FormatError::bad_value("pap.locations", place, "in upper case"));
        }
        for recipient in pap.users.values().chain(pap.locations.values()).flatten() {
            let expected = match recipient {
                Recipient::Channel(name)
                    if headend
                        .channel(Some(name))
                        .is_none_or(|channel| channel.flute.is_none()) =>
                {
                    "a FLUTE channel of this headend"
                }
                Recipient::Callback(_)
                | Recipient::Registered(_)
                | Recipient::Device(_)
                | Recipient::Audience(_) => "a terminal or a channel",
                _ if !self.push.allow.has(recipient) => "within push.allow",
                _ => continue,
            };
            return Err(FormatError::bad_value(
                "pap.users or pap.locations",
                &recipient.to_string(),
                expected,
            ));
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ServerTable {
    /// The API and the console, and what handsets use unless `public_listen` is set.
    pub(crate) listen: SocketAddr,
    pub(crate) public_listen: Option<SocketAddr>,
    /// What handsets are told. Default: the address that is listened on.
    pub(crate) public_url: Option<Url>,
    pub(crate) database: String,
    /// How long the node that sends goes on when it cannot renew its lease, and hears no successor.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) holdover: Duration,
    /// How long a node keeps its WebSockets when it cannot read a shared store.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) max_lag: Duration,
    /// How long an entry of the audit log is kept. Default: for ever.
    #[serde(deserialize_with = "units::optional_duration")]
    pub(crate) keep_audit: Option<Duration>,
    /// Whether an emergency waits for a second token.
    pub(crate) approval: bool,
    /// The names of the tokens that are no person's, and so never wait.
    pub(crate) approval_exempt: Vec<String>,
    /// How long it waits before it lapses.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) approval_timeout: Duration,
    /// The file of the key that signs all that goes out, and that of its certificate.
    pub(crate) signing_key: Option<PathBuf>,
    pub(crate) signing_certificate: Option<PathBuf>,
    pub(crate) interface: String,
    pub(crate) ttl: u8,
    pub(crate) tls: Option<Tls>,
    #[serde(deserialize_with = "units::size")]
    pub(crate) max_body: usize,
    pub(crate) max_connections: usize,
    /// Messages that handsets may hold at once.
    pub(crate) max_messages: usize,
    /// For a request's head, for its body and answer, and for each write.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) timeout: Duration,
    /// Requests a second, for each token.
    pub(crate) token_rate: NonZeroU32,
    /// Requests a second without a token, for each address.
    pub(crate) address_rate: NonZeroU32,
}

impl ServerTable {
    /// Whether the emergencies of the token with this name wait for a second one.
    pub(crate) fn asks_approval_of(&self, token: &str) -> bool {
        self.approval && self.approval_exempt.iter().all(|each| each != token)
    }
}

impl Default for ServerTable {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 8080).into(),
            public_listen: None,
            public_url: None,
            database: "ipdc.db".to_owned(),
            holdover: Duration::from_secs(86_400),
            max_lag: Duration::from_secs(30),
            keep_audit: None,
            approval: false,
            approval_exempt: Vec::new(),
            approval_timeout: Duration::from_secs(3600),
            signing_key: None,
            signing_certificate: None,
            interface: "loopback".to_owned(),
            ttl: 1,
            tls: None,
            max_body: 16 << 20,
            max_connections: 20_000,
            max_messages: 50_000,
            timeout: Duration::from_secs(15),
            token_rate: const { NonZeroU32::new(5000).unwrap() },
            address_rate: const { NonZeroU32::new(1000).unwrap() },
        }
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tls {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct InteractionTable {
    pub(crate) enabled: bool,
    pub(crate) require_registration: bool,
    /// If set, a registration or a WebSocket handshake must give it as its bearer token.
    pub(crate) registration_secret: Option<String>,
    #[serde(deserialize_with = "units::duration")]
    pub(crate) registration_life: Duration,
    pub(crate) max_registrations: usize,
}

impl Default for InteractionTable {
    fn default() -> Self {
        Self {
            enabled: true,
            require_registration: false,
            registration_secret: None,
            registration_life: Duration::from_secs(86_400),
            max_registrations: 1_000_000,
        }
    }
}

impl Settings {
    /// Reads a configuration file, in which relative paths start from `folder`.
    ///
    /// # Errors
    /// If it is not TOML, or has an unknown key or a wrong value.
    pub fn parse(
        bytes: &[u8],
        folder: &Path,
        context: &mut ParseContext,
    ) -> Result<Self, FormatError> {
        units::parse_toml(bytes, context, |text| Self::from_toml(text, folder))
    }

    fn from_toml(text: &str, folder: &Path) -> Result<Self, toml::de::Error> {
        // Split as parsed, so that an error in either half still has its place in the text.
        let mut document = DeTable::parse(text)?;
        let own: DeTable<'_> = Tables::NAMES
            .iter()
            .filter_map(|&name| document.get_mut().remove_entry(name))
            .collect();
        let mut tables =
            Tables::deserialize(Deserializer::from(Spanned::new(document.span(), own)))?;
        let certificates = tables.feeds.iter_mut().filter_map(|feed| feed.ca.as_mut());
        for path in certificates.chain(&mut tables.console.districts) {
            *path = folder.join(&path);
        }
        let server = &mut tables.server;
        if let Some(Tls { certificate, key }) = &mut server.tls {
            (*certificate, *key) = (folder.join(&certificate), folder.join(&key));
        }
        for path in server.signing_key.iter_mut().chain(&mut server.signing_certificate) {
            *path = folder.join(&path);
        }
        if !server.database.contains("://") {
            server.database = folder.join(&server.database).to_string_lossy().into_owned();
        }
        let mut headend = ipdc_headend::Config::deserialize(Deserializer::from(document))?;
        if let Some(link) = &mut headend.link
            && let Output::File(path) = &mut link.output
            && path != Path::new("-")
        {
            *path = folder.join(&path);
        }
        Ok(Self { headend, tables })
    }

    /// Reads the key that `server.signing_key` names. Without that it gives the headend's own, if a program has set one.
    ///
    /// # Errors
    /// If the key or its certificate cannot be read, or they do not belong together.
    pub fn signer(&self) -> Result<Option<Signer>, FormatError> {
        let ServerTable { signing_key, signing_certificate, .. } = &self.tables.server;
        match (signing_key, signing_certificate.as_deref()) {
            (Some(key), certificate) => {
                let read = ipdc_net::key_files::read_signer(key, certificate);
                read.map(Some).map_err(|error| {
                    let is_of_key =
                        error.field() == key.display().to_string() || error.field() == "key";
                    let field =
                        if is_of_key { "server.signing_key" } else { "server.signing_certificate" };
                    FormatError::new(field, error.to_string())
                })
            }
            (None, Some(_)) => {
                Err(FormatError::new("server.signing_certificate", "needs server.signing_key"))
            }
            (None, None) => Ok(self.headend.signer.clone()),
        }
    }

    /// The store's SQLite file, or its `postgres://` URL.
    pub fn database(&self) -> &str {
        &self.tables.server.database
    }

    /// Uses another store.
    pub fn set_database(&mut self, database: impl Into<String>) {
        self.tables.server.database = database.into();
    }

    /// Listens on another address.
    pub fn set_listen(&mut self, address: SocketAddr) {
        self.tables.server.listen = address;
    }

    /// Broadcasts on another interface, given by its name or address.
    pub fn set_interface(&mut self, interface: impl Into<String>) {
        self.tables.server.interface = interface.into();
    }
}
