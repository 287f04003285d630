//! The `ipdc` command, run as its users run it.

mod captures;
mod encodings;
mod files;
mod limits;
mod live;
mod mistakes;
mod networks;
mod peers;
mod release;
mod service;
mod signed;
mod smartcard;
mod transport_stream;
mod unrecovered;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

include!("../../../../testvectors/hex.rs");

const START: &str = "2027-01-01T00:00:00Z";

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// A folder to work in, which also holds the sender's state.
struct Desk {
    folder: tempfile::TempDir,
    /// The store of the commands that are run here, if it is on PostgreSQL.
    database: Option<String>,
}

impl Desk {
    fn new() -> Self {
        let desk = Self { folder: tempfile::tempdir().unwrap(), database: None };
        std::os::unix::fs::symlink(repository("examples"), desk.path("examples")).unwrap();
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// `line` is split at spaces; `~` stands for a space within an argument.
    fn program(&self, program: &str, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(line.split_whitespace().map(|word| word.replace('~', " ")));
        command.current_dir(&self.folder).env("XDG_STATE_HOME", self.path("state"));
        command
            .env_remove("IPDC_DATABASE")
            .envs(self.database.iter().map(|url| ("IPDC_DATABASE", url)));
        command
    }

    fn command(&self, line: &str) -> Command {
        self.program(env!("CARGO_BIN_EXE_ipdc"), line)
    }

    #[track_caller]
    fn run(&self, line: &str) -> String {
        stdout(self.command(line).output().unwrap())
    }

    #[track_caller]
    fn json(&self, line: &str) -> Vec<Value> {
        self.run(&format!("{line} --json"))
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// The status and the last line of the log.
    fn fail(&self, line: &str) -> (i32, String) {
        let output = self.command(line).output().unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        (
            output.status.code().unwrap(),
            log.lines().find(|line| line.starts_with("error")).unwrap_or_default().to_owned(),
        )
    }

    /// Sends to a capture, and receives from it.
    #[track_caller]
    fn round_trip(&self, send: &str, receive: &str) -> Vec<Value> {
        self.run(&format!("send {send} --output air.pcap --start-at {START}"));
        self.json(&format!("receive --input air.pcap --out out {receive}"))
    }
}

#[track_caller]
fn stdout(output: Output) -> String {
    assert!(
        output.status.success(),
        "{:?}: {}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// Each event as its second, its name and its object.
fn brief(events: &[Value]) -> Vec<String> {
    let second = |event: &Value| event["time"].as_str().unwrap()[17..19].parse::<u8>().unwrap();
    events
        .iter()
        .map(|each| {
            format!(
                "{} {} {}/{}",
                second(each),
                each["event"].as_str().unwrap(),
                each["type"],
                each["id"]
            )
        })
        .collect()
}

fn noise(length: usize) -> Vec<u8> {
    let mut data = vec![0; length];
    fastrand::Rng::with_seed(length as u64).fill(&mut data);
    data
}

/// The files of a folder in the repository whose names end in `suffix`. There must be some.
fn files_in(folder: &str, suffix: &str) -> Vec<PathBuf> {
    let all = std::fs::read_dir(repository(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut found: Vec<_> = all.filter(|path| path.to_string_lossy().ends_with(suffix)).collect();
    found.sort();
    assert!(!found.is_empty(), "{folder}");
    found
}

/// Runs a module of Python tests from a folder beside this one.
fn python(folder: &str, module: &str) {
    let mut command = Command::new("python3");
    command
        .args(["-B", "-m", "unittest", module])
        .current_dir(repository("crates/ipdc/tests").join(folder));
    let output = command.env("IPDC", env!("CARGO_BIN_EXE_ipdc")).output().unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !log.contains("Ran 0 tests"), "{log}");
}
