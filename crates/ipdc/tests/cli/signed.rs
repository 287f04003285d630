//! Keys and signatures on the command line.

use std::os::unix::fs::PermissionsExt;

use super::*;

impl Desk {
    /// With the keys `root` and `working`, and a certificate of the second for every type.
    pub(super) fn with_keys(self) -> Self {
        self.run("key generate root.key");
        self.run("key generate working.key");
        self.run(
            "key certify working.pub --key root.key --from 2020-01-01T00:00:00Z --valid 36500d",
        );
        self
    }
}

const WORKING: &str = "--key working.key --certificate working.cert";

/// Each kind of event once, in its order.
fn kinds(events: &[Value]) -> Vec<&str> {
    let mut kinds = Vec::from_iter(events.iter().map(|each| each["event"].as_str().unwrap()));
    kinds.dedup();
    kinds
}

#[test]
fn a_key_is_its_owners_alone_and_is_never_written_over() {
    let desk = Desk::new().with_keys();
    let key = desk.read("root.key");
    assert_eq!(desk.path("root.key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(desk.fail("key generate root.key").1.contains("never written over"));
    assert!(
        desk.fail("key certify working.pub --key root.key --output root.key")
            .1
            .contains("not written over")
    );
    assert_eq!(desk.read("root.key"), key);
}

#[test]
fn a_trusting_receiver_shows_only_what_is_signed_on_every_transport() {
    let desk = Desk::new().with_keys();
    desk.run("key generate other.key");
    desk.write("map.png", noise(9000));
    for (send, receive) in [
        ("", ""),
        ("--apart all --fec raptor", ""),
        ("--transport rtp --sdp-out air.sdp", "--sdp air.sdp"),
    ] {
        for (id, (key, is_shown)) in
            [("--key root.key", true), (WORKING, true), ("--key working.key", false), ("", false)]
                .into_iter()
                .enumerate()
        {
            let events = desk.round_trip(
                &format!("examples/alert.xml --media map.png --id {id} {key} {send}"),
                &format!("--trust other.pub --trust root.pub {receive}"),
            );
            if is_shown {
                let but_updates =
                    Vec::from_iter(kinds(&events).into_iter().filter(|&kind| kind != "updated"));
                assert_eq!(but_updates, ["loaded", "active"], "{key} {send}");
                let map = events.iter().find_map(|each| each["media"][0]["path"].as_str());
                assert_eq!(desk.read(map.unwrap()), noise(9000));
            } else {
                assert_eq!(kinds(&events), ["discarded"], "{key} {send}");
                assert!(events[0].to_string().contains("signature: is "), "{}", events[0]);
            }
        }
    }
}

#[test]
fn a_headend_refuses_what_handsets_would_not_take_from_its_key() {
    let desk = Desk::new().with_keys();
    let refusal = |certify: &str, key: &str| {
        desk.run(&format!("key certify working.pub --key root.key {certify}"));
        desk.fail(&format!("send examples/alert.xml {key} --output air.pcap --start-at {START}")).1
    };
    assert!(refusal("--from 2026-01-01T00:00:00Z --valid 1d", WORKING).contains("issue a new one"));
    assert!(
        refusal("--from 2026-01-01T00:00:00Z --valid 999d --type 300", WORKING)
            .contains("sign type 3")
    );
    assert!(
        refusal("", "--key root.key --certificate working.cert")
            .contains("working.cert: certificate: is of the key")
    );
    assert!(
        refusal("", "--key root.pub").contains("root.pub: PEM: this is of the kind PUBLIC KEY")
    );
    assert!(desk.fail("receive --trust root.key --duration 1s").1.contains("root.key: PEM"));
}

#[test]
fn a_slip_in_signing_is_told() {
    let desk = Desk::new().with_keys();
    let log = |line: &str| String::from_utf8(desk.command(line).output().unwrap().stderr).unwrap();
    let live = format!(
        "send examples/alert.xml --state sent.json --duration 10ms --bootstrap 224.0.23.14:{}",
        live::free_port()
    );
    assert!(log(&format!("{live} --key working.key")).contains("working.cert is not given"));
    desk.write("sent.json.clocks", "ipdc signing clocks 1\n0123");
    assert!(log(&format!("{live} {WORKING}")).contains("sent.json.clocks.damaged"));
    assert!(log(&live).contains("earlier runs have signed"));

    let capture = format!("send examples/alert.xml --output air.pcap {WORKING}");
    assert!(
        log(&format!("{capture} --start-at 2100-01-01T00:00:00Z"))
            .contains("a time that has not come")
    );
    assert!(log(&format!("{capture} --media root.key")).contains("root.key: "));
    assert!(
        log("key certify working.pub --key root.key --withdraw root.pub")
            .contains("is the key that certifies")
    );
    assert!(
        log("key certify working.pub --key root.key --valid 12m").contains("ends before the one")
    );
    assert!(log(&capture).contains("outlasts its signature"));
}

#[test]
#[ignore = "needs Python's cryptography"]
fn a_verifier_and_a_signer_that_are_made_from_the_manual_agree_with_ours() {
    python("signatures", "test_signatures");
}

#[test]
fn a_renewed_certificate_keeps_its_types_and_its_withdrawals() {
    let desk = Desk::new().with_keys();
    desk.run("key certify working.pub --key root.key --type 3,300 --withdraw 0123456789abcdef");
    desk.run("key certify working.pub --key root.key");
    let report = desk.json("inspect working.cert --trust root.pub").remove(0);
    assert_eq!(report["types"], serde_json::json!([3, 300]));
    assert_eq!(
        (&report["withdraws"][0], &report["trusted"]),
        (&"0123456789abcdef".into(), &true.into())
    );
}

#[test]
fn inspect_says_whose_each_signature_is_and_whether_it_holds() {
    let desk = Desk::new().with_keys();
    desk.round_trip(&format!("examples/alert.xml {WORKING}"), "");
    let verdicts = |trust: &str| {
        let report = desk.run(&format!("inspect air.pcap --json {trust}"));
        let verdicts = report
            .split(r#""verdict":""#)
            .skip(1)
            .map(|rest| rest.split('"').next().unwrap().to_owned());
        Vec::from_iter(verdicts.collect::<std::collections::BTreeSet<_>>())
    };
    assert_eq!(verdicts("--trust root.pub"), ["right"]);
    assert_eq!(verdicts("--trust working.pub"), ["its certificate is not from a trusted key"]);
    assert_eq!(verdicts(""), ["right, but its certificate is not checked; give --trust"]);
}

#[test]
fn the_demo_shows_a_forged_cancel_failing() {
    let printed = Desk::new().run("demo --signed");
    let of = |handset: &str| {
        let mut events = Vec::from_iter(
            printed
                .lines()
                .filter_map(|line| line.split_once(handset)?.1.split_whitespace().next()),
        );
        events.dedup();
        events
    };
    assert_eq!(of("the handset with the key"), ["active", "discarded", "cancelled"]);
    assert_eq!(of("the handset without a key"), ["active", "cancelled"]);
}

#[test]
#[ignore = "needs openssl"]
fn openssl_makes_keys_for_ipdc_and_reads_those_of_ipdc() {
    let desk = Desk::new().with_keys();
    let openssl = |line: &str| stdout(desk.program("openssl", line).output().unwrap());
    assert_eq!(openssl("pkey -in root.key -pubout").as_bytes(), desk.read("root.pub"));
    openssl("genpkey -algorithm ed25519 -out a.pem");
    openssl("pkey -in a.pem -pubout -text -out a.pub");
    assert_eq!(
        kinds(&desk.round_trip("examples/alert.xml --key a.pem", "--trust a.pub")),
        ["loaded", "active"]
    );
    openssl("genpkey -algorithm x25519 -out x.pem");
    assert!(
        desk.fail("send examples/alert.xml --key x.pem --output air.pcap")
            .1
            .contains("x.pem: private key: is not an Ed25519 key")
    );
}
