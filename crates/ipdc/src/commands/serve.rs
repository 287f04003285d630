use std::net::SocketAddr;

use anyhow::Result;
use ipdc_server::Server;

use crate::options::ServiceOptions;
use crate::{process, terminal};

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    service: ServiceOptions,
    /// Where the API and the console listen [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS:PORT")]
    listen: Option<SocketAddr>,
    /// The interface to broadcast on, by name or address [default: loopback]
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let mut settings = arguments.service.settings()?;
    if let Some(address) = arguments.listen {
        settings.set_listen(address);
    }
    if let Some(interface) = &arguments.interface {
        settings.set_interface(interface);
    }
    process::server_runtime()?.block_on(async {
        let signals = process::ServerSignals::catch()?;
        let stop = process::stop_signal(None)?;
        let mut server = Server::start(settings).await?;
        tokio::spawn(signals.obey(server.maintenance(), server.certificates()));
        // A closed standard output is no reason to take alerts off the air.
        if let Some(token) = server.first_token() {
            terminal::print(format_args!(
                "token    {token}  (shown only now; it may do everything)"
            ))
            .ok();
        }
        terminal::print(format_args!("console  {}", server.url())).ok();
        let outcome = tokio::select! {
            () = stop => Ok(()),
            error = server.failure() => Err(error.into()),
        };
        server.stop().await;
        outcome
    })
}
