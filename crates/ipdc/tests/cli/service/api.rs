use std::io::{Read, Write};

use super::*;

#[test]
fn the_subcommands_take_a_message_through_its_life() {
    let served = Served::new();
    let mut handset = served.receiver("");
    served.desk.write("a.txt", "Flood").write("b.txt", "Flood, rising");
    for (line, events) in [
        ("send a.txt --id 7 --action fetch", &["loaded 3/7 v1"][..]),
        ("launch 7", &["active 3/7 v2"]),
        ("send b.txt --id 7", &["updated 3/7 v3"]),
        ("cancel 3/7", &["cancelled 3/7 v4"]),
    ] {
        served.run(line);
        handset.expect(events);
    }
    assert_eq!(
        served.run("list").split_whitespace().collect::<Vec<_>>().join(" "),
        "3/7 v4 loaded cancel on air Flood, rising"
    );
    served.run("remove 7");
    handset.expect(&["removed 3/7 v5"]);
    handset.expect_no_more();
    expect(409, served.api(Method::POST, "messages/3/7/launch"));
    let audit = served.get("audit")["entries"].take();
    let actions: Vec<_> =
        audit.as_array().unwrap().iter().map(|each| each["action"].as_str().unwrap()).collect();
    assert_eq!(actions, ["remove", "cancel", "launch", "launch", "fetch"]);
    assert_eq!((&audit[0]["token"], &audit[0]["peer"]), (&json!("admin"), &json!("127.0.0.1")));
}

#[test]
fn each_scope_allows_its_own_and_a_token_is_stored_only_hashed() {
    let served = Served::new();
    served.publish(text(1, "Flood"));
    let post = |body: &Value| served.request(Method::POST, "/v1/messages").json(body);
    let (news, alert) = (json!({ "type": 300, "payload": { "text": "News" } }), text(2, "Flood"));
    expect(401, post(&news));
    expect(401, post(&news).bearer_auth("ipdc_guess"));
    for (scope, statuses) in [
        ("read", [200, 403, 403, 403]),
        ("publish", [403, 201, 403, 403]),
        ("emergency", [403, 403, 201, 200]),
    ] {
        let token = served.desk.run(&format!("token create {scope}-only --scope {scope}"));
        let requests = [
            served.request(Method::GET, "/v1/messages"),
            post(&news),
            post(&alert),
            served.request(Method::POST, "/v1/messages/3/1/cancel"),
        ];
        for (request, status) in requests.into_iter().zip(statuses) {
            expect(status, request.bearer_auth(token.trim()));
        }
    }
    let files = ["serve.log", "ipdc.db", "ipdc.db-wal"];
    for file in &files[..if served.desk.database.is_some() { 1 } else { 3 }] {
        assert!(
            !String::from_utf8_lossy(&served.desk.read(file)).contains(&served.token),
            "{file}"
        );
    }
    let token = served.desk.run("token create leaver");
    served.desk.run("token revoke leaver");
    expect(401, post(&news).bearer_auth(token.trim()));
    assert!(!served.desk.run("token list").contains("leaver"));
}

#[test]
fn an_idempotency_key_holds_across_a_crash() {
    let mut served = Served::new();
    let post = |served: &Served, text| {
        served
            .api(Method::POST, "messages")
            .header("Idempotency-Key", "k")
            .json(&json!({ "payload": { "text": text } }))
    };
    let first = expect(201, post(&served, "Flood"));
    served.crash();
    assert_eq!(expect(200, post(&served, "Flood")), first);
    expect(409, post(&served, "Fire"));
    assert_eq!(served.get("messages")["messages"].as_array().unwrap().len(), 1);
}

#[test]
fn a_bad_request_is_told_its_field_and_changes_nothing() {
    let served = Served::with("max_body = '4k'", "");
    for (status, body, cause) in [
        (400, "{\"payload\": ", "EOF"),
        (400, "{\"paylod\": {}}", "unknown field `paylod`"),
        (400, "{\"id\": 65536}", "65536"),
        (422, "{}", "needs a payload"),
        (422, "{\"id\": 1, \"active\": \"soon\"}", "active"),
        (422, "{\"id\": 1, \"channel\": \"none\"}", "channel"),
        (422, "{\"id\": 1, \"filters\": [\"region=north\"]}", "region"),
        (
            422,
            "{\"payload\": {\"text\": \"a\", \"content_type\": \"a/b\\r\\nX: y\"}}",
            "media type",
        ),
        (422, "<html/>", "alert"),
        (413, &" ".repeat(5000), "max_body"),
    ] {
        let error =
            expect(status, served.api(Method::POST, "messages").body(body.to_owned()))["error"]
                .to_string();
        assert!(error.contains(cause), "{body}: {error}");
    }
    expect(404, served.api(Method::POST, "messages/3/9/cancel"));
    assert_eq!(served.get("audit")["entries"], json!([]));
}

#[test]
fn a_slow_client_is_dropped_and_a_fast_one_told_to_wait() {
    let served = Served::with("timeout = '1s'\ntoken_rate = 2", "");
    let mut slow = std::net::TcpStream::connect(served.url.trim_start_matches("http://")).unwrap();
    slow.write_all(b"POST /v1/messages HTTP/1.1\r\nHost: a").unwrap();
    served.publish(text(1, "Flood"));
    let mut answers = (0..100).map(|_| served.api(Method::GET, "load").send().unwrap());
    assert!(
        answers
            .find(|answer| answer.status() == 429)
            .unwrap()
            .headers()
            .contains_key("retry-after")
    );
    slow.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    slow.read_to_end(&mut Vec::new()).expect("the service closes the connection");
}

#[test]
fn it_reports_on_itself_and_stops_cleanly() {
    let mut served = Served::new();
    served.publish(text(1, "Flood"));
    expect_text(200, served.request(Method::GET, "/health/live"));
    expect_text(200, served.request(Method::GET, "/health/ready"));
    assert!(
        expect_text(200, served.request(Method::GET, "/metrics"))
            .contains("ipdc_published_total{action=\"launch\"} 1\n")
    );

    // Every operation of the document is a route.
    let document = expect(200, served.request(Method::GET, "/openapi.json"));
    let paths = document["paths"].as_object().unwrap();
    assert_eq!(paths.len(), 24);
    for (path, operations) in paths {
        for (method, operation) in operations.as_object().unwrap() {
            served.publish(text(1, "Flood"));
            expect_text(204, served.api(Method::PUT, "templates/x").body("{}"));
            let report = json!({ "name": "x", "channels": [], "faults": [], "heard": [], "stopping": false });
            let (body, is_known) = match path.split('/').nth(2) {
                Some("monitors") => (report, true),
                Some("templates") => (json!({}), true),
                _ => (text(1, "Flood"), !path.contains("{request}")),
            };
            let url = [
                ("{type}", "3"),
                ("{id}", "1"),
                ("{name}", "x"),
                ("{instance}", "x"),
                ("{request}", "x"),
            ]
            .iter()
            .fold(path.clone(), |url, (name, value)| url.replace(name, value));
            let request = served.request(method.to_uppercase().parse().unwrap(), &url);
            let answer = request.bearer_auth(&served.token).json(&body).send().unwrap();
            let status = answer.status();
            assert!(
                status.is_success() == is_known
                    && operation["responses"].get(status.as_str()).is_some(),
                "{method} {path}: {status}"
            );
            assert!(!answer.text().unwrap().contains("there is no route"), "{method} {path}");
        }
    }

    served.process.signal("TERM");
    assert!(served.process.0.wait().unwrap().success());
    let log: Vec<Value> = serde_json::Deserializer::from_slice(&served.desk.read("serve.log"))
        .into_iter()
        .map(Result::unwrap)
        .collect();
    assert!(log.iter().any(|line| line["message"] == "published"
        && line["token"] == "admin"
        && line["key"] == "3/1"));
    assert_eq!(log.last().unwrap()["message"], "stopped");
}

#[test]
fn over_tls_only_a_trusted_certificate_gets_the_token() {
    let desk = Desk::new();
    let [own, other] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    desk.write("own.pem", own.cert.pem())
        .write("key.pem", own.signing_key.serialize_pem())
        .write("other.pem", other.cert.pem());
    let served = Served::on(desk, "", "tls = { certificate = 'own.pem', key = 'key.pem' }", "");
    assert!(served.url.starts_with("https://"));
    served.run("send examples/alert.xml --ca own.pem");
    let trusts =
        |file| served.command(&format!("list --ca {file}")).output().unwrap().status.success();
    assert!(!trusts("other.pem"));

    // Half a renewal changes nothing, and the whole one needs no restart.
    let log = || String::from_utf8(served.desk.read("serve.log")).unwrap();
    served.desk.write("first.pem", own.cert.pem()).write("own.pem", other.cert.pem());
    served.process.signal("HUP");
    assert!(
        eventually(|| log().contains("the old certificate stays in use")) && trusts("first.pem")
    );
    served.desk.write("key.pem", other.signing_key.serialize_pem());
    served.process.signal("HUP");
    assert!(eventually(|| log().contains("has been read again")) && trusts("other.pem"));
}

#[test]
fn check_names_the_line_and_the_key() {
    let desk = Desk::new();
    desk.run("check examples/serve.toml");
    desk.run("check examples/headend.toml");
    desk.run("check examples/push.toml");
    for (config, cause) in [
        ("[server]\n\nlisen = 1", "line 3"),
        ("[pap]\nbroadcast_type = 3", "broadcast_type"),
        ("[pap.users]\nann = ['sms:+15550100']", "push.allow"),
        ("[smsc]\naddress = 'a:1'\npassword = 'far too long'", "smsc.password"),
        ("bitrat = 1\n[server]", "bitrat"),
        ("[server]\nlisten = '0.0.0.0:80'", "public_url"),
        ("[server]\ntls = { certificate = 'gone.pem', key = 'k' }", "gone.pem"),
    ] {
        let (status, error) = desk.write("c.toml", config).fail("check c.toml");
        assert!(status == 1 && error.contains("c.toml") && error.contains(cause), "{error}");
    }
}

#[test]
fn slow_and_oversized_requests_cost_little_and_keep_out_no_other() {
    let served = Served::on(Desk::new(), "ulimit -d 524288", "timeout = '2s'", "");
    let head = format!(
        "POST /v1/messages HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n",
        served.token
    );
    let start = |text: String| {
        let mut stream =
            std::net::TcpStream::connect(served.url.trim_start_matches("http://")).unwrap();
        stream.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
        stream.write_all(text.as_bytes()).unwrap();
        stream
    };
    let kinds = [
        (head.clone(), ""),
        (format!("{head}Content-Length: 16000000\r\n\r\n{{"), "limit timeout"),
        (format!("{head}Content-Length: {}\r\n\r\n", 1u64 << 48), "limit max_body"),
    ];
    let slow: Vec<_> =
        kinds.iter().cycle().take(300).map(|(text, cause)| (start(text.clone()), cause)).collect();
    served.publish(text(1, "Flood"));
    for (mut stream, cause) in slow {
        let mut answer = String::new();
        stream.read_to_string(&mut answer).expect("the service closes the connection");
        assert!(answer.contains(cause), "{answer}");
    }
    let deep = expect_text(
        400,
        served.request(Method::POST, "/aoi").bearer_auth(&served.token).body("[".repeat(200_000)),
    );
    assert!(deep.contains("recursion limit"), "{deep}");
}

#[test]
fn a_publish_between_two_pages_shifts_neither() {
    let served = Served::new();
    for (id, notification_type) in [(1, 3), (2, 300), (3, 3)] {
        served.publish(json!({ "id": id, "type": notification_type, "payload": { "text": "a" } }));
    }
    let ids = |page: &Value| {
        Vec::from_iter(
            page["messages"].as_array().unwrap().iter().map(|view| view["id"].as_u64().unwrap()),
        )
    };
    let first = served.get("messages?limit=2");
    served.publish(text(4, "a"));
    let second = served.get(&format!("messages?limit=2&before={}", first["next"]));
    assert_eq!((ids(&first), ids(&second), &second["next"]), (vec![3, 2], vec![1], &Value::Null));
}

#[test]
fn a_correction_keeps_its_district_unless_it_clears_it() {
    let served = Served::new();
    let payload = json!({ "text": "Flood" });
    for (body, kept) in [
        (json!({ "payload": payload }), true),
        (json!({ "payload": payload, "filters": [], "channel": null }), true),
        (json!({ "active": "2h", "filters": [] }), true),
        (json!({ "payload": payload, "filters": [] }), false),
        (json!({ "filters": [] }), false),
        (json!({ "clear": ["filters"] }), false),
    ] {
        served.publish(json!({ "id": 1, "filters": ["1=7"], "payload": payload }));
        let view = expect(200, served.api(Method::PUT, "messages/3/1").json(&body));
        assert_eq!(view["filters"] == json!(["1=7"]), kept, "{body}");
    }
    served.desk.write("a.txt", "Flood");
    served.run("send a.txt --id 2 --filter 1=7");
    assert!(served.run("send a.txt --id 2").ends_with("for 1=7\n"));
    assert!(!served.run("send a.txt --id 2 --clear filters").contains("for"));
    expect(422, served.api(Method::POST, "messages").json(&json!({ "id": 77 })));
}
