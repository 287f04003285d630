//! A sender whose address changes, in a network namespace of the test's own.

use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use ipdc_net::{Group, Interface, LinkEvent, LinkReceiver, LinkSender};

const IN_NAMESPACE: &str = "IPDC_TEST_IN_NAMESPACE";

fn ip(line: &str) {
    assert!(Command::new("ip").args(line.split(' ')).status().unwrap().success(), "{line}");
}

/// Sends one datagram, and returns where a receiver on the same machine hears it from.
async fn echo(sender: &mut LinkSender, receiver: &mut LinkReceiver, to: SocketAddr) -> SocketAddr {
    let mut once = Some(to);
    let next = |buffer: &mut Vec<u8>| once.take().inspect(|_| buffer.push(1));
    assert_eq!(sender.send_all(next).await.unwrap().datagrams, 1);
    let mut heard = None;
    loop {
        receiver.receive_from(|source, _| heard = Some(source)).await;
        if let Some(source) = heard {
            return source;
        }
    }
}

async fn change_address() {
    ip("link set dev lo up");
    let (interface, group) = (Interface::loopback().unwrap(), ([239, 255, 0, 1], 4001).into());
    let mut sender = LinkSender::open(&interface, false, 1).unwrap();
    let mut receiver = LinkReceiver::new(interface);
    receiver.join(Group::new(group)).unwrap();
    let old = echo(&mut sender, &mut receiver, group).await;

    ip("address flush dev lo");
    ip("address add 192.0.2.1/24 dev lo");
    while !matches!(sender.poll_event(), Some(LinkEvent::Changed)) {
        sender.wait(None).await;
    }
    let new = echo(&mut sender, &mut receiver, group).await;
    assert_eq!(new.ip().to_string(), "192.0.2.1");
    assert!(sender.is_own(new) && sender.is_own(old));
    assert!(!sender.is_own(SocketAddr::new(new.ip(), 9)));
}

#[tokio::test]
#[ignore = "needs root, for a network namespace"]
async fn a_sender_knows_its_own_datagrams_after_a_change_of_address() {
    if std::env::var_os(IN_NAMESPACE).is_some() {
        return tokio::time::timeout(Duration::from_secs(30), change_address()).await.unwrap();
    }
    let mut again = Command::new("unshare");
    again.arg("--net").arg(std::env::current_exe().unwrap()).env(IN_NAMESPACE, "1");
    again.args(["--ignored", "a_sender_knows_its_own_datagrams"]);
    assert!(again.status().unwrap().success());
}
