//! The headend on virtual time, heard by real receivers.

mod carousel;
mod editions;
mod link;
mod rtp;
mod signalling;

use std::net::SocketAddr;
use std::time::Duration;

use ipdc_headend::*;
use ipdc_receiver::{Datagram, Event, EventKind, Receiver};

const START: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);
const QUIZ: NotificationType = NotificationType(300);

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

fn noise(length: usize) -> Part {
    let mut data = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut data);
    Part::new(MediaType::OCTET_STREAM, data)
}

fn text(notification_type: NotificationType, text: &str) -> Draft {
    Draft::new(notification_type).payload(Part::new(MediaType::XML, text.to_owned()))
}

struct Sent {
    time: Timestamp,
    destination: SocketAddr,
    payload: Vec<u8>,
}

/// A headend, and all that it has sent.
struct Air {
    headend: Headend,
    now: Timestamp,
    sent: Vec<Sent>,
}

impl Air {
    fn new(config: &str) -> Self {
        Self {
            headend: Headend::new(toml::from_str(config).unwrap(), START).unwrap(),
            now: START,
            sent: Vec::new(),
        }
    }

    fn publish(&mut self, draft: Draft) -> MessageKey {
        self.headend.publish(self.now, draft).unwrap().message.key
    }

    fn until(&mut self, second: f64) -> &mut Self {
        let end = START + seconds(second);
        while self.now < end {
            let mut payload = Vec::new();
            match self.headend.poll_transmit(self.now, &mut payload) {
                Some(destination) => self.sent.push(Sent { time: self.now, destination, payload }),
                None => {
                    let next = self.headend.poll_timeout().unwrap_or(end);
                    assert!(
                        next > self.now,
                        "the headend asks to be polled again at once, and has nothing"
                    );
                    self.now = next.min(end);
                }
            }
        }
        self
    }

    fn to_port(&self, port: u16) -> impl Iterator<Item = &Sent> {
        self.sent.iter().filter(move |each| each.destination.port() == port)
    }

    /// The events of a handset that is switched on at `second`.
    fn heard_from(&self, second: f64, config: ipdc_receiver::Config) -> Vec<Event> {
        let mut receiver = Receiver::new(config, START + seconds(second));
        for each in self.sent.iter().filter(|each| each.time >= START + seconds(second)) {
            receiver.handle_datagram(
                each.time,
                Datagram::new([127, 0, 0, 1].into(), each.destination, &each.payload),
            );
        }
        receiver.handle_timeout(self.now);
        let events: Vec<_> = std::iter::from_fn(|| receiver.poll_event()).collect();
        let fault = events
            .iter()
            .find(|event| matches!(event.kind, EventKind::Warning(_) | EventKind::Discarded(_)));
        assert_eq!(fault, None);
        events.into_iter().filter(|event| event.kind.message().is_some()).collect()
    }

    /// The same in brief: the whole second and the name of each.
    fn story(&self, second: f64, config: ipdc_receiver::Config) -> Vec<String> {
        self.heard_from(second, config)
            .iter()
            .map(|event| format!("{} {}", event.time.since(START).as_secs(), event.kind.name()))
            .collect()
    }
}

fn loaded(events: &[Event]) -> Vec<&Message> {
    events
        .iter()
        .filter(|event| event.kind.name() == "loaded")
        .map(|event| &**event.kind.message().unwrap())
        .collect()
}
