//! What the benchmarks share.

use std::path::PathBuf;
use std::process::Command;

/// Builds the `ipdc` command for release, and returns its path.
pub(crate) fn binary() -> PathBuf {
    assert!(
        Command::new(env!("CARGO"))
            .args(["build", "--quiet", "--release", "-p", "ipdc"])
            .status()
            .unwrap()
            .success()
    );
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("ipdc")
}

/// A line of a process's `/proc` status, such as `VmRSS`, in KiB. `None` once it has ended.
pub(crate) fn memory_kib(process: u32, name: &str) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().nth(1)?.parse().ok()
}

/// Rounded to three figures, with its thousands set apart.
pub(crate) fn three_figures(value: f64) -> String {
    let scale = 10f64.powi(value.log10() as i32 - 2).max(1.0);
    let digits = format!("{:.0}", (value / scale).round() * scale);
    digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect::<Vec<_>>().join(",")
}
