//! Settings fitted to a link's address and MTU.

use super::*;

/// A FLUTE channel with `options`, and an RTP channel that an ESG announces.
fn config(options: &str) -> Config {
    let text = format!(
        "[[service]]\nid = 'urn:example:quiz'\nname = 'Quiz'\n\
         [[channel]]\nname = 'pdn'\nflute = '239.255.0.1:4001'\n{options}\n\
         [[channel]]\nname = 'quiz'\nservice = 'urn:example:quiz'\nrtp.address = '239.255.0.2:5004'"
    );
    toml::from_str(&text).unwrap()
}

/// Of the FLUTE channel, the RTP channel and the signalling.
fn symbol_lengths(config: &Config, mtu: usize) -> [u16; 3] {
    config.check_mtu(mtu).unwrap();
    let fitted = config.for_link(None, mtu).unwrap();
    let [flute, rtp] = &fitted.channels[..] else { panic!() };
    [flute.symbol_length, rtp.symbol_length, fitted.bootstrap.symbol_length]
}

#[test]
fn the_default_is_lowered_by_the_headers_and_never_raised() {
    // 28 bytes of IPv4 and UDP, then 44 of FLUTE or 20 of RTP.
    assert_eq!(symbol_lengths(&config(""), 1421), [1349, 1373, 1349]);
    assert_eq!(symbol_lengths(&config("wide_ids = true"), 1421), [1345, 1373, 1349]);
    assert_eq!(symbol_lengths(&config("fec = 'raptorq'"), 1421), [1348, 1373, 1349]);
    assert_eq!(symbol_lengths(&config("symbol_length = 500"), 9000), [500, 1400, 1400]);
    let mut ipv6 = config("wide_ids = true");
    ipv6.use_ipv6();
    assert_eq!(symbol_lengths(&ipv6, 1500), [1400, 1400, 1400]);
    assert_eq!(symbol_lengths(&ipv6, 1280), [1184, 1212, 1188]);
}

#[test]
fn the_longest_packet_of_each_session_fills_the_mtu_and_no_more() {
    for (options, ipv6, mtu) in [
        ("", false, 400),
        ("wide_ids = true", false, 401),
        ("fec = 'raptor'\nsub_blocks = 2", false, 404),
        ("fec = 'raptorq'\nwide_ids = true", true, 420),
    ] {
        let mut config = config(options);
        if ipv6 {
            config.use_ipv6();
        }
        let headend = Headend::new(config.for_link(None, mtu).unwrap(), START).unwrap();
        let mut air = Air { headend, now: START, clock_error: 0, sent: Vec::new() };
        for channel in ["pdn", "quiz"] {
            air.publish(Draft::new(QUIZ).payload(noise(3000)).channel(channel));
        }
        air.until(2.0);
        for port in [9214, 4003, 4001, 5004] {
            let longest = air.to_port(port).map(|each| each.payload.len()).max().unwrap();
            assert_eq!(longest + if ipv6 { 48 } else { 28 }, mtu, "{options}, port {port}");
        }
    }
}

#[test]
fn a_setting_that_cannot_fit_is_refused_by_name() {
    let refusal = |config: Config, mtu| config.check_mtu(mtu).unwrap_err().to_string();
    assert_eq!(
        refusal(config("symbol_length = 1429"), 1500),
        "channel.symbol_length: 1429 of \"pdn\" does not fit the interface's MTU of 1500; \
         at most 1428 does"
    );
    assert!(refusal(config("sub_blocks = 200"), 576).starts_with("channel.sub_blocks: 200"));
    assert!(refusal(config(""), 347).starts_with("channel.rtp: "));
    assert!(refusal(Config::default(), 87).starts_with("channel.flute: "));
    let signalling = toml::from_str("bootstrap.symbol_length = 1300").unwrap();
    assert!(refusal(signalling, 1280).starts_with("bootstrap.symbol_length: 1300"));
}

#[test]
fn a_link_that_shrinks_lowers_chosen_settings_too() {
    let fitted = config("symbol_length = 1200\nsub_blocks = 200").for_link(None, 576).unwrap();
    assert_eq!((fitted.channels[0].symbol_length, fitted.channels[0].sub_blocks), (504, 126));
}

#[test]
fn a_configured_source_stays() {
    let [own, configured] = [[192, 0, 2, 1], [192, 0, 2, 9]].map(|ip| Some(ip.into()));
    let mut config = Config::default();
    assert_eq!(config.for_link(own, 1500).unwrap().source, own);
    config.source = configured;
    assert_eq!(config.for_link(own, 1500).unwrap().source, configured);
}
