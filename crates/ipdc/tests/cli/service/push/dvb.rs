//! DVB push delivery (TS 102 832, 6.2.3.3.3).

use super::*;

pub(super) fn register(served: &Served, mode: &str, address: &str) -> RequestBuilder {
    let xml = format!(
        "<RegistrationRequest DeliveryMode='{mode}' NotificationType='3'><DeviceAddress Type='URI'>{address}</DeviceAddress></RegistrationRequest>"
    );
    served.request(Method::POST, "/ia/pdn").body(xml)
}

#[test]
fn each_mode_gets_its_kind_within_four_short_messages() {
    let served = Served::with(ALLOW, "");
    for address in
        ["udp://127.0.0.2:2948", "+15550100", "channel:pdn", "callback:http://127.0.0.1/"]
    {
        expect(406, register(&served, "Mixed", address));
    }
    expect(406, register(&Served::new(), "Mixed", "udp://127.0.0.1:2948"));
    let terminals = ["Push Messages", "Mixed", "Push Message List"].map(|mode| {
        let terminal = Terminal::new();
        // Twice, as after a renewal.
        (0..2).for_each(|_| {
            _ = expect_text(
                200,
                register(&served, mode, &format!("udp://127.0.0.1:{}", terminal.port())),
            )
        });
        terminal
    });
    let kind = |terminal: &Terminal| {
        let pdu = terminal.pdu();
        assert!(pdu.len() <= 512 && pdu.windows(4).any(|each| each == b"\xAF\x02\x90\x50"));
        assert_eq!(
            served.desk.write("a.pdu", &pdu).json("inspect a.pdu")[0]["application"],
            "9050"
        );
        let content =
            ipdc_push::wsp::parse(&pdu.into()).unwrap().content(&Default::default()).unwrap();
        ["Flood", "ActualMessageList", "ListPointer"]
            .into_iter()
            .find(|word| String::from_utf8_lossy(&content).contains(word))
            .unwrap()
    };
    served.publish(json!({ "type": 300, "payload": { "text": "not what they registered for" } }));
    served.publish(text(1, "Flood"));
    assert_eq!(terminals.each_ref().map(kind), ["Flood", "Flood", "ActualMessageList"]);
    served.desk.write("a.bin", noise(600));
    served.run("send a.bin");
    assert_eq!(
        terminals.each_ref().map(kind),
        ["ListPointer", "ActualMessageList", "ActualMessageList"]
    );
}

#[test]
fn a_handset_without_broadcast_catches_up_and_is_then_pushed_to() {
    let mut served = Served::with(ALLOW, "poll_interval = '1h'");
    served.publish(text(1, "Flood"));
    let mut handsets = ["messages", "lists", "mixed"].map(|mode| {
        Handset::start(&served.desk, &format!("--bootstrap 224.0.23.14:{} --push 127.0.0.1:0 --push-url {}/ia/pdn --push-mode {mode}", free_port(), served.url))
    });
    let mut all = |events: &[&str]| handsets.iter_mut().for_each(|each| each.expect(events));
    all(&["loaded 3/1 v1", "active 3/1 v1"]);
    served.desk.write("a.bin", noise(5000));
    for id in [2, 3] {
        served.run(&format!("send a.bin --id {id}"));
        all(&[&format!("loaded 3/{id} v1"), &format!("active 3/{id} v1")]);
    }
    served.run("cancel 1");
    served.crash();
    all(&["cancelled 3/1 v2"]);
    handsets.into_iter().for_each(Handset::expect_no_more);
}

#[test]
fn a_handset_registers_where_the_air_says_renews_and_shows_once_what_comes_two_ways() {
    let served = Served::with(&format!("{ALLOW}\n[interaction]\nregistration_life = '3s'"), "");
    let mut handset = served.receiver("--push 127.0.0.1:0 --allow-host 127.0.0.1");
    // The init containers and a list, and then a list at each renewal: the first term is over.
    assert!(eventually(|| served.metric("queries_total") >= Some(6)));
    served.publish(text(1, "Flood"));
    served.await_metric(r#"delivery_attempts_total{bearer="udp",outcome="sent"}"#, 1);
    served.run("cancel 1");
    handset.expect(&["loaded 3/1 v1", "active 3/1 v1", "cancelled 3/1 v2"]);
    handset.expect_no_more();
}
