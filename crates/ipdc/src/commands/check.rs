use std::path::{Path, PathBuf};

use anyhow::Result;
use ipdc_headend::{Config, Headend, cap};
use ipdc_server::Settings;
use ipdc_wire::text::printable;

use crate::files::message::{Input, Loader};
use crate::files::{self, InFile, Toml};
use crate::terminal;

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// Configurations, scenarios, or anything that `send` takes; nothing is sent or stored
    #[arg(value_name = "FILE", required_unless_present = "config")]
    files: Vec<PathBuf>,
    /// A configuration, which the messages are then checked against
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let mut config =
        arguments.config.as_deref().map(check_settings).transpose()?.unwrap_or_default().headend;
    cap::describe_filters(&mut config);
    for path in &arguments.files {
        let is_toml =
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
        match is_toml.then(|| Toml::kind_of(path, Toml::Configuration)).transpose()? {
            Some(Toml::Configuration) => {
                check_settings(path)?;
                continue;
            }
            Some(Toml::Scenario) => {
                files::read_toml::<ipdc_rig::Scenario>(path)?.check().in_file(path)?;
                report(path, "a scenario")?;
                continue;
            }
            Some(Toml::Message) | None => {}
        }
        for (path, input) in Loader::new(config.limits, ipdc_net::now().wall(), None).load(path)? {
            let verdict = check_input(&mut config, input).in_file(&path)?;
            report(&path, &verdict)?;
        }
    }
    Ok(())
}

fn report(path: &Path, verdict: &str) -> Result<()> {
    Ok(terminal::print(printable(&format!("{}: valid; {verdict}", path.display())))?)
}

fn check_settings(path: &Path) -> Result<Settings> {
    let settings = files::read_settings(path)?;
    settings.check().in_file(path)?;
    let names: Vec<_> =
        settings.headend.channels.iter().map(|channel| channel.name.as_str()).collect();
    report(path, &format!("channels: {}", names.join(", ")))?;
    Ok(settings)
}

/// Publishes it on a headend that sends nothing. An init container counts for the files after it.
fn check_input(config: &mut Config, input: Input) -> Result<String> {
    let now = ipdc_net::now().wall();
    let draft = match input {
        Input::Message(draft) => *draft,
        // Whether its time is over, or what it refers to is known, is not a property of the file.
        Input::Alert(alert, _) => return Ok(format!("CAP {} {}", alert.message_type, alert.name)),
        Input::Init(init) => {
            config.set_init(&init);
            Headend::new(config.clone(), now)?;
            return Ok(format!("init container of type {}", init.notification_type.0));
        }
    };
    let edition = Headend::new(config.clone(), now)?.publish(now, draft)?;
    let (action, notification_type) =
        (edition.message.action.name(), edition.message.key.notification_type.0);
    Ok(format!(
        "{action} of type {notification_type} on {}, {} bytes",
        edition.channel,
        edition.size()
    ))
}
