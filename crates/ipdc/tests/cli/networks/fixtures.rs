//! Two hosts, each a network namespace of its own, and processes whose output can be waited for.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use crate::live::Running;
use crate::*;

const TIMEOUT: Duration = Duration::from_secs(30);

/// A process, with its standard output and its log in one stream.
pub(super) struct Process {
    running: Running,
    lines: mpsc::Receiver<String>,
    seen: Vec<String>,
}

impl Process {
    fn start(mut command: Command) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        command.stdin(Stdio::piped()).stdout(writer.try_clone().unwrap()).stderr(writer);
        let running = Running(command.spawn().unwrap());
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            BufReader::new(reader)
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });
        Self { running, lines, seen: Vec::new() }
    }

    /// Waits for the next line that holds `text`.
    #[track_caller]
    pub(super) fn expect(&mut self, text: &str) -> String {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            let wait = deadline.saturating_duration_since(Instant::now());
            let Ok(line) = self.lines.recv_timeout(wait) else {
                panic!("{text:?} has not come after {:#?}", self.seen);
            };
            self.seen.push(line.clone());
            if line.contains(text) {
                return line;
            }
        }
    }

    /// How many of the lines so far hold `text`.
    pub(super) fn count(&mut self, text: &str) -> usize {
        self.seen.extend(self.lines.try_iter());
        self.seen.iter().filter(|line| line.contains(text)).count()
    }

    pub(super) fn status(&mut self) -> Option<i32> {
        self.running.0.wait().unwrap().code()
    }

    /// How often it has gone to sleep, and how many clock ticks it has run for.
    pub(super) fn activity(&self) -> (u64, u64) {
        let read = |name| std::fs::read_to_string(format!("/proc/{}/{name}", self.running.0.id()));
        let (status, stat) = (read("status").unwrap(), read("stat").unwrap());
        let sleeps = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        let ticks = stat.split(' ').skip(13).take(2).map(|field| field.parse::<u64>().unwrap());
        (sleeps.unwrap().trim().parse().unwrap(), ticks.sum())
    }
}

/// A network namespace that lasts as long as this value.
pub(super) struct Host {
    pub(super) desk: Desk,
    keeper: Process,
}

impl Host {
    pub(super) fn new() -> Self {
        let desk = Desk::new();
        let mut keeper = Process::start(desk.program("unshare", "--net sh -c echo~made;exec~cat"));
        keeper.expect("made");
        let host = Self { desk, keeper };
        host.ip("link set lo up");
        host
    }

    fn command(&self, program: &str, line: &str) -> Command {
        let target = format!("--net --target {}", self.keeper.running.0.id());
        let mut command = self.desk.program("nsenter", &target);
        command.arg(program).args(line.split_whitespace());
        command
    }

    #[track_caller]
    pub(super) fn ip(&self, line: &str) {
        stdout(self.command("ip", line).output().unwrap());
    }

    /// Linux takes up to a second to call a link operational.
    fn await_carrier(&self, interface: &str) {
        let deadline = Instant::now() + TIMEOUT;
        let mut show = self.command("ip", &format!("link show dev {interface}"));
        while !stdout(show.output().unwrap()).contains("state UP") {
            assert!(Instant::now() < deadline, "{interface} has no carrier");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    pub(super) fn start(&self, program: &str, line: &str) -> Process {
        Process::start(self.command(program, line))
    }

    pub(super) fn ipdc(&self, line: &str) -> Process {
        self.start(env!("CARGO_BIN_EXE_ipdc"), line)
    }

    /// Starts the service with `options`, and returns it with the options that publish through it.
    pub(super) fn serve(&self, options: &str) -> (Process, String) {
        let mut service = self.ipdc(&format!("serve {options}"));
        let token = service.expect("token  ").split_whitespace().nth(1).unwrap().to_owned();
        service.expect("console");
        (service, format!("--server http://127.0.0.1:8080 --token {token}"))
    }
}

/// A headend whose interface `tx` is wired to a handset's `rx`, which has no address.
pub(super) struct Pair {
    pub(super) headend: Host,
    pub(super) handset: Host,
    ipv6: bool,
}

impl Pair {
    pub(super) fn new(ipv6: bool) -> Self {
        let pair = Self { headend: Host::new(), handset: Host::new(), ipv6 };
        // A new namespace inherits this from the machine.
        let no_filter = "for each in /proc/sys/net/ipv4/conf/*/rp_filter; do echo 0 >$each; done";
        stdout(pair.handset.command("sh", "-c").arg(no_filter).output().unwrap());
        pair.headend.desk.write("alert.bin", noise(3000));
        pair.connect();
        pair
    }

    pub(super) fn connect(&self) {
        let peer = self.handset.keeper.running.0.id();
        self.headend.ip(&format!("link add name tx type veth peer name rx netns {peer}"));
        self.headend.ip("link set dev tx addrgenmode none");
        self.handset.ip("link set dev rx addrgenmode none");
        self.add_address(1);
        self.headend.ip("link set dev tx up");
        self.handset.ip("link set dev rx up");
        self.headend.await_carrier("tx");
        self.handset.await_carrier("rx");
    }

    pub(super) fn address(&self, number: u8) -> String {
        if self.ipv6 { format!("2001:db8::{number}") } else { format!("192.0.2.{number}") }
    }

    pub(super) fn add_address(&self, number: u8) {
        let flags = if self.ipv6 { "nodad" } else { "" };
        self.headend.ip(&format!("address replace {} dev tx {flags}", self.address(number)));
    }

    pub(super) fn send(&self, options: &str) -> Process {
        let version = if self.ipv6 { "--ipv6" } else { "" };
        self.headend.ipdc(&format!("send alert.bin --interface tx {version} {options}"))
    }

    pub(super) fn receive(&self, options: &str) -> Process {
        let version = if self.ipv6 { "--ipv6" } else { "" };
        self.handset.ipdc(&format!("receive --interface rx {version} {options}"))
    }
}
