//! Each JSON field that the release printed is still printed, with its type.

use std::collections::BTreeSet;

use super::*;

/// Each is run with `--json`, in this order.
const COMMANDS: [&str; 17] = [
    "receive --input release/air.pcap --out out",
    "receive --input release/air.pcap --state receiver.state",
    "receive --input release/air.pcap --limit message_parts=1",
    "receive --input captures/scheduled.pcap",
    "receive --input captures/rtp-trigger.pcap --list-services",
    "extract release/air.pcap --out objects",
    "inspect release/air.pcap",
    "inspect captures/aggregate-ipv6.pcap",
    "inspect captures/rtp-trigger.pcap",
    "inspect cut.pcap",
    "inspect polled.pcap",
    "inspect broken.mime",
    "inspect packet --as flute-packet",
    "inspect push --as push-pdu",
    "inspect fragment.xml",
    "inspect init.xml.gz",
    "rig --receivers 2 --duration 3s --expect faults=0",
];

const VECTORS: [&str; 9] = [
    "aggregate.mime",
    "c11-message.xml",
    "esg-access.hex",
    "fdt-aggregate.xml",
    "init.xml",
    "rtcp-report.hex",
    "rtp-all-extensions.hex",
    "service.sdp",
    "table-c1.hex",
];

/// Programs match on the values of these, so the values count too.
const ENUMERATED: [&str; 7] = ["action", "kind", "level", "method", "protocol", "reason", "state"];

/// A service that can be polled, and a departure from the standard.
const POLLED: &str = "bootstrap.clause_media_type = true
provider = [{ id = 1, name = 'Example', esg = '239.255.0.3:4003' }]
service = [{ id = 'urn:example:news', name = 'News' }]
[[channel]]
name = 'news'
service = 'urn:example:news'
flute = '239.255.0.6:4006'
poll_url = 'http://127.0.0.1/ia/news'";

fn desk_with_inputs() -> Desk {
    let desk = Desk::with_fixtures();
    std::os::unix::fs::symlink(repository("captures"), desk.path("captures")).unwrap();
    desk.copy_fixture("receiver.state");
    for name in VECTORS {
        desk.write(name, vector(name));
    }
    let capture = desk.read("release/air.pcap");
    desk.write("cut.pcap", &capture[..capture.len() - 9]);
    let mut reader = ipdc_net::CaptureReader::new(&capture[..]).unwrap();
    let mut packet = Vec::new();
    reader.read(|_, datagram| packet.extend(datagram.payload)).unwrap();
    desk.write("packet", packet);
    let aggregate = String::from_utf8(vector("aggregate.mime")).unwrap();
    desk.write("broken.mime", aggregate.replace("</NotificationDescription>", ""));
    desk.write("polled.toml", POLLED);
    desk.run("send release/messages/drill.toml --config polled.toml --output polled.pcap");
    let headers = b"application/vnd.dvb.notif-generic+xml\0X-Note\0a\0";
    let head = [1, 6, headers.len() as u8];
    desk.write("push", [&head[..], headers, &vector("c11-message.xml")].concat());
    desk.write("fragment.xml", "<Service serviceID='a'><ServiceName>News</ServiceName></Service>");
    desk.write("init.xml.gz", ipdc_wire::Compression::Gzip.compress(&vector("init.xml")));
    desk
}

/// Every field that one `ipdc` prints, as `receive.loaded.payload.size integer`.
fn printed_fields(ipdc: fn(&Desk, &str) -> Command) -> BTreeSet<String> {
    let desk = desk_with_inputs();
    let mut fields = BTreeSet::new();
    let vectors = VECTORS.map(|name| format!("inspect {name}"));
    for line in COMMANDS.into_iter().chain(vectors.iter().map(String::as_str)) {
        let command = line.split(' ').next().unwrap();
        for object in json_lines(ipdc(&desk, &format!("{line} --json"))) {
            match object["event"].as_str().or(object["kind"].as_str()) {
                Some(name) => collect(&format!("{command}.{name}"), &object, &mut fields),
                None => collect(command, &object, &mut fields),
            }
        }
    }
    let log = ipdc(&desk, "receive --input cut.pcap --log-json").output().unwrap().stderr;
    for line in String::from_utf8(log).unwrap().lines() {
        collect("log", &serde_json::from_str(line).unwrap(), &mut fields);
    }
    fields
}

fn collect(path: &str, value: &Value, fields: &mut BTreeSet<String>) {
    match value {
        Value::Null => {}
        Value::Object(object) => {
            for (name, value) in object {
                collect(&format!("{path}.{name}"), value, fields);
            }
        }
        Value::Array(items) => {
            fields.insert(format!("{path} array"));
            for item in items {
                collect(&format!("{path}[]"), item, fields);
            }
        }
        Value::String(word) if is_enumerated(path) && !word.contains(' ') => {
            fields.insert(format!("{path} {value}"));
        }
        _ => {
            fields.insert(format!("{path} {}", type_of(value)));
        }
    }
}

fn is_enumerated(path: &str) -> bool {
    ENUMERATED.contains(&path.rsplit('.').next().unwrap())
}

fn recorded_fields() -> BTreeSet<String> {
    std::fs::read_to_string(fixture("fields.txt")).unwrap().lines().map(str::to_owned).collect()
}

#[test]
fn every_json_field_of_the_release_is_printed_with_its_type() {
    let (recorded, printed) = (recorded_fields(), printed_fields(Desk::command));
    let lost: Vec<_> = recorded.difference(&printed).collect();
    assert!(lost.is_empty(), "no longer printed: {lost:#?}");
}

#[test]
#[ignore = "needs the released ipdc: run .ci/release binary"]
fn released_fields_are_the_recorded_ones() {
    let printed = printed_fields(Desk::released);
    if std::env::var_os("IPDC_BLESS").is_some() {
        let lines: Vec<_> = printed.iter().map(|field| format!("{field}\n")).collect();
        std::fs::write(fixture("fields.txt"), lines.concat()).unwrap();
    }
    let recorded = recorded_fields();
    let different: Vec<_> = recorded.symmetric_difference(&printed).collect();
    assert!(different.is_empty(), "run this test with IPDC_BLESS=1: {different:#?}");
}
