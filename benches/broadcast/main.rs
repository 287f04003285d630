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
    rows: Vec<[String; 4]>,
}

impl Suite {
    /// The seconds of each run of each piece of work, in turns, so that other load on the machine hits all alike.
    /// Each does its work once, and returns the part of its time that counts. `None` if the command line has filtered it out.
    fn sample<const N: usize>(
        &mut self,
        name: &str,
        mut all: [&mut dyn FnMut() -> Duration; N],
    ) -> Option<Vec<[f64; N]>> {
        let (mut samples, mut group) = (Vec::new(), self.criterion.benchmark_group("broadcast"));
        group.sampling_mode(SamplingMode::Flat).bench_function(name, |bencher| {
            bencher.iter_custom(|iterations| {
                let rounds =
                    Vec::from_iter((0..iterations).map(|_| all.each_mut().map(|run| run())));
                samples.extend(rounds.iter().map(|round| round.map(|time| time.as_secs_f64())));
                rounds.iter().flatten().sum()
            });
        });
        group.finish();
        // The first are its warm-up.
        Some(samples.split_off(samples.len() / 5)).filter(|rest| !rest.is_empty())
    }

    /// The median seconds of some work.
    fn time(&mut self, name: &str, mut run: impl FnMut() -> Duration) -> Option<f64> {
        Some(quartiles(self.sample(name, [&mut run])?.iter().map(|&[time]| time))[1])
    }

    /// A row for `amount` of `unit` done by us and by a peer, with the median of the pairs' ratios and their quartiles.
    fn compare(
        &mut self,
        work: &str,
        (amount, unit): (f64, &str),
        mut ours: impl FnMut() -> Duration,
        (peer, mut theirs): (&str, impl FnMut() -> Duration),
    ) {
        let Some(pairs) = self.sample(work, [&mut ours, &mut theirs]) else { return };
        let speed =
            |side: usize| rate(amount / quartiles(pairs.iter().map(|pair| pair[side]))[1], unit);
        let [low, median, high] = quartiles(pairs.iter().map(|[ours, theirs]| theirs / ours));
        self.rows.push([
            work.to_owned(),
            speed(0),
            format!("{peer}: {}", speed(1)),
            format!("{median:.2} ({low:.2} to {high:.2})"),
        ]);
    }

    fn note(&mut self, work: &str, ours: String, other: &str) {
        self.rows.push([work.to_owned(), ours, other.to_owned(), String::new()]);
    }
}

const SAMPLES: usize = 30;

fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[values.len() * quarter / 4])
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
        .measurement_time(Duration::from_millis(1000));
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
    println!("\n| work | ipdc | beside | ratio (quartiles) |\n|---|---|---|---|");
    suite.rows.iter().for_each(|row| println!("| {} |", row.join(" | ")));
}
