//! `ipdc monitor` on real sockets. The times by which it judges have their tests on virtual time.

use super::*;

struct Monitor {
    process: Running,
    lines: std::io::Lines<std::io::BufReader<std::process::ChildStdout>>,
}

impl Monitor {
    fn start(served: &Served, options: &str) -> Self {
        let mut process =
            Running::start(served.command(&format!("monitor --json --duration 4m {options}")));
        Self { lines: process.lines(), process }
    }

    /// Each event as `heard 3/1 v1` or `fault missing 3/1`.
    fn next(&mut self) -> String {
        let event: Value = serde_json::from_str(&self.lines.next().unwrap().unwrap()).unwrap();
        let word = |name: &str| event[name].as_str().unwrap_or_default().to_owned();
        match &*word("event") {
            "heard" => format!("heard {}/{} v{}", event["type"], event["id"], event["version"]),
            name => format!("{name} {} {}", word("kind"), word("message")).trim_end().to_owned(),
        }
    }

    fn status_when_stopped(mut self) -> Option<i32> {
        self.process.signal("INT");
        self.process.0.wait().unwrap().code()
    }
}

fn await_monitors(served: &Served, count: usize) {
    let is_listening = |monitor: &&Value| monitor["channels"] != json!([]);
    assert!(eventually(|| served.get("monitors")["monitors"]
        .as_array()
        .unwrap()
        .iter()
        .filter(is_listening)
        .count()
        == count));
}

#[test]
fn every_kind_of_change_is_heard_timed_and_reported() {
    let rtp = format!(
        "[[channel]]\nname = 'tv'\nservice = 'tv'\nrtp.address = '239.255.72.2:{}'\n\
                       [[provider]]\nid = 1\nname = 'p'\nesg = '239.255.72.3:{}'\n[[service]]\nid = 'tv'\nname = 'tv'\nprovider = 1",
        free_port() & !1,
        free_port()
    );
    let served = Served::with("", &rtp);
    let options = format!("--bootstrap {} --grace 1m", served.bootstrap);
    let (mut north, south) = (
        Monitor::start(&served, &format!("{options} --name north --service tv")),
        Monitor::start(&served, &options),
    );
    await_monitors(&served, 2);

    served.publish(text(1, "Flood"));
    assert_eq!(north.next(), "heard 3/1 v1");
    assert!(eventually(|| served.get("monitors")["emergencies"]["3/1"]
        == json!({ "version": 1, "heard": 2, "of": 2 })));
    let heard_by = served.get("messages/3/1/reach")["versions"][0]["heard_by"].take();
    assert!(
        heard_by
            .as_array()
            .unwrap()
            .iter()
            .any(|each| each["monitor"] == "north" && each["seconds"].is_f64()),
        "{heard_by}"
    );

    let smartcard = json!({ "type": 2, "id": 1, "payload": { "base64": "AAEC" } });
    for (change, heard) in [
        (json!({ "id": 1, "active": "2h" }), "3/1 v2"),
        (json!({ "id": 1, "action": "cancel", "active": "1h" }), "3/1 v3"),
        (text(1, "Worse"), "3/1 v4"),
        (json!({ "id": 1, "action": "cancel" }), "3/1 v5"),
        (json!({ "id": 1, "action": "remove" }), "3/1 v6"),
        (json!({ "id": 2, "drill": true, "payload": { "text": "Drill" } }), "3/2 v1"),
        (
            json!({ "type": 300, "id": 1, "action": "fetch", "payload": { "text": "Quiz" } }),
            "300/1 v1",
        ),
        (json!({ "type": 1, "id": 1, "payload": { "text": "<DeliveryList/>" } }), "1/1 v1"),
        (smartcard, "2/1 v1"),
        (json!({ "id": 3, "channel": "tv", "payload": { "text": "Quake" } }), "3/3 v1"),
    ] {
        served.publish(change);
        assert_eq!(north.next(), format!("heard {heard}"));
    }
    assert!(eventually(|| served.get("monitors")["emergencies"]["3/3"]
        == json!({ "version": 1, "heard": 1, "of": 1 })));
    assert_eq!([north.status_when_stopped(), south.status_when_stopped()], [Some(0); 2]);
    assert_eq!(served.get("monitors")["monitors"], json!([]));
}

#[test]
fn one_that_hears_nothing_raises_silence_and_what_is_missing() {
    let served = Served::new();
    served.publish(text(1, "Flood"));
    let (deaf, port) = (format!("--bootstrap 224.0.23.14:{}", free_port()), free_port());
    let mut monitor =
        Monitor::start(&served, &format!("{deaf} --grace 1s --metrics 127.0.0.1:{port}"));
    let mut faults = [monitor.next(), monitor.next()];
    faults.sort();
    assert_eq!(faults, ["fault missing 3/1", "fault silence"]);
    assert!(eventually(|| served.get("monitors")["monitors"][0]["faults"]
        .as_array()
        .is_some_and(|all| all.len() == 2)));
    assert_eq!(
        served.get("monitors")["emergencies"]["3/1"],
        json!({ "version": 1, "heard": 0, "of": 1 })
    );
    let metrics = expect_text(200, served.http.get(format!("http://127.0.0.1:{port}/metrics")));
    assert!(metrics.contains("ipdc_monitor_faults{kind=\"missing\"} 1\n"), "{metrics}");
    assert_eq!(monitor.status_when_stopped(), Some(1));

    for (options, cause) in [
        ("--duration 100ms", "not all was heard"),
        ("--provider 7", "provider"),
        ("--token wrong", "401"),
    ] {
        let output = served.command(&format!("monitor {deaf} {options}")).output().unwrap();
        assert!(
            output.status.code() == Some(1)
                && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
}

#[test]
fn a_message_of_another_sender_is_foreign() {
    let served = Served::new();
    let mut monitor =
        Monitor::start(&served, &format!("--bootstrap {} --grace 1m", served.bootstrap));
    served.desk.write("false.txt", "Tsunami");
    let _sender = Running::start(
        served.desk.command("send false.txt --id 9 --config serve.toml --duration 4m"),
    );
    assert_eq!(monitor.next(), "fault foreign 3/9");
    assert_eq!(monitor.status_when_stopped(), Some(1));
}

#[test]
#[ignore = "needs promtool"]
fn the_alert_rules_pass_their_tests_and_name_only_metrics_that_are_exported() {
    let folder = repository("packaging/prometheus");
    for line in ["check rules alerts.yml", "test rules alerts_test.yml"] {
        stdout(
            Command::new("promtool").args(line.split(' ')).current_dir(&folder).output().unwrap(),
        );
    }
    let served = super::signed::signing(
        "",
        &format!("[[feed]]\nname = 'f'\nurl = 'http://127.0.0.1:{}/'", free_port()),
    );
    let port = free_port();
    let _monitor = Monitor::start(
        &served,
        &format!("--bootstrap {} --metrics 127.0.0.1:{port}", served.bootstrap),
    );
    await_monitors(&served, 1);
    let exported = expect_text(200, served.request(Method::GET, "/metrics"))
        + &expect_text(200, served.http.get(format!("http://127.0.0.1:{port}/metrics")));
    let rules = std::fs::read_to_string(folder.join("alerts.yml")).unwrap();
    for name in rules
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("ipdc_"))
    {
        assert!(exported.lines().any(|line| line.split([' ', '{']).next() == Some(name)), "{name}");
    }
    assert!(exported.contains("time_to_active_seconds_bucket{le=\"8.0\"}"));
}
