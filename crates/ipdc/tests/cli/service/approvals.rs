//! The two-person rule.

use super::*;

struct Pair {
    served: Served,
    second: String,
}

impl Pair {
    fn new() -> Self {
        let served = Served::with("approval = true\napproval_exempt = ['gauge']", "");
        Self { second: served.token("second", "read,emergency"), served }
    }

    fn by(&self, token: &str, path: &str) -> RequestBuilder {
        self.served.request(Method::POST, &format!("/v1/{path}")).bearer_auth(token)
    }

    /// Returns the path of the request for approval.
    #[track_caller]
    fn ask(&self, request: RequestBuilder) -> String {
        let answer = expect(202, request);
        assert_eq!(answer["on_air"], false);
        format!("approvals/{}", answer["approval"].as_str().unwrap())
    }

    fn launch(&self, message: Value) {
        let path = self.ask(self.served.api(Method::POST, "messages").json(&message));
        expect(200, self.by(&self.second, &format!("{path}/approve")));
    }
}

#[test]
fn an_emergency_waits_for_another_token_also_across_a_crash_and_all_is_in_the_log() {
    let mut pair = Pair::new();
    let send = |served: &Served| {
        served
            .api(Method::POST, "messages")
            .header("Idempotency-Key", "k")
            .body(alert("a", "Alert", ""))
    };
    let dry = expect(
        200,
        pair.served.api(Method::POST, "messages?dry_run=true").body(alert("a", "Alert", "")),
    );
    assert_eq!((&dry["plan"]["needs_approval"], &dry["approval"]), (&json!(true), &Value::Null));
    let path = pair.ask(send(&pair.served));
    pair.served.crash();
    let (served, approve) = (&pair.served, format!("{path}/approve"));
    assert_eq!(pair.ask(send(served)), path);
    assert_eq!(served.get(&path)["plan"]["steps"][0]["sounds"], true);

    expect(403, served.api(Method::POST, &approve));
    expect(403, pair.by(&served.token("clerk", "read,publish"), &approve));
    expect(200, pair.by(&pair.second, &format!("{approve}?dry_run=true")));
    assert_eq!(served.get("messages")["messages"], json!([]));

    let mut handset = served.receiver("");
    let published = expect(200, pair.by(&pair.second, &approve));
    let id = &published["id"];
    handset.expect(&[&format!("loaded 3/{id} v1"), &format!("active 3/{id} v1")]);
    assert_eq!(expect(200, pair.by(&pair.second, &approve))["id"], *id);
    assert_eq!(expect(200, send(served))["id"], *id);
    expect(409, served.api(Method::POST, &format!("{path}/reject")));

    let entries = served.get("audit")["entries"].take();
    let brief =
        |each: &Value| json!([each["action"], each["token"], each["approved_by"], each["summary"]]);
    assert_eq!(
        Value::from_iter(entries.as_array().unwrap().iter().map(brief)),
        json!([
            ["launch", "admin", "second", "Hochwasser a"],
            ["approve", "second", null, "Hochwasser a"],
            ["request", "admin", null, "Hochwasser a"]
        ])
    );
}

#[test]
fn whatever_puts_more_before_people_waits_and_whatever_only_ends_does_not() {
    let pair = Pair::new();
    let served = &pair.served;
    pair.launch(text(1, "Flood"));
    for (method, path, body) in [
        (Method::PUT, "/3/1", json!({ "payload": { "text": "Other words" } })),
        (Method::PUT, "/3/1", json!({ "active": "3h" })),
        (Method::POST, "/3/1/cancel", json!({ "active": "3h" })),
        (
            Method::POST,
            "/3/1/cancel",
            json!({ "active": "30m", "payload": { "text": "Other words" } }),
        ),
        (
            Method::POST,
            "",
            json!({ "id": 1, "action": "fetch", "payload": { "text": "Other words" } }),
        ),
        (Method::POST, "?drill=true", text(2, "Drill")),
    ] {
        pair.ask(served.api(method, &format!("messages{path}")).json(&body));
    }
    served.publish(json!({ "type": 300, "payload": { "text": "Quiz" } }));
    expect(
        201,
        pair.by(&served.token("gauge", "emergency"), "messages").body(alert("a", "Alert", "")),
    );
    expect(201, served.api(Method::POST, "messages").body(alert("c", "Cancel", "a")));
    expect(200, served.api(Method::PUT, "messages/3/1").json(&json!({ "active": "40m" })));
    expect(200, served.api(Method::POST, "messages/3/1/cancel").json(&json!({ "active": "30m" })));
    expect(200, served.api(Method::POST, "messages/3/1/cancel"));
    pair.ask(served.api(Method::POST, "messages/3/1/launch"));
    assert_eq!(expect(200, served.api(Method::DELETE, "messages/3/1"))["version"], 5);

    let output = served.command("send examples/flood.cap").output().unwrap();
    assert!(
        !output.status.success()
            && String::from_utf8_lossy(&output.stderr).contains("nothing is on air yet")
    );
}

#[test]
fn an_approval_brings_back_nothing_that_was_cancelled_or_rejected_meanwhile() {
    let pair = Pair::new();
    let served = &pair.served;
    pair.launch(text(1, "Flood"));
    let correction = pair.ask(served.api(Method::POST, "messages").json(&text(1, "Worse")));
    served.run("cancel 1");
    let overtaken = pair.ask(served.api(Method::POST, "messages").body(alert("a", "Alert", "")));
    expect(409, served.api(Method::POST, "messages").body(alert("c", "Cancel", "a")));
    let unsent = pair.ask(served.api(Method::POST, "messages").json(&text(5, "Too soon")));
    expect(409, served.api(Method::POST, "messages/3/5/cancel"));
    let slip = || {
        served.api(Method::POST, "messages").header("Idempotency-Key", "k").json(&text(2, "Slip"))
    };
    let rejected = pair.ask(slip());
    assert_eq!(
        expect(200, pair.by(&pair.second, &format!("{rejected}/reject")))["state"],
        "rejected"
    );

    expect(409, slip());
    let leaver = served.token("leaver", "emergency");
    let orphan = pair.ask(pair.by(&leaver, "messages").json(&text(6, "Parting words")));
    served.desk.run("token revoke leaver --config serve.toml");

    for (path, state) in [
        (correction, "rejected"),
        (overtaken, "rejected"),
        (unsent, "rejected"),
        (rejected, "rejected"),
        (orphan, "waiting"),
    ] {
        let error = expect(409, pair.by(&pair.second, &format!("{path}/approve")))["error"].take();
        let request = served.get(&path);
        assert_eq!((&request["refusal"], &request["state"]), (&error, &json!(state)));
    }
    assert_eq!(served.get("messages?live=true")["messages"], json!([]));
}

#[test]
fn aoi_is_no_way_round_it() {
    let pair = Pair::new();
    let deliver = |token: &str| {
        let call = |body: Value| {
            pair.served.request(Method::POST, "/aoi").bearer_auth(token).json(&body).send().unwrap()
        };
        let registered: Value =
            call(json!({ "messageType": "serverAppRegistrationReq", "ApplicationName": "a" }))
                .json()
                .unwrap();
        call(json!({ "messageType": "notificationDeliveryReq", "ApplicationID": registered["ServerApplicationId"], "priority": 3, "payload": "Flood" })).status()
    };
    assert_eq!(deliver(&pair.served.token), 403);
    assert_eq!(pair.served.get("messages")["messages"], json!([]));
    assert!(deliver(&pair.served.token("gauge", "push,emergency")).is_success());
}
