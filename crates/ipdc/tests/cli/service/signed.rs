//! A service with a key, and handsets that trust it.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::push::ALLOW;
use super::push::peers::Smsc;
use super::*;

pub(super) fn signing(server: &str, channel: &str) -> Served {
    let desk = Desk { database: new_database(), ..Desk::new() }.with_keys();
    Served::on(
        desk,
        "",
        &format!("signing_key = 'working.key'\nsigning_certificate = 'working.cert'\n{server}"),
        channel,
    )
}

/// A trusting handset on each bearer but SMS.
fn handsets(served: &Served) -> Vec<Handset> {
    let url = &served.url;
    let bearers = [
        format!("--poll {url}/ia/pdn"),
        format!("--push 127.0.0.1:0 --push-url {url}/ia/pdn"),
        format!("--simplepush {url}/simplepush"),
        format!("--aoi {url}/aoi"),
    ];
    let without_broadcast = |bearer: String| {
        let options = format!("--trust root.pub --bootstrap 224.0.23.14:{} {bearer}", free_port());
        Handset::start(&served.desk, &options)
    };
    bearers
        .into_iter()
        .map(without_broadcast)
        .chain([served.receiver("--trust root.pub")])
        .collect()
}

/// Each handset has all these events, in any order and among any refusals.
#[track_caller]
fn await_events(handsets: &mut [Handset], events: &[&str]) {
    for (number, handset) in handsets.iter_mut().enumerate() {
        let mut open = events.to_vec();
        while !open.is_empty() {
            let event = handset.next().unwrap_or_else(|| panic!("handset {number} lacks {open:?}"));
            assert!(
                open.contains(&&*event) || !event.starts_with("active"),
                "handset {number}: {event}"
            );
            open.retain(|&each| each != event);
        }
    }
}

#[test]
fn every_bearer_reaches_a_trusting_handset_across_a_crash() {
    let mut served = signing(ALLOW, "poll_interval = '1s'");
    let mut handsets = handsets(&served);
    served.publish(text(1, "Flood"));
    handsets.iter_mut().for_each(|each| each.expect(&["loaded 3/1 v1", "active 3/1 v1"]));
    served.crash();
    served.run("cancel 1");
    for mut handset in handsets {
        handset.expect(&["cancelled 3/1 v2"]);
        handset.expect_no_more();
    }
}

#[test]
fn an_alert_comes_back_on_every_bearer_when_its_key_is_withdrawn() {
    let mut served = signing(ALLOW, "poll_interval = '1s'");
    let mut handsets = handsets(&served);
    served.publish(text(1, "Flood"));
    await_events(&mut handsets, &["active 3/1 v1"]);

    served.desk.run("key generate next.key");
    served.desk.run("key certify next.pub --key root.key --withdraw working.pub");
    served
        .desk
        .write("working.key", served.desk.read("next.key"))
        .write("working.cert", served.desk.read("next.cert"));
    served.crash();
    served.publish(text(2, "Quake"));
    await_events(&mut handsets, &["removed 3/1 v1", "restored 3/1 v1", "active 3/2 v1"]);
}

#[test]
fn a_certificate_that_has_run_out_is_told_and_its_cancel_arrives_after_the_renewal() {
    let mut served = signing(ALLOW, "poll_interval = '1s'");
    let mut handsets = handsets(&served);
    served.publish(text(1, "Flood"));
    await_events(&mut handsets, &["active 3/1 v1"]);

    served
        .desk
        .run("key certify working.pub --key root.key --from 2020-01-01T00:00:00Z --valid 1d");
    served.crash();
    assert!(
        expect_text(503, served.request(Method::GET, "/health/ready")).contains("issue a new one")
    );
    let answer = expect(202, served.api(Method::POST, "messages/3/1/cancel"));
    assert!(
        answer["warnings"][0].as_str().unwrap().contains("trusting handsets refuse"),
        "{answer}"
    );
    await_events(&mut handsets[..4], &["discarded 3/1 v2"]);

    served.desk.run("key certify working.pub --key root.key");
    served.crash();
    await_events(&mut handsets, &["cancelled 3/1 v2"]);
}

#[test]
#[ignore = "needs node with the package smpp"]
fn a_signed_emergency_comes_whole_by_sms() {
    let (port, modem) = (free_port(), free_port());
    let served = signing(
        &format!(
            "{ALLOW}\n[smsc]\naddress = '127.0.0.1:{port}'\nsystem_id = 'ipdc'\npassword = 'secret'\nsource = 'Alerts'"
        ),
        "",
    );
    let _smsc = Smsc::start(&served.desk, [port, modem], "");
    // It is given no URL, and so has no other way to the message.
    let mut handset = Handset::start(
        &served.desk,
        &format!(
            "--trust root.pub --bootstrap 224.0.23.14:{} --push 127.0.0.1:{modem} --msisdn +15550100",
            free_port()
        ),
    );
    let wish = "<RegistrationRequest DeliveryMode='Mixed'><DeviceAddress Type='MSISDN'>+15550100</DeviceAddress></RegistrationRequest>";
    expect_text(200, served.request(Method::POST, "/ia/pdn").body(wish));
    let is_listening = || {
        std::fs::read_to_string("/proc/net/udp")
            .unwrap()
            .contains(&format!("0100007F:{modem:04X} "))
    };
    assert!(eventually(is_listening));
    served.publish(text(1, "Flood"));
    handset.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    served.run("cancel 1");
    handset.expect(&["cancelled 3/1 v2"]);
}

#[test]
fn the_secret_reaches_no_log_no_store_and_no_answer() {
    let served = signing("", "");
    served.publish(text(1, "Flood"));
    let paths = [
        "/v1/messages",
        "/v1/messages/3/1",
        "/v1/audit",
        "/v1/session",
        "/metrics",
        "/health/ready",
    ];
    let mut all = Vec::from(paths.map(|path| {
        expect_text(200, served.request(Method::GET, path).bearer_auth(&served.token)).into_bytes()
    }));
    let files = std::fs::read_dir(served.desk.path("")).unwrap().map(|each| each.unwrap().path());
    all.extend(
        files
            .filter(|each| each.is_file() && !each.ends_with("working.key"))
            .map(|each| std::fs::read(each).unwrap()),
    );

    let pem = String::from_utf8(served.desk.read("working.key")).unwrap();
    let digits = pem.lines().nth(1).unwrap();
    let der = BASE64_STANDARD.decode(digits).unwrap();
    for secret in [&digits.as_bytes()[24..], &der[16..]] {
        assert!(!all.iter().any(|bytes| bytes.windows(secret.len()).any(|each| each == secret)));
    }
    assert!(
        expect_text(200, served.request(Method::GET, "/metrics"))
            .contains("ipdc_signing_certificate_end_timestamp_seconds{")
    );
}
