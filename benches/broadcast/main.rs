//! The broadcast path beside the `flute` crate and other baselines. It prints one table.
//!
//! Every piece of work is first run once with its result checked, and then timed.

mod extract;
mod fdt;
mod mpe_fec;
mod notifications;
mod objects;
mod sockets;
#[path = "../support.rs"]
mod support;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};
use ipdc_flute::Timestamp;

const SOURCE: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const GROUP: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(239, 255, 0, 1)), 4001);
const NOW: Timestamp = Timestamp::from_unix_seconds(1_790_000_000);

/// Times work through criterion, and keeps the table.
struct Suite {
    criterion: Criterion,
    rows: Vec<[String; 5]>,
}

impl Suite {
    /// The fastest of criterion's samples, in seconds: other load can only add to a time.
    /// `run` does the work once, and returns the part of its time that counts.
    /// `None` if the command line has filtered it out.
    fn time(&mut self, name: &str, mut run: impl FnMut() -> Duration) -> Option<f64> {
        let (mut samples, mut group) = (Vec::new(), self.criterion.benchmark_group("broadcast"));
        group.sampling_mode(SamplingMode::Flat).bench_function(name, |bencher| {
            bencher.iter_custom(|iterations| {
                let total: Duration = (0..iterations).map(|_| run()).sum();
                samples.push(total.as_secs_f64() / iterations as f64);
                total
            });
        });
        group.finish();
        // The earlier ones are its warm-up.
        samples.into_iter().rev().take(SAMPLES).reduce(f64::min)
    }

    /// A row for `amount` of `unit` done in each of two times, which must be `target` apart.
    fn compare(
        &mut self,
        work: &str,
        (amount, unit): (f64, &str),
        ours: Option<f64>,
        (peer, theirs): (&str, Option<f64>),
        target: Option<f64>,
    ) {
        let Some((ours, theirs)) = ours.zip(theirs) else { return };
        let ratio = theirs / ours;
        let verdict =
            target.map_or(String::new(), |target| verdict(&format!("{target}x"), ratio >= target));
        let theirs = format!("{peer}: {}", rate(amount / theirs, unit));
        self.rows.push([
            work.to_owned(),
            rate(amount / ours, unit),
            theirs,
            format!("{ratio:.2}x"),
            verdict,
        ]);
    }

    fn note(&mut self, work: &str, ours: String, other: &str, verdict: String) {
        self.rows.push([work.to_owned(), ours, other.to_owned(), String::new(), verdict]);
    }
}

const SAMPLES: usize = 30;

fn verdict(target: &str, is_met: bool) -> String {
    format!("{target}: {}", if is_met { "met" } else { "MISSED" })
}

fn rate(value: f64, unit: &str) -> String {
    format!("{} {unit}/s", support::three_figures(value))
}

/// How long `work` takes, without dropping what it returns.
fn timed<T>(work: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    let elapsed = start.elapsed();
    drop(result);
    elapsed
}

fn noise(length: usize, seed: u64) -> Vec<u8> {
    let mut data = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut data);
    data
}

fn main() {
    let criterion = Criterion::default()
        .sample_size(SAMPLES)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_millis(1500));
    let suite = &mut Suite {
        criterion: criterion.nresamples(1001).configure_from_args(),
        rows: Vec::new(),
    };
    objects::run(suite);
    fdt::run(suite);
    notifications::run(suite);
    mpe_fec::run(suite);
    sockets::run(suite);
    if std::env::args().skip(1).all(|argument| argument.starts_with("--") || argument == "extract")
    {
        extract::run(suite);
    }
    println!("\n| work | ipdc | beside | ratio | target |\n|---|---|---|---|---|");
    suite.rows.iter().for_each(|row| println!("| {} |", row.join(" | ")));
}
