//! The interaction network, spoken by hand from TS 102 832, 6.2.3.

use super::*;

fn post(served: &Served, body: &str) -> RequestBuilder {
    served.request(Method::POST, "/ia/pdn").body(body.to_owned())
}

fn registration(attributes: &str) -> String {
    format!(
        "<RegistrationRequest xmlns='urn:dvb:ipdc:notification:2008' {attributes}><DeviceAddress Type='MSISDN'>+15550100</DeviceAddress></RegistrationRequest>"
    )
}

fn register(served: &Served) -> String {
    values(&expect_text(200, post(served, &registration("DeliveryMode='Poll'"))), "RegistrationID")
        [0]
    .to_owned()
}

fn deregistration(id: &str) -> String {
    format!("<DeregistrationRequest xmlns='urn:dvb:ipdc:notification:2008' RegistrationID='{id}'/>")
}

#[test]
fn registration_has_the_status_codes_of_table_13_and_survives_a_crash() {
    let mut served = Served::with(
        "[interaction]\nrequire_registration = true\nregistration_secret = 'open'\nmax_registrations = 2",
        "",
    );
    let request =
        |served: &Served, attributes| post(served, &registration(attributes)).bearer_auth("open");
    expect(401, post(&served, &registration("DeliveryMode='Poll'")));
    expect(400, request(&served, "DeliveryMode='Pigeon'"));
    expect(406, request(&served, "DeliveryMode='Poll' ESGService='urn:example:none'"));
    expect(404, served.request(Method::POST, "/ia/none").body("Type=2"));
    let [first, second] = [(); 2].map(|()| {
        values(&expect_text(200, request(&served, "DeliveryMode='Poll'")), "RegistrationID")[0]
            .to_owned()
    });
    assert!(first.parse::<u32>().unwrap().abs_diff(second.parse().unwrap()) > 2);
    expect(503, request(&served, "DeliveryMode='Poll'"));

    served.crash();
    expect(503, request(&served, "DeliveryMode='Poll'"));
    expect(401, post(&served, "Type=2"));
    expect_text(204, post(&served, &format!("Type=2&RegistrationID={first}")));
    assert!(
        expect_text(200, post(&served, &deregistration(&first)).bearer_auth("open"))
            .contains("<DeregistrationResponse")
    );
    expect(401, post(&served, &format!("Type=3&RegistrationID={first}")));
    expect(400, post(&served, &deregistration(&first)).bearer_auth("open"));
    expect_text(200, request(&served, "DeliveryMode='Poll'"));
    expect(503, request(&served, "DeliveryMode='Poll'"));
}

#[test]
fn a_registration_ends_at_its_expiry() {
    let served = Served::with("[interaction]\nregistration_life = '1ms'", "");
    let query = format!("Type=3&RegistrationID={}", register(&served));
    assert!((0..100).any(|_| post(&served, &query).send().unwrap().status() == 401));
}

#[test]
fn every_key_of_table_15_selects() {
    let service = format!(
        "[[service]]\nid = 'urn:example:news'\nname = 'News'\n[[provider]]\nid = 1\nname = 'P'\nesg = '239.255.72.2:{}'\n\
         [[channel]]\nname = 'news'\nservice = 'urn:example:news'\nflute = '239.255.72.3:{}'\n[[init]]\ntype = 300",
        free_port(),
        free_port()
    );
    let served = Served::with("", &service);
    served.publish(json!({ "id": 1, "filters": ["1=7"], "payload": { "text": "north" } }));
    served.publish(json!({ "id": 2, "filters": ["1=8"], "payload": { "text": "south" } }));
    served.publish(json!({ "type": 300, "id": 3, "payload": { "text": "quiz" } }));
    served.publish(
        json!({ "type": 301, "id": 4, "channel": "news", "payload": { "text": "headlines" } }),
    );

    // A cancel elsewhere would never reach the handsets that hold the message.
    expect(
        409,
        served.api(Method::POST, "messages/3/1/cancel").json(&json!({ "channel": "news" })),
    );

    let list = |keys: &str| {
        post(&served, &format!("Type=2&RegistrationID={}&{keys}", register(&served)))
            .send()
            .unwrap()
            .text()
            .unwrap()
    };
    let whole = list("");
    // The third is small and no emergency, so it is on air within an aggregate.
    assert_eq!(whole.matches("<BroadcastContentLocation>").count(), 2);
    let end: u32 = values(&whole, "EndTime")[0].parse().unwrap();
    for (keys, ids) in [
        (String::new(), &["1", "2", "3"][..]),
        ("NotificationType=3".into(), &["1", "2"]),
        ("NotificationType=300,5".into(), &["3"]),
        // Filter 1 with the value 7: the bytes 01 00 07.
        ("FilterInformation=AQAH".into(), &["1", "3"]),
        ("ServiceID=urn%3Aexample%3Anews".into(), &["4"]),
        (format!("StartTime={}", end - 60), &["1", "2", "3"]),
        (format!("StartTime=0&EndTime={}", end - 60), &[]),
    ] {
        assert_eq!(values(&list(&keys), "MessageID"), ids, "{keys}");
    }

    for (keys, texts) in [
        ("MessageID=1&MessageVersion=1&NotificationType=3", &["north"][..]),
        ("MessageID=2,3&MessageVersion=1,1", &["south", "quiz"]),
    ] {
        let body = expect_text(200, post(&served, &format!("Type=1&{keys}")));
        assert_eq!(
            ["north", "south", "quiz"]
                .into_iter()
                .filter(|text| body.contains(&format!("\r\n{text}\r\n")))
                .collect::<Vec<_>>(),
            texts
        );
    }
    expect(404, post(&served, "Type=1&MessageID=1&MessageVersion=2"));
    assert_eq!(
        values(&expect_text(200, post(&served, "Type=3&NotificationType=300")), "NotificationType"),
        ["300"]
    );
    assert_eq!(
        expect_text(200, post(&served, "Type=3")).matches("<NotificationInitContainer").count(),
        2
    );
    for bad in ["", "Type=4", "Type=1&MessageID=65536", "Type=1&MessageID=1,2,3&MessageVersion=1,1"]
    {
        expect(400, post(&served, bad));
    }
}

#[test]
fn a_list_that_starts_where_the_last_ended_skips_nothing() {
    let served = Served::new();
    let mut start = "0".to_owned();
    for id in 0..40 {
        served.publish(text(id, "Flood"));
        let list = expect_text(
            200,
            post(
                &served,
                &format!("Type=2&StartTime={start}&RegistrationID={}", register(&served)),
            ),
        );
        assert!(values(&list, "MessageID").contains(&&*id.to_string()));
        start = values(&list, "EndTime")[0].to_owned();
    }
}

#[test]
fn the_poll_interval_is_enforced() {
    let served = Served::with("", "poll_interval = '100s'");
    assert_eq!(post(&served, "Type=2").send().unwrap().headers()["poll-interval"], "100");
    let early = post(&served, "Type=2").send().unwrap();
    assert_eq!(early.status(), 429);
    assert!(
        (1..=100)
            .contains(&early.headers()["retry-after"].to_str().unwrap().parse::<u8>().unwrap())
    );
}

#[test]
#[ignore = "needs xmllint"]
fn the_answers_fit_the_schema() {
    let served = Served::new();
    served.publish(
        json!({ "id": 1, "filters": ["1=7"], "active": "1m", "payload": { "text": "north" } }),
    );
    let requests = [
        registration("DeliveryMode='Poll'"),
        deregistration(&register(&served)),
        "Type=2&StartTime=0&FilterInformation=AQAH".to_owned(),
    ];
    let answers = requests
        .map(|request| expect_text(200, post(&served, &request)))
        .map(|xml| (ipdc_wire::xml::root_name(xml.as_bytes()).unwrap(), xml));
    assert_eq!(
        peers::validate(&served.desk, answers),
        ["DeregistrationResponse", "NotificationMessageList", "RegistrationResponse"]
    );
}
