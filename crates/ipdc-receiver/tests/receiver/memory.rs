//! What gives way when memory is short, and how it returns.

use super::*;

/// The store has room for three messages.
fn small() -> Bench {
    let mut limits = Limits::default();
    limits.memory = 64 << 10;
    Bench::new(Config::new().limits(limits))
}

impl Bench {
    /// The packets of a launch of 11 kB, which lasts `active` seconds.
    fn large(&mut self, key: MessageKey, active: u32) -> Vec<Vec<u8>> {
        let (notification_type, id) = (key.notification_type.0, key.id.0);
        let attributes =
            format!(r#"NotificationType="{notification_type}" MessageID="{id}" Version="1""#);
        let xml =
            generic(&attributes, &format!(r#"<TimingInformation active_time="{active}000"/>"#));
        let file = File::new(key.to_string(), container(&xml, &"x".repeat(11_000)));
        let extension = format!("<NotificationMessageDescription {attributes}/>");
        self.packets(2, &[file.content_type(MediaType::CONTAINER).extensions(extension)])
    }

    /// Repeats `packets` each second, and returns the events of the object `key` but for loading.
    fn carousel(
        &mut self,
        seconds: std::ops::Range<u32>,
        packets: &[Vec<u8>],
        key: MessageKey,
    ) -> Vec<String> {
        for second in seconds {
            self.until(second.into()).replay(CHANNEL, packets);
        }
        let line = |Event { time, kind, .. }| {
            let is_about = match &kind {
                EventKind::Discarded(discard) => discard.id == Some(key.id),
                EventKind::Loaded(_) => false,
                other => other.message().is_some_and(|message| message.key == key),
            };
            is_about.then(|| format!("{} {}", Timestamp::since(time, START).as_secs(), kind.name()))
        };
        std::iter::from_fn(|| self.receiver.poll_event()).filter_map(line).collect()
    }
}

#[test]
fn what_is_over_gives_way_before_what_is_showing_whatever_its_type() {
    let (mut bench, lasting) = (small(), MessageKey::new(300, 1));
    let mut packets = bench.large(lasting, 1000);
    assert_eq!(bench.carousel(0..1, &packets, lasting), ["0 active"]);
    for id in 2..10 {
        packets.extend(bench.large(MessageKey::new(3, id), 1));
        let start = 2 * u32::from(id);
        assert_eq!(bench.carousel(start..start + 2, &packets, lasting), [""; 0]);
    }
    assert_eq!(bench.receiver.objects().count(), 3);
}

#[test]
fn what_was_evicted_returns_without_a_sound_and_keeps_its_end() {
    let (mut bench, first) = (small(), MessageKey::new(3, 1));
    let mut packets = bench.large(first, 30);
    assert_eq!(bench.carousel(0..5, &packets, first), ["0 active"]);
    for id in 2..5 {
        packets.extend(bench.large(MessageKey::new(3, id), 10));
    }
    assert_eq!(
        bench.carousel(5..40, &packets, first),
        ["5 removed", "15 restored", "30 cancelled"]
    );
}

#[test]
fn what_was_refused_sounds_when_there_is_room_and_is_refused_only_once() {
    let (mut bench, news) = (small(), MessageKey::new(300, 9));
    let mut packets =
        (1..4).flat_map(|id| bench.large(MessageKey::new(3, id), 10)).collect::<Vec<_>>();
    packets.extend(bench.large(news, 100));
    assert_eq!(bench.carousel(0..20, &packets, news), ["0 discarded", "10 active"]);
}

#[test]
fn more_than_fits_does_not_take_turns() {
    let mut bench = small();
    let packets: Vec<_> = (1..7).flat_map(|id| bench.large(MessageKey::new(3, id), 1000)).collect();
    bench.carousel(0..2, &packets, MessageKey::new(3, 1));
    for second in 2..20 {
        bench.until(second.into()).replay(CHANNEL, &packets).expect(&[]);
    }
}

#[test]
fn an_emergency_does_without_a_picture_that_does_not_fit() {
    let xml = generic(r#"NotificationType="3" MessageID="1" Version="1""#, "");
    let picture =
        format!("\r\n--b\r\nContent-Location: map\r\n\r\n{}\r\n--b--", "x".repeat(50_000));
    let body = container(&xml, "run").replace("\r\n--b--", &picture);
    let mut bench = small();
    bench.receiver.handle_message(START, &MediaType::CONTAINER, body);
    bench.expect(&["0 loaded run+@map", "0 active"]);
}
