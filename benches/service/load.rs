//! A server, and clients to load it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::support::{self, three_figures};

const CLIENTS: usize = 32;

pub(crate) struct Process(pub(crate) Child);

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// A server under load, which ends with this.
pub(crate) struct Service {
    processes: Vec<Process>,
    _folder: tempfile::TempDir,
    pub(crate) address: String,
    token: String,
}

impl Service {
    /// The store is on the disk of the build folder, since `/tmp` may be memory, unless
    /// `IPDC_DATABASE` names an empty PostgreSQL database.
    pub(crate) fn start(config: &str) -> Self {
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
            processes: vec![process],
            _folder: folder,
            address: url["http://".len()..].trim_end_matches('/').to_owned(),
            token,
        }
    }

    /// Another's server, which the processes make up.
    pub(crate) fn other(processes: Vec<Process>, folder: tempfile::TempDir, address: &str) -> Self {
        Self { processes, _folder: folder, address: address.to_owned(), token: String::new() }
    }

    pub(crate) fn memory_kib(&self) -> u64 {
        support::memory_kib(self.processes[0].0.id(), "VmRSS").unwrap()
    }

    pub(crate) fn connect(&self) -> Connection {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_nodelay(true).unwrap();
        Connection { stream: BufReader::new(stream), token: self.token.clone() }
    }

    /// Makes `count` requests from all clients at once, and prints their rate and latency.
    pub(crate) fn load(
        &self,
        name: &str,
        count: usize,
        request: impl Fn(&mut Connection, usize) + Sync,
    ) {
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
pub(crate) struct Connection {
    stream: BufReader<TcpStream>,
    token: String,
}

impl Connection {
    pub(crate) fn post(&mut self, path: &str, body: &str) -> String {
        let request = format!(
            "POST {path} HTTP/1.1\r\nHost: a\r\nContent-Type: multipart/related; boundary=b; type=\"application/xml\"\r\nAuthorization: Bearer {}\r\nContent-Length: {}\r\n\r\n{body}",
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

    pub(crate) fn publish(&mut self, notification_type: u16) {
        self.post(
            "/v1/messages",
            &format!(
                r#"{{"type": {notification_type}, "payload": {{"text": "{}"}}}}"#,
                "a".repeat(1024)
            ),
        );
    }
}

pub(crate) fn timed(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

pub(crate) fn percentiles(mut times: Vec<Duration>) -> String {
    times.sort();
    format!("median {:.1?}, p99 {:.1?}", times[times.len() / 2], times[times.len() * 99 / 100])
}
