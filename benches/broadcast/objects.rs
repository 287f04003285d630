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
const BLOCK: u16 = 64;

type Packets = Vec<Vec<u8>>;

/// The same files and settings for both sides.
struct Work {
    files: Vec<(url::Url, Bytes)>,
    is_coded: bool,
}

impl Work {
    fn new(count: u64, size: usize, is_coded: bool) -> Self {
        Self {
            files: (0..count)
                .map(|n| (format!("file:///object{n}").parse().unwrap(), noise(size, n).into()))
                .collect(),
            is_coded,
        }
    }

    fn our_input(&self) -> Vec<(String, Bytes)> {
        self.files.iter().map(|(url, data)| (url.to_string(), data.clone())).collect()
    }

    fn we_pack(&self, input: Vec<(String, Bytes)>, mut take: impl FnMut(&[u8])) -> Sender {
        let config = SenderConfig::new(Tsi(1))
            .md5(false)
            .max_block_length(BLOCK.into())
            .wide_ids(input.len() > 60_000);
        let mut sender = Sender::new(
            if self.is_coded { config.fec(FecScheme::Raptor, 25) } else { config },
            NOW,
        )
        .unwrap();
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
        let oti = if self.is_coded {
            Oti::new_raptor(1400, BLOCK, BLOCK / 4, 1, 4).unwrap()
        } else {
            Oti::new_no_code(1400, BLOCK)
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
                        false,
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

    /// With a code, every tenth symbol of each block is lost.
    fn survives(&self, packet: &[u8]) -> bool {
        let packet = Packet::parse(packet).unwrap();
        !self.is_coded || packet.toi() == Some(Toi::FDT) || packet.symbol_id().unwrap().1 % 10 != 3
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
        let (_, writer) = peer_receives(packets);
        let objects = writer.objects.borrow();
        objects
            .iter()
            .map(|each| each.borrow())
            .filter(|each| each.complete && self.is_intact(&each.meta.content_location, &each.data))
            .count()
    }

    fn time_packing(&self, suite: &mut Suite, name: &str) -> [Option<f64>; 2] {
        let ours = suite.time(&format!("pack {name}/ipdc"), || {
            let input = self.our_input();
            timed(|| self.we_pack(input, |packet| _ = black_box(packet)))
        });
        let peer = suite.time(&format!("pack {name}/flute"), || {
            let input = self.peer_input();
            timed(|| self.peer_packs(input, |packet| _ = black_box(packet)))
        });
        [ours, peer]
    }

    /// Each side receives what its own sender has packed, and keeps all that it receives.
    fn time_receiving(&self, suite: &mut Suite, name: &str) -> [Option<f64>; 2] {
        let (ours, peers) = (self.our_packets(), self.peer_packets());
        assert_eq!(self.peer_recovers(&peers), self.files.len());
        let ours = suite.time(&format!("receive {name}/ipdc"), || timed(|| we_keep(&ours)));
        [ours, suite.time(&format!("receive {name}/flute"), || timed(|| peer_receives(&peers)))]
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

fn peer_receives(packets: &Packets) -> (MultiReceiver, Rc<ObjectWriterBufferBuilder>) {
    let (writer, endpoint, now) =
        (Rc::new(ObjectWriterBufferBuilder::new(false)), endpoint(), system_time());
    let mut receiver = MultiReceiver::new(writer.clone(), None, false);
    // It refuses the packets of an FDT that is too large for it, which `peer_recovers` then shows.
    packets.iter().for_each(|packet| _ = receiver.push(&endpoint, packet, now));
    (receiver, writer)
}

pub(super) fn run(suite: &mut Suite) {
    small(suite);
    scaling(suite);
    large(suite);
    let work = Work::new(1, 1 << 20, true);
    let ([ours, peer], amount) = (work.time_packing(suite, "raptor"), (1.048_576, "MB"));
    suite.compare("pack 1 MiB, Raptor, 25% repair", amount, ours, ("flute", peer), Some(1.0));
    let [ours, peer] = work.time_receiving(suite, "raptor");
    suite.compare("receive it with 10% loss", amount, ours, ("flute", peer), Some(1.0));
}

fn small(suite: &mut Suite) {
    let (work, amount) = (Work::new(1000, 1024, false), (1000.0, "objects"));
    let [ours, peer] = work.time_packing(suite, "small");
    suite.compare("pack 1,000 objects of 1 KiB", amount, ours, ("flute", peer), Some(3.0));
    let [ours, peer] = work.time_receiving(suite, "small");
    suite.compare("receive them", amount, ours, ("flute", peer), Some(5.0));
    let peers = work.peer_packets();
    work.check_ours(&peers);
    let ours = suite.time("receive small/ipdc from flute", || timed(|| we_keep(&peers)));
    suite.compare("receive them, both from flute's packets", amount, ours, ("flute", peer), None);
}

/// Objects are dropped as they come, or this would time the page faults of keeping 100 MB.
///
/// Each size is timed over 100,000 objects in all, as separate sessions, so that each reads its
/// packets from main memory. Only a single session of 1,000 would fit the CPU's cache.
fn scaling(suite: &mut Suite) {
    let mut time = |(count, sessions): (usize, usize)| {
        let sessions = vec![Work::new(count as u64, 1024, false).our_packets(); sessions];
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
    let work = Work::new(10_000, 1024, false);
    let recovered = format!("flute recovered {} of them", work.peer_recovers(&work.peer_packets()));
    for (count, each, other) in [("10,000", more, &*recovered), ("100,000", most, &cached)] {
        let figure = format!(
            "{:.0} ns each, {:.2} times the {:.0} ns of 1,000",
            each * 1e9,
            each / base,
            base * 1e9
        );
        suite.note(
            &format!("receive {count} such objects"),
            figure,
            other,
            verdict("within 1.5", each <= 1.5 * base),
        );
    }
}

fn large(suite: &mut Suite) {
    let (work, amount) = (Work::new(1, 16 << 20, false), (16.777_216, "MB"));
    let [ours, peer] = work.time_packing(suite, "large");
    suite.compare("pack one object of 16 MiB", amount, ours, ("flute", peer), Some(3.0));
    let [ours, peer] = work.time_receiving(suite, "large");
    suite.compare("receive it", amount, ours, ("flute", peer), Some(1.5));
    let copy = suite.time("receive large/copy", || timed(|| work.files[0].1.to_vec()));
    suite.compare("the same", amount, ours, ("a plain copy", copy), None);
}
