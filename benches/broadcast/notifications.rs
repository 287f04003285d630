//! RTP fragments, repeats, and the whole way from a draft to `active`.

use std::hint::black_box;

use bytes::Bytes;
use flate2::{Compress, Decompress, FlushCompress, FlushDecompress};
use ipdc_headend::{
    Config, Draft, Headend, MediaType, Message, MessageKey, NotificationType, Part, Version,
};
use ipdc_notify::ParseContext;
use ipdc_notify::rtp::{Fragments, Header, PayloadFormat, PayloadHeader, Reassembler, Ssrc};
use ipdc_receiver::{Datagram, EventKind, Receiver};
use md5::{Digest, Md5};

use super::*;

pub(super) fn run(suite: &mut Suite) {
    rtp(suite);
    repeats(suite);
    whole_path(suite);
    lifecycle(suite);
}

fn rtp(suite: &mut Suite) {
    let payload = Bytes::from(noise(64 << 10, 1));
    let header = PayloadHeader::new(MessageKey::new(300, 1), Version(1), PayloadFormat::Complete);
    let (mut reassembler, mut context, mut packet, mut sequence) =
        (Reassembler::default(), ParseContext::default(), Vec::with_capacity(1500), 0u16);
    let mut ours = || {
        let fragments = Fragments::new(&header, payload.clone(), 1420);
        for index in 0..fragments.packets() {
            packet.clear();
            sequence = sequence.wrapping_add(1);
            fragments.write(index, &Header::new(110, sequence, 0, Ssrc(1)), &mut packet);
            let (rtp, rest) = Header::parse(black_box(&packet)).unwrap();
            reassembler.push(NOW, &rtp, rest, 16 << 20, &mut context).unwrap();
        }
        reassembler.poll().unwrap().payload
    };
    let mut piece = Vec::with_capacity(1500);
    let mut copy = || {
        let mut whole = Vec::with_capacity(payload.len());
        for chunk in payload.chunks(1400) {
            piece.clear();
            piece.extend_from_slice(chunk);
            whole.extend_from_slice(black_box(&piece));
        }
        whole
    };
    assert!(ours() == payload && copy() == payload);
    suite.compare(
        "RTP: fragment and reassemble 64 KiB",
        (0.065_536, "MB"),
        || timed(&mut ours),
        ("a plain copy in the same pieces", || timed(&mut copy)),
    );
}

/// Publishes `count` messages of 1 KiB, every other one for region 8, and sends them once.
fn broadcast(count: u16, payloads: &[Bytes], mut take: impl FnMut(Timestamp, Datagram<'_>)) {
    let mut config = Config::default();
    config.bitrate = 10_000_000_000;
    let (mut headend, mut now, mut packet) = (Headend::new(config, NOW).unwrap(), NOW, Vec::new());
    let regions = ["1=7", "1=8"].map(|rule| rule.parse::<ipdc_headend::FilterRule>().unwrap());
    for (n, payload) in payloads.iter().take(count.into()).enumerate() {
        let draft = Draft::new(NotificationType::EMERGENCY)
            .payload(Part::new(MediaType::OCTET_STREAM, payload.clone()));
        headend.publish(NOW, draft.filter(regions[n % 2].clone())).unwrap();
    }
    while !headend.has_sent_all() {
        packet.clear();
        match headend.poll_transmit(now, &mut packet) {
            Some(destination) => take(now, Datagram::new(SOURCE, destination, &packet)),
            None => now = headend.poll_timeout().unwrap(),
        }
    }
}

fn payloads() -> Vec<Bytes> {
    (0..1000).map(|n| noise(1024, n).into()).collect()
}

fn activations(receiver: &mut Receiver) -> usize {
    std::iter::from_fn(|| receiver.poll_event())
        .filter(|event| matches!(event.kind, EventKind::Active(_)))
        .count()
}

fn repeats(suite: &mut Suite) {
    let mut receiver =
        Receiver::new(ipdc_receiver::Config::new().filter("1=7".parse().unwrap()), NOW);
    let mut packets = Vec::new();
    broadcast(1000, &payloads(), |now, datagram| {
        receiver.handle_datagram(now, datagram);
        let is_object = ipdc_flute::Packet::parse(datagram.payload).unwrap().toi()
            != Some(ipdc_flute::Toi::FDT);
        packets.extend(
            (is_object && datagram.destination == GROUP).then(|| datagram.payload.to_vec()),
        );
    });
    assert_eq!(activations(&mut receiver), 500);
    let later = NOW + Duration::from_secs(1);
    let round = || {
        timed(|| {
            packets.iter().for_each(|packet| {
                receiver.handle_datagram(later, Datagram::new(SOURCE, GROUP, packet))
            })
        })
    };
    if let Some(each) = suite.time("repeat", round).map(|round| 1e9 * round / packets.len() as f64)
    {
        suite.note(
            "a repeat of a finished or filtered object",
            format!("{each:.0} ns a packet"),
            "",
        );
    }
    assert_eq!(receiver.poll_event(), None);
}

/// Words of a few letters, some far more often than others. A kilobyte of it shrinks about as prose does.
fn text(seed: u64) -> Bytes {
    let (mut rng, mut text) = (fastrand::Rng::with_seed(seed), Vec::new());
    while text.len() < 1024 {
        let mut word = fastrand::Rng::with_seed(500f64.powf(rng.f64()) as u64);
        text.extend((0..word.usize(2..9)).map(|_| word.lowercase() as u8).chain([b' ']));
    }
    text.truncate(1024);
    text.into()
}

/// Beside the work on the payloads that cannot be avoided.
fn whole_path(suite: &mut Suite) {
    let (mut deflater, mut inflater) =
        (Compress::new(Default::default(), false), Decompress::new(false));
    let (mut packed, mut unpacked) = (Vec::with_capacity(2048), Vec::with_capacity(2048));
    for (name, payloads, is_compressed) in
        [("text", Vec::from_iter((0..1000).map(text)), true), ("random bytes", payloads(), false)]
    {
        let ours = || {
            let mut receiver = Receiver::new(Default::default(), NOW);
            broadcast(1000, &payloads, |now, datagram| receiver.handle_datagram(now, datagram));
            assert_eq!(activations(&mut receiver), 1000);
        };
        let mut least = || {
            for payload in &payloads {
                black_box([Md5::digest(black_box(payload)), Md5::digest(black_box(payload))]);
                if is_compressed {
                    deflater.reset();
                    inflater.reset(false);
                    packed.clear();
                    unpacked.clear();
                    deflater.compress_vec(payload, &mut packed, FlushCompress::Finish).unwrap();
                    inflater
                        .decompress_vec(&packed, &mut unpacked, FlushDecompress::Finish)
                        .unwrap();
                    assert!(unpacked == *payload);
                }
            }
        };
        let peer = if is_compressed { "deflate, inflate and two MD5s" } else { "two MD5s" };
        suite.compare(
            &format!("publish to `active`, 1,000 emergencies of 1 KiB: {name}"),
            (1000.0, "messages"),
            || timed(ours),
            (peer, || timed(&mut least)),
        );
    }
}

fn lifecycle(suite: &mut Suite) {
    const COUNT: u32 = 100_000;
    let emit = |n: u32| {
        Bytes::from(
            Message::new(MessageKey::new(300 + (n >> 16) as u16, n as u16), Version(1)).emit().1,
        )
    };
    let messages: Vec<_> = (0..COUNT).map(emit).collect();
    let run = || {
        let mut receiver = Receiver::new(Default::default(), NOW);
        let mut active = 0;
        for (n, message) in (0..).zip(&messages) {
            receiver.handle_message(
                NOW + Duration::from_millis(n),
                &MediaType::GENERIC,
                message.clone(),
            );
            active += activations(&mut receiver);
        }
        assert_eq!((active, receiver.objects().count()), (COUNT as usize, COUNT as usize));
        while let Some(due) = receiver.poll_timeout() {
            receiver.handle_timeout(due);
            activations(&mut receiver);
        }
        assert_eq!(receiver.objects().count(), 0);
    };
    if let Some(seconds) = suite.time("lifecycle", || timed(run)) {
        suite.note(
            "100,000 live objects, from XML to removal",
            rate(f64::from(COUNT) / seconds, "lifecycles"),
            "",
        );
    }
}
