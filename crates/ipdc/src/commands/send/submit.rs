//! `send --server`: the service does the broadcasting.

use anyhow::{Result, bail};
use ipdc_net::message_files::Input;
use ipdc_server::{AlertOptions, ApiClient, ApiErrorKind, NewMessage};
use ipdc_wire::Limits;
use ipdc_wire::text::printable;

use super::MessageOptions;
use crate::files::InFile;
use crate::{process, remote, terminal};

pub(super) fn run(client: &ApiClient, options: &MessageOptions, limits: Limits) -> Result<()> {
    let inputs = options.load(limits, ipdc_net::now().wall())?;
    for (path, input) in &inputs {
        match input {
            Input::Message(draft) if draft.version.is_some() => {
                bail!("{}: version: the service counts the versions itself", path.display())
            }
            Input::Message(_) | Input::Alert(..) | Input::Wrapped(..) => {}
            _ => bail!(
                "{}: a service takes its init containers from its configuration",
                path.display()
            ),
        }
    }
    let mut alert_options = AlertOptions::default();
    (alert_options.force, alert_options.drill, alert_options.channel) =
        (options.force, options.drill, options.channel.clone());
    let (runtime, mut outcome) = (process::runtime()?, Ok(()));
    for (path, input) in inputs {
        let is_alert = !matches!(input, Input::Message(_));
        let published = match input {
            Input::Message(draft) => {
                runtime.block_on(client.publish(&NewMessage::from(&*draft), options.force))
            }
            Input::Alert(_, bytes) | Input::Wrapped(_, bytes) => {
                runtime.block_on(client.publish_alert(bytes, &alert_options))
            }
            _ => continue,
        };
        let published = match published {
            // A stale alert must not keep the next one off the air.
            Err(error) if is_alert && error.kind() == ApiErrorKind::Refused(422) => {
                if let Err(earlier) = std::mem::replace(&mut outcome, Err(error).in_file(&path)) {
                    tracing::error!("{earlier:#}");
                }
                continue;
            }
            published => published.in_file(&path)?,
        };
        let note = if published.is_repeat { "known already, and last changed by: " } else { "" };
        let line = super::about(&path, &format!("{note}{}", remote::receipt(&published.view)));
        // Neither a reader that has seen enough nor an outage must keep the rest from being stored.
        terminal::print(printable(&line)).ok();
        // The loader has warned of the entries that hold no alert.
        for entry in &published.view.entries {
            match (&entry.alert, entry.id, &entry.error) {
                (Some(name), Some(id), _) => {
                    drop(terminal::print(printable(&format!("  {name}: 3/{id}"))))
                }
                (Some(name), _, Some(error)) => {
                    tracing::warn!("{}", printable(&format!("{name}: {error}")))
                }
                _ => {}
            }
        }
        outcome = outcome.and(remote::check(&published));
    }
    outcome
}
