//! Each kind of file that people write, as their editors save it.

use super::*;

/// The same text in every form, each with its name. `values` are those whose letter case is free.
pub(crate) fn saved_forms(text: &str, values: &[&str]) -> Vec<(&'static str, Vec<u8>)> {
    let declared =
        |encoding| text.replace("encoding=\"UTF-8\"", &format!("encoding=\"{encoding}\""));
    let utf_16 = |unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{}", declared("UTF-16")).encode_utf16().flat_map(unit).collect()
    };
    assert!(values.iter().all(|value| text.contains(value)) && text.contains('í'), "{text}");
    vec![
        ("clean", text.into()),
        ("BOM", format!("\u{feff}{text}").into()),
        ("UTF-16LE", utf_16(u16::to_le_bytes)),
        ("UTF-16BE", utf_16(u16::to_be_bytes)),
        ("Latin-1", declared("ISO-8859-15").chars().map(|c| u8::try_from(c).unwrap()).collect()),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("blank lines", format!("\n \r\n{text}\n\n").into()),
        (
            "upper case",
            values
                .iter()
                .fold(text.to_owned(), |text, value| text.replace(value, &value.to_uppercase()))
                .into(),
        ),
    ]
}

/// `read` gets a path with an accent and a space, and must give the same for each form. That has `expected` in it.
#[track_caller]
fn reads_alike(
    name: &str,
    (text, values): (&str, &[&str]),
    expected: &str,
    read: impl Fn(&Desk, &str) -> String,
) {
    let path = format!("mis alertas/río.{name}");
    let result = |bytes| read(Desk::new().write(&path, bytes), &path.replace(' ', "~"));
    let mut results =
        saved_forms(text, values).into_iter().map(|(form, bytes)| (form, result(bytes)));
    let (_, clean) = results.next().unwrap();
    assert!(clean.contains(expected), "{clean}");
    results.for_each(|(form, result)| assert_eq!(result, clean, "{form}"));
}

fn example(path: &str) -> String {
    std::fs::read_to_string(repository(path)).unwrap()
}

/// The events of a capture, but for sizes and IDs: a CAP alert's bytes go on air as they are.
fn on_air(desk: &Desk, arguments: &str) -> String {
    let mut events = desk.round_trip(&format!("{arguments} --duration 3s"), "");
    for event in &mut events {
        (event["id"], event["payload"]["size"], event["payload"]["path"]) = Default::default();
    }
    Value::from(events).to_string()
}

fn inspected(desk: &Desk, path: &str) -> String {
    let mut report = desk.json(&format!("inspect {path}")).remove(0);
    report["departures"].take();
    report.to_string()
}

#[test]
fn a_message_file() {
    let text =
        "id = 7\naction = 'launch'\napart = 'none'\nactive = '10m'\ntext = '''río\nalto'''\n";
    reads_alike("toml", (text, &["launch", "none", "10m"]), "río\nalto", |desk, path| {
        on_air(desk, path) + &String::from_utf8(desk.read("out/3-7-1.txt")).unwrap()
    });
}

#[test]
fn a_generic_part() {
    let text = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<NotificationDescription MessageID='7'>\n\
                <NotificationPayloadRef>http://example.org/río</NotificationPayloadRef></NotificationDescription>";
    reads_alike("xml", (text, &[]), "example.org/río", on_air);
}

#[test]
fn a_cap_alert() {
    let text = example("examples/flood.cap").replace("the river", "el río");
    reads_alike("cap", (&text, &["Actual", "Alert", "Public", "Severe", "Met"]), "el río", on_air);
}

#[test]
fn a_configuration() {
    let text = "bitrate = '2 Mbit/s'\n[[channel]]\nname = 'río'\nflute = '239.255.0.1:4001'\nfec = 'raptor'\n\
                [[init]]\ntype = 3\ncompression = 'gzip'\n";
    reads_alike("toml", (text, &["raptor", "gzip", "Mbit/s"]), "channels: río", |desk, path| {
        desk.run(&format!("check {path}"))
    });
}

#[test]
fn an_init_container() {
    let desk = Desk::new();
    desk.write("c.toml", example("examples/serve.toml").replace("north", "'río'"));
    desk.run("send examples/alert.xml --config c.toml --output air.pcap");
    desk.run("extract air.pcap --out out");
    reads_alike(
        "xml",
        (&String::from_utf8(desk.read("out/init-3.xml")).unwrap(), &[]),
        "río",
        inspected,
    );
}

#[test]
fn a_session_description() {
    let text = example("testvectors/service.sdp")
        .replace("Quiz", "río")
        .replace('\r', "")
        .replace("FLUTE/UDP", "flute/udp");
    reads_alike("sdp", (&text, &["notif", "flute/udp", "application"]), "río", inspected);
}

#[test]
fn a_scenario() {
    // Two receivers are too few for its expectation of a mean.
    let text = format!("# río\n{}", example("examples/scenarios/late-join.toml"))
        .replace("\"mean_vs_ideal <= 1.15\", ", "");
    reads_alike("toml", (&text, &["raptor"]), "\"delivered\":2", |desk, path| {
        let mut outcome = desk.json(&format!("rig {path} --receivers 2 --size 4k")).remove(0);
        outcome.as_object_mut().unwrap().retain(|name, _| !name.contains("run_time"));
        outcome.to_string()
    });
}

#[test]
fn what_is_ambiguous_or_empty_is_refused_with_its_cause() {
    let (desk, send) = (Desk::new(), |name| format!("send {name} --output air.pcap"));
    let cyrillic = desk
        .write("m.toml", b"id = 1\ntext = '\xCD\xE0\xE2\xEE\xE4\xED\xE5\xED\xE8\xE5'")
        .fail(&send("m.toml"));
    assert_eq!(
        cyrillic.1,
        "error: m.toml: line 2: text: is neither UTF-8, UTF-16 nor Latin-1; save it as UTF-8"
    );
    for (name, content) in [("a.txt", ""), ("a.toml", "text = ''")] {
        assert_eq!(
            desk.write(name, content).fail(&send(name)).1,
            format!("error: {name}: payload: is empty")
        );
    }
}

#[test]
fn check_tells_messages_from_configurations() {
    let desk = Desk::new();
    let report = desk
        .run("check examples/serve.toml examples/flood.toml examples/flood.cap examples/alert.xml");
    let verdicts: Vec<_> = report
        .lines()
        .filter_map(|line| line.split_once("valid; ")?.1.split([' ', ':']).next())
        .collect();
    assert_eq!(verdicts, ["channels", "launch", "CAP", "launch"]);
    assert_eq!(
        desk.write("s.toml", "audience.receivers = 0").fail("check s.toml").1,
        "error: s.toml: audience.receivers: must be from 1 to 1,000,000"
    );
    let (status, error) = desk
        .write("m.toml", "text = 'a'\nfilters = ['region=west']")
        .fail("check m.toml --config examples/serve.toml");
    assert!(
        status == 1 && error.starts_with("error: m.toml: ") && error.contains("west"),
        "{error}"
    );
}

#[test]
fn options_take_what_people_type() {
    let events = Desk::new().round_trip(
        "examples/alert.xml --id 1 --type Emergency --fec raptor --repair 50%",
        "--type emergency",
    );
    assert_eq!(brief(&events), ["0 loaded 3/1", "0 active 3/1"]);
}
