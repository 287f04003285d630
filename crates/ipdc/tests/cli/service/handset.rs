//! `ipdc receive` on the interaction network.

use std::net::{SocketAddr, UdpSocket};
use std::sync::mpsc;

use ipdc_net::{Group, Interface, MulticastReceiver};

use super::*;

#[test]
fn a_handset_without_broadcast_polls_on_across_a_crash() {
    let mut served = Served::with("", "poll_interval = '1s'");
    served.publish(
        json!({ "id": 1, "filters": ["severity=minor"], "payload": { "text": "Drizzle" } }),
    );
    served.publish(text(2, "Flood"));
    let options = format!(
        "--bootstrap 224.0.23.14:{} --poll {}/ia/pdn --filter severity=extreme",
        free_port(),
        served.url
    );
    // They share an address, so the second has to register.
    let mut handsets = [(); 2].map(|()| Handset::start(&served.desk, &options));
    handsets.iter_mut().for_each(|each| each.expect(&["loaded 3/2 v1", "active 3/2 v1"]));
    served.run("cancel 2");
    served.crash();
    handsets.iter_mut().for_each(|each| each.expect(&["cancelled 3/2 v2"]));
    served.publish(text(3, "Quake"));
    for mut handset in handsets {
        handset.expect(&["loaded 3/3 v1", "active 3/3 v1"]);
        handset.expect_no_more();
    }
}

#[test]
fn when_the_broadcast_goes_quiet_it_polls_the_url_from_the_air_if_that_is_allowed() {
    let mut served = Served::with("", "poll_interval = '1s'");
    let (mut allowed, mut wary) = (served.receiver("--allow-host 127.0.0.1"), served.receiver(""));
    served.publish(text(1, "Flood"));
    allowed.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    wary.expect(&["loaded 3/1 v1", "active 3/1 v1"]);

    let config = String::from_utf8(served.desk.read("serve.toml")).unwrap();
    let elsewhere = config
        .replace(&served.bootstrap, &format!("224.0.23.14:{}", free_port()))
        .replace("239.255.72.1", "239.255.72.9");
    served.desk.write("serve.toml", elsewhere);
    served.crash();
    served.publish(text(2, "Quake"));
    allowed.expect(&["loaded 3/2 v1", "active 3/2 v1"]);
    allowed.expect_no_more();
    wary.expect_no_more();
}

#[test]
fn a_file_that_always_lacks_the_same_symbols_is_repaired() {
    let served = Served::new();
    let config = String::from_utf8(served.desk.read("serve.toml")).unwrap();
    let channel: SocketAddr =
        config.split("flute = '").nth(1).unwrap().split('\'').next().unwrap().parse().unwrap();
    let relay = SocketAddr::from(([127, 0, 0, 1], free_port()));
    served
        .desk
        .run("send examples/alert.xml --config serve.toml --output air.pcap --sdp-out air.sdp");
    let description = String::from_utf8(served.desk.read("air.sdp")).unwrap();
    let description = description
        .replace(&channel.ip().to_string(), "127.0.0.1")
        .replace(&channel.port().to_string(), &relay.port().to_string());
    served.desk.write("relay.sdp", description);

    // Passes on all but two symbols of each file, while the test lasts.
    let (_alive, is_alive) = mpsc::channel::<()>();
    std::thread::spawn(move || {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(
            async {
                let (mut air, out) = (
                    MulticastReceiver::new(Interface::loopback().unwrap()),
                    UdpSocket::bind("127.0.0.1:0").unwrap(),
                );
                air.join(Group::new(channel)).unwrap();
                while is_alive.try_recv() == Err(mpsc::TryRecvError::Empty) {
                    let forward = |datagram: ipdc_net::Datagram<'_>| {
                        // After the header: a block number and a symbol ID (RFC 5445, 3.1).
                        if ![3, 7]
                            .contains(&datagram.payload[4 * usize::from(datagram.payload[2]) + 3])
                        {
                            out.send_to(datagram.payload, relay).unwrap();
                        }
                    };
                    air.receive(forward).await.unwrap();
                }
            },
        );
    });
    // This one shows that the handset's first poll is over. The relay keeps it from making another.
    let payload = noise(15_000);
    served.desk.write("a.bin", &payload);
    served.run("send a.bin --id 1");
    let options = format!(
        "--bootstrap 224.0.23.14:{} --sdp relay.sdp --poll {}/ia/pdn --out out",
        free_port(),
        served.url
    );
    let mut handset = Handset::start(&served.desk, &options);
    handset.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    served.run("send a.bin --type 300 --id 2");
    handset.expect(&["loaded 300/2 v1", "active 300/2 v1"]);
    assert_eq!(served.desk.read("out/300-2-1.bin"), payload);
    assert!(served.metric("repairs_total") > Some(0));
}

#[test]
fn a_handset_that_is_killed_goes_on_from_its_state_file() {
    let served = Served::new();
    served.publish(text(1, "Flood"));
    let mut handset = served.receiver("--state held");
    handset.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    assert!(served.desk.fail("receive --state held --duration 1s").1.contains("another receiver"));
    let is_saved = || {
        String::from_utf8_lossy(&std::fs::read(served.desk.path("held")).unwrap_or_default())
            .contains("Flood")
    };
    while !is_saved() {
        assert_eq!(handset.process.0.try_wait().unwrap(), None);
        std::thread::yield_now();
    }
    drop(handset);

    let mut handset = served.receiver("--state held");
    handset.expect(&["restored 3/1 v1"]);
    served.publish(text(2, "Quake"));
    handset.expect(&["loaded 3/2 v1", "active 3/2 v1"]);
    handset.expect_no_more();
}
