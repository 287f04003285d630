//! The client of a service's API.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use ipdc_client::Url;
use ipdc_server::MessageView;
use ipdc_wire::{Limits, text};
use reqwest::{Certificate, Method, StatusCode};
use serde::de::DeserializeOwned;

use crate::files::{self, InFile};
use crate::options::Usage;
use crate::process;

/// The pauses before each further try. The idempotency key makes them safe.
const RETRIES: [Duration; 3] =
    [Duration::from_millis(200), Duration::from_secs(1), Duration::from_secs(2)];
const TIMEOUT: Duration = Duration::from_secs(30);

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
}

#[derive(Debug)]
pub(crate) struct Remote {
    runtime: tokio::runtime::Runtime,
    http: reqwest::Client,
    server: Url,
    token: String,
    key: String,
    calls: usize,
}

impl Remote {
    pub(crate) fn new(
        server: &Url,
        Credentials { token, ca, idempotency_key }: &Credentials,
    ) -> Result<Self> {
        let Some(token) = token else {
            bail!(Usage("a service needs --token, or the variable IPDC_TOKEN".to_owned()))
        };
        let builder = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .no_proxy()
            .timeout(TIMEOUT);
        let builder = match (ca, server.scheme()) {
            (Some(path), _) => builder.tls_certs_only(
                Certificate::from_pem_bundle(&files::read(path, &Limits::default())?)
                    .in_file(path)?,
            ),
            (None, "http") => builder.tls_certs_only([]),
            (None, "https") => builder,
            _ => bail!(Usage("--server must begin with http:// or https://".to_owned())),
        };
        let key = idempotency_key.clone().unwrap_or_else(|| format!("{:032x}", fastrand::u128(..)));
        Ok(Self {
            runtime: process::runtime()?,
            http: builder.build()?,
            server: server.clone(),
            token: token.trim().to_owned(),
            key,
            calls: 0,
        })
    }

    pub(crate) fn call<T: DeserializeOwned>(
        &mut self,
        method: Method,
        path: &str,
        query: &[(&str, String)],
        body: Vec<u8>,
    ) -> Result<(StatusCode, T)> {
        let mut url = self.server.clone();
        url.path_segments_mut()
            .into_iter()
            .for_each(|mut all| _ = all.pop_if_empty().push("v1").extend(path.split('/')));
        query.iter().for_each(|(name, value)| _ = url.query_pairs_mut().append_pair(name, value));
        self.calls += 1;
        let request = self
            .http
            .request(method, url)
            .bearer_auth(&self.token)
            .header("Idempotency-Key", format!("{}.{}", self.key, self.calls));
        let (request, mut pauses) = (
            request.body(body).build().context("--token or --idempotency-key")?,
            RETRIES.into_iter(),
        );
        let attempt = async || {
            let response =
                self.http.execute(request.try_clone().expect("the body is no stream")).await?;
            reqwest::Result::Ok((response.status(), response.bytes().await?))
        };
        let answer = loop {
            let answer = self.runtime.block_on(attempt());
            let may_pass = |(status, _): &(StatusCode, _)| {
                status.is_server_error() || *status == StatusCode::TOO_MANY_REQUESTS
            };
            match pauses.next().filter(|_| answer.as_ref().map_or(true, may_pass)) {
                Some(pause) => std::thread::sleep(pause),
                None => break answer,
            }
        };
        let (status, body) =
            answer.map_err(|error| anyhow!("{}: {}", self.server, text::root_cause(&error)))?;
        if !status.is_success() {
            let problem: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
            bail!("{} ({status})", problem["error"].as_str().unwrap_or("the server refuses"));
        }
        serde_json::from_slice(&body)
            .map(|value| (status, value))
            .with_context(|| format!("{} does not answer as ipdc serve does", self.server))
    }
}

/// What became of a change, in a line.
pub(crate) fn receipt(view: &MessageView) -> String {
    format!(
        "{} {}/{} version {}, on air until {:.0}",
        view.action, view.notification_type, view.id, view.version, view.on_air_until
    )
}
