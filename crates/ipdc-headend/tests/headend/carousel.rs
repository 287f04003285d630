use ipdc_flute::{Packet, Toi};

use super::*;

fn objects(air: &Air) -> Vec<ipdc_flute::Object> {
    let mut receiver = ipdc_flute::Receiver::default();
    for each in air.to_port(4001) {
        receiver
            .handle_datagram(
                each.time,
                Datagram::new([127, 0, 0, 1].into(), each.destination, &each.payload),
            )
            .unwrap();
    }
    let object = |event| {
        if let ipdc_flute::Event::Received(object) = event { object } else { panic!("{event:?}") }
    };
    std::iter::from_fn(|| receiver.poll_event()).map(object).collect()
}

#[test]
fn a_full_carousel_keeps_to_its_bitrate_in_every_second_and_reports_its_cycle() {
    let mut air = Air::new(r#"bitrate = "400k""#);
    (0..400).for_each(|n| _ = air.publish(Draft::new(QUIZ).payload(noise(2000 + n))));
    let load = air.headend.load(START);
    air.until(60.0);
    for second in air.sent.chunk_by(|a, b| a.time.unix_seconds() == b.time.unix_seconds()) {
        let bits: usize = second.iter().map(|each| 8 * (each.payload.len() + 28)).sum();
        assert!(bits.abs_diff(400_000) < 12_000, "{bits}");
    }
    let first = air.to_port(4001).nth(1).unwrap();
    let again = air.to_port(4001).skip(2).find(|each| each.payload == first.payload).unwrap();
    let cycle = again.time.since(first.time).as_secs_f64();
    assert!(
        load.is_overfull && (load.cycle.as_secs_f64() / cycle - 1.0).abs() < 0.02,
        "{load:?} {cycle}"
    );
}

#[test]
fn an_emergency_goes_out_behind_at_most_one_packet() {
    let mut air = Air::new("");
    (0..200).for_each(|n| _ = air.publish(Draft::new(QUIZ).payload(noise(1500 + n))));
    let before = air.until(0.997).sent.len();
    air.publish(Draft::new(NotificationType::EMERGENCY).payload(noise(2048)));
    air.until(2.0);
    let [fdt, first, second] = air.sent[before..]
        .first_chunk()
        .unwrap()
        .each_ref()
        .map(|each| Packet::parse(&each.payload).unwrap().toi());
    assert!(fdt == Some(Toi::FDT) && first == second && first != fdt);
    assert_eq!(String::from_utf8_lossy(&air.sent[before].payload).matches("<File ").count(), 1);
    let alerts =
        air.heard_from(0.0, ipdc_receiver::Config::new().subscribe(NotificationType::EMERGENCY));
    assert_eq!(alerts[1].time, air.sent[before + 2].time);
}

#[test]
fn small_messages_share_objects_and_leave_them_one_by_one() {
    let mut air = Air::new("");
    let draft = |n: u32| {
        text(QUIZ, &format!("<q>{n}</q>"))
            .filter(format!("1={}", n % 2).parse().unwrap())
            .active_time(seconds((2 + n).into()))
    };
    let keys: Vec<_> = (0..12).map(|n| air.publish(draft(n))).collect();
    let first_round = objects(air.until(0.9));
    assert_eq!(
        first_round.iter().map(|each| each.encoding().is_some()).collect::<Vec<_>>(),
        [true, true]
    );

    air.until(20.0);
    let odd = ipdc_receiver::Config::new().filter("1=1".parse().unwrap());
    let heard = |second| {
        let mut keys: Vec<_> =
            loaded(&air.heard_from(second, odd.clone())).iter().map(|each| each.key).collect();
        keys.sort();
        keys
    };
    assert_eq!(heard(0.0), [1, 3, 5, 7, 9, 11].map(|n| keys[n]));
    assert_eq!(heard(6.5), [7, 9, 11].map(|n| keys[n]));
    assert!(air.to_port(4001).all(|each| each.time < START + seconds(13.0)));
}

#[test]
fn only_what_shrinks_is_compressed() {
    let mut air = Air::new("");
    air.publish(text(QUIZ, &"flood ".repeat(900)).placement(Placement::AllApart));
    air.publish(Draft::new(QUIZ).payload(noise(5000)).placement(Placement::AllApart));
    let objects = objects(air.until(1.0));
    let payloads = objects.iter().filter(|each| each.location().ends_with("/payload"));
    assert_eq!(payloads.map(|each| each.encoding().is_some()).collect::<Vec<_>>(), [true, false]);
}

#[test]
fn every_placement_and_code_delivers_the_same_parts() {
    for placement in [Placement::Inline, Placement::MediaApart, Placement::AllApart] {
        for fec in ["none", "raptor", "RaptorQ"] {
            let mut air = Air::new(&format!(
                "[[channel]]\nname = 'a'\nflute = '239.255.0.1:4001'\nfec = '{fec}'\nsub_blocks = 2"
            ));
            let parts = [noise(9000), noise(7000).with_uri("map.png"), noise(0)];
            air.publish(
                Draft::new(QUIZ)
                    .payload(parts[0].clone())
                    .media(parts[1].clone())
                    .media(parts[2].clone())
                    .placement(placement),
            );
            let events = air.until(3.0).heard_from(0.0, Default::default());
            assert!(
                loaded(&events)[0].parts().map(Part::data).eq(parts.iter().map(Part::data)),
                "{placement:?} {fec}"
            );
            assert_eq!(events.len(), 2);
        }
    }
}

#[test]
fn a_restarted_headend_is_not_taken_for_a_repeat() {
    let mut air = Air::new("");
    air.publish(text(NotificationType::EMERGENCY, "<a>1</a>"));
    air.until(0.3);
    air.headend = Headend::new(Config::default(), air.now).unwrap();
    air.publish(text(NotificationType::EMERGENCY, "<a>2</a>"));
    let events = air.until(0.6).heard_from(0.0, Default::default());
    assert_eq!(
        loaded(&events).iter().map(|each| each.payload_data().unwrap()).collect::<Vec<_>>(),
        [b"<a>1</a>", b"<a>2</a>"]
    );
}

#[test]
fn rounds_are_counted_once_all_of_a_message_has_gone_out() {
    let on_rtp = "[[channel]]\nname = 'tv'\nrtp.address = '239.255.0.2:5004'";
    for config in ["", on_rtp] {
        let mut air = Air::new(config);
        air.until(2.5);
        // At 256 kbit/s a round takes about a second.
        let key = air.publish(Draft::new(ALERT).payload(noise(30_000)));
        assert_eq!(air.headend.rounds(key), None);
        let first = air.until(3.0).headend.rounds(key).unwrap();
        assert_eq!((first.since.since(START).as_millis() / 100, first.count), (25, 0), "{config}");
        let later = air.until(8.2).headend.rounds(key).unwrap();
        assert_eq!((later.since, later.count), (first.since, 5), "{config}");
    }
}
