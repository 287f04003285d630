//! Loopback multicast: batched, beside one system call for each packet.

use std::net::UdpSocket;

use ipdc_net::{Group, Interface, MulticastReceiver, MulticastSender};

use super::*;

/// As many as the socket's default buffer holds, so that none is dropped.
const BURST: usize = 88;
const SIZE: usize = 1416;

pub(super) fn run(suite: &mut Suite) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (_inside, interface, packet) =
        (runtime.enter(), Interface::loopback().unwrap(), noise(SIZE, 1));
    let (mut sender, mut receiver) =
        (MulticastSender::open(&interface, false, 1).unwrap(), MulticastReceiver::new(interface));
    let batched_group = SocketAddr::new(GROUP.ip(), 4101);
    receiver.join(Group::new(batched_group)).unwrap();
    let mut batched = || {
        let mut left = 0..BURST;
        let next = |buffer: &mut Vec<u8>| {
            left.next().map(|_| buffer.extend_from_slice(&packet)).map(|()| batched_group)
        };
        let sending = timed(|| runtime.block_on(sender.send_all(next)).unwrap());
        let mut intact = 0;
        let receiving = timed(|| {
            while intact < BURST {
                runtime
                    .block_on(
                        receiver
                            .receive(|datagram| intact += usize::from(datagram.payload == packet)),
                    )
                    .unwrap();
            }
        });
        [sending, receiving]
    };

    let (plain_sender, plain_receiver) =
        (UdpSocket::bind("127.0.0.1:0").unwrap(), UdpSocket::bind((GROUP.ip(), 4102)).unwrap());
    plain_receiver.join_multicast_v4(&Ipv4Addr::new(239, 255, 0, 1), &Ipv4Addr::LOCALHOST).unwrap();
    plain_receiver.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
    plain_sender.connect((GROUP.ip(), 4102)).unwrap();
    let mut buffer = [0; 2048];
    let mut plain = || {
        let sending = timed(|| {
            (0..BURST).for_each(|_| assert_eq!(plain_sender.send(&packet).unwrap(), SIZE))
        });
        [
            sending,
            timed(|| {
                (0..BURST).for_each(|_| {
                    assert!(
                        plain_receiver
                            .recv(&mut buffer)
                            .is_ok_and(|length| buffer[..length] == packet)
                    )
                })
            }),
        ]
    };

    for (side, name) in ["send", "receive"].into_iter().enumerate() {
        suite.compare(
            &format!("{name} on loopback"),
            (BURST as f64, "packets"),
            || batched()[side],
            ("one call a packet", || plain()[side]),
        );
    }
}
