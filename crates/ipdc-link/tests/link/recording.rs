//! The clock of a file, and the report on it.

use ipdc_link::report::{RateSource, Report};
use ipdc_link::{Decapsulator, Packet, Pid, Recording, Timestamp};

use crate::support::*;

const FALLBACK: Timestamp = Timestamp::from_unix_seconds(1_000);

/// When each IP packet comes out.
fn read(packets: impl Iterator<Item = Packet>) -> (Vec<Timestamp>, Report) {
    let (mut recording, mut times) = (Recording::new(FALLBACK, 32 << 20), Vec::new());
    for piece in packets.flatten().collect::<Vec<u8>>().chunks(5000) {
        recording.push(piece, &mut |time, _| times.push(time));
    }
    recording.finish(&mut |time, _| times.push(time));
    (times, recording.report())
}

fn live(air: &[(Timestamp, Packet)]) -> Vec<Timestamp> {
    let (mut decapsulator, mut times) = (Decapsulator::new(MEMORY), Vec::new());
    for (time, packet) in air {
        decapsulator.handle_packet(*time, packet, &mut |_| times.push(*time));
    }
    times
}

fn worst_millis(times: &[Timestamp], truth: &[Timestamp]) -> u64 {
    assert_eq!(times.len(), truth.len());
    times
        .iter()
        .zip(truth)
        .map(|(a, &b)| a.nanos_after(b).unsigned_abs() / 1_000_000)
        .max()
        .unwrap()
}

fn air() -> Air {
    broadcast(&one_stream(|_| {}), ms(6000), 80, 14).0
}

#[test]
fn a_file_that_begins_anywhere_has_the_true_times_and_no_departure() {
    let air = air();
    for start in [0, 1234, 4000] {
        let (times, report) = read(air[start..].iter().map(|each| each.1));
        assert!(worst_millis(&times, &live(&air[start..])) <= 2, "from {start}");
        assert_eq!(
            (report.bitrate, report.bitrate_from, &report.departures[..]),
            (4_976_471, RateSource::Nit, &[][..])
        );
        let [least, most] = report.streams[0].delta_t_error_ms.unwrap();
        assert!(
            0.0 <= least && most <= 10.0 && report.streams[0].lost_frames == 0,
            "{least} to {most}"
        );
    }
}

#[test]
fn a_file_without_its_null_packets_keeps_time() {
    let air = air();
    let (times, _) = read(air.iter().map(|each| each.1).filter(|each| Pid::of(each) != Pid::NULL));
    assert!(worst_millis(&times, &live(&air)) <= 100, "{}", worst_millis(&times, &live(&air)));
}

#[test]
fn without_tables_the_bursts_give_the_rate() {
    let air = air();
    let null = air.iter().find(|each| Pid::of(&each.1) == Pid::NULL).unwrap().1;
    let (times, report) =
        read(air.iter().map(|each| if Pid::of(&each.1) == DATA { each.1 } else { null }));
    let truth = Vec::from_iter(live(&air).iter().map(|time| FALLBACK + time.since(START)));
    assert!(
        report.bitrate_from == RateSource::Bursts && worst_millis(&times, &truth) <= 40,
        "{report:?}"
    );
}

#[test]
fn frames_that_are_repaired_or_lost_are_counted() {
    let air = air();
    let all = bursts(&air, DATA);
    let fades = [all[2][3].first..all[2][5].last, all[4][3].first..all[4][60].last];
    let flag = |(position, &(_, mut packet)): (usize, &(Timestamp, Packet))| {
        packet[1] |= if fades.iter().any(|fade| fade.contains(&position)) { 0x80 } else { 0 };
        packet
    };
    let report = read(air.iter().enumerate().map(flag)).1;
    let stream = &report.streams[0];
    assert_eq!(
        [stream.whole_frames, stream.repaired_frames, stream.lost_frames],
        [all.len() as u64 - 2, 1, 1]
    );
    assert_eq!(report.flagged_packets as usize, fades[0].len() + fades[1].len());
}

#[test]
fn a_burst_that_comes_early_or_late_is_a_departure() {
    let air = air();
    let (all, packets) = (bursts(&air, DATA), Vec::from_iter(air.iter().map(|each| each.1)));
    let (start, end) = (all[3][0].first, all[3].last().unwrap().last + 1);
    let (mut early, mut late) = (packets.clone(), packets);
    // Only the stream's packets and the filling move, so that the tables stay on time.
    let shift = |packets: &mut [Packet], turn: fn(&mut [Packet])| {
        let is_movable = |each: &Packet| [DATA, Pid::NULL].contains(&Pid::of(each));
        let mut movable = Vec::from_iter(packets.iter().copied().filter(is_movable));
        turn(&mut movable);
        packets
            .iter_mut()
            .filter(|each| is_movable(each))
            .zip(movable)
            .for_each(|(place, packet)| *place = packet);
    };
    shift(&mut early[start - 100..end], |packets| packets.rotate_left(40));
    shift(&mut late[start..end + 100], |packets| packets.rotate_right(40));
    for (packets, words) in [(early, "before the time"), (late, "more than 10 ms after")] {
        let departures = read(packets.into_iter()).1.departures;
        assert!(departures.iter().any(|each| each.to_string().contains(words)), "{departures:?}");
    }
}

#[test]
fn one_wrong_tdt_moves_no_time_and_a_gap_does() {
    let air = air();
    let tdts = Vec::from_iter(sections(&air).into_iter().filter(|each| each.pid == Pid(0x14)));
    for (tdt, (byte, bit)) in
        tdts.iter().flat_map(|tdt| [(4, 1), (4, 0x80), (5, 1), (6, 2)].map(|flip| (tdt, flip)))
    {
        let mut packets = Vec::from_iter(air.iter().map(|each| each.1));
        let packet = &mut packets[tdt.first];
        packet[packet.windows(2).position(|each| each == [0x70; 2]).unwrap() + byte] ^= bit;
        assert!(
            worst_millis(&read(packets.into_iter()).0, &live(&air)) <= 2,
            "{tdt:?}, byte {byte}"
        );
    }

    let mut later =
        ipdc_link::Encapsulator::new(&one_stream(|_| {}), START + ms(3_600_000)).unwrap();
    let later = run_until(&mut later, START + ms(3_603_000));
    let (times, report) = read(air.iter().chain(&later).map(|each| each.1));
    assert!(worst_millis(&times[times.len() - 2..], &live(&later)[1..]) <= 2);
    assert_eq!(report.departures, []);
}
