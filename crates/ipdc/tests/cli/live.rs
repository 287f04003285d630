//! Real sockets, on loopback.

use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use super::*;

/// A process that is ended with its test.
pub(crate) struct Running(pub(crate) Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

impl Running {
    pub(crate) fn start(mut command: Command) -> Self {
        Self(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap())
    }

    pub(crate) fn lines(&mut self) -> Lines<BufReader<ChildStdout>> {
        BufReader::new(self.0.stdout.take().unwrap()).lines()
    }

    pub(crate) fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.0.id())])
                .status()
                .unwrap()
                .success()
        );
    }
}

/// Below the range that the kernel hands out, so that no other test's socket can take it meanwhile.
pub(crate) fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || {
        15_000
            + ((std::process::id() % 30 * 500 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 15_000)
                as u16
    };
    let is_free = |&port: &u16| std::net::TcpListener::bind(("127.0.0.1", port)).is_ok();
    std::iter::repeat_with(next).find(is_free).unwrap()
}

#[test]
fn the_demo_shows_a_whole_lifecycle() {
    let printed = Desk::new().run("demo");
    let events: Vec<_> = printed
        .lines()
        .filter_map(|line| line.split_once("Z  ")?.1.split(' ').next())
        .filter(|name| *name != "joined")
        .collect();
    assert_eq!(events, ["discovered", "loaded", "waiting", "active", "cancelled", "removed"]);
}

/// Each sender in turn reaches a receiver that stays on. The ports are this test's own.
fn senders_come_and_go(options: &str) {
    let (desk, bootstrap) = (Desk::new(), format!("--bootstrap {options}:{}", free_port()));
    desk.write(
        "c.toml",
        format!("[[channel]]\nname = 'a'\nflute = '239.255.71.1:{}'", free_port()),
    );
    let mut receiver =
        Running::start(desk.command(&format!("receive --json --duration 60s {bootstrap}")));
    let mut events = receiver
        .lines()
        .map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap()["event"].clone());
    for (text, options, expected) in [
        ("one", "", &["loaded", "active"][..]),
        ("two", "", &["loaded", "active"]),
        ("three", "--id 7", &["loaded", "active"]),
        ("four", "--id 7", &["updated"]),
        ("four", "--id 7 --action cancel", &["cancelled"]),
    ] {
        let _sender =
            Running::start(desk.write("a.txt", text).command(&format!(
                "send a.txt --config c.toml --duration 60s {bootstrap} {options}"
            )));
        assert_eq!(events.by_ref().take(expected.len()).collect::<Vec<_>>(), expected);
    }
    receiver.signal("INT");
    assert_eq!((events.next(), receiver.0.wait().unwrap().code()), (None, Some(0)));
}

#[test]
fn send_reaches_receive_again_and_again() {
    senders_come_and_go("224.0.23.14");
}

#[test]
#[ignore = "needs a route for IPv6 multicast on loopback, which .ci/run adds in its namespace"]
fn send_reaches_receive_over_ipv6() {
    senders_come_and_go("[ff05::12d]");
}

#[test]
fn the_rigs_thresholds_set_its_status() {
    let desk = Desk::new();
    let outcomes = desk.json(
        "rig --receivers 5 --loss 20% --fec raptorq,none --expect delivery>=1 --report r.html",
    );
    assert_eq!(
        outcomes
            .iter()
            .map(|each| (each["fec"].as_str().unwrap(), each["delivered"].as_u64().unwrap()))
            .collect::<Vec<_>>(),
        [("raptorq", 5), ("none", 5)]
    );
    assert!(desk.read("r.html").starts_with(b"<!DOCTYPE html>"));
    assert_eq!(
        desk.fail("rig --receivers 5 --expect p99<1ms"),
        (1, "error: missed: p99<1ms".into())
    );
}
