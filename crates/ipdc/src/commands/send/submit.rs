//! `send --server`: the service does the broadcasting.

use anyhow::{Result, bail};
use ipdc_net::message_files::Input;
use ipdc_server::NewMessage;
use ipdc_wire::Limits;
use ipdc_wire::text::printable;
use reqwest::{Method, StatusCode};

use super::MessageOptions;
use crate::files::InFile;
use crate::remote::{Remote, receipt};
use crate::terminal;

pub(super) fn run(mut remote: Remote, options: &MessageOptions, limits: Limits) -> Result<()> {
    let mut requests = Vec::new();
    for (path, input) in options.load(limits, ipdc_net::now().wall())? {
        let body = match input {
            Input::Message(draft) if draft.version.is_some() => {
                bail!("{}: version: the service counts the versions itself", path.display())
            }
            Input::Message(draft) => serde_json::to_vec(&NewMessage::from(&*draft))?,
            Input::Alert(_, bytes) => bytes.into(),
            _ => bail!(
                "{}: a service takes its init containers from its configuration",
                path.display()
            ),
        };
        requests.push((path, body));
    }
    let mut query = vec![("force", options.force.to_string())];
    query.extend(options.channel.clone().map(|name| ("channel", name)));
    for (path, body) in requests {
        let (status, view) = remote.call(Method::POST, "messages", &query, body).in_file(&path)?;
        let note =
            if status == StatusCode::OK { "known already, and last changed by: " } else { "" };
        // A reader that has seen enough must not keep the rest from being sent.
        terminal::print(printable(&super::about(&path, &format!("{note}{}", receipt(&view))))).ok();
    }
    Ok(())
}
