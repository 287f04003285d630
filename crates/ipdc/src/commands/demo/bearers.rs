//! A service, a handset for each bearer, and one that listens to them all.

use std::collections::HashSet;
use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::StreamExt;
use futures_util::stream::select_all;
use ipdc_client::aoi::Agent;
use ipdc_client::{Builder, Client, Config, Subscription, Url};
use ipdc_headend::{Action, MessageKey};
use ipdc_server::{ApiClient, NewMessage, Server, Settings};
use tokio::net::TcpListener;

use super::smsc;
use crate::terminal;

const NUMBERS: [&str; 2] = ["15550100", "15550101"];
/// For the handsets to register before there is anything to hear.
const SETTLING: Duration = Duration::from_secs(1);

fn free_address() -> Result<SocketAddr> {
    Ok(UdpSocket::bind("127.0.0.1:0")?.local_addr()?)
}

pub(super) async fn show() -> Result<()> {
    let (folder, smsc) = (tempfile::tempdir()?, TcpListener::bind("127.0.0.1:0").await?);
    // Ports of its own, so that it can run beside a service.
    let bootstrap = SocketAddr::from(([224, 0, 23, 14], free_address()?.port()));
    let settings = format!(
        "bootstrap.address = '{bootstrap}'
        channel = [{{ name = 'pdn', flute = '239.255.0.1:{}', poll_interval = '1s' }}]
        server.listen = '127.0.0.1:0'
        push = {{ dvb = true, allow = ['+1555'] }}
        smsc = {{ address = '{}', system_id = 'demo', source = 'Alerts' }}",
        free_address()?.port(),
        smsc.local_addr()?
    );
    let modems = [free_address()?, free_address()?];
    tokio::spawn(smsc::run(smsc, NUMBERS.into_iter().zip(modems).collect()));
    let server = Server::start(Settings::parse(
        settings.as_bytes(),
        folder.path(),
        &mut Default::default(),
    )?)
    .await?;
    terminal::print(
        "A service and six handsets on loopback. One emergency is published, and then cancelled.",
    )?;

    let handsets = handsets(server.url(), bootstrap, modems)?;
    let count = handsets.len();
    let mut events = select_all(
        handsets.into_iter().map(|(name, handset)| handset.map(move |event| (name, event))),
    );
    tokio::time::sleep(SETTLING).await;
    let api = ApiClient::new(server.url().clone(), server.first_token().unwrap_or_default(), None)?;
    let alert: NewMessage = serde_json::from_str(
        r#"{"id": 1, "payload": {"text": "Test: flood warning, leave the river banks"}}"#,
    )?;
    for (path, awaited) in [("v1/messages", "active"), ("v1/messages/3/1/cancel", "cancelled")] {
        terminal::print(format_args!("\n{}  POST /{path}", ipdc_net::now().wall()))?;
        match awaited {
            "active" => api.publish(&alert, false).await?,
            _ => api.act(MessageKey::new(3, 1), Action::Cancel).await?,
        };
        let mut heard = HashSet::new();
        while heard.len() < count {
            let (name, event) = events.next().await.context("the handsets have stopped")?;
            if let Some(event) =
                event.ok().filter(|event| ["active", "cancelled"].contains(&event.kind.name()))
            {
                terminal::print(format_args!("{}  {:<9}  {name}", event.time, event.kind.name()))?;
                let is_first = event.kind.name() == awaited && heard.insert(name);
                ensure!(is_first, "the handset on {name} has acted twice");
            }
        }
    }
    terminal::print(
        "\nThe handset that heard it four ways showed it once, and cancelled it once.",
    )?;
    drop(events);
    server.stop().await;
    Ok(())
}

fn handsets(
    server: &Url,
    bootstrap: SocketAddr,
    modems: [SocketAddr; 2],
) -> Result<Vec<(&'static str, Client)>> {
    let (poll, simplepush, aoi) =
        (server.join("ia/pdn")?, server.join("simplepush")?, server.join("aoi")?);
    let tuned = || Client::builder().config(Config::new().bootstrap([bootstrap]));
    let untuned = || Client::builder().config(Config::new().bootstrap([]));
    let sms =
        |n: usize| Subscription::by_sms(format!("+{}", NUMBERS[n]), modems[n]).url(poll.clone());
    let agent = || Agent::builder(aoi.clone(), "demo").start();
    let all: [(_, Builder); 6] = [
        ("broadcast", tuned()),
        ("poll", untuned().poll(poll.clone())),
        ("SMS", untuned().subscribe(sms(0))),
        ("SimplePush", untuned().simplepush(simplepush.clone())),
        ("AOI", untuned().aoi(agent()?)),
        (
            "broadcast, SMS, SimplePush and AOI",
            tuned().subscribe(sms(1)).simplepush(simplepush).aoi(agent()?),
        ),
    ];
    all.into_iter().map(|(name, builder)| Ok((name, builder.start()?))).collect()
}
