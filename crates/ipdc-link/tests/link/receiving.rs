//! A handset under loss.

use std::collections::BTreeSet;
use std::time::Duration;

use ipdc_link::{Decapsulator, Framer, Pid, Stream, Timestamp};

use crate::support::*;

fn without(air: &Air, is_lost: impl Fn(usize) -> bool) -> Air {
    air.iter()
        .enumerate()
        .filter(|&(position, _)| !is_lost(position))
        .map(|(_, each)| *each)
        .collect()
}

/// Whether `part` is `all` with some left out.
fn is_subsequence(part: &[Vec<u8>], all: &[Vec<u8>]) -> bool {
    let mut rest = all.iter();
    part.iter().all(|each| rest.any(|other| other == each))
}

#[test]
fn a_fade_of_a_sixth_of_each_full_burst_costs_nothing_wherever_it_is() {
    for (rows, bitrate) in [(256, 300_000), (512, 700_000), (768, 1_000_000), (1024, 1_500_000)] {
        let config =
            one_stream(|stream| (stream.rows, stream.bitrate) = (Some(rows), Some(bitrate)));
        let (air, payloads) = broadcast(&config, ms(2000), 100, 6);
        let spans = Vec::from_iter(
            bursts(&air, DATA)
                .iter()
                .filter(|each| each.len() > 20)
                .map(|each| each[0].first..each.last().unwrap().last + 1),
        );
        for twelfths in 0..=10 {
            let is_faded = |position| {
                spans.iter().any(|span| {
                    (span.start + span.len() * twelfths / 12
                        ..span.start + span.len() * (twelfths + 2) / 12)
                        .contains(&position)
                })
            };
            let heard = receive(&mut Decapsulator::new(MEMORY), &without(&air, is_faded));
            assert!(
                heard == payloads,
                "{rows} rows, from {twelfths}/12: {} of {}",
                heard.len(),
                payloads.len()
            );
        }
    }
}

#[test]
fn under_any_damage_each_intact_datagram_comes_out_once_in_order_and_no_other() {
    let (mut rng, mut repaired) = (fastrand::Rng::with_seed(7), 0);
    for seed in 0..150 {
        let config = one_stream(|stream| {
            stream.period = rng.choice([0, 100, 100, 400]).map(ms);
            stream.parity_percent = rng.choice([0, 33, 33, 100]).unwrap();
        });
        let (air, payloads) = broadcast(&config, ms(1200), rng.u64(10..=100), seed);
        let (has_tables, odds) = (rng.bool(), rng.choice([10, 50, 300]).unwrap());
        let (mut damaged, mut hit, mut fade) = (Vec::new(), BTreeSet::new(), 0usize);
        for (position, &(time, mut packet)) in
            air.iter().enumerate().filter(|(_, each)| has_tables || Pid::of(&each.1) == DATA)
        {
            let kind = if fade > 0 { 0 } else { rng.usize(..4 * odds) };
            match kind {
                0 if fade == 0 => fade = rng.choice([0, 0, 14, 15, 100, 500]).unwrap(),
                0 => fade -= 1,
                1 => packet[1] |= 0x80,
                2 => packet[rng.usize(4..188)] ^= rng.u8(1..),
                3 => damaged.push((time, packet)),
                _ => {}
            }
            hit.extend((kind < 3).then_some(position));
            damaged.extend((kind > 0).then_some((time, packet)));
        }
        let is_intact = |each: &Section| {
            hit.range(each.first..=each.last).all(|&position| Pid::of(&air[position].1) != DATA)
        };
        let mut intact = Vec::new();
        for section in sections(&air)
            .iter()
            .filter(|each| each.pid == DATA && !each.is_parity() && is_intact(each))
        {
            keep(&mut intact, section.payload());
        }
        damaged.push(*air.last().unwrap());
        let heard = receive(&mut Decapsulator::new(MEMORY), &damaged);
        assert!(is_subsequence(&heard, &payloads), "seed {seed}");
        assert!(
            is_subsequence(&intact, &heard),
            "seed {seed}: {} of {}",
            heard.len(),
            intact.len()
        );
        repaired += heard.len() - intact.len();
    }
    assert!(repaired > 100, "{repaired}");
}

#[test]
fn the_start_of_one_burst_and_the_end_of_the_next_are_not_one_frame() {
    // With all parity used up, a mixed frame would be repaired without a sign.
    let (air, payloads) =
        broadcast(&one_stream(|stream| stream.bitrate = Some(380_000)), ms(3000), 100, 8);
    let all = bursts(&air, DATA);
    for cut in 0..all[1].len().min(all[2].len()) - 2 {
        let sections = all[1][..cut].iter().chain(&all[2][cut + 2..]);
        // A tuner's filter may hand both over at once.
        for has_times in [true, false] {
            let (mut decapsulator, mut heard) = (Decapsulator::new(MEMORY), Vec::new());
            for section in sections.clone() {
                let time = if has_times { air[section.last].0 } else { START };
                decapsulator
                    .handle_section(time, DATA, &section.bytes, &mut |ip| keep(&mut heard, ip));
            }
            assert!(is_subsequence(&heard, &payloads), "at {cut}");
            assert!(
                heard.len() >= sections.clone().filter(|each| !each.is_parity()).count(),
                "at {cut}"
            );
        }
    }
}

#[test]
fn what_waits_for_a_lost_end_of_its_burst_comes_out_in_time() {
    let (air, payloads) = broadcast(&one_stream(|_| {}), ms(3000), 100, 9);
    let burst = bursts(&air, DATA).remove(1);
    let (mut decapsulator, mut heard) = (Decapsulator::new(MEMORY), Vec::new());
    for (time, packet) in
        without(&air[..=burst[3].last].to_vec(), |position| position == burst[0].first)
    {
        decapsulator.handle_packet(time, &packet, &mut |ip| keep(&mut heard, ip));
    }
    let (before, deadline) = (heard.len(), decapsulator.poll_timeout().unwrap());
    assert!(deadline < air[burst[0].first].0 + ms(500) && decapsulator.sleep_until().is_none());
    decapsulator.handle_timeout(deadline, &mut |ip| keep(&mut heard, ip));
    assert!(heard[before..] == payloads[before + 1..before + 4]);
    assert!(decapsulator.sleep_until().is_some());
}

/// A handset whose radio takes `wake_up` to come on. Returns what it hears, and the share of the time from `from` that the radio is on.
fn sleep_between_bursts(air: &Air, wake_up: Duration, from: Timestamp) -> (Vec<Vec<u8>>, f64) {
    let (mut decapsulator, mut heard, mut awake) = (Decapsulator::new(MEMORY), Vec::new(), 0);
    decapsulator.set_groups([group(1).ip()]);
    let mut asleep_until = START;
    for &(time, packet) in air {
        awake += usize::from(time >= from && time + wake_up >= asleep_until);
        if time >= asleep_until {
            decapsulator.handle_packet(time, &packet, &mut |ip| keep(&mut heard, ip));
            asleep_until = decapsulator.sleep_until().unwrap_or(time);
        }
    }
    (heard, awake as f64 / air.iter().filter(|each| each.0 >= from).count() as f64)
}

/// EN 301 192, 9.2.3: bursts of 2 Mbit at 15 Mbit/s, for a service of 350 kbit/s, and 250 ms to wake up.
#[test]
fn the_standards_example_saves_93_percent() {
    let mut config = one_stream(|stream| {
        (stream.bitrate, stream.period, stream.parity_percent) = (Some(350_000), Some(ms(5950)), 0)
    });
    config.bitrate = Some(15_000_000);
    let (air, payloads) = broadcast(&config, ms(4 * 5950), 100, 10);
    let all = bursts(&air, DATA);
    let bits = 8 * all[2].iter().map(|each| each.payload().len()).sum::<usize>();
    assert!((2_000_000..=2 << 20).contains(&bits), "{bits}");
    let (heard, awake) =
        sleep_between_bursts(&air[..all[3][0].first].to_vec(), ms(250), air[all[1][0].first].0);
    assert!(payloads.starts_with(&heard) && heard.len() > 600);
    assert_eq!((100.0 * (1.0 - awake)).round(), 93.0, "{awake}");
}

#[test]
fn a_handset_finds_its_stream_and_sleeps_through_the_others() {
    let mut config = one_stream(|stream| stream.bitrate = Some(100_000));
    config.streams.insert(0, Stream::new([group(2)]));
    config.streams.push(Stream::new([group(3)]));
    let mut air = broadcast(&config, ms(5000), 100, 11).0;
    air.retain(|each| each.0 < START + ms(5000));
    let mut own = Vec::new();
    for section in sections(&air).iter().filter(|each| each.pid == Pid(0x103) && !each.is_parity())
    {
        keep(&mut own, section.payload());
    }
    let (heard, awake) = sleep_between_bursts(&air, Duration::ZERO, START + ms(1000));
    assert!(heard == own && awake < 0.04, "{awake}");

    let mut decapsulator = Decapsulator::new(MEMORY);
    decapsulator.set_groups([group(1).ip()]);
    assert_eq!(decapsulator.pids(), [0, 0x10].map(Pid));
    receive(&mut decapsulator, &air[..100]);
    assert_eq!(decapsulator.pids(), [0, 0x10, 0x100, 0x101, 0x103].map(Pid));

    // Without tables it has to look, and hears the others until it has found its own.
    let bare = Air::from_iter(air.iter().copied().filter(|each| Pid::of(&each.1) >= DATA));
    let (heard, awake) = sleep_between_bursts(&bare, Duration::ZERO, START + ms(2000));
    assert!(is_subsequence(&own, &heard) && awake < 0.2, "{awake}");
}

#[test]
fn memory_stays_in_its_budget_and_intact_datagrams_still_come_out() {
    let mut config = one_stream(|stream| stream.bitrate = Some(1_500_000));
    config.streams.push(Stream::new([group(2)]));
    let (air, payloads) = broadcast(&config, ms(2000), 100, 12);
    let damaged = without(&air, |position| position % 300 == 299);
    for (budget, least) in [(32 << 10, 90), (128 << 10, 90), (384 << 10, 100)] {
        let (mut decapsulator, mut heard) = (Decapsulator::new(budget), Vec::new());
        for (time, packet) in &damaged {
            decapsulator.handle_packet(*time, packet, &mut |ip| keep(&mut heard, ip));
            assert!(decapsulator.memory() <= budget, "{} of {budget}", decapsulator.memory());
        }
        assert!(
            100 * heard.len() >= least * payloads.len(),
            "{budget}: {} of {}",
            heard.len(),
            payloads.len()
        );
    }
}

#[test]
fn packets_of_either_size_are_found_from_any_start_and_after_garbage() {
    let (mut rng, air) =
        (fastrand::Rng::with_seed(13), broadcast(&one_stream(|_| {}), ms(0), 100, 13).0);
    let packets = Vec::from_iter(air.iter().take(60).map(|each| each.1));
    for round in 0..400 {
        let mut bytes = Vec::new();
        for (index, packet) in packets.iter().enumerate() {
            bytes.extend(packet);
            bytes.extend(
                std::iter::repeat_with(|| rng.u8(..0x47))
                    .take(round % 2 * 16 + if index == 30 { round } else { 0 }),
            );
        }
        let (mut rest, mut framer, mut found) =
            (&bytes[1 + round % 187..], Framer::default(), Vec::new());
        assert!(ipdc_link::is_transport_stream(&rest[..4096]));
        while !rest.is_empty() {
            let piece = rest.split_off(..rng.usize(1..2000).min(rest.len())).unwrap();
            framer.push(piece, &mut |packet| found.push(*packet));
        }
        assert!(found == packets[1..], "round {round}: {}", found.len());
    }
    assert!(!ipdc_link::is_transport_stream(&[b'G'; 4096]));
}
