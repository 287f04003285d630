//! From the bootstrap address to channels and services.

use bootstrap::ProviderId;

use super::*;

const BOOTSTRAP: &str = "224.0.23.14:9214";
const GUIDE: &str = "239.255.0.3:4003";

/// IPv4, from 127.0.0.1 to 239.255.0.`group`, port 4001, TSI 2.
fn broadcast_entry(provider: Option<u8>, group: u8) -> Vec<u8> {
    let head = provider.map_or(vec![1, 1, 14], |id| vec![1, 1, 16, 0, id]);
    [head, vec![0x7F, 127, 0, 0, 1, 239, 255, 0, group, 0x0F, 0xA1, 0, 2]].concat()
}

fn descriptor(platform: u8) -> [File; 1] {
    let bytes = [
        vec![1, 2],
        broadcast_entry(None, platform),
        broadcast_entry(Some(1), 11),
        broadcast_entry(Some(2), 12),
    ]
    .concat();
    [File::new("d", bytes).content_type("application/vnd.dvb.ipdcdfntotifaccess")]
}

fn alert(notification_type: u16, id: u16) -> [File; 1] {
    let attributes =
        format!(r#"NotificationType="{notification_type}" MessageID="{id}" Version="1""#);
    [File::new("m", generic(&attributes, "")).content_type(MediaType::GENERIC)]
}

#[test]
fn the_pdn_and_the_chosen_edn_are_joined_and_a_changed_descriptor_is_followed() {
    let mut bench = Bench::untuned(Config::new().provider(ProviderId(2)));
    bench.files(&alert(3, 1)).expect(&["0 join 224.0.23.14:9214"]);
    bench.broadcast(BOOTSTRAP, 77, &descriptor(1)).expect(&[
        "0 join 239.255.0.1:4001 from 127.0.0.1",
        "0 join 239.255.0.12:4001 from 127.0.0.1",
    ]);
    bench
        .broadcast("239.255.0.11:4001", 2, &alert(3, 1))
        .broadcast(CHANNEL, 3, &alert(3, 1))
        .expect(&[]);
    bench
        .files(&alert(3, 1))
        .broadcast("239.255.0.12:4001", 2, &alert(3, 2))
        .expect(&["0 loaded", "0 active", "0 loaded", "0 active"]);

    bench.broadcast(BOOTSTRAP, 77, &descriptor(5)).expect(&[
        "0 leave 239.255.0.1:4001 from 127.0.0.1",
        "0 join 239.255.0.5:4001 from 127.0.0.1",
    ]);
    bench.files(&alert(3, 3)).broadcast("239.255.0.5:4001", 2, &alert(3, 1)).expect(&[]);
    bench.receiver.set_provider(None);
    bench.expect(&["0 leave 239.255.0.12:4001 from 127.0.0.1"]);
}

#[test]
fn another_source_and_a_broken_descriptor_change_nothing() {
    let mut bench = Bench::untuned(Config::new());
    bench.broadcast(BOOTSTRAP, 1, &descriptor(1)).log();
    for packet in bench.packets(2, &alert(3, 1)) {
        bench.receiver.handle_datagram(
            START,
            Datagram::new([127, 0, 0, 2].into(), CHANNEL.parse().unwrap(), &packet),
        );
    }
    bench.broadcast(
        BOOTSTRAP,
        1,
        &[File::new("d", vec![1, 0, 1]).content_type(bootstrap::AccessDescriptor::MEDIA_TYPE)],
    );
    bench.files(&alert(3, 2)).expect(&[
        "0 warning d is ignored: PDNEntry: is cut off (TS 102 832 7.1)",
        "0 loaded",
        "0 active",
    ]);
}

#[test]
fn the_air_cannot_open_a_unicast_port() {
    let bytes = vec![1, 0, 1, 1, 14, 0x7F, 0, 0, 0, 0, 127, 0, 0, 1, 0, 22, 0, 2];
    let file = File::new("d", bytes).content_type(bootstrap::AccessDescriptor::MEDIA_TYPE);
    Bench::untuned(Config::new())
        .broadcast(BOOTSTRAP, 1, &[file])
        .expect(&["0 join 224.0.23.14:9214"]);
}

#[test]
fn the_ipv6_bootstrap_session_is_heard_in_any_scope() {
    let mut bench = Bench::untuned(Config::new().bootstrap([bootstrap::IPV6]));
    bench
        .broadcast("[ff0e::12d]:9214", 1, &descriptor(1))
        .expect(&["0 join [ff05::12d]:9214", "0 join 239.255.0.1:4001 from 127.0.0.1"]);
}

/// A guide with a regular service, and a notification service on `port` that is related to it.
fn guide(port: u16) -> Vec<File> {
    let mut votes = esg::Service::new("urn:votes", "Votes");
    let sdp = format!("c=IN IP4 239.255.0.7\na=flute-tsi:2\nm=application {port} FLUTE/UDP 0");
    votes
        .sessions
        .push(sdp::SessionDescription::parse(sdp.as_bytes(), &mut Default::default()).unwrap());
    (votes.related_to, votes.init_containers) = (Some("urn:tv".into()), vec!["nic".into()]);
    votes.types.push((NotificationType(300), "application/json".parse().unwrap()));
    let containers = esg::emit(&[esg::Service::new("urn:tv", "TV"), votes], 1).unwrap();
    containers
        .into_iter()
        .map(|(location, bytes)| File::new(location, bytes).content_type(MediaType::ESG_CONTAINER))
        .collect()
}

fn tuned_to_guide(config: Config) -> Bench {
    let esg_access = vec![0, 1, 1, 15, 0x3F, 0, 1, 0, 0, 0, 0, 239, 255, 0, 3, 0x0F, 0xA3, 0, 1];
    let mut bench = Bench::untuned(config);
    bench.broadcast(BOOTSTRAP, 1, &descriptor(1)).log();
    bench
        .broadcast(BOOTSTRAP, 1, &[File::new("a", esg_access).content_type(MediaType::ESG_ACCESS)])
        .expect(&["0 join 239.255.0.3:4003"]);
    bench
}

#[test]
fn a_service_brings_its_related_notifications_their_media_type_and_their_init_container() {
    let mut bench = tuned_to_guide(
        Config::new().service("urn:tv").subscribe_media_type("application/json".parse().unwrap()),
    );
    bench.broadcast(GUIDE, 1, &guide(4007)).expect(&["0 join 239.255.0.7:4007"]);
    let timers = r#"<InitFragment InitFragmentID="urn:dvb:ipdc:2008:Notification:NIC:timers" active_time="1000"/>"#;
    bench.broadcast(GUIDE, 1, &[File::new("nic", init(300, timers)).content_type("text/xml")]);
    bench
        .broadcast("239.255.0.7:4007", 2, &alert(300, 1))
        .files(&alert(3, 1))
        .until(2.0)
        .expect(&["0 loaded", "0 active", "1 cancelled active-time"]);
    bench.receiver.set_services([]);
    bench.expect(&["2 leave 239.255.0.3:4003", "2 leave 239.255.0.7:4007"]);
}

#[test]
fn an_esg_update_message_has_the_guide_read_again() {
    let mut bench =
        tuned_to_guide(Config::new().service("urn:votes").subscribe(NotificationType(300)));
    // The same TOIs, names and sizes, and no digest: only the message says that there is news.
    let [old, new] = [4007, 4008].map(|port| {
        let mut sender = Sender::new(SenderConfig::new(Tsi(1)).md5(false), START).unwrap();
        sender.insert_together(&guide(port)).unwrap();
        let next = || {
            Some(Vec::new())
                .and_then(|mut packet| sender.poll_transmit(START, &mut packet).map(|_| packet))
        };
        std::iter::from_fn(next).collect::<Vec<_>>()
    });
    bench.replay(GUIDE, &old).replay(GUIDE, &new).expect(&["0 join 239.255.0.7:4007"]);
    bench
        .files(&alert(1, 1))
        .replay(GUIDE, &new)
        .expect(&["0 leave 239.255.0.7:4007", "0 join 239.255.0.7:4008"]);
}

#[test]
fn a_second_sender_is_followed_beside_the_first_and_left_when_it_has_gone() {
    for other_host in [1, 2] {
        let mut bench = Bench::untuned(Config::new());
        let [first, second] = [1, 5].map(|group| bench.packets(1, &descriptor(group)));
        bench.replay(BOOTSTRAP, &first).log();
        for round in 1..30 {
            bench.until(round.into());
            for packet in second.iter().filter(|_| round < 5) {
                let source = [127, 0, 0, other_host].into();
                let datagram = Datagram::new(source, BOOTSTRAP.parse().unwrap(), packet);
                bench.receiver.handle_datagram(bench.now, datagram);
            }
            bench.replay(BOOTSTRAP, &first);
        }
        // From the same host, it passes for a change until the first is heard again.
        let (own, other) = ("239.255.0.1:4001 from 127.0.0.1", "239.255.0.5:4001 from 127.0.0.1");
        let mut expected = vec![format!("1 join {other}"), format!("14 leave {other}")];
        if other_host == 1 {
            expected.insert(0, format!("1 leave {own}"));
            expected.insert(2, format!("1 join {own}"));
        }
        assert_eq!(bench.log(), expected);
        bench.files(&alert(3, 1)).expect(&["29 loaded", "29 active"]);
    }
}

#[test]
fn a_second_senders_guide_and_init_container_do_not_outlast_it() {
    let mut bench = tuned_to_guide(Config::new().service("urn:votes"));
    let [own, other] = [4007, 4008].map(|port| bench.packets(1, &guide(port)));
    bench.replay(GUIDE, &own).log();
    bench.replay(GUIDE, &other).log();
    bench.replay(GUIDE, &own).expect(&["0 leave 239.255.0.7:4008", "0 join 239.255.0.7:4007"]);

    let [own, other] = [60_000, 1000].map(|millis| {
        let timers = format!(
            r#"<InitFragment InitFragmentID="urn:dvb:ipdc:2008:Notification:NIC:timers" active_time="{millis}"/>"#
        );
        bench.packets(2, &[File::new("i", init(3, &timers)).content_type(MediaType::INIT)])
    });
    bench.replay(CHANNEL, &own).replay(CHANNEL, &other).replay(CHANNEL, &own);
    let init = bench.receiver.init_container(NotificationType::EMERGENCY).unwrap();
    assert_eq!(init.active_time, Some(Millis(60_000)));
}
