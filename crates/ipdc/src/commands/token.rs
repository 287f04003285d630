use anyhow::Result;
use ipdc_server::Scope;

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
    /// Make a token and print it; only its hash is stored
    Create {
        /// Who it is for, as the audit log will say
        name: String,
        /// What it allows: read, publish (all types but emergency), emergency and push
        #[arg(long, value_delimiter = ',', default_value = "read,publish")]
        scope: Vec<Scope>,
    },
    /// List the tokens' names and scopes
    List,
    /// Revoke a token; a running service refuses it within a second
    Revoke {
        /// Its name
        name: String,
    },
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    arguments.service.with_store(
        matches!(arguments.command, Command::Create { .. }),
        async |store| {
            match &arguments.command {
                Command::Create { name, scope } => {
                    terminal::print(store.create_token(name, scope).await?)?
                }
                Command::Revoke { name } => store.revoke_token(name).await?,
                Command::List => {
                    for ipdc_server::Token { name, scopes, .. } in store.tokens().await? {
                        terminal::print(format_args!(
                            "{name}  {}",
                            scopes.iter().map(|scope| scope.name()).collect::<Vec<_>>().join(",")
                        ))?;
                    }
                }
            }

            Ok(())
        },
    )
}
