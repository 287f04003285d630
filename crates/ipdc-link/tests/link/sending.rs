//! The rules of EN 301 192, measured from the positions of packets.

use std::collections::BTreeMap;
use std::time::Duration;

use ipdc_link::tables::{Content, Descriptor, Table, TimeSliceFec};
use ipdc_link::{Config, Decapsulator, Encapsulator, Now, Output, Pid, Priority, Stream};

use crate::support::*;

fn random_config(rng: &mut fastrand::Rng) -> Config {
    let mut config = Config::default();
    config.bitrate = rng.bool().then(|| rng.u64(1_000_000..8_000_000));
    for number in 1..=rng.u8(1..=5) {
        let mut stream = Stream::new([if rng.bool() {
            group(number)
        } else {
            format!("[ff15::{number}]:4000").parse().unwrap()
        }]);
        stream.period = rng.choice([0, 100, 250, 333, 1000, 1000, 1700]).map(ms);
        stream.bitrate = Some(rng.u64(16_000..900_000));
        stream.burst_bitrate = (rng.u8(..4) == 0).then(|| rng.u64(1_000_000..3_000_000));
        stream.rows =
            rng.choice([None, None, Some(256), Some(512), Some(768), Some(1024)]).flatten();
        stream.parity_percent = rng.choice([0, 10, 33, 33, 100]).unwrap();
        config.streams.push(stream);
    }
    config
}

/// What the INT announces, by PID.
fn announced(air: &Air) -> BTreeMap<Pid, TimeSliceFec> {
    let int = sections(air).into_iter().find(|each| each.pid == Pid(0x101)).unwrap();
    let Content::Int { entries, .. } = Table::parse(&int.bytes).unwrap().unwrap().content else {
        panic!()
    };
    let of_entry = |(pid, entry): (u16, &ipdc_link::tables::Entry)| match entry.operational[0] {
        Descriptor::TimeSliceFec(each) => Some((Pid(pid), each)),
        _ => None,
    };
    (DATA.0..).zip(&entries).filter_map(of_entry).collect()
}

/// Holds each burst against what the one before it and the INT have announced (9.2.2 and 9.5).
fn check_bursts(air: &Air) {
    for (pid, limits) in announced(air) {
        let (all, longest) = (bursts(air, pid), ms(limits.max_burst_duration_ms.into()));
        for [earlier, burst] in all.array_windows() {
            let (start, end) = (air[burst[0].first].0, air[burst.last().unwrap().last].0);
            for section in earlier {
                let announced = air[section.first].0 + section.delta_t();
                assert!(
                    (announced..=announced + ms(10)).contains(&start),
                    "{pid}: {start}, not {announced}"
                );
                assert!(end < announced + longest, "{pid}: it ends at {end}");
                assert!(
                    announced > air[earlier[0].first].0 + longest,
                    "{pid}: delta-t points into its own burst"
                );
            }
            let bytes = |is_parity| {
                burst
                    .iter()
                    .filter(|each| each.is_parity() == is_parity)
                    .map(|each| each.payload().len())
                    .sum::<usize>()
            };
            assert!(!burst[0].is_parity() && bytes(false) + bytes(true) <= 256 * limits.rows);
            let period = start.since(air[earlier[0].first].0) + ms(5);
            assert!(
                8 * bytes(false) as u128
                    <= u128::from(limits.max_average_kbps) * period.as_millis()
            );
        }
    }
}

fn check_table_intervals(air: &Air) {
    let all = sections(air);
    for (pid, limit) in
        [(0, 100), (0x100, 100), (0x11, 2000), (0x10, 2000), (0x101, 2000), (0x14, 2000)]
    {
        let starts = all.iter().filter(|each| each.pid == Pid(pid)).map(|each| each.first);
        let starts = Vec::from_iter([0].into_iter().chain(starts).chain([air.len() - 1]));
        let longest = starts.array_windows().map(|&[a, b]| air[b].0.since(air[a].0)).max().unwrap();
        assert!(longest <= ms(limit), "PID {pid}: {longest:?}");
    }
}

#[test]
fn all_settings_that_are_accepted_give_a_legal_stream_with_every_datagram() {
    let (mut rng, mut accepted) = (fastrand::Rng::with_seed(4), 0);
    for seed in 0..60 {
        let config = random_config(&mut rng);
        let Ok(encapsulator) = Encapsulator::new(&config, START) else { continue };
        accepted += 1;
        let (air, mut payloads) =
            broadcast(&config, ms(3500), rng.choice([0, 30, 100, 100]).unwrap(), seed);
        let packets = air.last().unwrap().0.since(air[0].0).as_secs_f64()
            * encapsulator.bitrate() as f64
            / 1504.0;
        assert_eq!(packets.round() as usize, air.len() - 1);
        check_bursts(&air);
        check_table_intervals(&air);
        let mut heard = receive(&mut Decapsulator::new(4 * MEMORY), &air);
        heard.sort();
        payloads.sort();
        assert!(heard == payloads, "{config:?}");
    }
    assert!(accepted >= 25, "{accepted}");
}

#[test]
fn the_last_burst_announces_no_other() {
    let all = bursts(&broadcast(&one_stream(|_| {}), ms(1500), 50, 5).0, DATA);
    let is_last = |burst: &Vec<Section>| burst.iter().all(|each| each.delta_t().is_zero());
    assert_eq!(Vec::from_iter(all.iter().map(is_last)), [false, false, true]);
}

#[test]
fn a_small_alert_costs_a_few_packets_and_an_idle_burst_one() {
    let mut encapsulator =
        Encapsulator::new(&one_stream(|stream| stream.bitrate = Some(256_000)), START).unwrap();
    encapsulator.push(source_for(group(1)), group(1), &[7; 400], Priority::Urgent).unwrap();
    let air = run_until(&mut encapsulator, START + ms(1500));
    let packets = |burst: &Vec<Section>| {
        air[burst[0].first..=burst.last().unwrap().last]
            .iter()
            .filter(|each| Pid::of(&each.1) == DATA)
            .count()
    };
    // A whole frame's parity alone would take 95.
    assert_eq!(Vec::from_iter(bursts(&air, DATA).iter().map(packets)), [9, 1]);
}

#[test]
fn an_emergency_goes_first_into_the_next_burst_and_is_the_last_to_be_dropped() {
    let mut encapsulator = Encapsulator::new(&one_stream(|_| {}), START).unwrap();
    let mut air = run_until(&mut encapsulator, START + ms(500));
    let mut push = |byte, priority| {
        encapsulator.push(source_for(group(1)), group(1), &[byte; 1000], priority).unwrap()
    };
    push(2, Priority::Raised);
    (0..500).for_each(|_| push(3, Priority::Normal));
    push(1, Priority::Urgent);
    assert!(encapsulator.dropped() > 0);
    air.extend(run_until(&mut encapsulator, START + ms(1500)));
    let firsts =
        Vec::from_iter(receive(&mut Decapsulator::new(MEMORY), &air).iter().map(|each| each[0]));
    assert_eq!(firsts[..3], [1, 2, 3]);
}

#[test]
fn a_successor_keeps_the_times_and_the_tables_of_its_predecessor() {
    let mut config = one_stream(|stream| stream.period = Some(ms(700)));
    config.streams.push(Stream::new([group(2)]));
    for handover in [1500, 2345, 3777].map(|millis| START + ms(millis)) {
        let mut air = run_until(
            &mut Encapsulator::new(&config, START).unwrap(),
            handover - Duration::from_nanos(1),
        );
        air.extend(run_until(&mut Encapsulator::new(&config, handover).unwrap(), START + ms(6000)));
        check_bursts(&air);
        check_table_intervals(&air);
        let tables =
            sections(&air).into_iter().filter(|each| each.pid < DATA && each.pid != Pid(0x14));
        assert_eq!(std::collections::BTreeSet::from_iter(tables.map(|each| each.bytes)).len(), 5);
    }
}

#[test]
fn a_step_of_the_wall_clock_changes_only_the_tdt() {
    let reading = |wall, millis| Now::new(wall, ms(millis));
    let mut encapsulator = Encapsulator::new(&one_stream(|_| {}), reading(START, 0)).unwrap();
    encapsulator.handle_timeout(reading(START + ms(1500), 1500));
    let mut air: Air = std::iter::from_fn(|| encapsulator.poll_transmit()).collect();
    encapsulator.handle_timeout(reading(START - ms(3_596_000), 4000));
    air.extend(
        std::iter::from_fn(|| encapsulator.poll_transmit())
            .map(|(time, packet)| (time + ms(3_600_000), packet)),
    );
    check_bursts(&air);
    let tdt = sections(&air).into_iter().rfind(|each| each.pid == Pid(0x14)).unwrap();
    assert_eq!(
        Table::parse(&tdt.bytes).unwrap().unwrap().content,
        Content::Tdt { time: START - ms(3_597_000) }
    );
}

#[test]
fn wrong_settings_are_refused_by_name() {
    type Change = fn(&mut Config);
    let changes: [(&str, Change); 10] = [
        ("link.stream.period: must be from 100ms", |each| each.streams[0].period = Some(ms(50))),
        ("link.stream.period: at 512000 bit/s a burst holds at most 3050 ms", |each| {
            each.streams[0].period = Some(ms(4000))
        }),
        ("link.stream.rows", |each| each.streams[0].rows = Some(300)),
        ("link.stream.bitrate", |each| each.streams[0].bitrate = Some(3_000_000)),
        ("link.stream.bitrate", |each| {
            (each.streams[0].period, each.streams[0].bitrate) = (Some(ms(0)), Some(0))
        }),
        ("link.stream.groups: 239.255.0.1 is in two", |each| {
            each.streams.push(Stream::new([group(1)]))
        }),
        ("link.stream: all together", |each| {
            each.streams.extend((2..9).map(|number| Stream::new([group(number)])))
        }),
        ("link.stream: a burst of stream 1", |each| each.streams[0].burst_bitrate = Some(600_000)),
        ("link.bitrate", |each| each.bitrate = Some(0)),
        ("link.mode.bandwidth_mhz", |each| each.mode.bandwidth_mhz = 9),
    ];
    for (start, change) in changes {
        let mut config = one_stream(|_| {});
        change(&mut config);
        let error = Encapsulator::new(&config, START)
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default();
        assert!(error.starts_with(start), "{start}: {error}");
    }
}

#[test]
fn the_most_streams_addresses_and_bytes_of_a_name_fit_their_tables() {
    let mut config = Config::default();
    (config.bitrate, config.name) = (Some(30_000_000), "ü".repeat(32));
    for stream in 0..32 {
        let mut stream =
            Stream::new((0..4).map(|each| format!("[ff15::{stream}:{each}]:1").parse().unwrap()));
        stream.bitrate = Some(100_000);
        config.streams.push(stream);
    }
    let air = broadcast(&config, ms(0), 0, 0).0;
    assert_eq!(announced(&air).len(), 32);
    assert!(
        sections(&air)
            .iter()
            .all(|each| each.bytes.len() <= if each.pid == Pid(0x101) { 4096 } else { 1024 })
    );
}

#[test]
fn an_address_without_its_scheme_is_no_file() {
    assert_eq!("rtp://@239.1.1.1:5000".parse(), Ok(Output::Rtp(([239, 1, 1, 1], 5000).into())));
    assert_eq!("out.ts".parse(), Ok(Output::File("out.ts".into())));
    for text in [
        "127.0.0.1:1234",
        "udp:127.0.0.1:1234",
        "udp://127.0.0.1",
        "tcp://127.0.0.1:1",
        "udp://127.0.0.1:0",
        "",
    ] {
        assert!(text.parse::<Output>().is_err(), "{text}");
    }
}

#[test]
fn what_has_waited_through_a_gap_is_not_sent() {
    let mut encapsulator = Encapsulator::new(&one_stream(|_| {}), START).unwrap();
    encapsulator.push(source_for(group(1)), group(1), b"over by now", Priority::Urgent).unwrap();
    encapsulator.resume(START + ms(3_600_000));
    let air = run_until(&mut encapsulator, START + ms(3_602_000));
    assert_eq!(
        (bursts(&air, DATA).len(), receive(&mut Decapsulator::new(MEMORY), &air).len()),
        (2, 0)
    );
}
