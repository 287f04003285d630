//! What the last release printed, stored and received still works.
//!
//! The tests named `released_*` run that release's own `ipdc`, which `.ci/release` builds.

mod fields;
mod mended;
mod receiver;
mod stored;

use std::collections::BTreeMap;

use super::*;

pub(crate) fn fixture(name: &str) -> PathBuf {
    repository("testvectors/release-0.1.0").join(name)
}

impl Desk {
    /// A desk with the release's fixtures in `release/`. They must only be read there.
    pub(crate) fn with_fixtures() -> Self {
        let desk = Self::new();
        std::os::unix::fs::symlink(fixture(""), desk.path("release")).unwrap();
        desk
    }

    /// Copies a fixture that is going to be written to.
    pub(crate) fn copy_fixture(&self, name: &str) -> &Self {
        self.write(name, std::fs::read(fixture(name)).unwrap())
    }

    /// Like [`Self::command`], but runs the released `ipdc`.
    pub(crate) fn released(&self, line: &str) -> Command {
        let path = std::env::var("IPDC_RELEASED").expect("IPDC_RELEASED names the released ipdc");
        self.program(&path, line)
    }
}

#[track_caller]
pub(crate) fn json_lines(mut command: Command) -> Vec<Value> {
    let printed = stdout(command.output().unwrap());
    printed.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub(crate) fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

/// One capture, `air.pcap`, of several runs of today's `send` that build on each other.
struct Air {
    desk: Desk,
    capture: Vec<u8>,
}

impl Air {
    /// The minute in which it all happens, and in which the fixtures were written.
    const MINUTE: &str = "2080-01-01T00:00";

    fn new() -> Self {
        Self { desk: Desk::with_fixtures(), capture: Vec::new() }
    }

    /// Adds a run that starts at `second`, after the last has ended. Returns what it printed.
    #[track_caller]
    fn send(&mut self, second: u8, arguments: &str) -> String {
        const PCAP_HEADER: usize = 24;
        let printed = self.desk.run(&format!(
            "send {arguments} --state sent.json --output run.pcap --start-at {}:{second:02}Z",
            Self::MINUTE
        ));
        let skipped = if self.capture.is_empty() { 0 } else { PCAP_HEADER };
        self.capture.extend(&self.desk.read("run.pcap")[skipped..]);
        self.desk.write("air.pcap", &self.capture);
        printed
    }

    /// Replays the capture with the released `receive`.
    #[track_caller]
    fn on_released_receiver(&self, options: &str) -> Screen {
        Screen::watch(&self.desk, self.desk.released(&Self::receive(options)))
    }

    /// Replays the capture with today's `receive`.
    #[track_caller]
    fn on_todays_receiver(&self, options: &str) -> Screen {
        Screen::watch(&self.desk, self.desk.command(&Self::receive(options)))
    }

    fn receive(options: &str) -> String {
        format!("receive --input air.pcap --out out --json {options}")
    }
}

/// What a handset's user sees, however the messages travelled.
#[derive(Default)]
struct Screen {
    /// Each change with its second, as `0 sounds 3/1: Flood`. The others are `restores` (without a
    /// sound), `changes`, `ends` and `refuses`. A CAP alert is given by its headline.
    changes: Vec<String>,
    /// The last content of each message, by `TYPE/ID`.
    held: BTreeMap<String, Content>,
}

#[derive(Default)]
struct Content {
    text: String,
    payload: Vec<u8>,
    /// Those that have arrived.
    media: Vec<Vec<u8>>,
    is_showing: bool,
}

impl Screen {
    #[track_caller]
    fn watch(desk: &Desk, receive: Command) -> Self {
        let mut screen = Self::default();
        for event in json_lines(receive) {
            screen.follow(desk, &event);
        }
        screen
    }

    fn follow(&mut self, desk: &Desk, event: &Value) {
        let key = format!("{}/{}", event["type"], event["id"]);
        let content = self.held.entry(key.clone()).or_default();
        let earlier = content.payload.clone();
        let name = event["event"].as_str().unwrap();
        if matches!(name, "loaded" | "updated" | "restored") {
            content.load(desk, event);
        }

        let text = &content.text;
        let (is_showing, change) = match name {
            "active" => (true, format!("sounds {key}: {text}")),
            "restored" if event["state"] == "active" => (true, format!("restores {key}: {text}")),
            "updated" if content.is_showing && content.payload != earlier => {
                (true, format!("changes {key}: {text}"))
            }
            "cancelled" | "removed" if content.is_showing => (false, format!("ends {key}")),
            "discarded" => (content.is_showing, format!("refuses {key}: {}", event["reason"])),
            _ => return,
        };
        content.is_showing = is_showing;
        let time: ipdc_net::Timestamp = event["time"].as_str().unwrap().parse().unwrap();
        let start = format!("{}:00Z", Air::MINUTE).parse().unwrap();
        self.changes.push(format!("{} {change}", time.since(start).as_secs()));
    }
}

impl Content {
    fn load(&mut self, desk: &Desk, event: &Value) {
        let saved = |part: &Value| Some(desk.read(part["path"].as_str()?));
        self.payload = saved(&event["payload"]).unwrap_or_default();
        self.media = event["media"].as_array().into_iter().flatten().filter_map(saved).collect();
        self.text = match event["payload"]["headline"].as_str() {
            Some(headline) => headline.to_owned(),
            None => String::from_utf8_lossy(&self.payload).into_owned(),
        };
    }
}

/// A CAP `Update` or `Cancel` of the fixtures' alert, sent at `second`.
fn follow_up(kind: &str, second: u8, headline: &str) -> String {
    let reference = "quakes@example.org,quake-1,2080-01-01T00:00:00+00:00";
    std::fs::read_to_string(fixture("messages/quake.cap"))
        .unwrap()
        .replace("quake-1", &format!("quake-{kind}"))
        .replace("00:00:00+00:00</sent>", &format!("00:00:{second:02}+00:00</sent>"))
        .replace(">Alert<", &format!(">{kind}<"))
        .replace("</scope>", &format!("</scope><references>{reference}</references>"))
        .replace("Example: strong shaking", headline)
}
