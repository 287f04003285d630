//! Runs the command on an input, and on ten times as much. GNU time measures its memory.

#[expect(dead_code, reason = "each benchmark uses a part")]
mod support;

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

/// What grows, the smaller size, how to write the input, and the commands. The last is the one measured.
struct Case(&'static str, usize, fn(&Path, usize), &'static [&'static str]);

const SEND: &str = "send in --output air.pcap --bitrate 100M --state state.json";
const SEND_RTP: &str =
    "send in --output air.pcap --bitrate 100M --state state.json --transport rtp";
const SEND_FEC: &str = "send in --output air.pcap --bitrate 100M --state state.json --fec raptor";
const RECEIVE: &str = "receive --input air.pcap --service urn:x-ipdc:service:rtp";

fn repeated(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

fn messages(input: &Path, count: usize) {
    fs::create_dir(input).unwrap();
    (0..count).for_each(|n| {
        fs::write(input.join(format!("{n}.txt")), format!("Flood {n} ").repeat(100)).unwrap()
    });
}

fn noise(input: &Path, length: usize) {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    fs::write(input, bytes).unwrap();
}

fn fdt(input: &Path, count: usize) {
    let files = repeated(count, |n| {
        format!("<File TOI='{}' Content-Location='f{n}' Content-Length='9'/>", n + 1)
    });
    fs::write(input, format!("<FDT-Instance Expires='4100000000'>{files}</FDT-Instance>")).unwrap();
}

fn alert(input: &Path, count: usize) {
    let areas = repeated(count, |n| format!("<area><areaDesc>District {n}</areaDesc></area>"));
    let sample = include_str!("../examples/flood.cap");
    fs::write(input, sample.replacen("</info>", &format!("{areas}</info>"), 1)).unwrap();
}

fn sdp(input: &Path, count: usize) {
    let streams = repeated(count, |n| {
        format!("m=application {} RTP/AVP 100\na=rtpmap:100 NOTIF/90000\n", 1 + n % 60_000)
    });
    fs::write(input, format!("v=0\nc=IN IP4 233.252.0.1\n{streams}")).unwrap();
}

fn init(input: &Path, count: usize) {
    let items = repeated(count, |n| format!("r{n} = {n}\n"));
    fs::write(
        input,
        format!(
            "[[init]]\ntype = 3\n[[init.filter]]\nid = 1\nname = 'r'\n[init.filter.items]\n{items}"
        ),
    )
    .unwrap();
}

const CASES: [Case; 14] = [
    Case("`send`: messages", 4000, messages, &[SEND]),
    Case("`receive`: messages", 4000, messages, &[SEND, RECEIVE]),
    Case("`receive`: messages on RTP", 4000, messages, &[SEND_RTP, RECEIVE]),
    Case("`inspect`: messages", 4000, messages, &[SEND, "inspect air.pcap"]),
    Case("`extract`: messages", 4000, messages, &[SEND, "extract air.pcap --out out"]),
    Case("`send`: bytes of one payload", 6_000_000, noise, &[SEND]),
    Case("`send`: the same with Raptor", 6_000_000, noise, &[SEND_FEC]),
    Case("`receive`: bytes of one payload", 3_000_000, noise, &[SEND, RECEIVE]),
    Case("`receive`: the same with Raptor", 3_000_000, noise, &[SEND_FEC, RECEIVE]),
    Case("`receive`: the same on RTP", 700_000, noise, &[SEND_RTP, RECEIVE]),
    Case("`inspect`: files of an FDT", 20_000, fdt, &["inspect in"]),
    Case("`check`: areas of a CAP alert", 10_000, alert, &["check in"]),
    Case("`inspect`: streams of an SDP file", 20_000, sdp, &["inspect in"]),
    Case("`check`: names in an init container", 6000, init, &["check --config in"]),
];

/// The least seconds and KiB of three runs.
fn measure(ipdc: &Path, Case(_, _, write, commands): &Case, size: usize) -> (f64, f64) {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("in"), size);
    let run = |line: &&str| {
        fs::remove_file(folder.path().join("state.json")).ok();
        fs::remove_dir_all(folder.path().join("out")).ok();
        let mut command = Command::new("time");
        command
            .args(["-f", "%M"])
            .arg(ipdc)
            .args(line.split(' '))
            .current_dir(&folder)
            .stdout(Stdio::null());
        let start = std::time::Instant::now();
        let output = command.output().expect("GNU time is installed");
        let (seconds, log) =
            (start.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stderr));
        assert!(output.status.success() && !log.contains("limit"), "{line}: {log}");
        (seconds, log.lines().last().unwrap().parse().unwrap())
    };
    let (measured, earlier) = commands.split_last().unwrap();
    earlier.iter().for_each(|line| _ = run(line));
    [measured; 3].map(run).into_iter().reduce(|a, b| (a.0.min(b.0), f64::min(a.1, b.1))).unwrap()
}

fn main() {
    let ipdc = support::binary();
    println!(
        "| What grows | From | Time | Ten times as much | Memory | Ten times as much |\n|---|---|---|---|---|---|"
    );
    for case @ Case(name, size, ..) in &CASES {
        let ((time, memory), (longer, more)) =
            (measure(&ipdc, case, *size), measure(&ipdc, case, 10 * size));
        let (size, milliseconds, mebibytes) =
            (support::three_figures(*size as f64), 1000.0 * time, memory / 1024.0);
        println!(
            "| {name} | {size} | {milliseconds:.0} ms | {:.1} × | {mebibytes:.0} MiB | {:.1} × |",
            longer / time,
            more / memory
        );
    }
}
