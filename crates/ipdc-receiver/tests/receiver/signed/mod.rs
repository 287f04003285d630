//! A receiver that trusts a key.

mod certificates;
mod forgeries;
mod recordings;

use ipdc_notify::rtp::{Fragments, Header, PayloadFormat, PayloadHeader, Ssrc};
use ipdc_notify::{AggregateDescription, FdtExtension, GenericPart, emit_aggregate_of};
use ipdc_receiver::signature::{SecretKey, Signer, Validity};

use super::*;

const STREAM: &str = "239.255.0.1:5004";
const HOUR: f64 = 3600.0;
const DAY: f64 = 24.0 * HOUR;

fn key(seed: u8) -> SecretKey {
    SecretKey::from_seed(&[seed; 32])
}

/// The key that handsets trust.
fn authority() -> Signer {
    Signer::new(key(1))
}

fn trusting() -> Config {
    Config::new().trust(key(1).public())
}

/// Emergency `id`, issued at `second`. A launch has `text`, and is active for the default hour.
fn alert(id: u16, version: u8, action: Action, second: f64, text: &'static str) -> Message {
    let mut message = Message::new(MessageKey::new(3, id), Version(version));
    (message.action, message.stamp) = (action, Some(Stamp::new(at(second)).into()));
    message.payload = action.loads().then(|| Part::new("text/plain".parse().unwrap(), text));
    message
}

/// Signed as it is issued, and void an hour later.
fn signed_by(signer: &Signer, message: Message) -> GenericPart {
    let issued = message.stamp.as_ref().unwrap().start;
    signer.sign_message(message.into(), Validity::new(issued, issued + Duration::from_secs(3615)))
}

fn launch(id: u16, second: f64, text: &'static str) -> GenericPart {
    signed_by(&authority(), alert(id, 1, Action::Launch, second, text))
}

fn cancel(id: u16, second: f64) -> GenericPart {
    signed_by(&authority(), alert(id, 2, Action::Cancel, second, ""))
}

#[derive(Debug, Clone, Copy)]
enum Bearer {
    Flute,
    FluteAggregate,
    Rtp,
    RtpAggregate,
    /// A poll, an SMS and a WebSocket all bring this.
    Container,
    /// The answer to a poll for several.
    Aggregate,
}

impl Bearer {
    const ALL: [Self; 6] = [
        Self::Flute,
        Self::FluteAggregate,
        Self::Rtp,
        Self::RtpAggregate,
        Self::Container,
        Self::Aggregate,
    ];
}

/// A message as a FLUTE file, whose FDT entry repeats what it says.
fn file_of(message: &GenericPart) -> File {
    let file = File::new("m", message.emit_container()).content_type(MediaType::CONTAINER);
    file.extensions(FdtExtension::Message(message.description.clone()).emit())
}

impl Bench {
    /// A message's packets on a bearer, or its one body.
    fn pack(&mut self, bearer: Bearer, message: &GenericPart) -> Vec<Vec<u8>> {
        let aggregate = || emit_aggregate_of(std::slice::from_ref(message), Vec::new());
        let description = &message.description;
        let key = description.key().unwrap_or(MessageKey::new(3, 1));
        match bearer {
            Bearer::Flute => self.packets(2, &[file_of(message)]),
            Bearer::FluteAggregate => {
                let mut listed = AggregateDescription::default();
                listed.messages.push(description.clone());
                let file = File::new("a", aggregate()).content_type(MediaType::CONTAINER);
                self.packets(2, &[file.extensions(FdtExtension::Aggregate(listed).emit())])
            }
            Bearer::Rtp => {
                let mut header = PayloadHeader::new(
                    key,
                    description.version.unwrap_or(Version(0)),
                    PayloadFormat::Complete,
                );
                (header.action, header.timing) =
                    (description.written_action().unwrap_or_default(), description.timing);
                self.fragments(&header, message.emit_container())
            }
            Bearer::RtpAggregate => {
                let key = MessageKey::new(key.notification_type.0, 0);
                self.fragments(
                    &PayloadHeader::new(key, Version(0), PayloadFormat::Aggregate),
                    aggregate(),
                )
            }
            Bearer::Container => vec![message.emit_container()],
            Bearer::Aggregate => vec![aggregate()],
        }
    }

    fn fragments(&mut self, header: &PayloadHeader, payload: Vec<u8>) -> Vec<Vec<u8>> {
        self.rounds += 1;
        let fragments = Fragments::new(header, payload.into(), 600);
        let write = |index: usize| {
            let (sequence, mut packet) =
                ((self.rounds as u16).wrapping_mul(64) + index as u16, Vec::new());
            fragments.write(
                index,
                &Header::new(100, sequence, self.rounds as u32, Ssrc(77)),
                &mut packet,
            );
            packet
        };
        (0..fragments.packets()).map(write).collect()
    }

    fn deliver(&mut self, bearer: Bearer, packets: &[Vec<u8>]) -> &mut Self {
        match bearer {
            Bearer::Flute | Bearer::FluteAggregate => self.replay(CHANNEL, packets),
            Bearer::Rtp | Bearer::RtpAggregate => self.replay(STREAM, packets),
            Bearer::Container | Bearer::Aggregate => {
                self.receiver.handle_message(self.now, &MediaType::CONTAINER, packets.concat());
                self
            }
        }
    }

    fn send(&mut self, bearer: Bearer, message: &GenericPart) -> &mut Self {
        let packets = self.pack(bearer, message);
        self.deliver(bearer, &packets)
    }

    fn push(&mut self, message: &GenericPart) -> &mut Self {
        self.send(Bearer::Container, message)
    }

    /// A signer says on FLUTE that it is `second`, in a packet of TOI 0 with EXT_FDT and EXT_AUTH.
    fn tell_time(&mut self, signer: &Signer, second: f64) -> &mut Self {
        let mut extension = [vec![1, 0], signer.sign_time(at(second)).unwrap().emit()].concat();
        extension.resize(extension.len().next_multiple_of(4), 0);
        extension[1] = (extension.len() / 4) as u8;
        let header = [0x10, 0x10, 4 + extension[1], 0, 0, 0, 0, 0, 0, 2, 0, 0, 192, 0x10, 0, 1];
        self.datagram(CHANNEL, &[&header[..], &extension].concat())
    }

    fn restart_with(&mut self, config: Config) -> &mut Self {
        let snapshot = Snapshot::parse(&self.receiver.snapshot().emit()).unwrap();
        self.receiver = Receiver::restore(config.session(session()), self.now, snapshot);
        self
    }

    /// The events of the lifecycle, and of each refusal its cause.
    fn story(&mut self) -> Vec<String> {
        let line = |Event { kind, .. }| match &kind {
            EventKind::Discarded(discard) => Some(discard.error.to_string()),
            EventKind::Loaded(_) => None,
            _ => kind.message().map(|each| format!("{} {}", kind.name(), each.key)),
        };
        std::iter::from_fn(|| self.receiver.poll_event()).filter_map(line).collect()
    }

    /// Each line of the story must have its expected words.
    #[track_caller]
    fn tells(&mut self, expected: &[&str]) -> &mut Self {
        let story = self.story();
        let is_same = story.len() == expected.len()
            && story.iter().zip(expected).all(|(line, words)| line.contains(words));
        assert!(is_same, "{story:#?} is not {expected:#?}");
        self
    }
}

#[test]
fn one_signature_holds_on_every_bearer_and_means_nothing_without_a_key() {
    for bearer in Bearer::ALL {
        for config in [trusting(), Config::new()] {
            let mut bench = Bench::new(config);
            bench.send(bearer, &launch(1, 0.0, "Flood")).expect(&["0 loaded Flood", "0 active"]);
            bench.until(5.0).send(bearer, &cancel(1, 5.0)).expect(&["5 cancelled action"]);
        }
    }
}

#[test]
fn a_repeat_is_not_verified_again() {
    let mut repeat = launch(1, 0.0, "Flood");
    repeat.signature = Some("damaged".to_owned());
    for bearer in Bearer::ALL {
        let mut bench = Bench::new(trusting());
        bench.send(bearer, &repeat).tells(&["is damaged"]);
        bench.send(bearer, &launch(1, 0.0, "Flood")).tells(&["active"]);
        bench.send(bearer, &repeat).tells(&[]);
    }
}

#[test]
fn an_init_container_counts_only_with_its_own_signature() {
    let parse =
        |xml: String| InitContainer::parse(xml.as_bytes(), &mut ParseContext::default()).unwrap();
    let container = parse(init(3, ""));
    let signed = |signer: Signer| signer.sign_init(&container, Validity::new(START, at(HOUR)));
    let retyped = signed(authority()).replace(r#"Type="3""#, r#"Type="4""#);
    let mut bench = Bench::new(trusting());
    for (xml, refusal) in [
        (container.emit(), "missing"),
        (signed(Signer::new(key(9))), "not trusted"),
        (retyped, "is wrong"),
    ] {
        bench.receiver.handle_message(START, &MediaType::INIT, xml);
        bench.tells(&[refusal]);
    }
    assert_eq!([3, 4].map(|each| bench.receiver.init_container(NotificationType(each))), [None; 2]);
    bench.receiver.handle_message(START, &MediaType::INIT, signed(authority()));
    assert_eq!(bench.receiver.init_container(NotificationType::EMERGENCY), Some(&container));
}

#[test]
fn what_was_held_without_a_key_or_on_another_keys_word_goes_at_a_restart() {
    let mut bench = Bench::new(Config::new());
    bench.act(1, Action::Launch, "").tells(&["active"]);
    assert_eq!(bench.restart_with(trusting()).log().last().unwrap(), "0 removed untrusted");

    bench.push(&launch(1, 0.0, "Flood")).tells(&["active"]);
    bench.restart_with(trusting()).tells(&["restored"]);
    bench.restart_with(Config::new().trust(key(2).public())).tells(&["removed"]);
}
