//! The headend on virtual time, heard by real receivers.

mod briefs;
mod carousel;
mod changes;
mod clocks;
mod editions;
mod emergencies;
mod link;
mod obstacles;
mod places;
mod plans;
mod references;
mod rtp;
mod signalling;
mod transport_stream;

use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use ipdc_headend::*;
use ipdc_receiver::{Datagram, Event, EventKind, Receiver};

const START: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);
const ALERT: NotificationType = NotificationType::EMERGENCY;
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
    /// How far the headend's clock is ahead, in seconds.
    clock_error: i64,
    sent: Vec<Sent>,
}

impl Air {
    fn new(config: &str) -> Self {
        Self {
            headend: Headend::new(toml::from_str(config).unwrap(), START).unwrap(),
            now: START,
            clock_error: 0,
            sent: Vec::new(),
        }
    }

    fn publish(&mut self, draft: Draft) -> MessageKey {
        let wall = self.read_clock();
        self.headend.publish(wall, draft).unwrap().message.key
    }

    fn read_clock(&mut self) -> Timestamp {
        let wall = self.now.shifted(self.clock_error * 1_000_000_000);
        self.headend.handle_clock(Now::new(wall, self.now.since(START)));
        wall
    }

    fn set_clock(&mut self, error: i64) -> &mut Self {
        self.read_clock();
        self.clock_error = error;
        self
    }

    /// Goes on from what it has stored of one message.
    fn restart(&mut self, key: MessageKey) -> &mut Self {
        let (wall, stored) = (self.read_clock(), self.headend.edition(key).unwrap().emit());
        self.headend =
            Headend::resume(self.headend.config().clone(), wall, &self.headend.numbering())
                .unwrap();
        self.headend.put(wall, Edition::parse(stored.into()).unwrap().into()).unwrap();
        self
    }

    fn until(&mut self, second: f64) -> &mut Self {
        let end = START + seconds(second);
        while self.now < end {
            let mut payload = Vec::new();
            let wall = self.read_clock();
            match self.headend.poll_transmit(wall, &mut payload) {
                Some(destination) => self.sent.push(Sent { time: self.now, destination, payload }),
                None => {
                    let next =
                        self.headend.poll_timeout().map_or(end, |due| self.now + due.since(wall));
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
        self.heard_in(std::slice::from_ref(&(second..f64::MAX)), config)
    }

    /// The events of a handset that has a signal only in these seconds.
    fn heard_in(&self, reception: &[Range<f64>], config: ipdc_receiver::Config) -> Vec<Event> {
        let mut receiver = Receiver::new(config, START + seconds(reception[0].start));
        let is_heard = |each: &&Sent| {
            reception.iter().any(|range| range.contains(&each.time.since(START).as_secs_f64()))
        };
        for each in self.sent.iter().filter(is_heard) {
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

/// The two transports, each with the settings of a headend and of a handset that is tuned to it.
fn transports() -> [(&'static str, ipdc_receiver::Config); 2] {
    const RTP: &str =
        "[[channel]]\nname = 'a'\nflute = '239.255.0.2:4002'\nrtp.address = '239.255.0.2:5004'";
    let session = Air::new(RTP).headend.session_description(None).unwrap();
    [("", Default::default()), (RTP, ipdc_receiver::Config::new().session(session))]
}

/// What a user notices, each with its whole second: `sounds` or `shows` with the text, and `ends`.
fn screen(events: &[Event]) -> Vec<String> {
    let (mut lines, mut is_showing) = (Vec::new(), false);
    for Event { time, kind, .. } in events {
        let text = kind.message().and_then(|each| each.payload_data()).unwrap_or_default();
        let text = String::from_utf8_lossy(text);
        let line = match kind {
            EventKind::Active(_) => format!("sounds {text}"),
            EventKind::Restored(..) => format!("shows {text}"),
            EventKind::Updated(_) if is_showing => format!("shows {text}"),
            EventKind::Cancelled(..) | EventKind::Removed(..) if is_showing => "ends".to_owned(),
            _ => continue,
        };
        is_showing = line != "ends";
        lines.push(format!("{} {line}", time.since(START).as_secs()));
    }
    lines
}

fn loaded(events: &[Event]) -> Vec<&Message> {
    events
        .iter()
        .filter(|event| event.kind.name() == "loaded")
        .map(|event| &**event.kind.message().unwrap())
        .collect()
}
