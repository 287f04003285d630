use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Result;
use ipdc_server::{WakeUpBuilder, WakeUpServer};

use crate::{process, terminal};

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// A network that it may send into, such as 10.0.0.0/8; it sends nowhere else
    #[arg(long, value_name = "NETWORK", required = true, value_delimiter = ',')]
    allow: Vec<String>,
    /// What callers must give as their bearer token: 16 characters or more
    #[arg(long, env = "IPDC_WAKEUP_SECRET", hide_env_values = true)]
    secret: String,
    /// Where to listen
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:8090")]
    listen: SocketAddr,
    /// Speak HTTPS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "key")]
    certificate: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "certificate")]
    key: Option<PathBuf>,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let mut builder = WakeUpServer::builder(&arguments.secret).listen(arguments.listen);
    builder = arguments.allow.iter().fold(builder, WakeUpBuilder::allow);
    if let (Some(certificate), Some(key)) = (&arguments.certificate, &arguments.key) {
        builder = builder.tls(certificate, key);
    }
    process::server_runtime()?.block_on(async {
        let signals = process::ServerSignals::catch()?;
        let (stop, server) = (process::stop_signal(None)?, builder.start()?);
        tokio::spawn(signals.obey(server.maintenance(), server.certificates()));
        terminal::print(format_args!("wake-up  {}", server.url())).ok();
        stop.await;
        server.stop().await;
        Ok(())
    })
}
