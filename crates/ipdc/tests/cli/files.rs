//! What `send` makes of files and options.

use serde_json::json;

use super::*;

#[test]
fn a_folder_sends_its_messages_and_not_their_parts_again() {
    let desk = Desk::new();
    desk.write("río alerts/a.toml", "id = 1\npayload = 'a body.txt'\nmedia = ['map.png']")
        .write("río alerts/a body.txt", "a")
        .write("río alerts/map.png", "m");
    let generic = r#"<NotificationDescription MessageID="2" Version="9" NotificationType="3"><NotificationPayloadRef>b.json</NotificationPayloadRef></NotificationDescription>"#;
    desk.write("río alerts/b.xml", generic)
        .write("río alerts/b.json", "{}")
        .write("río alerts/c", "<c/>")
        .write("río alerts/.hidden", "h");
    let events = desk.round_trip("río~alerts", "");
    let types: Vec<_> =
        events.iter().filter_map(|event| event["payload"]["content_type"].as_str()).collect();
    assert_eq!(
        (types, &events[2]["version"]),
        (vec!["text/plain", "application/json", "text/xml"], &json!(9))
    );
}

#[test]
fn a_generic_part_cannot_put_files_from_outside_its_folder_on_air() {
    let desk = Desk::new();
    let generic = "<NotificationDescription><NotificationPayloadRef>../secret</NotificationPayloadRef></NotificationDescription>";
    let events = desk.write("secret", "s").write("in/m.xml", generic).round_trip("in/m.xml", "");
    assert_eq!(events[0]["payload"], json!({ "uri": "../secret" }));
}

#[test]
fn versions_are_kept_from_run_to_run() {
    let desk = Desk::new();
    let version = |text: &str, options: &str| {
        desk.write("a.txt", text).round_trip(&format!("a.txt --id 7 {options}"), "")[0]["version"]
            .clone()
    };
    assert_eq!(
        [version("one", ""), version("one", ""), version("two", ""), version("two", "--active 5s")],
        [1, 1, 2, 3]
    );
    assert!(
        desk.run("send --id 7 --action cancel --output air.pcap").contains("cancel 3/7 version 4")
    );

    let ids = [(); 2].map(|()| desk.round_trip("a.txt", "")[0]["id"].clone());
    assert_ne!(ids[0], ids[1]);
}

#[test]
fn the_first_format_of_the_state_is_read_and_a_damaged_one_set_aside() {
    let desk = Desk::new();
    let stored = r#"{"format":1,"types":{"3":{"next_id":9,"messages":{"7":{"version":255,"digest":1,"until":"2026-01-01T00:00:00.000Z"}}}}}"#;
    assert_eq!(
        desk.write("s.json", stored).round_trip("examples/alert.xml --id 7 --state s.json", "")[0]
            ["version"],
        0
    );
    assert_eq!(
        desk.write("s.json", "{").round_trip("examples/alert.xml --id 7 --state s.json", "")[0]["version"],
        1
    );
    assert_eq!(desk.read("s.json.damaged"), b"{");
    assert_eq!(
        desk.write("s.json", r#"{"format":2}"#).fail("send --id 7 --state s.json --output x"),
        (1, "error: s.json: format 2 is from a later release".into())
    );
}

#[test]
fn an_error_names_the_file_the_field_and_the_cause() {
    let desk = Desk::new();
    for (name, content, options, error) in [
        (
            "m.toml",
            "text = 'a'\n\nactive = 10",
            "",
            r#"m.toml: line 3: active: duration: "10" is not a number with a unit, like 10s or 5m"#,
        ),
        (
            "m.toml",
            "type = 70000",
            "",
            "m.toml: line 1: type: invalid value: integer `70000`, expected u16",
        ),
        ("m.toml", "payload = 'gone'", "", "m.toml: gone: No such file or directory (os error 2)"),
        (
            "m.xml",
            "\n<NotificationDescription Version='256'/>",
            "",
            r#"m.xml: line 2: Version: "256" is not a number from 0 to 255"#,
        ),
        ("big", "123456", "--limit object_size=5", "big: file: exceeds the limit object_size = 5"),
    ] {
        assert_eq!(
            desk.write(name, content).fail(&format!("send {name} --output air.pcap {options}")),
            (1, format!("error: {error}"))
        );
    }
    assert!(
        desk.write("c.toml", "bitrat = 1")
            .fail("send big --config c.toml")
            .1
            .starts_with("error: c.toml: line 1: bitrat: unknown field")
    );
    assert!(!desk.path("air.pcap").exists());
}

#[test]
fn wrong_usage_has_status_2() {
    let desk = Desk::new();
    desk.write("a", "a");
    for line in [
        "send",
        "send a --bitrate fast",
        "send a --action cancel",
        "send a --output a",
        "receive --filter 1",
        "extract a",
        "frobnicate",
    ] {
        assert_eq!(desk.fail(line).0, 2, "{line}");
    }
}

#[test]
fn a_payload_cannot_steer_the_terminal() {
    let desk = Desk::new();
    desk.write("a.txt", "a\x1b[2J\u{9b}b").round_trip("a.txt", "");
    for line in ["receive --input air.pcap", "inspect air.pcap", "inspect air.pcap --json"] {
        let printed = desk.run(line);
        assert!(printed.contains("[2J") && !printed.contains(['\x1b', '\u{9b}']), "{printed}");
    }
}

#[test]
fn a_later_run_builds_on_what_an_earlier_one_sent() {
    let desk = Desk::new();
    desk.round_trip(
        "examples/alert.xml --id 5 --action fetch --filter 1=7 --active 12h --state s",
        "",
    );
    assert_eq!(desk.round_trip("--id 5 --action launch --state s", "--filter 1=8").len(), 0);
    assert!(desk.json("receive --input air.pcap")[0]["payload"]["size"].is_number());
    let cancel = desk.run(&format!(
        "send --id 5 --action cancel --state s --output air.pcap --start-at {START}"
    ));
    assert!(cancel.contains("on air until 2027-01-01T12:00:00Z"), "{cancel}");
}

#[test]
fn with_a_state_file_a_restart_sounds_nothing_twice_and_a_damaged_one_is_set_aside() {
    let desk = Desk::new();
    let first = desk.round_trip("examples/alert.xml --id 1", "--state held");
    assert_eq!(brief(&first), ["0 loaded 3/1", "0 active 3/1"]);
    let again = desk.json("receive --input air.pcap --state held");
    assert_eq!(
        (brief(&again), &again[0]["state"]),
        (vec!["0 restored 3/1".to_owned()], &Value::from("active"))
    );

    let damaged = &desk.read("held")[..40];
    let output = desk
        .write("held", damaged)
        .command("receive --input air.pcap --state held")
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("held: snapshot: is damaged"));
    assert!(stdout(output).contains("active"));
    assert_eq!(desk.read("held.damaged"), damaged);
}

#[test]
fn a_cancel_goes_to_the_channel_of_its_launch() {
    let desk = Desk::new();
    let send = |options| {
        desk.run(&format!(
            "send --id 5 --config c.toml --state s --output air.pcap --start-at {START} {options}"
        ))
    };
    desk.write("c.toml", "channel = [{ name = 'a', flute = '239.255.0.1:4001' }, { name = 'b', flute = '239.255.0.2:4002', provider = 1 }]\nprovider = [{ id = 1, name = 'p', esg = '239.255.0.3:4003' }]");
    send("examples/alert.xml --channel b");
    // The digest is stored, so a later release must work out the same.
    let state: Value = serde_json::from_slice(&desk.read("s")).unwrap();
    assert_eq!(state["types"]["3"]["messages"]["5"]["digest"], 13_953_655_035_788_141_940_u64);
    send("--action cancel");
    let report = desk.json("inspect air.pcap").remove(0);
    let groups = report["sessions"].as_array().unwrap().iter().map(|each| &each["destination"]);
    assert_eq!(Vec::from_iter(groups), ["224.0.23.14:9214", "239.255.0.2:4002"]);
}

#[test]
fn a_slip_of_place_or_kind_is_named_and_leaves_nothing_behind() {
    let desk = Desk::new();
    for (line, cause) in [
        ("token revoke a", "ipdc.db: there is no such store"),
        (
            "token list --database postgres://127.0.0.1:9/a?sslmod=verify-full",
            "\"sslmod\" is not one of sslmode",
        ),
        ("send examples/headend.toml", "is a configuration"),
        ("send examples/alert.xml --token a", "--token needs --server"),
        ("send examples/alert.xml --channel PDN", "none of the channels: pdn"),
        ("list --server 127.0.0.1:8080", "not a URL such as"),
    ] {
        let (_, error) = desk.fail(line);
        assert!(error.contains(cause), "{line}: {error}");
    }
    desk.run("send examples/alert.xml --id 1 --output air.pcap");
    assert!(!desk.path("ipdc.db").exists() && !desk.path("state/ipdc/sent.json").exists());
}
