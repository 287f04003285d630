//! The SQLite store that the release wrote. `record` fills it, and `store.json` says what it held.

use super::*;

/// Today's service on that store, or on its copy in PostgreSQL where the tests run there.
fn upgraded() -> Served {
    let desk = Desk { database: new_database(), ..Desk::with_fixtures() };
    desk.copy_fixture("ipdc.db");
    if desk.database.is_some() {
        desk.run("migrate ipdc.db");
    }
    let mut served = Served::on(desk, "", "[interaction]\nrequire_registration = true", "");
    served.token = token("admin");
    served
}

fn token(name: &str) -> String {
    recorded("store.json")["tokens"][name].as_str().unwrap().to_owned()
}

fn message(name: &str) -> String {
    std::fs::read_to_string(fixture("messages").join(name)).unwrap()
}

/// The fields that were recorded are unchanged. There may be more.
#[track_caller]
fn assert_kept(old: &Value, new: &[Value]) {
    let old = old.as_array().unwrap();
    assert_eq!(new.len(), old.len());
    for (old, new) in old.iter().zip(new) {
        // The state depends on the clock, which stood in 2080.
        for (name, value) in old.as_object().unwrap().iter().filter(|(name, _)| *name != "state") {
            assert_eq!(new.get(name), Some(value), "{name} of {old}");
        }
    }
}

fn alert_id() -> u64 {
    let list = recorded("store.json")["list"].take();
    let is_alert = |each: &&Value| each["summary"] == "Example: strong shaking";
    list.as_array().unwrap().iter().find(is_alert).unwrap()["id"].as_u64().unwrap()
}

#[test]
fn messages_and_their_history_are_whole() {
    let (served, recorded) = (upgraded(), recorded("store.json"));
    assert_kept(&recorded["list"], &json_lines(served.command("list --json")));
    assert_kept(&recorded["audit"]["entries"], served.get("audit")["entries"].as_array().unwrap());
    let payload = served.api(Method::GET, &format!("messages/3/{}/payload", alert_id()));
    assert_eq!(expect_text(200, payload), message("quake.cap"));
}

#[test]
fn an_alert_is_back_on_air_with_its_media() {
    let served = upgraded();
    let mut handset = served.receiver("--type 3 --out out");
    let mut events = std::iter::from_fn(|| handset.next());
    assert!(events.any(|event| event == "active 3/1 v1"));
    assert_eq!(served.desk.read("out/3-1-1.txt"), b"Flood: leave the river banks");
    let map = served.desk.path("out/3-1-1.media-1.svg");
    assert!(eventually(|| map.exists()));
    assert_eq!(std::fs::read_to_string(map).unwrap(), message("map.svg"));
}

#[test]
fn versions_go_on_counting_and_each_command_prints_the_same_fields() {
    let (served, recorded) = (upgraded(), recorded("store.json"));
    for (line, version) in [("launch 3/2", 3), ("cancel 3/1", 2), ("remove 300/1", 2)] {
        let printed = json_lines(served.command(&format!("{line} --json"))).remove(0);
        assert_eq!(printed["version"], version, "{line}");
        let list = recorded["list"].as_array().unwrap();
        let old = list.iter().find(|old| old["action"] == printed["action"]).unwrap();
        for (name, value) in old.as_object().unwrap() {
            assert_eq!(printed.get(name).map(type_of), Some(type_of(value)), "{line}: {name}");
        }
    }
    assert_eq!(served.publish(text(9, "Another storm"))["version"], 3);
}

#[test]
fn a_request_or_an_alert_that_comes_again_changes_nothing() {
    let served = upgraded();
    let audit = served.get("audit");
    let post = || served.api(Method::POST, "messages");
    let again = post().header("Idempotency-Key", "storm").json(&text(9, "Storm"));
    assert_eq!(expect(200, again)["version"], 1);
    let alert = expect(200, post().body(message("quake.cap")));
    assert_eq!(alert["id"], alert_id());
    assert_eq!(served.get("audit"), audit);
}

#[test]
fn tokens_registrations_and_operators_still_hold() {
    let served = upgraded();
    let publish = |name: &str, message: Value| {
        served.request(Method::POST, "/v1/messages").bearer_auth(token(name)).json(&message)
    };
    let news = json!({ "type": 300, "payload": { "text": "News" } });
    expect(201, publish("newsroom", news.clone()));
    expect(403, publish("newsroom", text(5, "Flood")));
    expect(401, publish("revoked", news));

    let poll = |id: u64| {
        served.request(Method::POST, "/ia/pdn").body(format!("Type=3&RegistrationID={id}"))
    };
    let id = recorded("store.json")["registration"].as_u64().unwrap();
    expect_text(200, poll(id));
    expect(401, poll(id ^ 1));

    assert_eq!(served.desk.run("operator list"), "214-07  http://127.0.0.1:8090/\n");
}
