//! `list`, `launch`, `cancel` and `remove`.

use anyhow::{Context, Result};
use ipdc_client::Url;
use ipdc_headend::{Action, MessageKey};
use ipdc_server::MessageView;
use ipdc_wire::text::printable;
use reqwest::Method;

use crate::remote::{Credentials, Remote, receipt};
use crate::{terminal, views};

#[derive(Debug, clap::Args)]
struct Common {
    /// The service
    #[arg(long, value_name = "URL", value_parser = crate::options::url, default_value = "http://127.0.0.1:8080")]
    server: Url,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// The message, as `list` shows it; an ID alone is an emergency's
    #[arg(value_name = "[TYPE/]ID", value_parser = key)]
    message: MessageKey,
    #[command(flatten)]
    common: Common,
}

#[derive(Debug, clap::Args)]
pub(crate) struct ListArguments {
    /// Only this notification type
    #[arg(long = "type", value_name = "N", value_parser = crate::options::notification_type)]
    notification_type: Option<ipdc_notify::NotificationType>,
    #[command(flatten)]
    common: Common,
}

fn key(text: &str) -> Result<MessageKey> {
    let (notification_type, id) = text.split_once('/').unwrap_or(("3", text));
    let numbers = notification_type
        .parse()
        .ok()
        .zip(id.parse().ok())
        .context("not numbers up to 65535, such as 3/17")?;
    Ok(MessageKey::new(numbers.0, numbers.1))
}

impl Common {
    fn print(&self, view: &MessageView, text: &str) -> Result<()> {
        let line = if self.json {
            views::json_line(&serde_json::to_value(view)?)
        } else {
            printable(text).into_owned()
        };
        Ok(terminal::print(line)?)
    }
}

pub(crate) fn act(Arguments { message, common }: &Arguments, action: Action) -> Result<()> {
    let (method, path) = match action {
        Action::Remove => (Method::DELETE, format!("messages/{message}")),
        _ => (Method::POST, format!("messages/{message}/{}", action.name())),
    };
    let (_, view) =
        Remote::new(&common.server, &common.credentials)?.call(method, &path, &[], Vec::new())?;
    common.print(&view, &receipt(&view))
}

pub(crate) fn list(ListArguments { notification_type, common }: &ListArguments) -> Result<()> {
    let mut remote = Remote::new(&common.server, &common.credentials)?;
    let mut next = Some(i64::MAX);
    while let Some(before) = next {
        let mut query = vec![("before", before.to_string())];
        query.extend(notification_type.map(|number| ("type", number.0.to_string())));
        let (_, page): (_, ipdc_server::MessagePage) =
            remote.call(Method::GET, "messages", &query, Vec::new())?;
        for view in &page.messages {
            let name = format!("{}/{} v{}", view.notification_type, view.id, view.version);
            let (air, summary) = (
                if view.on_air { "on air" } else { "" },
                view.summary.as_deref().unwrap_or_default(),
            );
            common.print(
                view,
                format!("{name:<14} {:<7}  {:<6}  {air:<6}  {summary}", view.state, view.action)
                    .trim_end(),
            )?;
        }
        next = page.next;
    }
    Ok(())
}
