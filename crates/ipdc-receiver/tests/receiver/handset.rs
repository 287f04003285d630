//! Battery and memory. The heap is counted by the allocator, not by the receiver.

use allocation_counter::measure;

use super::*;

fn file(notification_type: u16, id: u16, size: usize) -> File {
    let attributes =
        format!(r#"NotificationType="{notification_type}" MessageID="{id}" Version="1""#);
    File::new(
        format!("{notification_type}-{id}"),
        container(&generic(&attributes, ""), &"x".repeat(size)),
    )
    .content_type(MediaType::CONTAINER)
    .extensions(format!("<NotificationMessageDescription {attributes}/>"))
}

#[test]
fn the_radio_may_sleep_once_all_is_held_and_a_round_has_brought_nothing_new() {
    let mut bench = Bench::new(Config::new());
    let holds_all =
        |bench: &mut Bench| bench.receiver.holds_all(Group::new(CHANNEL.parse().unwrap()));
    let [first, second, third] = [1, 2, 3].map(|id| bench.packets(2, &[file(300, id, 5000)]));
    let round = [&first[..], &second].concat();
    assert!(!holds_all(&mut bench));
    // All that has been announced is here, but there is another FDT instance to come.
    assert!(!holds_all(bench.replay(CHANNEL, &first)));
    let lossy: Vec<_> =
        round.iter().filter(|&packet| packet != &second[second.len() / 2]).cloned().collect();
    assert!((0..3).all(|_| !holds_all(bench.replay(CHANNEL, &lossy))));
    assert!(!holds_all(bench.replay(CHANNEL, &round)));
    assert!(holds_all(bench.replay(CHANNEL, &round).replay(CHANNEL, &round)));

    assert!(
        !holds_all(bench.replay(CHANNEL, &third[third.len() - 1..])),
        "a packet of an unknown file"
    );
    let round = [round, third].concat();
    assert!(holds_all(
        bench.replay(CHANNEL, &round).replay(CHANNEL, &round).replay(CHANNEL, &round)
    ));
    bench.receiver.set_filters([], FilterMode::All);
    assert!(!holds_all(&mut bench), "new filters need another look");
}

#[test]
fn the_cpu_is_needed_only_for_a_timer() {
    let mut bench = Bench::new(Config::new());
    assert_eq!(bench.receiver.poll_timeout(), None);
    bench.act(1, Action::Launch, r#"active_time="5000" life_time="9000""#);
    assert_eq!(
        [0.0, 5.0, 9.0].map(|second| bench.until(second).receiver.poll_timeout()),
        [Some(at(5.0)), Some(at(9.0)), None]
    );
}

#[test]
fn the_heap_is_small_when_idle_and_for_each_object() {
    const CONTENT: usize = 1024;
    let mut bench = None;
    let idle = measure(|| bench = Some(Bench::new(Config::new()))).bytes_current;
    println!("idle: {idle} bytes");
    assert!(idle <= 64 << 10);

    // Every count from 100 on, so that no table is measured only just before it doubles.
    let (mut bench, mut held, mut worst) = (bench.unwrap(), 0, 0);
    let mut sender = Sender::new(SenderConfig::new(Tsi(2)), START).unwrap();
    for ids in Vec::from_iter(0..4000).chunks(4) {
        sender
            .insert_together(&ids.iter().map(|&id| file(300, id, CONTENT)).collect::<Vec<_>>())
            .unwrap();
        let mut packet = Vec::with_capacity(2000);
        while sender.poll_transmit(START, &mut packet).is_some() {
            held += measure(|| drop(bench.datagram(CHANNEL, &packet).log())).bytes_current;
            packet.clear();
        }
        let count = i64::from(ids[3]) + 1;
        worst = if count < 100 { 0 } else { worst.max(held / count - CONTENT as i64) };
    }
    println!("each object: {} bytes at 4,000, and at worst {worst}", held / 4000 - CONTENT as i64);
    assert_eq!(bench.receiver.objects().count(), 4000);
    assert!(worst <= 512);
}

#[test]
fn messages_share_one_decompressor() {
    use ipdc_flute::Compression::{Deflate, Gzip, Zlib};
    let mut bench = Bench::new(Config::new());
    let peaks = [(1, Gzip), (2, Gzip), (3, Zlib), (4, Deflate)].map(|(id, compression)| {
        let packets = bench.packets(2, &[file(300, id, 1024).compress(compression)]);
        measure(|| drop(bench.replay(CHANNEL, &packets).log())).bytes_max
    });
    println!("the decompressor: {} bytes", peaks[0] - peaks[1]);
    assert_eq!(bench.receiver.objects().count(), 4);
    assert!(peaks[1..].iter().all(|&peak| peak < 16 << 10), "{peaks:?}");
}

#[test]
fn within_2_mib_an_alert_gets_through_a_full_carousel_and_a_flood() {
    const BUDGET: usize = 2 << 20;
    let mut limits = Limits::default();
    limits.memory = BUDGET;
    let mut air = Bench::new(Config::new());
    let carousel: Vec<_> =
        (0..1000).flat_map(|id| air.packets(2, &[file(300, id, 1024)])).collect();
    // Files that never end: announced ones, some posing as emergencies, and ones that no FDT names.
    let flood: Vec<_> = (0..600)
        .flat_map(|n| {
            let packets =
                air.packets(2, &[file(if n % 3 == 0 { 3 } else { 301 }, 1000 + n, 60_000)]);
            packets.into_iter().skip(if n % 3 == 1 { 10 } else { 0 }).take(20)
        })
        .collect();
    let alert = air.packets(2, &[file(3, 1, 30_000)]);
    let (early, late) = flood.split_at(flood.len() / 2);
    let crossfire =
        alert.iter().zip(late.chunks(10)).flat_map(|(own, others)| others.iter().chain([own]));
    let packets: Vec<_> =
        carousel.iter().chain(early).chain(crossfire).chain(late).chain(&carousel).collect();

    let mut state = None;
    let heap = measure(|| {
        let mut bench = Bench::new(Config::new().limits(limits));
        for packet in packets {
            bench.now += Duration::from_millis(1);
            bench.datagram(CHANNEL, packet).log();
        }
        state = bench.receiver.object(MessageKey::new(3, 1)).map(|(_, state)| state);
    });
    println!("peak: {} bytes", heap.bytes_max);
    assert_eq!(state, Some(State::Active));
    assert!((BUDGET / 2..=BUDGET).contains(&(heap.bytes_max as usize)));
}
