mod bearers;
mod signed;
mod smsc;

use std::time::Duration;

use anyhow::{Result, bail};
use ipdc_client::{Client, Config, EventKind};
use ipdc_headend::{Draft, Headend, MediaType, NotificationType, Part};
use ipdc_net::{Interface, MulticastSender};
use ipdc_receiver::Discovery;

use super::receive::Output;
use crate::{process, terminal};

const TIMEOUT: Duration = Duration::from_secs(12);

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// Show one emergency going out by broadcast, poll, SMS, SimplePush and AOI together
    #[arg(long)]
    all_bearers: bool,
    /// Show a signed alert, a forged cancel that fails, and the true one
    #[arg(long, conflicts_with = "all_bearers")]
    signed: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    process::runtime()?.block_on(async {
        tokio::select! {
            () = process::stop_signal(None)? => Ok(()),
            () = tokio::time::sleep(TIMEOUT) => bail!("the alert did not get through; is multicast on loopback blocked?"),
            shown = show_lifecycle(), if !arguments.all_bearers && !arguments.signed => shown,
            shown = signed::show(), if arguments.signed => shown,
            shown = bearers::show(), if arguments.all_bearers => shown,
        }
    })
}

async fn show_lifecycle() -> Result<()> {
    let interface = Interface::loopback()?;
    terminal::print(format_args!(
        "A headend and a handset on {interface}. The handset knows only the bootstrap address.\n"
    ))?;
    let mut handset = Client::builder()
        .config(Config::new().filter("1=7".parse()?))
        .interface(interface.clone())
        .start()?;

    let (start, mut socket) =
        (ipdc_net::now().wall(), MulticastSender::open(&interface, false, 1)?);
    let mut config = ipdc_headend::Config::default();
    config.source = Some(socket.source().ip());
    let mut headend = Headend::new(config, start)?;
    let alert = Draft::new(NotificationType::EMERGENCY)
        .payload(Part::new(
            MediaType::XML,
            "<alert>Test: flood warning, leave the river banks</alert>",
        ))
        .filter("1=7".parse()?)
        .launch_at(start + Duration::from_secs(2))
        .active_time(Duration::from_secs(2))
        .life_time(Duration::from_secs(5));
    let key = headend.publish(start, alert)?.message.key;

    let output = Output::new(false, None, true)?;
    loop {
        let now = ipdc_net::now().wall();
        socket.send_all(|buffer| headend.poll_transmit(now, buffer)).await?;
        let event = tokio::select! {
            () = ipdc_net::sleep_until(headend.poll_timeout()) => continue,
            Some(event) = handset.next() => event?,
        };
        match &event.kind {
            EventKind::Discovered(Discovery::Access) => {
                terminal::print(format_args!(
                    "{}  discovered the platform's default notification channel",
                    event.time
                ))?;
            }
            EventKind::Join(group) => {
                terminal::print(format_args!("{}  joined     {group}", event.time))?
            }
            kind if kind.message().is_some_and(|message| message.key == key) => {
                output.event(&event)?;
                if let EventKind::Removed(..) = kind {
                    return Ok(terminal::print(
                        "\nNext: `ipdc receive` in one terminal, and `ipdc send FILE` in another.",
                    )?);
                }
            }
            _ => {}
        }
    }
}
