use std::path::{Path, PathBuf};

use anyhow::Result;
use ipdc_headend::{Config, Headend, NotificationType, cap};
use ipdc_net::message_files::{Input, Loader, TomlKind};
use ipdc_server::Settings;
use ipdc_wire::text::printable;

use super::send::publishing::{self, Planner};
use crate::files::send_state::SendState;
use crate::files::{self, InFile};
use crate::terminal;

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// Configurations, scenarios, or anything that `send` takes; nothing is sent or stored
    #[arg(value_name = "FILE", required_unless_present = "config")]
    files: Vec<PathBuf>,
    /// A configuration, which the messages are then checked against
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// What `send` has sent, which is only read [default: ~/.local/state/ipdc/sent.json]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Say what `send --force` would do
    #[arg(long)]
    force: bool,
    /// Say what `send --drill` would do
    #[arg(long)]
    drill: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let mut config =
        arguments.config.as_deref().map(check_settings).transpose()?.unwrap_or_default().headend;
    cap::describe_filters(&mut config);
    let mut planner = Planner {
        state: SendState::peek(arguments.state.clone()),
        now: ipdc_net::now().wall(),
        force: arguments.force,
        is_drill: arguments.drill,
        channel: None,
        is_channel_chosen: false,
    };
    for path in &arguments.files {
        let is_toml =
            path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
        let kind_of = |bytes: Vec<u8>| TomlKind::of(&bytes).unwrap_or(TomlKind::Configuration);
        match is_toml.then(|| files::read(path, &config.limits)).transpose()?.map(kind_of) {
            Some(TomlKind::Configuration) => {
                check_settings(path)?;
                continue;
            }
            Some(TomlKind::Scenario) => {
                files::read_toml::<ipdc_rig::Scenario>(path)?.check().in_file(path)?;
                report(path, "a scenario")?;
                continue;
            }
            _ => {}
        }
        for (path, input) in
            files::load_messages(&mut Loader::new(config.limits, planner.now), path)?
        {
            for (_, input) in publishing::unwrap(input, arguments.force).in_file(&path)? {
                let verdict = check_input(&mut config, &mut planner, input).in_file(&path)?;
                report(&path, &verdict)?;
            }
        }
    }
    Ok(())
}

fn report(path: &Path, verdict: &str) -> Result<()> {
    Ok(terminal::print(printable(&format!("{}: valid; {verdict}", path.display())))?)
}

fn check_settings(path: &Path) -> Result<Settings> {
    let mut settings = files::read_settings(path)?;
    settings.check().in_file(path)?;
    settings.headend.signer = settings.signer().in_file(path)?;
    if let Some(Err(error)) = settings
        .headend
        .signer
        .as_ref()
        .map(|each| each.check(NotificationType::EMERGENCY, ipdc_net::now().wall()))
    {
        tracing::warn!(
            "{}: trusting handsets take no emergency and no signalling: {error}",
            path.display()
        );
    }
    let names: Vec<_> =
        settings.headend.channels.iter().map(|channel| channel.name.as_str()).collect();
    report(path, &format!("channels: {}", names.join(", ")))?;
    Ok(settings)
}

/// What it is, and what `send` would do. An init container counts for the files after it.
fn check_input(config: &mut Config, planner: &mut Planner, input: Input) -> Result<String> {
    let alert = match &input {
        Input::Init(init) => {
            config.set_init(init);
            Headend::new(config.clone(), planner.now)?;
            return Ok(format!("init container of type {}", init.notification_type.0));
        }
        Input::Alert(alert, _) => Some(format!("CAP {} {}", alert.message_type, alert.name)),
        _ => None,
    };
    match (planner.plan(config, input), alert) {
        (Ok(steps), alert) => {
            let edition = &steps[0].edition;
            let (action, number) =
                (edition.message.action.name(), edition.message.key.notification_type.0);
            let message = format!(
                "{action} of type {number} on {}, {} bytes",
                edition.channel,
                edition.size()
            );
            Ok(format!("{}; send would {}", alert.unwrap_or(message), publishing::describe(&steps)))
        }
        // Whether its time is over, or what it refers to is known, is no fault of the file.
        (Err(refusal), Some(alert)) => {
            Ok(format!("{alert}; but send would refuse it: {}", publishing::explain(&refusal)))
        }
        (Err(refusal), None) => Err(publishing::explain(&refusal)),
    }
}
