//! Streams to test with, and a reader of sections that shares nothing with the crate's.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use ipdc_link::{Config, Decapsulator, Encapsulator, Packet, Pid, Priority, Stream, Timestamp};

pub(crate) const START: Timestamp = Timestamp::from_unix_seconds(1_800_000_000);
/// That of the first elementary stream.
pub(crate) const DATA: Pid = Pid(0x102);
pub(crate) const MEMORY: usize = 1 << 20;

/// Packets, each with its time.
pub(crate) type Air = Vec<(Timestamp, Packet)>;

pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub(crate) fn group(number: u8) -> SocketAddr {
    ([239, 255, 0, number], 4000).into()
}

pub(crate) fn source_for(group: SocketAddr) -> SocketAddr {
    if group.is_ipv4() { "10.0.0.1:4000" } else { "[fd00::1]:4000" }.parse().unwrap()
}

/// Settings with one stream, for the first group.
pub(crate) fn one_stream(change: impl FnOnce(&mut Stream)) -> Config {
    let (mut config, mut stream) = (Config::default(), Stream::new([group(1)]));
    change(&mut stream);
    config.streams.push(stream);
    config
}

pub(crate) fn run_until(encapsulator: &mut Encapsulator, end: Timestamp) -> Air {
    encapsulator.handle_timeout(end);
    std::iter::from_fn(|| encapsulator.poll_transmit()).collect()
}

/// Fills each stream evenly to `percent` of its bitrate with random payloads, and ends it. Returns those too, in order.
pub(crate) fn broadcast(
    config: &Config,
    length: Duration,
    percent: u64,
    seed: u64,
) -> (Air, Vec<Vec<u8>>) {
    let (mut rng, mut encapsulator) =
        (fastrand::Rng::with_seed(seed), Encapsulator::new(config, START).unwrap());
    let (mut air, mut payloads, mut spent) =
        (Vec::new(), Vec::new(), vec![0; config.streams.len()]);
    let mut now = START;
    while !encapsulator.is_finished() {
        for (stream, spent) in config.streams.iter().zip(&mut spent) {
            let allowed = now.since(START).min(length).as_millis() as u64
                * stream.bitrate.unwrap_or(512_000)
                / 8000
                * percent
                / 100;
            while *spent < allowed {
                let mut payload = vec![0; rng.usize(100..1400)];
                rng.fill(&mut payload);
                let group = stream.groups[rng.usize(..stream.groups.len())];
                encapsulator.push(source_for(group), group, &payload, Priority::Normal).unwrap();
                *spent += payload.len() as u64 + 48;
                payloads.push(payload);
            }
        }
        if now >= START + length {
            encapsulator.finish();
        }
        now += ms(10);
        air.extend(run_until(&mut encapsulator, now));
    }
    assert_eq!(encapsulator.dropped(), 0);
    (air, payloads)
}

/// Adds an IP packet's UDP payload to `heard`, unless it is the empty one of an idle burst.
pub(crate) fn keep(heard: &mut Vec<Vec<u8>>, ip: &[u8]) {
    let payload = ipdc_link::udp_in(ip).unwrap().payload;
    heard.extend((!payload.is_empty()).then(|| payload.to_vec()));
}

/// The payloads that come out of some packets.
pub(crate) fn receive(
    decapsulator: &mut Decapsulator,
    air: &[(Timestamp, Packet)],
) -> Vec<Vec<u8>> {
    let mut heard = Vec::new();
    for (time, packet) in air {
        decapsulator.handle_packet(*time, packet, &mut |ip| keep(&mut heard, ip));
    }
    decapsulator.handle_timeout(air.last().unwrap().0 + ms(60_000), &mut |ip| keep(&mut heard, ip));
    heard
}

#[derive(Debug, Clone)]
pub(crate) struct Section {
    pub(crate) pid: Pid,
    /// The positions of its first and its last packet.
    pub(crate) first: usize,
    pub(crate) last: usize,
    pub(crate) bytes: Vec<u8>,
}

impl Section {
    fn real_time(&self) -> u32 {
        u32::from_be_bytes(self.bytes[8..12].try_into().unwrap())
    }

    pub(crate) fn delta_t(&self) -> Duration {
        ms(10) * (self.real_time() >> 20)
    }

    pub(crate) fn ends_burst(&self) -> bool {
        self.real_time() >> 18 & 1 == 1
    }

    pub(crate) fn is_parity(&self) -> bool {
        self.bytes[0] == 0x78
    }

    pub(crate) fn payload(&self) -> &[u8] {
        &self.bytes[12..self.bytes.len() - 4]
    }
}

/// The sections of an undamaged stream, in the order in which they end. It checks the counters and the pointers.
pub(crate) fn sections(air: &[(Timestamp, Packet)]) -> Vec<Section> {
    let (mut all, mut begun, mut counters) =
        (Vec::new(), BTreeMap::<Pid, Section>::new(), BTreeMap::new());
    for (position, (_, packet)) in air.iter().enumerate() {
        let (pid, has_field, counter) = (Pid::of(packet), packet[3] & 0x20 != 0, packet[3] & 0x0F);
        if pid == Pid::NULL {
            continue;
        }
        let last = counters.insert(pid, counter);
        if has_field && packet[5] & 0x80 != 0 {
            begun.remove(&pid);
        } else {
            assert_eq!(last.map(|last| (last + 1) % 16), Some(counter), "packet {position}");
        }
        let mut payload = &packet[if has_field { 5 + usize::from(packet[4]) } else { 4 }..];
        let pointer =
            (packet[1] & 0x40 != 0).then(|| usize::from(*payload.split_off_first().unwrap()));
        let mut first_start = None;
        for (offset, &byte) in payload.iter().enumerate() {
            if byte == 0xFF && !begun.contains_key(&pid) {
                break;
            }
            let section = begun.entry(pid).or_insert_with(|| {
                first_start.get_or_insert(offset);
                Section { pid, first: position, last: position, bytes: Vec::new() }
            });
            section.bytes.push(byte);
            section.last = position;
            if let [_, high, low, ref body @ ..] = section.bytes[..]
                && body.len() == usize::from(high & 0x0F) << 8 | usize::from(low)
            {
                all.extend(begun.remove(&pid));
            }
        }
        assert_eq!(first_start, pointer, "packet {position}");
    }
    all
}

/// The sections of one elementary stream, burst by burst.
pub(crate) fn bursts(air: &[(Timestamp, Packet)], pid: Pid) -> Vec<Vec<Section>> {
    let own = Vec::from_iter(sections(air).into_iter().filter(|each| each.pid == pid));
    own.split_inclusive(Section::ends_burst).map(<[Section]>::to_vec).collect()
}

pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits = String::from_iter(text.split_whitespace());
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}
