//! What the commands that talk to a service have in common.

use std::path::PathBuf;

use anyhow::{Result, bail};
use ipdc_client::Url;
use ipdc_server::{ApiClient, MessageView, Published};
use ipdc_wire::Limits;

use crate::files::{self, InFile};
use crate::options::Usage;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Service")]
pub(crate) struct Credentials {
    /// The bearer token; the variable keeps it out of the process list
    #[arg(long, env = "IPDC_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Trust only the certificates of this PEM file [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// The same command with the same key changes nothing a second time [default: a new one]
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
}

impl Credentials {
    /// Whether a token was given by its option, and not by the variable that is set for a whole session.
    pub(crate) fn has_typed_token(&self) -> bool {
        self.token.is_some() && self.token != std::env::var("IPDC_TOKEN").ok()
    }

    pub(crate) fn client(&self, server: &Url) -> Result<ApiClient> {
        let Some(token) = &self.token else {
            bail!(Usage("a service needs --token, or the variable IPDC_TOKEN".to_owned()))
        };
        if !matches!(server.scheme(), "http" | "https") {
            bail!(Usage("--server must begin with http:// or https://".to_owned()));
        }
        let client = match &self.ca {
            Some(path) => {
                let roots = files::read(path, &Limits::default())?;
                ApiClient::new(server.clone(), token, Some(&roots)).in_file(path)?
            }
            None => ApiClient::new(server.clone(), token, None)?,
        };
        Ok(match &self.idempotency_key {
            Some(key) => client.idempotency_key(key),
            None => client,
        })
    }
}

/// Logs what the service has warned of, and fails if a fault keeps the change off the air.
pub(crate) fn check(Published { view, is_held_up, .. }: &Published) -> Result<()> {
    for warning in &view.warnings {
        tracing::warn!("{warning}");
    }
    if let Some(id) = &view.approval {
        bail!("nothing is on air yet: a second token must approve the request {id}");
    }
    if let Some(cause) = view.off_air_reason.as_ref().filter(|_| *is_held_up) {
        bail!(
            "{}/{} is stored, but is not on air: {cause}; the service keeps trying",
            view.notification_type,
            view.id
        );
    }
    Ok(())
}

/// What became of a change, in a line.
pub(crate) fn receipt(view: &MessageView) -> String {
    let MessageView { action, notification_type, id, version, on_air_until, filters, .. } = view;
    if view.approval.is_some() {
        return format!("{action} waits for approval");
    }
    let air = if view.off_air_reason.is_some() { "to be on air" } else { "on air" };
    let audience = match filters.is_empty() || !matches!(&**action, "launch" | "fetch") {
        true => String::new(),
        false => format!(", for {}", filters.join(" ")),
    };
    let kind = if view.drill { "drill " } else { "" };
    format!(
        "{action} {kind}{notification_type}/{id} version {version}, {air} until {on_air_until:.0}{audience}"
    )
}
