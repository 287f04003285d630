//! What a console needs before and after it sends: dry runs, the content, and the list.

use super::*;

#[test]
fn a_dry_run_on_any_route_gives_the_plan_and_stores_nothing() {
    let served = Served::new();
    let id = expect(201, served.api(Method::POST, "messages").body(alert("a", "Alert", "")))["id"]
        .clone();
    let before = [served.get("messages"), served.get("audit")];
    let feed = ["b", "c"]
        .map(|name| format!("<entry><content>{}</content></entry>", alert(name, "Alert", "")));
    let feed = format!("<feed xmlns='http://www.w3.org/2005/Atom'>{}</feed>", feed.concat());
    for (method, path, body, steps) in [
        (Method::POST, String::new(), alert("b", "Alert", ""), json!([[1, "active", true]])),
        (Method::POST, String::new(), alert("a", "Alert", ""), json!([])),
        (Method::POST, String::new(), alert("u", "Update", "a"), json!([[2, "active", false]])),
        (Method::POST, String::new(), alert("x", "Cancel", "a"), json!([[2, "loaded", false]])),
        (Method::POST, String::new(), feed, json!([[1, "active", true], [1, "active", true]])),
        (
            Method::PUT,
            format!("/3/{id}"),
            r#"{"active": "2h"}"#.to_owned(),
            json!([[2, "active", false]]),
        ),
        (Method::POST, format!("/3/{id}/launch"), String::new(), json!([[2, "active", false]])),
        (Method::POST, format!("/3/{id}/cancel"), String::new(), json!([[2, "loaded", false]])),
        (Method::DELETE, format!("/3/{id}"), String::new(), json!([[2, "absent", false]])),
    ] {
        let request = served
            .api(method, &format!("messages{path}?dry_run=true"))
            .header("Idempotency-Key", "k");
        let answer = expect(200, request.body(body));
        let outline = |step: &Value| {
            json!([step["message"]["version"], step["message"]["state"], step["sounds"]])
        };
        assert_eq!(
            Value::from_iter(answer["plan"]["steps"].as_array().unwrap().iter().map(outline)),
            steps,
            "{path}"
        );
    }
    // A real Cancel that comes too early is remembered, and this one must not be.
    expect(422, served.api(Method::POST, "messages?dry_run=true").body(alert("x", "Cancel", "b")));
    for slip in
        ["dryrun=true", "dry-run=true", "dry_run=1", "dry_run", "dry_run=true&dry_run=false"]
    {
        expect(400, served.api(Method::POST, &format!("messages/3/{id}/cancel?{slip}")));
    }
    assert_eq!([served.get("messages"), served.get("audit")], before);
    let request = served.api(Method::POST, "messages").header("Idempotency-Key", "k");
    assert_eq!(
        expect(201, request.body(alert("b", "Alert", "")))["id"],
        (id.as_u64().unwrap() + 1) % 65_536
    );
}

#[test]
fn a_plan_says_what_shows_where_by_which_bearers_and_for_how_long_on_air() {
    let served = Served::new();
    let latin_1 =
        "<?xml version='1.0' encoding='ISO-8859-1'?>".to_owned() + &alert("a", "Alert", "");
    let bytes: Vec<u8> = latin_1.chars().map(|c| c as u8).collect();
    let answer = expect(200, served.api(Method::POST, "messages?dry_run=true").body(bytes));
    let step = &answer["plan"]["steps"][0];
    let block = &step["content"]["alert"]["blocks"][0];
    assert_eq!(
        [&block["instruction"], &block["everyone"], &answer["on_air"]],
        [&json!("Höher gehen"), &json!(false), &json!(false)]
    );
    assert_eq!(block["areas"][0]["circles"], json!([[46.0, 7.0, 5.0]]));
    assert_eq!(step["bearers"], json!(["flute", "poll", "websocket"]));

    // 250,000 bytes that cannot be compressed are 0.1 s of 20 Mbit/s, and headers add some percent.
    let digits = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, noise(250_000));
    let request = served
        .api(Method::POST, "messages?dry_run=true")
        .json(&json!({ "payload": { "base64": digits } }));
    let airtime = expect(200, request)["plan"]["steps"][0]["airtime_seconds"].as_f64().unwrap();
    assert!((0.1..0.11).contains(&airtime), "{airtime}");
}

#[test]
fn what_was_reviewed_is_refused_once_its_message_has_been_cancelled() {
    let served = Served::new();
    let id = expect(201, served.api(Method::POST, "messages").body(alert("a", "Alert", "")))["id"]
        .clone();
    let post = |query: &str, body: String| {
        served.api(Method::POST, &format!("messages?{query}")).body(body)
    };
    let basis_of = |body| {
        format!(
            "basis={}",
            expect(200, post("dry_run=true", body))["plan"]["basis"].as_str().unwrap()
        )
    };
    let (of_update, of_other) =
        (basis_of(alert("u", "Update", "a")), basis_of(alert("b", "Alert", "")));
    served.run(&format!("cancel {id}"));
    served.publish(json!({ "payload": { "text": "takes the ID that was free" } }));
    expect(409, post(&of_update, alert("u", "Update", "a")));
    expect(404, post("follow_up=true", alert("u", "Update", "a")));
    expect(201, post(&of_other, alert("b", "Alert", "")));
    assert_eq!(served.get(&format!("messages/3/{id}"))["state"], "loaded");
}

#[test]
fn the_list_tells_live_emergencies_from_the_rest_and_finds_words() {
    let served = Served::new();
    let id = expect(201, served.api(Method::POST, "messages").body(alert("a", "Alert", "")))["id"]
        .clone();
    served.publish(json!({ "type": 300, "id": 1, "payload": { "text": "Quiz: HÖHER" } }));
    let ended = served.publish(json!({ "payload": { "text": "Quake" } }))["id"].clone();
    served.run(&format!("cancel {ended}"));
    let summaries = |query: &str| {
        let page = served.get(&format!("messages?{query}"));
        Value::from_iter(
            page["messages"].as_array().unwrap().iter().map(|each| each["summary"].clone()),
        )
    };
    assert_eq!(summaries("live=true"), json!(["Hochwasser a"]));
    assert_eq!(summaries("live=false"), json!(["Quake", "Quiz: HÖHER"]));
    assert_eq!(summaries("search=höher"), json!(["Quiz: HÖHER", "Hochwasser a"]));
    assert_eq!(summaries("search=OBERLAND+gehen&limit=1"), json!(["Hochwasser a"]));
    assert_eq!(summaries("search=300/1"), json!(["Quiz: HÖHER"]));
    let brief = json!({ "severity": "severe", "languages": ["de"], "areas": ["Oberland"], "more_areas": 0, "everyone": false, "all_clear": false });
    let mut summary = served.get(&format!("messages/3/{id}"))["alert"].take();
    let name = summary.as_object_mut().unwrap().remove("name").unwrap();
    assert_eq!((summary, name.as_str().unwrap().ends_with(",a")), (brief, true));
    assert_eq!(served.get("messages/300/1/content")["text"], "Quiz: HÖHER");
}

#[test]
fn a_route_that_has_no_dry_run_refuses_one() {
    let served = Served::new();
    expect_text(204, served.api(Method::PUT, "templates/kept").body("{}"));
    expect(400, served.api(Method::DELETE, "templates/kept?dry_run=true"));
    expect(400, served.api(Method::PUT, "templates/other?dry_run=true").body("{}"));
    assert_eq!(served.get("templates")["templates"].as_object().unwrap().len(), 1);
}
