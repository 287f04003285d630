//! `list`, `launch`, `cancel` and `remove`.

use anyhow::{Context, Result};
use ipdc_client::Url;
use ipdc_headend::{Action, MessageKey};
use ipdc_server::MessageView;
use ipdc_wire::text::printable;

use crate::remote::{self, Credentials};
use crate::{process, terminal, views};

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
    let client = common.credentials.client(&common.server)?;
    let published = process::runtime()?.block_on(client.act(*message, action))?;
    common.print(&published.view, &remote::receipt(&published.view))?;
    remote::check(&published)
}

pub(crate) fn list(ListArguments { notification_type, common }: &ListArguments) -> Result<()> {
    let (client, runtime) = (common.credentials.client(&common.server)?, process::runtime()?);
    let mut next = Some(i64::MAX);
    while next.is_some() {
        let page = runtime.block_on(client.list(*notification_type, next))?;
        for view in &page.messages {
            let name = format!("{}/{} v{}", view.notification_type, view.id, view.version);
            let air = if view.on_air { "on air" } else { "" };
            let mut summary = view.summary.clone().unwrap_or_default();
            if view.drill {
                summary.insert_str(0, "DRILL: ");
            }
            if let Some(cause) = &view.off_air_reason {
                summary = format!("(off the air: {cause}) {summary}");
            }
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
