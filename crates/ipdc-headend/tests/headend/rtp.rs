use ipdc_notify::rtp::{Header, PayloadHeader, Position, SenderReport, Ssrc};

use super::*;

const CHANNEL: &str = r#"
[[channel]]
name = "quiz"
flute = "239.255.0.2:4002"
rtp = { address = "239.255.0.2:5004", clock_rate = 90000, follow = "239.255.0.2:5001" }
"#;

fn tuned() -> ipdc_receiver::Config {
    ipdc_receiver::Config::new()
        .session(Air::new(CHANNEL).headend.session_description(None).unwrap())
}

fn first_headers(air: &Air) -> Vec<PayloadHeader> {
    let header = |sent: &Sent| {
        PayloadHeader::parse(Header::parse(&sent.payload).unwrap().1, &mut Default::default())
            .unwrap()
            .0
    };
    air.to_port(5004)
        .map(header)
        .filter(|header| matches!(header.position, Position::Single | Position::Start))
        .collect()
}

#[test]
fn each_kind_of_message_takes_its_own_npf() {
    let many_filters =
        (0..90).fold(Draft::new(QUIZ), |draft, n| draft.filter(format!("1={n}").parse().unwrap()));
    for (drafts, npf, parts) in [
        (vec![Draft::new(QUIZ)], 2, 0),
        (vec![Draft::new(QUIZ).payload(noise(5000)).placement(Placement::AllApart)], 2, 1),
        (
            vec![
                Draft::new(QUIZ).payload(noise(9).with_uri("vote")).placement(Placement::AllApart),
            ],
            2,
            1,
        ),
        (vec![many_filters], 2, 0),
        (vec![text(QUIZ, "<q/>").media(noise(9)).placement(Placement::MediaApart)], 3, 2),
        (vec![Draft::new(QUIZ).payload(noise(20_000)).media(noise(9))], 4, 2),
        (vec![text(QUIZ, "<a/>"), text(QUIZ, "<b/>")], 5, 2),
    ] {
        let mut air = Air::new(CHANNEL);
        drafts.into_iter().for_each(|draft| _ = air.publish(draft));
        let events = air.until(0.9).heard_from(0.0, tuned());
        assert_eq!(
            first_headers(&air).iter().map(|header| header.format as u8).collect::<Vec<_>>(),
            [npf]
        );
        assert_eq!(
            loaded(&events)
                .iter()
                .flat_map(|each| each.parts())
                .filter(|part| part.data().is_some())
                .count(),
            parts,
            "NPF {npf}"
        );
        assert!(air.to_port(5004).all(|each| each.payload.len() + 48 <= 1500));
    }
}

#[test]
fn the_init_container_goes_as_npf_6_and_its_compression_is_used() {
    let mut air =
        Air::new(&format!("{CHANNEL}[[init]]\ntype = 300\ncompression = 'zlib'\nactive = '2s'"));
    air.publish(text(QUIZ, &"vote ".repeat(400)));
    assert_eq!(air.until(3.0).story(0.0, tuned()), ["0 loaded", "0 active", "2 cancelled"]);
    let [init, message, ..] = &first_headers(&air)[..] else { panic!() };
    assert_eq!(
        (init.format as u8, init.key, message.compressed),
        (6, MessageKey::new(300, 0), true)
    );
    assert_eq!(air.to_port(5004).nth(1).unwrap().payload[12 + message.emit().len()], 0x78);
}

#[test]
fn a_launch_repeats_while_it_is_active_and_ends_for_all_together() {
    let mut air = Air::new(CHANNEL);
    air.publish(text(QUIZ, "<q/>").launch_at(START + seconds(1.5)).active_time(seconds(5.0)));
    air.until(10.0);
    assert_eq!(first_headers(&air).len(), 7);
    for second in [0.0, 3.5] {
        let events = air.heard_from(second, tuned());
        assert!(
            events.last().unwrap().time.nanos_after(START + seconds(6.5)).abs() < 20_000,
            "{events:?}"
        );
    }
}

#[test]
fn a_cancel_can_be_set_for_a_frame() {
    let mut air = Air::new(CHANNEL);
    let key = air.publish(text(QUIZ, "<q/>"));
    air.until(1.0).publish(Draft::act(key, Action::Cancel).launch_at(START + seconds(20.1)));
    assert_eq!(air.until(30.0).story(0.0, tuned()), ["0 loaded", "0 active", "20 cancelled"]);
    assert_eq!(air.story(9.5, tuned()), ["10 loaded", "10 active", "20 cancelled"]);
}

#[test]
fn the_timeline_is_taken_from_the_videos_reports() {
    let mut air = Air::new(CHANNEL);
    let video_clock = START + seconds(100.0);
    air.publish(text(QUIZ, "<q/>").launch_at(video_clock + seconds(2.0)));
    let mut rtcp = Vec::new();
    SenderReport::new(Ssrc(9), video_clock, 1_000_000).emit("video", &mut rtcp);
    air.headend
        .handle_datagram(
            START,
            ipdc_headend::Datagram::new(
                [192, 0, 2, 1].into(),
                "239.255.0.2:5001".parse().unwrap(),
                &rtcp,
            ),
        )
        .unwrap();
    air.until(1.0);

    assert_eq!(first_headers(&air)[0].timing.launch_time.unwrap().0, 1_180_000);
    let sent = air.to_port(5005).next().unwrap();
    let report = SenderReport::parse(&sent.payload, START).unwrap().unwrap();
    let elapsed = report.time.since(video_clock).as_secs_f64();
    assert_eq!(report.timestamp, 1_000_000 + (elapsed * 90_000.0).round() as u32);
    assert!((elapsed - sent.time.since(START).as_secs_f64()).abs() < 1e-4);
}
