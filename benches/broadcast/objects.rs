//! Packing and receiving FLUTE objects, beside the `flute` crate.

use std::hint::black_box;
use std::rc::Rc;
use std::time::SystemTime;

use bytes::Bytes;
use flute::core::{Oti, UDPEndpoint};
use flute::receiver::MultiReceiver;
use flute::receiver::writer::ObjectWriterBufferBuilder;
use flute::sender::ObjectDesc;
use ipdc_flute::{
    Datagram, Event, FecScheme, File, Object, Packet, Receiver, Sender, SenderConfig, Toi, Tsi,
};

use super::*;

const CONTENT_TYPE: &str = "application/octet-stream";

type Packets = Vec<Vec<u8>>;

/// The same files and settings for both sides.
struct Work {
    files: Vec<(url::Url, Bytes)>,
    code: FecScheme,
    block: u16,
    has_md5: bool,
}

impl Work {
    fn new(count: u64, size: usize) -> Self {
        Self {
            files: (0..count)
                .map(|n| (format!("file:///object{n}").parse().unwrap(), noise(size, n).into()))
                .collect(),
            code: FecScheme::NoCode,
            block: 64,
            has_md5: false,
        }
    }

    fn our_input(&self) -> Vec<(String, Bytes)> {
        self.files.iter().map(|(url, data)| (url.to_string(), data.clone())).collect()
    }

    fn we_pack(&self, input: Vec<(String, Bytes)>, mut take: impl FnMut(&[u8])) -> Sender {
        let config = SenderConfig::new(Tsi(1))
            .md5(self.has_md5)
            .max_block_length(self.block.into())
            .wide_ids(input.len() > 60_000);
        let mut sender = Sender::new(config.fec(self.code, 25), NOW).unwrap();
        for (name, data) in input {
            sender.insert(File::new(name, data).content_type(CONTENT_TYPE)).unwrap();
        }
        let mut packet = Vec::with_capacity(1500);
        while sender.poll_transmit(NOW, &mut packet).is_some() {
            take(&packet);
            packet.clear();
        }
        sender
    }

    fn peer_input(&self) -> Vec<Vec<u8>> {
        self.files.iter().map(|(_, data)| data.to_vec()).collect()
    }

    fn peer_packs(
        &self,
        input: Vec<Vec<u8>>,
        mut take: impl FnMut(&[u8]),
    ) -> flute::sender::Sender {
        let (block, repair) = (self.block, self.block / 4);
        let oti = match self.code {
            FecScheme::Raptor => Oti::new_raptor(1400, block, repair, 1, 4).unwrap(),
            FecScheme::RaptorQ => Oti::new_raptorq(1400, block, repair, 1, 4).unwrap(),
            FecScheme::ReedSolomon => {
                Oti::new_reed_solomon_rs28(1400, block as u8, repair as u8).unwrap()
            }
            _ => Oti::new_no_code(1400, block),
        };
        let mut sender = flute::sender::Sender::new(endpoint(), 1, &oti, &Default::default());
        for ((url, _), data) in self.files.iter().zip(input) {
            sender
                .add_object(
                    0,
                    ObjectDesc::create_from_buffer(
                        data,
                        CONTENT_TYPE,
                        url,
                        self.has_md5,
                        Default::default(),
                    )
                    .unwrap(),
                )
                .unwrap();
        }
        sender.publish(system_time()).unwrap();
        while let Some(packet) = sender.read(system_time()) {
            take(&packet);
        }
        sender
    }

    /// With a code, a tenth of the symbols is lost: other ones in each block, and the same on both sides.
    fn survives(&self, packet: &[u8]) -> bool {
        let packet = Packet::parse(packet).unwrap();
        let (block, esi) = packet.symbol_id().unwrap();
        let lost = fastrand::Rng::with_seed(u64::from(block) << 32 | u64::from(esi / 10)).u32(..10);
        self.code == FecScheme::NoCode || packet.toi() == Some(Toi::FDT) || esi % 10 != lost
    }

    fn our_packets(&self) -> Packets {
        let mut packets = Vec::new();
        self.we_pack(self.our_input(), |packet| {
            packets.extend(self.survives(packet).then(|| packet.to_vec()))
        });
        self.check_ours(&packets);
        packets
    }

    fn peer_packets(&self) -> Packets {
        let mut packets = Vec::new();
        self.peer_packs(self.peer_input(), |packet| {
            packets.extend(self.survives(packet).then(|| packet.to_vec()))
        });
        packets
    }

    fn is_intact(&self, location: &str, data: &[u8]) -> bool {
        self.files[location.trim_start_matches("file:///object").parse::<usize>().unwrap()].1
            == data
    }

    fn check_ours(&self, packets: &Packets) {
        let mut intact = 0;
        we_receive(packets, |object| {
            intact += usize::from(self.is_intact(object.location(), object.data()))
        });
        assert_eq!(intact, self.files.len());
    }

    fn peer_recovers(&self, packets: &Packets) -> usize {
        let (_, writer) = peer_receives(packets, self.has_md5);
        let objects = writer.objects.borrow();
        objects
            .iter()
            .map(|each| each.borrow())
            .filter(|each| each.complete && self.is_intact(&each.meta.content_location, &each.data))
            .count()
    }

    /// Each side receives what its own sender has packed, and keeps all that it receives.
    fn compare(&self, suite: &mut Suite, name: &str, amount: (f64, &str)) {
        let ours = || {
            let input = self.our_input();
            timed(|| self.we_pack(input, |packet| _ = black_box(packet)))
        };
        let theirs = || {
            let input = self.peer_input();
            timed(|| self.peer_packs(input, |packet| _ = black_box(packet)))
        };
        suite.compare(&format!("pack {name}"), amount, ours, ("flute", theirs));

        let (ours, peers) = (self.our_packets(), self.peer_packets());
        assert_eq!(self.peer_recovers(&peers), self.files.len());
        let theirs = || timed(|| peer_receives(&peers, self.has_md5));
        suite.compare(
            &format!("receive {name}"),
            amount,
            || timed(|| we_keep(&ours)),
            ("flute", theirs),
        );
    }
}

fn endpoint() -> UDPEndpoint {
    UDPEndpoint::new(None, GROUP.ip().to_string(), GROUP.port())
}

fn system_time() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(NOW.unix_seconds() as u64)
}

fn we_receive(packets: &Packets, mut take: impl FnMut(Object)) -> Receiver {
    let mut receiver = Receiver::default();
    for packet in packets {
        receiver.handle_datagram(NOW, Datagram::new(SOURCE, GROUP, packet)).unwrap();
        while let Some(event) = receiver.poll_event() {
            if let Event::Received(object) = event {
                take(object);
            }
        }
    }
    receiver
}

fn we_keep(packets: &Packets) -> (Receiver, Vec<Object>) {
    let mut objects = Vec::new();
    (we_receive(packets, |object| objects.push(object)), objects)
}

fn peer_receives(
    packets: &Packets,
    checks_md5: bool,
) -> (MultiReceiver, Rc<ObjectWriterBufferBuilder>) {
    let (writer, endpoint, now) =
        (Rc::new(ObjectWriterBufferBuilder::new(checks_md5)), endpoint(), system_time());
    let mut receiver = MultiReceiver::new(writer.clone(), None, false);
    // It refuses the packets of an FDT that is too large for it, which `peer_recovers` then shows.
    packets.iter().for_each(|packet| _ = receiver.push(&endpoint, packet, now));
    (receiver, writer)
}

pub(super) fn run(suite: &mut Suite) {
    for (has_md5, name) in [(true, "1,000 objects of 1 KiB"), (false, "the same without MD5")] {
        Work { has_md5, ..Work::new(1000, 1024) }.compare(suite, name, (1000.0, "objects"));
    }
    Work::new(1, 16 << 20).compare(suite, "16 MiB without MD5", (16.777_216, "MB"));
    let codes = [
        (FecScheme::Raptor, 64),
        (FecScheme::Raptor, 1024),
        (FecScheme::RaptorQ, 64),
        (FecScheme::RaptorQ, 1024),
        (FecScheme::ReedSolomon, 64),
    ];
    for (code, block) in codes {
        let work = Work { code, block, ..Work::new(1, 2048 * 1400) };
        work.compare(suite, &format!("{code:?} in blocks of {block}"), (2048.0 * 1400e-6, "MB"));
    }
    scaling(suite);
}

/// Objects are dropped as they come, or this would time the page faults of keeping 100 MB.
///
/// Each size is timed over 100,000 objects in all, as separate sessions, so that each reads its
/// packets from main memory. Only a single session of 1,000 would fit the CPU's cache.
fn scaling(suite: &mut Suite) {
    let mut time = |(count, sessions): (usize, usize)| {
        let sessions = vec![Work::new(count as u64, 1024).our_packets(); sessions];
        let all = || {
            sessions
                .iter()
                .map(|packets| timed(|| we_receive(packets, |object| _ = black_box(object))))
                .sum()
        };
        Some(
            suite.time(&format!("receive many/{} x {count}", sessions.len()), all)?
                / (count * sessions.len()) as f64,
        )
    };
    let [Some(cached), Some(base), Some(more), Some(most)] =
        [(1000, 1), (1000, 100), (10_000, 10), (100_000, 1)].map(&mut time)
    else {
        return;
    };
    let cached = format!("{:.2} times 1,000 whose packets are in the CPU's cache", most / cached);
    let work = Work::new(10_000, 1024);
    let recovered = format!("flute recovered {} of them", work.peer_recovers(&work.peer_packets()));
    for (count, each, other) in [("10,000", more, &*recovered), ("100,000", most, &cached)] {
        let figure = format!(
            "{:.0} ns each, {:.2} times the {:.0} ns of 1,000",
            each * 1e9,
            each / base,
            base * 1e9
        );
        suite.note(&format!("receive {count} such objects"), figure, other);
    }
}
