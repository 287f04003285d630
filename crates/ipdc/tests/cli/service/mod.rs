//! `ipdc serve`, as operators and handsets meet it.

mod always_on;
mod api;
mod approvals;
mod cap;
mod clocks;
mod cluster;
mod console;
mod dry_runs;
mod durability;
mod handset;
mod interaction;
mod manual;
mod monitor;
mod push;
mod reach;
mod release;
mod signed;
mod transport_stream;

use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::json;

use super::live::{Running, free_port};
use super::*;

/// With `IPDC_TEST_POSTGRES` set to a server's URL, these tests run on databases of that server.
fn new_database() -> Option<String> {
    std::env::var("IPDC_TEST_POSTGRES").ok().map(|server| create_database(&server))
}

fn create_database(server: &str) -> String {
    let name = format!("ipdc_{:x}", fastrand::u64(..));
    sql(&format!("{server}/postgres"), &format!("CREATE DATABASE {name}"));
    format!("{server}/{name}")
}

#[track_caller]
fn sql(database: &str, statement: &str) -> String {
    stdout(Command::new("psql").args([database, "-XAtqc", statement]).output().unwrap())
        .trim()
        .to_owned()
}

/// A service with ports of its own, whose first channel is `pdn`.
struct Served {
    desk: Desk,
    process: Running,
    http: Client,
    url: String,
    token: String,
    bootstrap: String,
}

impl Served {
    fn new() -> Self {
        Self::with("", "")
    }

    /// `server` goes on in the table `[server]`, and `channel` in that of `pdn`.
    fn with(server: &str, channel: &str) -> Self {
        Self::on(Desk { database: new_database(), ..Desk::new() }, "", server, channel)
    }

    /// `shell` runs before the service, in its process.
    fn on(desk: Desk, shell: &str, server: &str, channel: &str) -> Self {
        let (bootstrap, port) = (format!("224.0.23.14:{}", free_port()), free_port());
        // A sliced stream carries at most 2 Mbit/s.
        let bitrate = if channel.contains("[link]") { "256k" } else { "20M" };
        desk.write(
            "serve.toml",
            format!(
                "bitrate = '{bitrate}'\nbootstrap.address = '{bootstrap}'\n[server]\nlisten = '127.0.0.1:{port}'\n{server}\n\
                 [[channel]]\nname = 'pdn'\nflute = '239.255.72.1:{}'\n{channel}",
                free_port()
            ),
        );
        let (process, token, url) = Self::spawn(&desk, shell);
        Self {
            desk,
            process,
            http: http_client(),
            url,
            token: token.unwrap_or_default(),
            bootstrap,
        }
    }

    fn spawn(desk: &Desk, shell: &str) -> (Running, Option<String>, String) {
        let mut command = desk.program("sh", "-c");
        command
            .arg(format!("{shell}\nexec \"$0\" serve --config serve.toml --log-json 2>>serve.log"))
            .arg(env!("CARGO_BIN_EXE_ipdc"));
        let (mut process, mut token) = (Running::start(command), None);
        for line in process.lines() {
            match line.unwrap().split_whitespace().collect::<Vec<_>>()[..] {
                ["token", secret, ..] => token = Some(secret.to_owned()),
                ["console", url] => return (process, token, url.trim_end_matches('/').to_owned()),
                _ => {}
            }
        }
        panic!("{}", String::from_utf8_lossy(&desk.read("serve.log")))
    }

    /// Starts it again after `kill -9`.
    fn crash(&mut self) {
        self.process.0.kill().unwrap();
        self.process.0.wait().unwrap();
        let (process, token, _) = Self::spawn(&self.desk, "");
        assert_eq!(token, None);
        self.process = process;
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.url))
    }

    fn api(&self, method: Method, path: &str) -> RequestBuilder {
        self.request(method, &format!("/v1/{path}")).bearer_auth(&self.token)
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        expect(200, self.api(Method::GET, path))
    }

    #[track_caller]
    fn publish(&self, message: Value) -> Value {
        expect(201, self.api(Method::POST, "messages").json(&message))
    }

    #[track_caller]
    fn metric(&self, name: &str) -> Option<u64> {
        let (all, start) =
            (expect_text(200, self.request(Method::GET, "/metrics")), format!("ipdc_{name} "));
        all.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok())
    }

    #[track_caller]
    fn await_metric(&self, name: &str, value: u64) {
        let is_reached = || self.metric(name) == Some(value);
        assert!(eventually(is_reached), "{name} is {:?}, not {value}", self.metric(name));
    }

    /// Makes a token, and returns it.
    fn token(&self, name: &str, scopes: &str) -> String {
        self.desk
            .run(&format!("token create {name} --scope {scopes} --config serve.toml"))
            .trim()
            .to_owned()
    }

    /// Runs a subcommand against it.
    fn command(&self, line: &str) -> Command {
        let mut command = self.desk.command(&format!("{line} --server {}", self.url));
        command.env("IPDC_TOKEN", &self.token);
        command
    }

    #[track_caller]
    fn run(&self, line: &str) -> String {
        stdout(self.command(line).output().unwrap())
    }

    fn receiver(&self, options: &str) -> Handset {
        Handset::start(&self.desk, &format!("--bootstrap {} {options}", self.bootstrap))
    }
}

/// `ipdc receive`, which ends by itself so that a test that waits in vain fails.
struct Handset {
    process: Running,
    lines: std::io::Lines<std::io::BufReader<std::process::ChildStdout>>,
}

impl Handset {
    fn start(desk: &Desk, options: &str) -> Self {
        let mut process =
            Running::start(desk.command(&format!("receive --json --duration 4m {options}")));
        Self { lines: process.lines(), process }
    }

    /// Each event as `active 3/1 v1`.
    fn next(&mut self) -> Option<String> {
        let event: Value = serde_json::from_str(&self.lines.next()?.unwrap()).unwrap();
        Some(format!(
            "{} {}/{} v{}",
            event["event"].as_str().unwrap(),
            event["type"],
            event["id"],
            event["version"]
        ))
    }

    #[track_caller]
    fn expect(&mut self, events: &[&str]) {
        assert_eq!(events.iter().map_while(|_| self.next()).collect::<Vec<_>>(), events);
    }

    #[track_caller]
    fn expect_no_more(mut self) {
        self.process.signal("INT");
        assert_eq!(self.next(), None);
    }
}

/// Whether something that another process is doing comes true within a minute.
fn eventually(mut is_true: impl FnMut() -> bool) -> bool {
    let pause = std::time::Duration::from_millis(20);
    (0..3000).inspect(|&round| std::thread::sleep(pause * round.min(1))).any(|_| is_true())
}

fn http_client() -> Client {
    Client::builder().no_proxy().tls_certs_only([]).pool_max_idle_per_host(0).build().unwrap()
}

fn text(id: u16, text: &str) -> Value {
    json!({ "id": id, "payload": { "text": text } })
}

/// An alert for a circle, or the Update or Cancel of the one called `named`.
fn alert(identifier: &str, message_type: &str, named: &str) -> String {
    let sent = "2026-01-01T06:00:00+00:00";
    format!(
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>{identifier}</identifier><sender>s</sender>\
         <sent>{sent}</sent><status>Actual</status><msgType>{message_type}</msgType><references>s,{named},{sent}</references>\
         <info><language>de</language><severity>Severe</severity><headline>Hochwasser {identifier}</headline>\
         <instruction>Höher gehen</instruction><area><areaDesc>Oberland</areaDesc><circle>46,7 5</circle></area></info></alert>"
    )
}

/// Sends a request, and returns the body of its answer.
#[track_caller]
fn expect_text(status: u16, request: RequestBuilder) -> String {
    let response = request.send().unwrap();
    let (got, body) = (
        response.status().as_u16(),
        String::from_utf8_lossy(&response.bytes().unwrap()).into_owned(),
    );
    assert_eq!(got, status, "{body}");
    body
}

#[track_caller]
fn expect(status: u16, request: RequestBuilder) -> Value {
    serde_json::from_str(&expect_text(status, request)).unwrap()
}

/// Every value of an attribute in a document.
fn values<'a>(xml: &'a str, name: &str) -> Vec<&'a str> {
    xml.split(&format!(" {name}=\"")).skip(1).map(|rest| rest.split('"').next().unwrap()).collect()
}
