//! `ipdc-flute` against packets laid out from the RFCs, and against the `flute` crate.

mod carousel;
mod fec;
mod peer;
mod reception;
mod rfc5053;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use ipdc_flute::{Datagram, Event, Receiver, Sender, Timestamp};

const SOURCE: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const GROUP: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(239, 255, 0, 1)), 4001);
/// 3,998,988,800 on the NTP scale.
const START: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);

type Files = Vec<(String, Vec<u8>)>;

fn at(seconds: u64) -> Timestamp {
    START + Duration::from_secs(seconds)
}

fn noise(length: usize) -> Vec<u8> {
    let mut data = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut data);
    data
}

fn file(location: &str, data: impl AsRef<[u8]>) -> (String, Vec<u8>) {
    (location.to_owned(), data.as_ref().to_vec())
}

/// Every packet that is due at `now`.
fn round(sender: &mut Sender, now: Timestamp) -> Vec<Vec<u8>> {
    let next = || {
        let mut packet = Vec::new();
        sender.poll_transmit(now, &mut packet).map(|_| packet)
    };
    std::iter::from_fn(next).collect()
}

fn events(receiver: &mut Receiver, now: Timestamp, packets: &[Vec<u8>]) -> Vec<Event> {
    for packet in packets {
        receiver.handle_datagram(now, Datagram::new(SOURCE, GROUP, packet)).unwrap();
    }
    std::iter::from_fn(|| receiver.poll_event()).collect()
}

/// The files that `packets` complete, by name. A failure fails the test.
fn receive(receiver: &mut Receiver, now: Timestamp, packets: &[Vec<u8>]) -> Files {
    let mut files = Files::new();
    for event in events(receiver, now, packets) {
        match event {
            Event::Received(object) => files.push(file(object.location(), object.data())),
            Event::Failed(failure) => panic!("{failure}"),
            _ => {}
        }
    }
    files.sort();
    files
}
