//! `ipdc serve` under load. The clients share the machine's cores with it.

mod gateway;
mod load;
mod sockets;
#[path = "../support.rs"]
mod support;

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use load::{Process, Service, percentiles, timed};

const STORED: usize = 10_000;

fn attribute(xml: &str, name: &str) -> String {
    xml.split(&format!(" {name}=\"")).nth(1).unwrap().split('"').next().unwrap().to_owned()
}

fn publishes_and_polls() {
    const POLLS: usize = 100_000;
    let service = Service::start("");
    service.load("durable publishes of 1 KiB", STORED, |connection, _| connection.publish(300));

    // Each poll is another handset's, as the interval demands, and finds five new messages.
    let registration = "<RegistrationRequest DeliveryMode='Poll'><DeviceAddress Type='URI'>a:b</DeviceAddress></RegistrationRequest>";
    let ids: Vec<_> = (0..POLLS).map(|_| std::sync::OnceLock::new()).collect();
    service.load("registrations", POLLS, |connection, n| {
        ids[n].set(attribute(&connection.post("/ia/pdn", registration), "RegistrationID")).unwrap()
    });
    let mut connection = service.connect();
    let since = attribute(&connection.post("/ia/pdn", "Type=2"), "EndTime");
    (0..5).for_each(|_| connection.publish(300));
    service.load("polls", POLLS, |connection, n| {
        let list = connection.post(
            "/ia/pdn",
            &format!("Type=2&StartTime={since}&RegistrationID={}", ids[n].get().unwrap()),
        );
        assert_eq!(list.matches("MessageID").count(), 5);
    });
}

fn api_to_active(bitrate: &str) {
    let service = Service::start(&format!("bitrate = '{bitrate}'"));
    let mut receiver = Process(
        Command::new(support::binary())
            .args(["receive", "-q", "--duration", "5m"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let mut active = BufReader::new(receiver.0.stdout.take().unwrap())
        .lines()
        .filter(|line| line.as_ref().unwrap().contains(" active "));
    let mut connection = service.connect();
    let mut alert = |_| {
        std::thread::sleep(Duration::from_millis(fastrand::u64(20..60)));
        timed(|| {
            connection.publish(3);
            active.next().unwrap().unwrap();
        })
    };
    // The first includes the receiver's discovery.
    alert(0);
    println!(
        "API call to active at {bitrate}bit/s: {}",
        percentiles((0..300).map(alert).collect())
    );
}

/// An argument chooses one of `polls`, `latency`, `gateway`, `sockets` and `sleepers`.
fn main() {
    let chosen = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let latency = || ["256k", "2M", "10M"].into_iter().for_each(api_to_active);
    let parts: [(&str, fn()); 5] = [
        ("polls", publishes_and_polls),
        ("latency", latency),
        ("gateway", gateway::run),
        ("sockets", sockets::run),
        ("sleepers", sockets::sleepers),
    ];
    parts
        .iter()
        .filter(|(name, _)| chosen.as_ref().is_none_or(|chosen| chosen == name))
        .for_each(|(_, part)| part());
}
