//! What someone without the key can make of true messages, and of the transports.

use fastrand::Rng;
use ipdc_notify::Container;
use ipdc_receiver::signature::{Digest, Signature};

use super::*;

const MAP: &str = "a map";

/// A launch with every signed field, each of which depends on `id`. Its map travels apart.
fn full(id: u16, second: f64) -> GenericPart {
    let mut message =
        alert(id, id as u8, Action::Launch, second, ["Flood", "Quake"][usize::from(id % 2)]);
    let (plain, uri) =
        ("text/plain".parse().unwrap(), |kind: &str| format!("urn:example:{kind}:{id}"));
    message.timing.active_time = Some(Millis(60_000 * u32::from(id)));
    message.timing.life_time = Some(Millis(600_000 * u32::from(id)));
    message.filters = [FilterElement::new(1, id), FilterElement::new(2, 5)].into_iter().collect();
    message.media = vec![
        Part::new(MediaType::OCTET_STREAM, uri("sound")),
        Part::reference(uri("map")).with_digest(Digest::of(&plain, MAP.as_bytes())),
    ];
    let mut references = References::default();
    (references.schedules, references.services) = (vec![uri("schedule")], vec![uri("service")]);
    (references.esgs, references.ip_platform) = (vec![uri("esg")], Some(uri("platform")));
    message.references = references.boxed();
    let mut generic = GenericPart::from(message);
    generic.description.area = format!("4600 700 4700 80{id}").parse().ok();
    let signed = authority().sign_message(generic, Validity::new(at(second), at(HOUR)));

    let context = &mut ParseContext::default();
    let container =
        Container::parse(signed.emit_container().into(), &MediaType::CONTAINER, context).unwrap();
    container.entries()[0].read(&container, context).unwrap()
}

/// Gives a message another's value of one field.
type Swap = fn(&mut GenericPart, &GenericPart);

const FIELDS: [(&str, Swap); 18] = [
    ("type", |to, from| to.description.notification_type = from.description.notification_type),
    ("ID", |to, from| to.description.id = from.description.id),
    ("version", |to, from| to.description.version = from.description.version),
    ("action", |to, from| to.description.action = from.description.action),
    ("drill mark", |to, from| to.description.is_drill = from.description.is_drill),
    ("stamp", |to, from| to.description.stamp = from.description.stamp),
    ("launch time", |to, from| {
        to.description.timing.launch_time = from.description.timing.launch_time
    }),
    ("active time", |to, from| {
        to.description.timing.active_time = from.description.timing.active_time
    }),
    ("life time", |to, from| to.description.timing.life_time = from.description.timing.life_time),
    ("filters", |to, from| to.description.filters.clone_from(&from.description.filters)),
    ("area", |to, from| to.description.area = from.description.area),
    ("payload", |to, from| to.payload.clone_from(&from.payload)),
    ("media", |to, from| to.media.clone_from(&from.media)),
    ("schedules", |to, from| to.references.schedules.clone_from(&from.references.schedules)),
    ("services", |to, from| to.references.services.clone_from(&from.references.services)),
    ("ESGs", |to, from| to.references.esgs.clone_from(&from.references.esgs)),
    ("platform", |to, from| to.references.ip_platform.clone_from(&from.references.ip_platform)),
    ("signature", |to, from| to.signature.clone_from(&from.signature)),
];

/// A message in which every field is just a little different.
fn flipped(true_one: &GenericPart, rng: &mut Rng) -> GenericPart {
    let mut message = true_one.clone();
    let description = &mut message.description;
    description.notification_type = Some(NotificationType(300));
    description.id = description.id.map(|id| MessageId(id.0 ^ 1 << rng.u8(..16)));
    description.version = description.version.map(|each| Version(each.0 ^ 1 << rng.u8(..8)));
    (description.action, description.is_drill) = (Action::from_code(rng.u8(1..4)).ok(), true);
    let stamp = description.stamp.as_mut().unwrap();
    let time = rng
        .choice([&mut stamp.issued, &mut stamp.launch, &mut stamp.start, &mut stamp.loaded])
        .unwrap();
    *time += Duration::from_millis(1 << rng.u8(..40));
    description.timing.launch_time = Some(LaunchTime(ntp(rng.u32(1..3000))));
    for timer in [&mut description.timing.active_time, &mut description.timing.life_time] {
        *timer = timer.map(|each| Millis(each.0 ^ 1 << rng.u8(..32)));
    }
    description.filters =
        Vec::from_iter(description.filters.iter()).into_iter().rev().copied().collect();
    description.area = "4600 700 4700 900".parse().ok();

    let payload = message.payload.as_mut().unwrap();
    let (content_type, data) = payload.take_content().unwrap();
    match rng.u8(..4) {
        0 => payload.fill(content_type, "Stay at home".into()),
        1 => payload.fill(MediaType::XML, data),
        2 => *payload = payload.clone().with_digest(Digest::of(&content_type, &data)),
        _ => {}
    }
    let map = message.media[1].clone();
    match rng.u8(..4) {
        0 => message.media.reverse(),
        1 => message.media[1] = map.with_digest(Digest([7; 32])),
        2 => message.media[1] = map.in_container("elsewhere"),
        _ => message.media[1].fill(MediaType::XML, "a false map".into()),
    }
    let References { schedules, services, esgs, ip_platform, .. } = &mut message.references;
    std::mem::swap(schedules, services);
    esgs.extend(ip_platform.replace("urn:example:other".to_owned()));

    // Any of its bytes after the length: the format, the key, the times, the lead or Ed25519's own.
    let mut bytes = Signature::of_message(true_one).unwrap().emit();
    let index = if rng.bool() { rng.usize(2..27) } else { rng.usize(27..bytes.len()) };
    bytes[index] ^= 1 << rng.u8(..8);
    message.signature = Signature::parse(&bytes).ok().map(|each| each.to_string());
    message
}

/// What a handset holds, and until when nothing changes.
fn holdings(bench: &Bench) -> (Vec<(Message, State)>, Option<Timestamp>) {
    let objects = bench.receiver.objects().map(|(message, state)| (Message::clone(message), state));
    (objects.collect(), bench.receiver.poll_timeout())
}

/// A forgery, before the true message or after it, does nothing that the true one would not do.
#[track_caller]
fn assert_harmless(bearer: Bearer, true_one: &GenericPart, what: &str, forge: impl Fn(&mut Bench)) {
    let config = || trusting().drills();
    let expected = holdings(Bench::new(config()).send(bearer, true_one));
    assert_eq!(expected.0[0].1, State::Active);

    let mut bench = Bench::new(config());
    forge(&mut bench);
    let early = holdings(&bench).0;
    assert!(early.is_empty() || early == expected.0, "{what} on {bearer:?}: {early:#?}");
    bench.send(bearer, true_one);
    assert_eq!(holdings(&bench), expected, "the true one after {what} on {bearer:?}");
    forge(&mut bench);
    assert_eq!(holdings(&bench), expected, "{what} after the true one on {bearer:?}");
    let sounds = bench.story().into_iter().filter(|line| line.starts_with("active ")).count();
    assert_eq!(sounds, 1, "{what} on {bearer:?}");
}

#[test]
fn no_field_can_be_flipped_swapped_stripped_or_taken_from_a_recording() {
    let (true_one, mut rng) = (full(1, 0.0), Rng::with_seed(19));
    for bearer in Bearer::ALL {
        let others = [
            ("swapped", full(2, 0.0)),
            ("stripped", GenericPart::default()),
            ("recorded", cancel(1, 1.0)),
        ];
        let flips = (0..6).map(|_| ("flipped", flipped(&true_one, &mut rng)));
        for (how, other) in flips.chain(others) {
            for (field, swap) in FIELDS {
                let mut forged = true_one.clone();
                swap(&mut forged, &other);
                assert_harmless(bearer, &true_one, &format!("{field} {how}"), |bench| {
                    bench.send(bearer, &forged);
                });
            }
        }
    }
}

#[test]
fn no_bit_of_a_packet_can_be_flipped() {
    let (true_one, mut rng) = (full(1, 0.0), Rng::with_seed(102_832));
    for bearer in Bearer::ALL {
        for _ in 0..150 {
            let mut packets = Bench::new(trusting()).pack(bearer, &true_one);
            let packet = rng.usize(..packets.len());
            let headers = if rng.bool() { 40 } else { usize::MAX };
            let index = rng.usize(..packets[packet].len().min(headers));
            packets[packet][index] ^= 1 << rng.u8(..8);
            // The next round has the same TOI and FDT instance on FLUTE, and other sequence numbers on RTP.
            let is_rtp = matches!(bearer, Bearer::Rtp | Bearer::RtpAggregate);
            assert_harmless(
                bearer,
                &true_one,
                &format!("byte {index} of packet {packet} flipped"),
                |bench| {
                    bench.deliver(bearer, &packets).rounds = i64::from(is_rtp);
                },
            );
        }
    }
}

#[test]
fn a_false_fdt_entry_makes_the_true_message_pass_for_neither_old_nor_filtered() {
    let true_one = full(1, 0.0);
    let lies: [fn(&mut Description); 4] = [
        |each| each.filters = [FilterElement::new(1, 8)].into_iter().collect(),
        |each| (each.version, each.stamp) = (Some(Version(100)), Some(Stamp::new(at(DAY)))),
        |each| each.action = Some(Action::Remove),
        |each| each.notification_type = Some(NotificationType(300)),
    ];
    for lie in lies {
        let mut description = true_one.description.clone();
        lie(&mut description);
        let forged = file_of(&true_one).extensions(FdtExtension::Message(description).emit());
        let mut bench = Bench::new(trusting().filter("1=1".parse().unwrap()));
        let true_round = bench.pack(Bearer::Flute, &true_one);
        bench.rounds = 0;
        bench.files(&[forged]).replay(CHANNEL, &true_round);
        assert_eq!(bench.story().last().unwrap(), "active 3/1");
    }
}

#[test]
fn a_part_that_travels_apart_is_taken_only_with_its_digest() {
    let map = |text: &'static str, content_type: &'static str| {
        [File::new("urn:example:map:1", text).content_type(content_type)]
    };
    let mut bench = Bench::new(trusting());
    bench.send(Bearer::Flute, &full(1, 0.0)).tells(&["active"]);
    bench.files(&map("a false map", "text/plain")).tells(&["does not have the digest"]);
    bench.files(&map(MAP, "text/html")).tells(&["does not have the digest"]);
    bench.files(&map(MAP, "text/plain")).tells(&["updated"]);
    bench.files(&map("a false map", "text/plain")).tells(&[]);
    assert_eq!(holdings(&bench).0[0].0.media[1].data().unwrap(), MAP);
}

#[test]
fn a_flood_of_forgeries_keeps_to_the_budget_and_keeps_no_alert_out() {
    let mut limits = Limits::default();
    limits.memory = 256 << 10;
    for bearer in [Bearer::Flute, Bearer::Rtp, Bearer::Container] {
        let (mut bench, mut story) = (Bench::new(trusting().limits(limits)), Vec::new());
        // Ten seconds of some 2 Mbit/s. Each claims the true key, and half of them never end.
        for number in 0..1000 {
            let mut forged = launch(1, 0.0, "");
            (forged.description.id, forged.description.version) =
                (Some(MessageId(number)), Some(Version(100)));
            forged.payload = Some(Part::new(MediaType::OCTET_STREAM, vec![0; 2500]));
            let mut packets = bench.until(f64::from(number) / 100.0).pack(bearer, &forged);
            packets.truncate(packets.len() - usize::from(number % 2));
            bench.deliver(bearer, &packets);
            if number == 900 {
                bench.send(bearer, &launch(7, 9.0, "Flood"));
            }
            assert!(bench.receiver.memory() <= limits.memory, "{bearer:?}");
            story.extend(bench.story());
        }
        let refusals = story.extract_if(.., |line| line.contains(": ")).count();
        assert!((5..=20).contains(&refusals), "{refusals} on {bearer:?}");
        assert_eq!(story, ["active 3/7"], "{bearer:?}");
    }
}
