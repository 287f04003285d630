//! Real sockets, on loopback.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipdc_net::{Group, Interface, MulticastReceiver, MulticastSender};

/// A port of this test's own, so that parallel runs do not hear each other.
fn group(ip: &str) -> SocketAddr {
    SocketAddr::new(
        ip.parse().unwrap(),
        std::net::UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port(),
    )
}

async fn send(ipv6: bool, datagrams: &[(SocketAddr, Vec<u8>)]) {
    let (mut sender, mut rest) = (
        MulticastSender::open(&Interface::loopback().unwrap(), ipv6, 1).unwrap(),
        datagrams.iter(),
    );
    let next = |buffer: &mut Vec<u8>| {
        rest.next()
            .inspect(|(_, payload)| buffer.extend(payload))
            .map(|(destination, _)| *destination)
    };
    assert_eq!(sender.send_all(next).await.unwrap().datagrams, datagrams.len());
}

async fn receive(receiver: &mut MulticastReceiver, count: usize) -> Vec<(SocketAddr, Vec<u8>)> {
    let mut heard = Vec::new();
    while heard.len() < count {
        let read = receiver
            .receive(|datagram| heard.push((datagram.destination, datagram.payload.to_vec())));
        tokio::time::timeout(Duration::from_secs(20), read).await.unwrap().unwrap();
    }
    heard
}

#[tokio::test]
async fn batching_keeps_every_datagram_whole_and_in_order() {
    let address = group("239.255.70.1");
    let mut receiver = MulticastReceiver::new(Interface::loopback().unwrap());
    receiver.join(Group::new(address)).unwrap();
    let lengths = [300; 70].into_iter().chain([200, 300, 300, 1400, 1, 1, 1400]);
    let datagrams: Vec<_> =
        (0..).zip(lengths).map(|(n, length)| (address, vec![n; length])).collect();
    send(false, &datagrams).await;
    assert_eq!(receive(&mut receiver, datagrams.len()).await, datagrams);
}

async fn only_the_joined_source_is_heard(address: SocketAddr, [own, other]: [IpAddr; 2]) {
    let mut receiver = MulticastReceiver::new(Interface::loopback().unwrap());
    receiver.join(Group::new(address).with_source(other)).unwrap();
    send(address.is_ipv6(), &[(address, b"unwanted".into())]).await;
    let mut heard = 0;
    tokio::time::timeout(Duration::from_millis(50), receiver.receive(|_| heard += 1)).await.ok();
    assert_eq!(heard, 0);

    receiver.join(Group::new(address).with_source(own)).unwrap();
    receiver.leave(Group::new(address).with_source(other)).unwrap();
    send(address.is_ipv6(), &[(address, b"wanted".into())]).await;
    assert_eq!(receive(&mut receiver, 1).await, [(address, b"wanted".into())]);
}

#[tokio::test]
async fn a_source_specific_join_over_ipv4() {
    only_the_joined_source_is_heard(
        group("239.255.70.2"),
        ["127.0.0.1", "127.0.0.2"].map(|ip| ip.parse().unwrap()),
    )
    .await;
}

#[tokio::test]
#[ignore = "needs a route for IPv6 multicast on loopback, which .ci/run adds in its namespace"]
async fn a_source_specific_join_over_ipv6() {
    only_the_joined_source_is_heard(
        group("ff15::70"),
        ["::1", "2001:db8::1"].map(|ip| ip.parse().unwrap()),
    )
    .await;
}
