use anyhow::Result;
use ipdc_client::Url;
use ipdc_server::MobileNetwork;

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
    /// Have a network's handsets woken through an `ipdc wakeup`
    Set {
        /// Its country code and network code, such as 214-07
        #[arg(value_name = "MCC-MNC")]
        network: MobileNetwork,
        /// The wake-up server
        #[arg(value_parser = crate::options::url)]
        url: Url,
        /// The secret that it was started with
        #[arg(long, env = "IPDC_WAKEUP_SECRET", hide_env_values = true)]
        secret: String,
    },
    /// List the networks and their wake-up servers
    List,
    /// Have a network's handsets stay connected instead
    Remove {
        /// Its country code and network code
        #[arg(value_name = "MCC-MNC")]
        network: MobileNetwork,
    },
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    arguments.service.with_store(matches!(arguments.command, Command::Set { .. }), async |store| {
        match &arguments.command {
            Command::Set { network, url, secret } => {
                store.set_operator(network, url, secret).await?
            }
            Command::Remove { network } => store.remove_operator(network).await?,
            Command::List => {
                for ipdc_server::Operator { network, url, .. } in store.operators().await? {
                    terminal::print(format_args!("{network}  {url}"))?;
                }
            }
        }
        Ok(())
    })
}
