use super::*;

fn alert(identifier: &str, message_type: &str, references: &str, info: &str) -> String {
    format!(
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.1'><identifier>{identifier}</identifier><sender>s</sender>\
         <sent>2026-01-01T00:00:00+00:00</sent><status>Actual</status><msgType>{message_type}</msgType><scope>Public</scope>\
         <references>{references}</references><info><category>Geo</category><severity>Extreme</severity>\
         <headline>Quake {identifier}</headline>{info}</info></alert>"
    )
}

const FIRST: &str = "s,a,2026-01-01T00:00:00+00:00";

#[test]
fn effective_and_expiry_times_become_timers_and_the_headline_shows() {
    let desk = Desk::new();
    let bytes = alert(
        "a",
        "Alert",
        "",
        "<effective>2027-01-01T01:00:05+01:00</effective><expires>2026-12-31T19:00:09-05:00</expires>",
    );
    let events = desk
        .write("a.bin", &bytes)
        .round_trip("a.bin --duration 12s", "--filter severity=extreme,severe");
    let steps: Vec<_> =
        brief(&events).iter().map(|each| each.split(" 3/").next().unwrap().to_owned()).collect();
    assert_eq!(steps, ["0 loaded", "0 waiting", "5 active", "9 cancelled"]);
    assert_eq!(desk.read(events[0]["payload"]["path"].as_str().unwrap()), bytes.as_bytes());
    assert!(desk.run("receive --input air.pcap").contains("  Quake a\n"));
    assert_eq!(desk.run("receive --input air.pcap --filter category=met"), "");
}

#[test]
fn send_finds_an_alert_again_by_its_references() {
    let desk = Desk::new();
    desk.write("a.cap", alert("a", "Alert", "", ""))
        .write("b.cap", alert("b", "Update", FIRST, ""))
        .write("c.cap", alert("c", "Cancel", FIRST, ""));
    let line = |file| format!("send {file} --state sent.json --output air.pcap");
    let early = |file| desk.fail(&format!("send {file} --state early.json --output air.pcap")).1;
    assert!(early("c.cap").contains("references: the Cancel names no alert"));
    assert!(early("a.cap").contains("a Cancel of this alert came before it"));
    let first = desk.run(&line("a.cap"));
    let key = first.split(' ').nth(2).unwrap();
    for (file, expected) in [
        ("a.cap", "launch KEY version 1 (unchanged"),
        ("b.cap", "launch KEY version 2,"),
        ("c.cap", "cancel KEY version 3,"),
    ] {
        assert!(desk.run(&line(file)).contains(&expected.replace("KEY", key)), "{file}");
    }
    for file in ["a.cap", "b.cap"] {
        let output = desk.command(&line(file)).output().unwrap();
        assert!(
            String::from_utf8_lossy(&output.stderr)
                .contains("since ended, or been updated or cancelled"),
            "{file}: {output:?}"
        );
    }
}

#[test]
fn the_service_follows_references_and_a_feed_that_repeats_itself_revives_nothing() {
    let served = Served::new();
    let post = |status, xml: String| {
        let view = expect(status, served.api(Method::POST, "messages").body(xml));
        (
            view["id"].as_u64().unwrap(),
            view["version"].as_u64().unwrap(),
            view["state"].as_str().unwrap().to_owned(),
        )
    };
    let (id, ..) = post(201, alert("a", "Alert", "", ""));
    assert_eq!(post(201, alert("b", "Update", FIRST, "")), (id, 2, "active".into()));
    assert_eq!(
        post(201, alert("c", "Cancel", "s,b,2026-01-01T00:00:00+00:00", "")),
        (id, 3, "loaded".into())
    );
    assert_eq!(post(200, alert("a", "Alert", "", "")), (id, 3, "loaded".into()));

    // An update of what never came is a new alert, and its original is then out of date.
    let orphan = post(201, alert("e", "Update", "s,d,2026-01-01T00:00:00+00:00", ""));
    assert!(orphan.0 != id && orphan.1 == 1);
    assert_eq!(post(200, alert("d", "Alert", "", "")), orphan);
}

#[test]
fn what_is_refused_is_told_why_and_goes_when_forced() {
    let served = Served::new();
    assert!(
        served
            .desk
            .write("a.cap", "")
            .fail("send a.cap --output air.pcap")
            .1
            .contains("a.cap: is no CAP alert")
    );
    for (xml, cause) in [
        (
            alert("a", "Alert", "", "<expires>2026-01-02T00:00:00+00:00</expires>"),
            "expired at 2026-01-02T00:00:00Z",
        ),
        (alert("b", "Alert", "", "").replace("Actual", "Exercise"), "exercise"),
        (alert("c", "Cancel", "s,unknown,2026-01-01T00:00:00+00:00", ""), "names no alert"),
    ] {
        let refusal = expect(422, served.api(Method::POST, "messages").body(xml.clone()))["error"]
            .to_string();
        assert!(refusal.contains(cause), "{refusal}");
        assert!(
            served.desk.write("a.cap", xml).fail("send a.cap --output air.pcap").1.contains(cause)
        );
        if cause == "names no alert" {
            // A Cancel never launches.
            expect(
                422,
                served.api(Method::POST, "messages?force=true").body(served.desk.read("a.cap")),
            );
        } else {
            served.run("send a.cap --force");
            assert_eq!(served.get("messages")["messages"][0]["state"], "active");
        }
    }
}

#[test]
#[ignore = "needs the public CAP alerts in ../shared"]
fn shared_alerts_come_out_identical() {
    let served = Served::new();
    for path in files_in("../shared/inputs/cap", "") {
        let (desk, mut bytes) = (&served.desk, std::fs::read(&path).unwrap());
        // A Cancel never launches.
        if let Some(at) = bytes.windows(15).position(|window| window == b"msgType>Cancel<") {
            bytes.splice(at..at + 15, *b"msgType>Alert<");
        }
        let events = desk.write("a", &bytes).round_trip("a --force", "");
        assert_eq!(events[1]["event"], "active", "{path:?}");
        assert_eq!(
            events[0]["payload"]["headline"].is_string(),
            String::from_utf8_lossy(&bytes).contains("event>"),
            "{path:?}"
        );
        assert_eq!(desk.read(events[0]["payload"]["path"].as_str().unwrap()), bytes, "{path:?}");

        let id =
            &expect(201, served.api(Method::POST, "messages?force=true").body(bytes.clone()))["id"];
        assert_eq!(
            served
                .api(Method::GET, &format!("messages/3/{id}/payload"))
                .send()
                .unwrap()
                .bytes()
                .unwrap(),
            bytes,
            "{path:?}"
        );
    }
}

#[test]
fn an_update_keeps_none_of_the_old_times_and_takes_no_warning_down() {
    let minutes = |count: u64| {
        format!("{:.0}", ipdc_net::now().wall() + std::time::Duration::from_secs(60 * count))
    };
    let tag = |name: &str, count| format!("<{name}>{}</{name}>", minutes(count));
    for (first, update) in [
        (tag("effective", 360), String::new()),
        (tag("expires", 2), String::new()),
        (tag("expires", 20), tag("effective", 30) + &tag("expires", 60)),
    ] {
        let served = Served::new();
        expect(201, served.api(Method::POST, "messages").body(alert("a", "Alert", "", &first)));
        let view = expect(
            201,
            served.api(Method::POST, "messages").body(alert("b", "Update", FIRST, &update)),
        );
        assert_eq!(view["state"], "active", "{first}");
        assert!(
            (minutes(58)..minutes(61)).contains(&view["active_until"].as_str().unwrap().to_owned()),
            "{first}: {view}"
        );
    }
}

#[test]
fn in_whatever_order_they_come_an_alert_its_update_and_their_cancel_leave_nothing_active() {
    let sent_at = |minute, xml: String| {
        xml.replacen("<sent>2026-01-01T00:00", &format!("<sent>2026-01-01T00:0{minute}"), 1)
    };
    let alerts = [
        alert("a", "Alert", "", ""),
        sent_at(1, alert("b", "Update", FIRST, "")),
        sent_at(2, alert("c", "Cancel", FIRST, "")),
    ];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let served = Served::new();
        for n in order {
            served.api(Method::POST, "messages").body(alerts[n].clone()).send().unwrap();
        }
        assert!(
            served.get("messages")["messages"]
                .as_array()
                .unwrap()
                .iter()
                .all(|view| view["state"] == "loaded"),
            "{order:?}"
        );
    }
}

#[test]
fn forcing_an_alert_again_makes_no_second_message() {
    let served = Served::new();
    let post = |path| {
        expect(201, served.api(Method::POST, path).body(alert("a", "Alert", "", "")))["id"].clone()
    };
    assert_eq!(post("messages"), post("messages?force=true"));
}
