//! The order and timing of the sender's packets.

use ipdc_flute::{File, Packet, Priority, SenderConfig, Toi, Tsi};

use super::*;

fn sender(now: Timestamp) -> Sender {
    Sender::new(SenderConfig::new(Tsi(1)), now).unwrap()
}

fn next_tois(sender: &mut Sender, now: Timestamp, count: usize) -> Vec<Toi> {
    let next = |_| {
        let mut packet = Vec::new();
        sender.poll_transmit(now, &mut packet).unwrap();
        Packet::parse(&packet).unwrap().toi().unwrap()
    };
    (0..count).map(next).collect()
}

#[test]
fn a_round_is_repeated_after_its_interval_and_its_load_is_known() {
    let mut sender = sender(START);
    assert_eq!(sender.poll_timeout(), None);
    sender.insert(File::new("a", noise(3000))).unwrap();
    let first = round(&mut sender, START);
    let load = sender.load(Priority::Normal);
    assert_eq!((load.packets, load.bytes), (4, first.concat().len()));
    assert_eq!(sender.poll_timeout(), Some(at(1)));
    assert_eq!(round(&mut sender, at(1))[1..], first[1..]);
    assert_eq!(
        round(&mut sender, START - Duration::from_secs(60)).len(),
        4,
        "the clock was set back"
    );
}

#[test]
fn an_urgent_file_overtakes_a_full_carousel_with_an_fdt_of_its_own() {
    let mut sender = sender(START);
    for n in 0..100 {
        sender
            .insert(
                File::new(format!("{n}"), noise(5000))
                    .priority([Priority::Urgent, Priority::Normal][n % 2]),
            )
            .unwrap();
    }
    next_tois(&mut sender, START, 3);
    let alert = sender.insert(File::new("alert", noise(2000)).priority(Priority::Urgent)).unwrap();
    assert_eq!(next_tois(&mut sender, START, 3), [Toi::FDT, alert, alert]);
}

#[test]
fn a_stream_of_urgent_files_starves_nothing() {
    let mut sender = sender(START);
    let slow = sender.insert(File::new("slow", "x")).unwrap();
    let mut heard = 0;
    for n in 0..2000 {
        sender.insert(File::new(format!("{n}"), noise(3000)).priority(Priority::Urgent)).unwrap();
        heard += usize::from(next_tois(&mut sender, at(n), 1) == [slow]);
    }
    assert!(heard > 100, "{heard}");
}

#[test]
fn a_removed_file_stops_at_once_and_leaves_the_fdt() {
    let mut sender = sender(START);
    let gone = sender.insert(File::new("gone", noise(9000))).unwrap();
    sender.insert(File::new("kept", "k")).unwrap();
    next_tois(&mut sender, START, 2);
    assert!(sender.remove(gone) && !sender.remove(gone));
    assert_eq!(round(&mut sender, START).len(), 1);
    let receiver = &mut Receiver::default();
    assert_eq!(receive(receiver, at(1), &round(&mut sender, at(1))), [file("kept", "k")]);
    assert_eq!(receiver.unfinished().count(), 0);
}

#[test]
fn tois_wrap_past_those_on_air_and_a_receiver_misses_nothing() {
    let mut sender = Sender::new(SenderConfig::new(Tsi(1)).md5(false), START).unwrap();
    let receiver = &mut Receiver::default();
    let lasting = sender.insert(File::new("lasting", "l")).unwrap();
    receive(receiver, START, &round(&mut sender, START));
    for batch in 0..70 {
        let tois: Vec<Toi> = (0..1000)
            .map(|n| sender.insert(File::new(format!("{batch}-{n}"), "x")).unwrap())
            .collect();
        assert!(tois.iter().all(|&toi| toi != lasting && (1..=0xFFFF).contains(&toi.0)));
        assert_eq!(receive(receiver, at(batch), &round(&mut sender, at(batch))).len(), 1000);
        tois.into_iter().for_each(|toi| assert!(sender.remove(toi)));
    }
}

#[test]
fn the_fdt_is_renewed_before_it_expires() {
    let mut sender = sender(START);
    sender.insert(File::new("a", "a")).unwrap();
    let staying = &mut Receiver::default();
    let mut deliveries = 0;
    for now in (0..3600).step_by(20).map(at) {
        let packets = round(&mut sender, now);
        assert_eq!(receive(&mut Receiver::default(), now, &packets), [file("a", "a")]);
        deliveries += receive(staying, now, &packets).len();
    }
    assert_eq!(deliveries, 1);
}

#[test]
fn no_step_of_the_clock_leaves_the_fdt_expired() {
    const YEAR: i64 = 365 * 86_400;
    for step in [30, 7200, 26 * YEAR, 56 * YEAR, 100 * YEAR] {
        let mut sender = sender(START);
        sender.insert(File::new("a", "a")).unwrap();
        for (second, offset) in (0..).zip([0, step, step, 0, 0, -step, -step, 0]) {
            let now = at(2 * second).shifted(offset * 1_000_000_000);
            let packets = round(&mut sender, now);
            let heard = receive(&mut Receiver::default(), at(2 * second), &packets);
            assert_eq!(heard, [file("a", "a")], "{offset} s off");
        }
    }
}

#[test]
fn a_restarted_sender_uses_other_numbers() {
    let numbers = |now| {
        let mut sender = sender(now);
        let toi = sender.insert(File::new("a", "a")).unwrap();
        (toi, Packet::parse(&round(&mut sender, now)[0]).unwrap().fdt_instance().unwrap())
    };
    let (first, second) = (numbers(START), numbers(START + Duration::from_millis(50)));
    assert!(first.0 != second.0 && first.1 != second.1);
}

#[test]
fn names_stay_text_and_extensions_must_be_well_formed() {
    let mut sender = sender(START);
    assert!(sender.insert(File::new("a", "a").extensions("</File><File>")).is_err());
    sender.insert(File::new("\"/><File TOI=\"9\" &", "a").extensions("<x/>")).unwrap();
    let packets = round(&mut sender, START);
    assert_eq!(
        receive(&mut Receiver::default(), START, &packets),
        [file("\"/><File TOI=\"9\" &", "a")]
    );
}
