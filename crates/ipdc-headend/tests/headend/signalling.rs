use ipdc_receiver::bootstrap::{self, Access, ProviderId};

use super::*;

const PLATFORM: &str = include_str!("../../../../examples/headend.toml");

fn on_every_channel(air: &mut Air) {
    for name in ["pdn", "edn", "quiz", "votes", "news"] {
        air.publish(text(QUIZ, name).channel(name));
    }
    air.until(2.0);
}

fn channels_heard(air: &Air, config: ipdc_receiver::Config) -> Vec<String> {
    let events = air.heard_from(0.0, config);
    let mut names: Vec<_> = loaded(&events)
        .iter()
        .map(|each| String::from_utf8_lossy(each.payload_data().unwrap()).into_owned())
        .collect();
    names.sort();
    names
}

#[test]
fn the_bootstrap_address_alone_leads_to_each_kind_of_channel() {
    let mut air = Air::new(PLATFORM);
    on_every_channel(&mut air);
    let config = ipdc_receiver::Config::new;
    assert_eq!(channels_heard(&air, config()), ["pdn"]);
    assert_eq!(channels_heard(&air, config().provider(ProviderId(1))), ["edn", "pdn"]);
    assert_eq!(channels_heard(&air, config().service("urn:example:news")), ["news", "pdn"]);
    assert_eq!(channels_heard(&air, config().service("urn:example:votes")), ["pdn", "votes"]);
    assert_eq!(channels_heard(&air, config().service("urn:example:tv")), ["pdn", "quiz", "votes"]);
}

#[test]
fn all_of_it_works_over_ipv6() {
    let mut air = Air::new(PLATFORM);
    let mut config = air.headend.config().clone();
    config.use_ipv6();
    air.headend = Headend::new(config, START).unwrap();
    on_every_channel(&mut air);
    assert!(
        air.sent.iter().all(|each| each.destination.is_ipv6() && each.payload.len() + 48 <= 1500)
    );
    assert_eq!(
        channels_heard(
            &air,
            ipdc_receiver::Config::new().bootstrap([bootstrap::IPV6]).service("urn:example:tv")
        ),
        ["pdn", "quiz", "votes"]
    );
}

#[test]
fn the_descriptor_has_all_three_methods_under_either_media_type() {
    let channel = "[[channel]]\nname = 'a'\nflute = '239.255.0.1:4001'\npush_url = 'http://p/'\npoll_url = 'http://q/'\n";
    for (setting, spelling) in [(false, "ipdcdftnotifaccess"), (true, "ipdcdfnotifaccess")] {
        let mut air = Air::new(&format!("bootstrap.clause_media_type = {setting}\n{channel}"));
        let mut receiver = Receiver::new(Default::default(), START);
        for each in &air.until(0.5).sent {
            receiver.handle_datagram(
                each.time,
                Datagram::new([127, 0, 0, 1].into(), each.destination, &each.payload),
            );
        }
        let methods: Vec<_> = receiver.access().map(|entry| &entry.access).collect();
        assert!(
            matches!(methods[..], [Access::Broadcast(_), Access::Push(_), Access::Poll(..)]),
            "{methods:?}"
        );
        assert_eq!(receiver.providers()[0].name, "ipdc");
        assert!(String::from_utf8_lossy(&air.sent[0].payload).contains(spelling));
    }
}

#[test]
fn settings_that_cannot_work_are_refused_with_their_field() {
    let channel =
        |more: &str| format!("[[channel]]\nname = 'a'\nflute = '239.255.0.1:4001'\n{more}\n");
    for (config, field) in [
        (channel("") + &channel(""), "channel.name"),
        (channel("provider = 9"), "channel.provider"),
        (channel("service = 'x'"), "channel.service"),
        (channel("symbol_length = 1"), "symbol_length"),
        (channel("").replace("239.255", "127.0"), "address"),
        (channel("").replace("239.255.0.1", "[ff15::1]"), "address"),
    ] {
        assert_eq!(
            Headend::new(toml::from_str(&config).unwrap(), START).unwrap_err().field(),
            field,
            "{config}"
        );
    }
    let unknown = toml::from_str::<ipdc_headend::Config>("[[init]]\ntype = 3\ncompression = 'lz4'");
    assert_eq!(unknown.unwrap_err().message(), "compression: \"lz4\" is not one of gzip, zlib");
}
