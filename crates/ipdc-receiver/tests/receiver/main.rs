//! The receiver on messages, FDT entries and RTP packets that are written here by hand.

mod clocks;
mod discovery;
mod flute;
mod handset;
mod lifecycle;
mod memory;
mod model;
mod restart;
mod rtp;
#[cfg(feature = "signatures")]
mod signed;
mod stamps;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use ipdc_flute::{File, Sender, SenderConfig, Tsi};
use ipdc_receiver::*;

const SOURCE: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const CHANNEL: &str = "239.255.0.1:4001";
/// 3,998,988,800 on the NTP scale.
const START: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);

fn at(seconds: f64) -> Timestamp {
    START + Duration::from_secs_f64(seconds)
}

fn ntp(seconds: u32) -> u32 {
    3_998_988_800 + seconds
}

/// The attributes of message 300/1.
fn version(version: u8, action: Action) -> String {
    format!(
        r#"NotificationType="300" MessageID="1" Version="{version}" Action="{}""#,
        action.code()
    )
}

fn generic(attributes: &str, children: &str) -> String {
    format!(
        r#"<NotificationDescription xmlns="urn:dvb:ipdc:notification:2008" {attributes}>{children}</NotificationDescription>"#
    )
}

fn container(generic: &str, payload: &str) -> String {
    let root = "application/vnd.dvb.notif-generic+xml";
    format!(
        "Content-Type: multipart/related; boundary=b; type=\"{root}\"\r\n\r\n\
        --b\r\nContent-Type: {root}\r\n\r\n{generic}\r\n--b\r\nContent-Type: text/plain\r\n\r\n{payload}\r\n--b--\r\n"
    )
}

fn init(notification_type: u16, fragments: &str) -> String {
    format!(
        r#"<NotificationInitContainer xmlns="urn:dvb:ipdc:notification:2008" NotificationType="{notification_type}">{fragments}</NotificationInitContainer>"#
    )
}

/// One FLUTE session and one RTP stream.
fn session() -> sdp::SessionDescription {
    let sdp = "c=IN IP4 239.255.0.1\na=flute-tsi:2\nm=application 4001 FLUTE/UDP 0\n\
        m=application 5004 RTP/AVP 100\na=rtpmap:100 NOTIF/1000\na=label:1";
    sdp::SessionDescription::parse(sdp.as_bytes(), &mut Default::default()).unwrap()
}

/// A receiver, and a FLUTE carousel to feed it from.
struct Bench {
    receiver: Receiver,
    now: Timestamp,
    rounds: i64,
}

impl Bench {
    /// Tuned to the [`session`].
    fn new(config: Config) -> Self {
        let mut bench = Self::untuned(config.session(session()));
        bench.log();
        bench
    }

    fn untuned(config: Config) -> Self {
        Self { receiver: Receiver::new(config, START), now: START, rounds: 0 }
    }

    fn until(&mut self, seconds: f64) -> &mut Self {
        self.now = at(seconds);
        self.receiver.handle_timeout(self.now);
        self
    }

    fn message(&mut self, attributes: &str, children: &str) -> &mut Self {
        self.receiver.handle_message(self.now, &MediaType::GENERIC, generic(attributes, children));
        self
    }

    fn act(&mut self, number: u8, action: Action, timing: &str) -> &mut Self {
        self.message(&version(number, action), &format!("<TimingInformation {timing}/>"))
    }

    fn datagram(&mut self, destination: &str, payload: &[u8]) -> &mut Self {
        self.receiver.handle_datagram(
            self.now,
            Datagram::new(SOURCE, destination.parse::<SocketAddr>().unwrap(), payload),
        );
        self
    }

    /// One round of files, under TOIs that no earlier round has used.
    fn packets(&mut self, tsi: u64, files: &[File]) -> Vec<Vec<u8>> {
        self.rounds += 1;
        let mut sender =
            Sender::new(SenderConfig::new(Tsi(tsi)), START.shifted(self.rounds * 200_000_000))
                .unwrap();
        sender.insert_together(files).unwrap();
        let next = || {
            let mut packet = Vec::new();
            sender.poll_transmit(self.now, &mut packet).map(|_| packet)
        };
        std::iter::from_fn(next).collect()
    }

    fn replay(&mut self, destination: &str, packets: &[Vec<u8>]) -> &mut Self {
        packets.iter().fold(self, |bench, packet| bench.datagram(destination, packet))
    }

    fn broadcast(&mut self, destination: &str, tsi: u64, files: &[File]) -> &mut Self {
        let packets = self.packets(tsi, files);
        self.replay(destination, &packets)
    }

    fn files(&mut self, files: &[File]) -> &mut Self {
        self.broadcast(CHANNEL, 2, files)
    }

    /// The events since the last call, each as its second, its name and what tells it apart.
    fn log(&mut self) -> Vec<String> {
        let line = |Event { time, kind, .. }| {
            let detail = match &kind {
                EventKind::Loaded(message) | EventKind::Updated(message) => {
                    let text = |part: &Part| {
                        part.data().map_or_else(
                            || format!("@{}", part.uri().unwrap()),
                            |data| String::from_utf8_lossy(data).into(),
                        )
                    };
                    message.parts().map(text).collect::<Vec<_>>().join("+")
                }
                EventKind::Join(group) | EventKind::Leave(group) => group.to_string(),
                EventKind::Discarded(discard) => discard.error.field().to_owned(),
                EventKind::Warning(departure) => departure.to_string(),
                EventKind::Restored(message, state) => format!("{} {}", message.key, state.name()),
                EventKind::Discovered(_) => return None,
                other => other.reason().map_or("", Reason::name).to_owned(),
            };
            Some(
                format!("{} {} {detail}", Timestamp::since(time, START).as_secs_f64(), kind.name())
                    .trim_end()
                    .to_owned(),
            )
        };
        std::iter::from_fn(|| self.receiver.poll_event()).filter_map(line).collect()
    }

    #[track_caller]
    fn expect(&mut self, events: &[&str]) -> &mut Self {
        assert_eq!(self.log(), events);
        self
    }
}
