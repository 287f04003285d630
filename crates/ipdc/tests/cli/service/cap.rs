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
const BOTH: &str = "s,a,2026-01-01T00:00:00+00:00 s,b,2026-01-01T00:00:00+00:00";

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
        .write("c.cap", alert("c", "Cancel", BOTH, ""));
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
        sent_at(2, alert("c", "Cancel", "s,b,2026-01-01T00:01:00+00:00", "")),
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

fn feed_of(entries: &[String]) -> String {
    let entries: String =
        entries.iter().map(|each| format!("<entry><content>{each}</content></entry>\n")).collect();
    format!("<feed xmlns='http://www.w3.org/2005/Atom'>{entries}</feed>")
}

#[test]
fn each_alert_of_a_feed_is_judged_by_itself_by_send_check_and_the_api() {
    let (served, good) = (Served::new(), alert("d", "Alert", "", ""));
    let feed = feed_of(&[
        alert("a", "Alert", "", ""),
        alert("b", "Alert", "", "").replace("Actual", "Test"),
        alert("c", "Cancel", FIRST, ""),
        good.clone(),
        "<alert>".to_owned(),
    ]);
    let desk = served.desk.write("feed.xml", &feed).write("empty.xml", feed_of(&[]));
    let events = desk.round_trip("feed.xml", "");
    assert_eq!((events.len(), &events[1]["headline"]), (2, &"Quake d".into()));
    assert_eq!(desk.read(events[0]["payload"]["path"].as_str().unwrap()), good.as_bytes());
    let checked = desk.run("check feed.xml");
    assert_eq!(
        (checked.matches("send would launch").count(), checked.matches("would refuse").count()),
        (1, 3)
    );
    assert_eq!(
        desk.json("inspect feed.xml")[0]["entries"][3]["alert"]["infos"][0]["headline"],
        "Quake d"
    );

    for status in [201, 200] {
        let view = expect(status, served.api(Method::POST, "messages").body(feed.clone()));
        let statuses = Vec::from_iter(
            view["entries"]
                .as_array()
                .unwrap()
                .iter()
                .map(|entry| entry["status"].as_u64().unwrap()),
        );
        assert_eq!(
            (&view["summary"], statuses),
            (&"Quake d".into(), vec![422, 422, status.into(), 422, 422])
        );
    }
    assert!(served.run("send feed.xml").contains("s,d: 3/"));

    for options in ["", "--content-type text/xml --force"] {
        assert!(
            desk.fail(&format!("send empty.xml --output air.pcap {options}"))
                .1
                .contains("an Atom feed")
        );
    }
    expect(422, served.api(Method::POST, "messages").body(feed_of(&[])));
    expect(422, served.api(Method::POST, "messages").json(&text(1, &feed)));
    assert_eq!(served.get("messages")["messages"].as_array().unwrap().len(), 1);
    assert_eq!(desk.round_trip("empty.xml --type 300", "").len(), 2);
}

#[test]
fn receive_shows_an_alert_in_its_area_and_the_readers_language() {
    let area = "<area><circle>-33.9,-70.7 10</circle><geocode><valueName>CUT</valueName><value>13</value></geocode></area>";
    let blocks = format!(
        "{area}</info><info><language>es-CL</language><headline>Sismo</headline><description>Fuerte</description>\
         <instruction>Salga\n ya</instruction>{area}"
    );
    let desk = Desk::new();
    let events = desk
        .write("a.cap", alert("a", "Alert", "", &blocks))
        .round_trip("a.cap", "--position=-33.9,-70.75 --language pt,es");
    let texts =
        ["headline", "description", "instruction"].map(|name| events[1][name].as_str().unwrap());
    assert_eq!(
        (texts, &events[0]["payload"]["headline"]),
        (["Sismo", "Fuerte", "Salga\n ya"], &"Sismo".into())
    );
    assert!(
        desk.run("receive --input air.pcap --language es")
            .ends_with("Sismo\n    Fuerte\n    Salga ya\n")
    );
    for (options, shows) in [
        ("--position -34,-70.7", false),
        ("--position -34,-70.7 --accuracy 1.2km", true),
        ("--geocode CUT=13", true),
        ("--geocode CUT=05", false),
    ] {
        assert_eq!(
            desk.run(&format!("receive --input air.pcap {options}")).contains("Quake a"),
            shows,
            "{options}"
        );
    }
    assert_eq!(desk.fail("receive --position=170,10").0, 2);
}

#[test]
fn a_drill_shows_only_where_it_is_asked_for_on_every_bearer() {
    let served = Served::with("", "poll_interval = '1s'");
    served.desk.write("drill.cap", alert("a", "Alert", "", "").replace("Actual", "Exercise"));
    let launched = served.run("send drill.cap --drill");
    let key = launched.split(' ').nth(3).unwrap();
    assert!(launched.contains("launch drill 3/") && served.run("list").contains("DRILL: Quake a"));

    let (silent, socket) =
        (format!("--bootstrap 224.0.23.14:{}", free_port()), served.url.replace("http", "ws"));
    let bearers = [
        format!("--bootstrap {}", served.bootstrap),
        format!("{silent} --poll {}/ia/pdn", served.url),
        format!("{silent} --simplepush {socket}/simplepush"),
        format!("{silent} --aoi {socket}/aoi"),
    ];
    let start = |options: &str| {
        bearers
            .each_ref()
            .map(|bearer| Handset::start(&served.desk, &format!("{bearer} {options}")))
    };
    let (mut drilled, mut others) = (start("--drills"), start(""));
    for handset in &mut drilled {
        let event: Value = serde_json::from_str(&handset.lines.nth(1).unwrap().unwrap()).unwrap();
        assert_eq!(
            (&event["event"], &event["drill"], format!("3/{}", event["id"])),
            (&"active".into(), &true.into(), key.to_owned())
        );
    }
    served.publish(text(1, "Flood"));
    for handset in &mut others {
        handset.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    }
}

#[test]
#[ignore = "needs the public feeds in ../shared"]
fn shared_feeds_give_their_alerts_and_links() {
    let desk = Desk::new();
    // With a time at which the alerts inside were in force.
    for (name, alerts, has_links, in_force) in [
        ("amber.rss", 0, true, None),
        ("bushfire.edxlde", 7, false, Some("2011-10-17T12:00:00Z")),
        ("canada_signed.atom", 1, false, Some("2013-01-24T22:00:00Z")),
        ("empty_weather_index.atom", 0, false, None),
        ("pelmorex.atom", 0, true, None),
        ("us_nws_weather.atom", 0, true, None),
        ("weather.atom", 1, false, Some("2010-08-30T11:00:00Z")),
    ] {
        desk.write("a", std::fs::read(repository("../shared/inputs/feeds").join(name)).unwrap());
        let report = desk.json("inspect a").remove(0);
        let count = |field: &str| {
            report["entries"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|each| !each[field].is_null())
                .count()
        };
        assert_eq!(
            (count("alert"), count("link") > 0, count("fault")),
            (alerts, has_links, 0),
            "{name}"
        );
        if let Some(time) = in_force {
            desk.run(&format!("send a --output air.pcap --start-at {time}"));
            let events = desk.json("receive --input air.pcap");
            assert_eq!(
                events.iter().filter(|event| event["event"] == "active").count(),
                alerts,
                "{name}"
            );
        }
    }
}
