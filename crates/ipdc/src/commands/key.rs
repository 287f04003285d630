use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use ipdc_net::key_files;
use ipdc_notify::signature::{Certificate, Grant, KeyId, SecretKey};
use ipdc_notify::{NotificationType, Timestamp};
use ipdc_wire::text::printable;
use ipdc_wire::units;

use crate::files::{self, InFile};
use crate::options::{self, Usage};
use crate::terminal;

/// A certificate begins this long ago, for a headend whose clock is behind the issuer's.
const BACKDATING: Duration = Duration::from_secs(86_400);

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Make an Ed25519 key, and beside it its public half, whose name ends in .pub
    Generate {
        /// Where the private key goes
        #[arg(default_value = "ipdc.key")]
        file: PathBuf,
    },
    /// Let a working key sign, on the word of a key that handsets trust; and withdraw others
    Certify(Box<CertifyArguments>),
}

#[derive(Debug, clap::Args)]
struct CertifyArguments {
    /// The public half of the working key
    #[arg(value_name = "PUBLIC_KEY")]
    subject: PathBuf,
    /// The private key that handsets trust
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The notification types that it may sign [default: all, or those of the certificate that is renewed]
    #[arg(long = "type", value_name = "N", value_delimiter = ',', value_parser = options::notification_type)]
    types: Vec<NotificationType>,
    /// When it begins [default: a day ago]
    #[arg(long, value_name = "TIME")]
    from: Option<Timestamp>,
    /// How long it lasts from now, or from --from
    #[arg(long, value_name = "DURATION", default_value = "365d", value_parser = units::parse_duration)]
    valid: Duration,
    /// A key that is to count no more, by the file of its public half or by its ID
    #[arg(long, value_name = "FILE|ID")]
    withdraw: Vec<PathBuf>,
    /// Where it goes; one that is there is renewed, and its withdrawals are kept [default: the key's name, with .cert]
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let lines = match &arguments.command {
        Command::Generate { file } => generate(file)?,
        Command::Certify(arguments) => certify(arguments)?,
    };
    Ok(lines.iter().try_for_each(|line| terminal::print(printable(line)))?)
}

fn generate(path: &Path) -> Result<Vec<String>> {
    let public_path = path.with_extension("pub");
    if public_path == path {
        bail!(Usage("the name of a private key must not end in .pub".to_owned()));
    }
    if let Some(taken) =
        [path, &public_path].into_iter().find(|each| each.symlink_metadata().is_ok())
    {
        bail!("{}: exists, and a key is never written over", taken.display());
    }
    let key = random_key()?;
    create_private(path, &key.to_pem())?;
    create_private(&public_path, &key.public().to_pem())
        .inspect_err(|_| drop(fs::remove_file(path)))?;
    Ok(vec![
        format!("key      {}", key.public().id()),
        format!("private  {}  (for send --key, or signing_key)", path.display()),
        format!("public   {}  (for receive --trust)", public_path.display()),
    ])
}

pub(super) fn random_key() -> Result<SecretKey> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed)
        .map_err(|error| anyhow::anyhow!("the system has no random bytes: {error}"))?;
    Ok(SecretKey::from_seed(&seed))
}

/// Only its owner can read it, from its first moment. A file that could not be written whole is removed.
fn create_private(path: &Path, text: &str) -> Result<()> {
    let mut file =
        OpenOptions::new().write(true).create_new(true).mode(0o600).open(path).in_file(path)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
    written.inspect_err(|_| drop(fs::remove_file(path))).in_file(path)
}

fn certify(arguments: &CertifyArguments) -> Result<Vec<String>> {
    let issuer = key_files::read_secret_key(&arguments.key)?;
    let subject = key_files::read_public_key(&arguments.subject)?;
    let path = arguments.output.clone().unwrap_or_else(|| arguments.subject.with_extension("cert"));
    let now = Timestamp::from_unix_seconds(ipdc_net::now().wall().unix_seconds());
    let start = arguments.from.unwrap_or(now - BACKDATING);
    let mut grant = Grant::new(subject, start..=arguments.from.unwrap_or(now) + arguments.valid);
    grant.types.clone_from(&arguments.types);

    if path.exists() {
        let earlier = key_files::read_certificate(&path)
            .context("--output is no certificate, so it is not written over")?;
        if earlier.is_issued_by(&issuer.public()) {
            grant.withdrawn.clone_from(&earlier.grant().withdrawn);
        }
        if grant.period.end() < earlier.grant().period.end() {
            tracing::warn!("it ends before the one that it replaces, at {:.0}", grant.period.end());
        }
        if grant.types.is_empty() {
            grant.types.clone_from(&earlier.grant().types);
        }
    }
    for name in &arguments.withdraw {
        let id = withdrawn_key(name)?;
        if id == issuer.public().id() {
            bail!(
                "--withdraw {}: is the key that certifies, which only an update of the handsets can replace",
                name.display()
            );
        }
        if !grant.withdrawn.contains(&id) {
            grant.withdrawn.push(id);
        }
    }
    if *grant.period.end() < now {
        tracing::warn!("its period is over already");
    }
    let certificate = Certificate::issue(&issuer, grant)?;
    files::replace(&path, certificate.to_pem().as_bytes(), true)?;

    let Grant { period, types, withdrawn, .. } = certificate.grant();
    let types = Vec::from_iter(types.iter().map(|each| each.0.to_string()));
    let mut lines = vec![
        format!(
            "certificate  {}  (for send --certificate, or signing_certificate)",
            path.display()
        ),
        format!("key          {}, on the word of {}", subject.id(), certificate.issuer()),
        format!(
            "types        {}",
            if types.is_empty() { "all".to_owned() } else { types.join(", ") }
        ),
        format!("period       {:.0} to {:.0}", period.start(), period.end()),
    ];
    lines.extend(withdrawn.iter().map(|id| format!("withdraws    {id}")));
    Ok(lines)
}

fn withdrawn_key(name: &Path) -> Result<KeyId> {
    match name.to_str().and_then(|text| text.parse().ok()) {
        Some(id) if !name.exists() => Ok(id),
        _ => Ok(key_files::read_public_key(name)?.id()),
    }
}
