use anyhow::Result;
use ipdc_server::Standing;
use ipdc_wire::text::printable;

use crate::options::ServiceOptions;
use crate::terminal;

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    service: ServiceOptions,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// List the server applications, with their instances and today's notifications
    List,
    /// Refuse an application's notifications, and withdraw those on their way
    Block {
        /// Its ApplicationID
        id: String,
    },
    /// Serve it again
    Unblock {
        /// Its ApplicationID
        id: String,
    },
    /// Deregister an application, and tell it so
    Deregister {
        /// Its ApplicationID
        id: String,
        /// What to tell it
        #[arg(long, value_name = "TEXT")]
        reason: String,
        /// Keep its instances, so that it can register again
        #[arg(long)]
        temporary: bool,
    },
    /// Print the statistics that clients have reported, the newest first
    Reports {
        /// How many
        #[arg(long, default_value = "100")]
        count: u32,
    },
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    arguments.service.with_store(false, async |store| {
        match &arguments.command {
            Command::Block { id } => store.set_standing(id, Standing::Blocked, "").await?,
            Command::Unblock { id } => store.set_standing(id, Standing::Active, "").await?,
            Command::Deregister { id, reason, temporary } => {
                let standing = if *temporary { Standing::Paused } else { Standing::Removed };
                store.set_standing(id, standing, reason).await?;
            }
            Command::List => {
                for each in store.applications().await? {
                    let instances = store.count_instances(&each.id).await?;
                    terminal::print(printable(&format!(
                        "{}  {:7}  {instances} instances  {} sent today  {} of {}",
                        each.id, each.standing, each.sent_today, each.name, each.owner
                    )))?;
                }
            }
            Command::Reports { count } => {
                for ipdc_server::ClientReport { received, json, .. } in
                    store.client_reports(*count).await?
                {
                    terminal::print(printable(&format!("{received}  {json}")))?;
                }
            }
        }
        Ok(())
    })
}
