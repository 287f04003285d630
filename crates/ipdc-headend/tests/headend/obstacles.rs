//! Ordinary traffic keeps no emergency off the air, and changes none.

use super::*;

impl Air {
    /// Offers a first version, as a service does that has stored it.
    fn offer(&mut self, id: u16, draft: Draft) -> MessageKey {
        let numbers = (MessageId(id), Version(1));
        let edition = Edition::new(self.headend.config(), self.now, numbers, draft, None).unwrap();
        let key = edition.message.key;
        self.headend.offer(self.now, edition.into());
        key
    }

    fn state(&self, key: MessageKey) -> AirState {
        self.headend.air_state(key).unwrap().1
    }
}

fn tiles(count: usize) -> Draft {
    let draft = text(QUIZ, "map").placement(Placement::MediaApart);
    (0..count).fold(draft, |draft, _| draft.media(Part::new(MediaType::XML, "tile")))
}

fn map_named(notification_type: NotificationType, uri: &str, content: &str) -> Draft {
    let map = Part::new(MediaType::XML, content.to_owned()).with_uri(uri);
    text(notification_type, "text").media(map).placement(Placement::MediaApart)
}

#[test]
fn ordinary_messages_leave_tois_for_an_emergency_and_go_on_air_when_there_is_room() {
    let mut air = Air::new("[[channel]]\nname = 'a'\nflute = '239.255.0.1:4001'\ncompress = false");
    let mut keys = Vec::new();
    for parts in [1000, 50, 0] {
        loop {
            keys.push(air.offer(keys.len() as u16, tiles(parts)));
            if air.state(keys[keys.len() - 1]) != AirState::OnAir {
                break;
            }
        }
    }
    let last = keys[keys.len() - 1];
    assert!(
        matches!(air.state(last), AirState::Withheld(error) if error.to_string().contains("TOI"))
    );

    air.publish(text(ALERT, "evacuate"));
    let handset = ipdc_receiver::Config::new().subscribe(ALERT);
    assert_eq!(screen(&air.until(0.5).heard_from(0.0, handset)), ["0 sounds evacuate"]);
    for &key in &keys[..3] {
        air.publish(Draft::act(key, Action::Remove));
    }
    assert_eq!(air.until(2.0).state(last), AirState::OnAir);
}

#[test]
fn a_large_message_is_packed_elsewhere_and_an_emergencys_text_waits_for_none() {
    for (config, handset) in transports() {
        let mut air = Air::new(config);
        air.headend.defer_packing();
        let film = air.publish(Draft::new(QUIZ).payload(noise(200_000)));
        let alert = air.publish(text(ALERT, "evacuate").media(noise(150_000)));
        assert_eq!([air.state(film), air.state(alert)], [AirState::Packing, AirState::OnAir]);
        assert_eq!(screen(&air.until(0.5).heard_from(0.0, handset.clone())), ["0 sounds evacuate"]);
        assert!(!air.headend.has_sent_all());

        for of_emergency in [true, false] {
            let job = air.headend.poll_packing(air.now, of_emergency).unwrap();
            air.headend.handle_packed(air.now, job.run());
        }
        let events = air.until(40.0).heard_from(0.0, handset);
        let last_of = |key| {
            events.iter().filter_map(|each| each.kind.message()).rfind(|each| each.key == key)
        };
        assert_eq!(last_of(film).unwrap().payload_data().map(<[u8]>::len), Some(200_000));
        assert_eq!(last_of(alert).unwrap().media[0].data().map(|data| data.len()), Some(150_000));
        assert_eq!(events.iter().filter(|each| each.kind.name() == "active").count(), 2);
    }
}

#[test]
fn what_is_cancelled_while_it_is_packed_does_not_come_back() {
    let mut air = Air::new("");
    air.headend.defer_packing();
    let key = air.publish(Draft::new(ALERT).payload(noise(200_000)));
    let job = air.headend.poll_packing(air.now, true).unwrap();
    air.publish(Draft::act(key, Action::Cancel));
    air.headend.handle_packed(air.now, job.run());
    assert_eq!(air.until(20.0).heard_from(0.0, Default::default()), []);
}

#[test]
fn no_ordinary_file_goes_on_air_under_the_name_of_an_emergencys_part() {
    const URI: &str = "http://example.org/map";
    let mut air = Air::new("");
    let earlier = air.offer(1, map_named(QUIZ, URI, "all clear"));
    let alert = air.until(1.0).publish(map_named(ALERT, URI, "flooded"));
    let later = air.offer(2, map_named(QUIZ, URI, "all clear"));
    let sly = air.offer(3, map_named(QUIZ, "../3-1-1/payload", "all clear"));
    for key in [earlier, later, sly] {
        assert!(matches!(air.state(key), AirState::Withheld(_)), "{key}");
    }
    let events = air.until(5.0).heard_from(0.0, Default::default());
    let of_alert =
        events.iter().filter_map(|each| each.kind.message()).filter(|each| each.key == alert);
    let maps: Vec<_> = of_alert.filter_map(|each| each.media[0].data()).collect();
    assert!(!maps.is_empty() && maps.iter().all(|&map| map == "flooded"), "{maps:?}");

    air.publish(Draft::act(alert, Action::Cancel));
    assert_eq!(air.until(7.0).state(later), AirState::OnAir);
}
