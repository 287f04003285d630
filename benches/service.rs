//! `ipdc serve` under load. The clients share the machine's cores with it.

#[expect(dead_code, reason = "each benchmark uses a part")]
mod support;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use support::three_figures;

const CLIENTS: usize = 32;
const STORED: usize = 10_000;

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

struct Service {
    _process: Process,
    _folder: tempfile::TempDir,
    address: String,
    token: String,
}

impl Service {
    /// The store is on the disk of the build folder, since `/tmp` may be memory.
    fn start(config: &str) -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let limits =
            "[server]\nlisten = '127.0.0.1:0'\ntoken_rate = 1000000\naddress_rate = 1000000";
        std::fs::write(folder.path().join("c.toml"), format!("{config}\n{limits}")).unwrap();
        let mut command = Command::new(support::binary());
        command
            .args(["serve", "--config", "c.toml"])
            .current_dir(&folder)
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut process = Process(command.spawn().unwrap());
        let mut words = BufReader::new(process.0.stdout.take().unwrap())
            .lines()
            .map(|line| line.unwrap().split_whitespace().nth(1).unwrap().to_owned());
        let (token, url) = (words.next().unwrap(), words.next().unwrap());
        Self {
            _process: process,
            _folder: folder,
            address: url["http://".len()..].trim_end_matches('/').to_owned(),
            token,
        }
    }

    fn connect(&self) -> Connection {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_nodelay(true).unwrap();
        Connection { stream: BufReader::new(stream), token: self.token.clone() }
    }

    /// Makes `count` requests from all clients at once, and prints their rate and latency.
    fn load(&self, name: &str, count: usize, request: impl Fn(&mut Connection, usize) + Sync) {
        let start = Instant::now();
        let client = |first: usize| {
            let mut connection = self.connect();
            (first..count)
                .step_by(CLIENTS)
                .map(|n| timed(|| request(&mut connection, n)))
                .collect::<Vec<_>>()
        };
        let times = std::thread::scope(|scope| {
            let threads: Vec<_> =
                (0..CLIENTS).map(|first| scope.spawn(move || client(first))).collect();
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        });
        println!(
            "{name}: {}/s, {}",
            three_figures(count as f64 / start.elapsed().as_secs_f64()),
            percentiles(times)
        );
    }
}

/// HTTP by hand, so that the clients leave the cores to the service.
struct Connection {
    stream: BufReader<TcpStream>,
    token: String,
}

impl Connection {
    fn post(&mut self, path: &str, body: &str) -> String {
        let request = format!(
            "POST {path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\nContent-Length: {}\r\n\r\n{body}",
            self.token,
            body.len()
        );
        self.stream.get_mut().write_all(request.as_bytes()).unwrap();
        let head: Vec<String> = (&mut self.stream)
            .lines()
            .map(Result::unwrap)
            .take_while(|line| !line.is_empty())
            .collect();
        assert!(head[0].starts_with("HTTP/1.1 20"), "{head:?}");
        let length = head
            .iter()
            .find_map(|line| line.strip_prefix("Content-Length: "))
            .map_or(0, |length| length.parse().unwrap());
        let mut answer = String::new();
        (&mut self.stream).take(length).read_to_string(&mut answer).unwrap();
        answer
    }

    fn publish(&mut self, notification_type: u16) {
        self.post(
            "/v1/messages",
            &format!(
                r#"{{"type": {notification_type}, "payload": {{"text": "{}"}}}}"#,
                "a".repeat(1024)
            ),
        );
    }
}

fn timed(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

fn percentiles(mut times: Vec<Duration>) -> String {
    times.sort();
    format!("median {:.1?}, p99 {:.1?}", times[times.len() / 2], times[times.len() * 99 / 100])
}

fn attribute(xml: &str, name: &str) -> String {
    xml.split(&format!(" {name}=\"")).nth(1).unwrap().split('"').next().unwrap().to_owned()
}

fn publishes_and_polls() {
    const POLLS: usize = 100_000;
    let service = Service::start("");
    service.load("durable publishes of 1 KiB", STORED, |connection, _| connection.publish(300));

    // Each poll is another handset's, as the interval demands, and finds five new messages.
    let registration = "<RegistrationRequest DeliveryMode='Poll'><DeviceAddress Type='URI'>a:b</DeviceAddress></RegistrationRequest>";
    let ids: Vec<_> = (0..POLLS).map(|_| std::sync::OnceLock::new()).collect();
    service.load("registrations", POLLS, |connection, n| {
        ids[n].set(attribute(&connection.post("/ia/pdn", registration), "RegistrationID")).unwrap()
    });
    let mut connection = service.connect();
    let since = attribute(&connection.post("/ia/pdn", "Type=2"), "EndTime");
    (0..5).for_each(|_| connection.publish(300));
    service.load("polls", POLLS, |connection, n| {
        let list = connection.post(
            "/ia/pdn",
            &format!("Type=2&StartTime={since}&RegistrationID={}", ids[n].get().unwrap()),
        );
        assert_eq!(list.matches("MessageID").count(), 5);
    });
}

fn api_to_active(bitrate: &str) {
    let service = Service::start(&format!("bitrate = '{bitrate}'"));
    let mut receiver = Process(
        Command::new(support::binary())
            .args(["receive", "-q", "--duration", "5m"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let mut active = BufReader::new(receiver.0.stdout.take().unwrap())
        .lines()
        .filter(|line| line.as_ref().unwrap().contains(" active "));
    let mut connection = service.connect();
    let mut alert = |_| {
        std::thread::sleep(Duration::from_millis(fastrand::u64(20..60)));
        timed(|| {
            connection.publish(3);
            active.next().unwrap().unwrap();
        })
    };
    // The first includes the receiver's discovery.
    alert(0);
    println!(
        "API call to active at {bitrate}bit/s: {}",
        percentiles((0..300).map(alert).collect())
    );
}

fn main() {
    publishes_and_polls();
    ["256k", "2M", "10M"].into_iter().for_each(api_to_active);
}
