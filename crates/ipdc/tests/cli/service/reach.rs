//! How far each version has come.

use super::*;

#[test]
fn each_version_has_its_own_counts_and_they_outlast_a_restart() {
    let mut served = Served::new();
    let url = served.url.clone();
    let mut handset = Handset::start(
        &served.desk,
        &format!(
            "--bootstrap 224.0.23.14:{} --simplepush {url}/simplepush --aoi {url}/aoi",
            free_port()
        ),
    );
    // Once both have answered this, both follow the channel.
    served.publish(json!({ "type": 300, "id": 2, "payload": { "text": "News" } }));
    handset.expect(&["loaded 300/2 v1", "active 300/2 v1"]);
    served.await_metric("acknowledged_total", 2);
    let published = served.publish(text(1, "Flood"));
    handset.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    served.await_metric("acknowledged_total", 4);
    for _ in 0..3 {
        expect_text(200, served.request(Method::POST, "/ia/pdn").body("Type=1&MessageID=1"));
    }
    assert!(eventually(
        || served.get("messages/3/1/reach")["versions"][0]["rounds"].as_u64() >= Some(3)
    ));
    served.run("cancel 1");
    served.await_metric("acknowledged_total", 6);
    drop(handset);

    let before = served.get("messages/3/1/reach")["versions"].take();
    let counts = |each: &Value| {
        json!([
            each["version"],
            each["action"],
            each["connections_delivered"],
            each["connections_acknowledged"],
            each["polls_served"]
        ])
    };
    assert_eq!(
        Value::from_iter(before.as_array().unwrap().iter().map(counts)),
        json!([[2, "cancel", 2, 2, 0], [1, "launch", 2, 2, 3]])
    );
    let time = |value: &Value| {
        value.as_str().unwrap().parse::<ipdc_server::Timestamp>().unwrap().unix_millis()
    };
    let first_on_air = time(&before[1]["first_on_air_at"]);
    assert!(
        (time(&published["published_at"])..time(&before[0]["published_at"]))
            .contains(&first_on_air)
    );

    served.process.signal("TERM");
    assert!(served.process.0.wait().unwrap().success());
    served.process = Served::spawn(&served.desk, "").0;
    let after = served.get("messages/3/1/reach")["versions"][1].take();
    assert_eq!((counts(&after), &after["rounds"]), (counts(&before[1]), &before[1]["rounds"]));
    assert_eq!(time(&after["first_on_air_at"]), first_on_air);
    expect(404, served.api(Method::GET, "messages/3/2/reach"));
}
