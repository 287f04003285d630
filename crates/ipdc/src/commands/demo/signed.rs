//! An authority and a forger on the same groups, and two handsets of which one trusts the authority's key.

use anyhow::{Result, bail};
use ipdc_client::{Client, Config, EventKind};
use ipdc_headend::signature::Signer;
use ipdc_headend::{
    Action, Draft, Headend, MediaType, MessageKey, NotificationType, Part, Version,
};
use ipdc_net::{Interface, MulticastSender};

use crate::commands::key::random_key;
use crate::terminal;

const HANDSETS: [&str; 2] = ["with the key", "without a key"];

struct Stage {
    socket: MulticastSender,
    /// Those that are on air.
    senders: Vec<Headend>,
    handsets: [Client; 2],
    /// The last thing that each handset has done with the alert.
    last: [&'static str; 2],
}

pub(super) async fn show() -> Result<()> {
    let (interface, key) = (Interface::loopback()?, random_key()?);
    let handset = |config| Client::builder().config(config).interface(interface.clone()).start();
    let mut stage = Stage {
        socket: MulticastSender::open(&interface, false, 1)?,
        senders: Vec::new(),
        handsets: [handset(Config::new().trust(key.public()))?, handset(Config::new())?],
        last: [""; 2],
    };
    let now = || ipdc_net::now().wall();

    terminal::print(format_args!(
        "The authority signs an alert with the key {}.",
        key.public().id()
    ))?;
    let mut config = ipdc_headend::Config::default();
    config.signer = Some(Signer::new(key));
    let mut authority = Headend::new(config, now())?;
    let text =
        Part::new(MediaType::XML, "<alert>Test: flood warning, leave the river banks</alert>");
    let alert = authority
        .publish(now(), Draft::new(NotificationType::EMERGENCY).payload(text))?
        .message
        .key;
    stage.senders.push(authority);
    stage.run_until(alert, ["active", "active"]).await?;

    terminal::print(
        "\nA forger sends a cancel with a higher version, and signs it with a key of its own.",
    )?;
    let mut config = ipdc_headend::Config::default();
    (config.signer, config.bootstrap.enabled) = (Some(Signer::new(random_key()?)), false);
    let mut forger = Headend::new(config, now())?;
    let cancel = Draft::new(alert.notification_type).id(alert.id).action(Action::Cancel);
    let mut forged = cancel.clone();
    forged.version = Some(Version(99));
    forger.publish(now(), forged)?;
    stage.senders.push(forger);
    stage.run_until(alert, ["discarded", "cancelled"]).await?;

    terminal::print("\nThe authority sends the true cancel.")?;
    stage.senders.truncate(1);
    stage.senders[0].publish(now(), cancel)?;
    stage.run_until(alert, ["cancelled", "cancelled"]).await?;
    Ok(terminal::print(
        "\nNext: `ipdc key generate`, `ipdc receive --trust ipdc.pub`, and `ipdc send --key ipdc.key FILE`.",
    )?)
}

impl Stage {
    /// Broadcasts until each handset has had the event of this name.
    async fn run_until(&mut self, alert: MessageKey, expected: [&str; 2]) -> Result<()> {
        while self.last != expected {
            for sender in &mut self.senders {
                let now = ipdc_net::now().wall();
                self.socket.send_all(|buffer| sender.poll_transmit(now, buffer)).await?;
            }
            let [trusting, other] = &mut self.handsets;
            let (index, event) = tokio::select! {
                () = ipdc_net::sleep_until(self.senders.iter().filter_map(Headend::poll_timeout).min()) => continue,
                Some(event) = trusting.next() => (0, event?),
                Some(event) = other.next() => (1, event?),
            };
            let detail = match &event.kind {
                EventKind::Discarded(discard) if discard.id == Some(alert.id) => {
                    discard.error.to_string()
                }
                EventKind::Active(message) | EventKind::Cancelled(message, _)
                    if message.key == alert =>
                {
                    format!("version {}", message.version.0)
                }
                _ => continue,
            };
            let name = event.kind.name();
            terminal::print(format_args!(
                "  the handset {:<13}  {name:<9}  {detail}",
                HANDSETS[index]
            ))?;
            if (index, name) == (0, "cancelled") && expected[0] != name {
                bail!("the forged cancel has been taken");
            }
            self.last[index] = name;
        }
        Ok(())
    }
}
