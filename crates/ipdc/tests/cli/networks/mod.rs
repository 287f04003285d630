//! Links that drop, shrink or change their address, in network namespaces of the tests' own.

mod fixtures;

use std::time::Duration;

use fixtures::{Host, Pair};

use super::*;

const ACTIVE: &str = " active ";
const RTP: (&str, &str) = ("--transport rtp", "--service urn:x-ipdc:service:rtp");
const FLUTE: (&str, &str) = ("", "");

#[test]
#[ignore = "needs root, for network namespaces"]
fn an_alert_reaches_an_interface_without_an_address() {
    for ipv6 in [false, true] {
        let pair = Pair::new(ipv6);
        let (_sender, mut receiver) = (pair.send(""), pair.receive(""));
        // The bootstrap session is joined for any source, and the channel for one.
        receiver.expect(&format!(":4001 from {}", pair.address(1)));
        receiver.expect(ACTIVE);
    }
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn send_rides_out_a_link_that_drops_and_says_so_once() {
    for ipv6 in [false, true] {
        let pair = Pair::new(ipv6);
        let mut sender = pair.send("");
        pair.receive("").expect(ACTIVE);

        pair.headend.ip("link set dev tx down");
        sender.expect("the broadcast is interrupted: ");
        // Not a wait for anything: this is the span over which its work is measured.
        let before = sender.activity();
        std::thread::sleep(Duration::from_secs(1));
        let after = sender.activity();
        assert!(after.0 - before.0 < 100 && after.1 - before.1 < 20, "{before:?}, {after:?}");

        pair.headend.ip("link set dev tx up");
        pair.add_address(1);
        sender.expect("the broadcast is back");
        pair.receive("").expect(ACTIVE);
        assert_eq!(sender.count("interrupted"), 1);
    }
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn both_ends_go_on_when_their_interfaces_are_made_again() {
    for (ipv6, (send, receive)) in [(false, FLUTE), (true, RTP)] {
        let pair = Pair::new(ipv6);
        let (mut sender, mut receiver) = (pair.send(send), pair.receive(receive));
        receiver.expect(ACTIVE);
        pair.headend.ip("link delete dev tx");
        sender.expect("the broadcast is interrupted: ");
        receiver.expect("warning: ");
        pair.connect();
        sender.expect("the broadcast is back");
        receiver.expect("the link is back");

        pair.receive(receive).expect(ACTIVE);
        drop(sender);
        let _next = pair.send(&format!("{send} --id 77"));
        receiver.expect("3/77 ");
    }
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_new_address_is_announced_and_followed() {
    for (ipv6, (send, receive)) in [(false, RTP), (true, FLUTE)] {
        let pair = Pair::new(ipv6);
        let mut sender = pair.send(&format!("{send} --sdp-out air.sdp"));
        let mut receiver = pair.receive(receive);
        receiver.expect(ACTIVE);
        pair.headend.ip("address flush dev tx");
        pair.add_address(2);
        sender.expect(&format!("now sending from {}", pair.address(2)));
        receiver.expect(&format!(":4001 from {}", pair.address(2)));
        pair.receive(receive).expect(ACTIVE);
        let sdp = String::from_utf8(pair.headend.desk.read("air.sdp")).unwrap();
        assert!(sdp.contains(&pair.address(2)), "{sdp}");
    }
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_configured_source_is_announced_whatever_the_address() {
    let pair = Pair::new(false);
    pair.headend.desk.write("c.toml", "source = '192.0.2.1'");
    let mut sender = pair.send("--config c.toml");
    pair.receive("").expect(ACTIVE);
    pair.headend.ip("address flush dev tx");
    pair.add_address(2);
    sender.expect("now sending from 192.0.2.2");
    pair.receive("").expect(":4001 from 192.0.2.1");
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn the_service_follows_its_link() {
    let pair = Pair::new(false);
    let (mut service, server) = pair.headend.serve("--interface tx");
    let mut receiver = pair.receive("");
    receiver.expect(":4001 from 192.0.2.1");

    pair.headend.ip("link delete dev tx");
    service.expect("the broadcast is interrupted");
    // It is stored, and the command fails because it is not on air.
    assert_eq!(pair.headend.ipdc(&format!("send alert.bin {server}")).status(), Some(1));
    pair.connect();
    service.expect("the broadcast is back");
    receiver.expect(ACTIVE);

    pair.headend.ip("link set dev tx mtu 576");
    pair.headend.ip("address flush dev tx");
    pair.add_address(2);
    receiver.expect(":4001 from 192.0.2.2");
    pair.receive("").expect(ACTIVE);
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn packets_fit_a_small_mtu_and_one_that_shrinks() {
    for (ipv6, (send, receive), mtu) in
        [(false, ("--fec raptorq", ""), 577), (false, RTP, 400), (true, FLUTE, 1280)]
    {
        let pair = Pair::new(ipv6);
        pair.headend.ip("link set dev tx mtu 1420");
        let mut sender = pair.send(send);
        pair.receive(receive).expect(ACTIVE);
        pair.headend.ip(&format!("link set dev tx mtu {mtu}"));
        sender.expect(&format!("with an MTU of {mtu}"));
        pair.receive(receive).expect(ACTIVE);
    }
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_fault_at_the_start_ends_the_command() {
    let host = Host::new();
    host.ip("link set lo mtu 1300");
    host.desk.write("a.txt", "Flood");
    host.desk.write(
        "c.toml",
        "[[channel]]\nname = 'a'\nflute = '239.255.0.1:4001'\nsymbol_length = 1280",
    );
    for (line, cause) in [
        ("send a.txt --ipv6", "ip -6 route add local"),
        ("send a.txt --config c.toml", "channel.symbol_length: 1280"),
        ("serve --config c.toml", "channel.symbol_length: 1280"),
    ] {
        let mut process = host.ipdc(line);
        assert!(process.expect("error: ").contains(cause), "{line}");
        assert_eq!(process.status(), Some(1));
    }
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_join_that_has_failed_is_tried_again() {
    let pair = Pair::new(false);
    let allow = |memberships: u8| {
        let script = format!("echo {memberships} >/proc/sys/net/ipv4/igmp_max_memberships");
        pair.handset.desk.write("allow.sh", script);
        assert_eq!(pair.handset.start("sh", "allow.sh").status(), Some(0));
    };
    let mut receiver = pair.receive("");
    receiver.expect("joined 224.0.23.14");
    allow(0);
    let _sender = pair.send("");
    receiver.expect("cannot join 239.255.0.1:4001");
    allow(20);
    receiver.expect(ACTIVE);
    assert_eq!(receiver.count("cannot join 239.255.0.1:4001"), 1);
}

#[test]
#[ignore = "needs dumpcap, and root for network namespaces"]
fn a_capture_taken_on_the_sending_host_loses_nothing() {
    for (send, receive) in [FLUTE, ("--fec raptorq", ""), RTP] {
        let host = Host::new();
        host.desk.write("alert.bin", noise(100_000));
        let mut capture = host.start("dumpcap", "-q -i lo -f udp -c 60 -w air.pcapng");
        capture.expect("File: ");
        let _sender = host.ipdc(&format!("send alert.bin --bitrate 100M {send}"));
        assert_eq!(capture.status(), Some(0));

        let report = &host.desk.json("inspect air.pcapng")[0];
        assert!(report["packets"].as_u64().unwrap() > 60, "the sender has not used offload");
        assert_eq!(
            (&report["other_packets"], &report["departures"]),
            (&0.into(), &Value::Array(vec![]))
        );
        assert!(host.desk.run(&format!("receive --input air.pcapng {receive}")).contains(ACTIVE));
    }
}
