//! Random operators against random handsets, on virtual time.
//!
//! The oracle knows nothing of versions or packets. A handset that has heard two clean rounds since
//! the last change shows exactly what the operator last said, and has sounded each launch at most once.
//!
//! `IPDC_SEEDS=0..100000 cargo test --release -p ipdc-headend --test simulation` runs other seeds,
//! and `IPDC_TRACE=1` with `-- --nocapture` prints each one's story.

mod forger;
mod handset;
mod keys;
mod operator;
mod oracle;
mod station;
mod world;

use std::ops::Range;
use std::sync::LazyLock;
use std::time::Duration;

use world::World;

const QUICK_SEEDS: Range<u64> = 0..150;

/// True time since the start of a history.
type Time = Duration;

/// An error describes a fault of the product.
type Outcome = Result<(), String>;

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Prints a line of the story if that was asked for.
fn trace(now: Time, line: std::fmt::Arguments<'_>) {
    static IS_ON: LazyLock<bool> = LazyLock::new(|| std::env::var_os("IPDC_TRACE").is_some());
    if *IS_ON {
        println!("{:12.3}  {line}", now.as_secs_f64());
    }
}

fn pick<T: Copy>(rng: &mut fastrand::Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// How far a clock is off, in seconds: from a few to decades.
fn clock_error(rng: &mut fastrand::Rng) -> i64 {
    const YEAR: i64 = 365 * 86_400;
    pick(rng, &[5, 45, 300, 7200, 3 * 86_400, YEAR, 26 * YEAR]) * pick(rng, &[1, -1])
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("IPDC_SEEDS") else { return QUICK_SEEDS };
    let (first, end) = text.split_once("..").expect("IPDC_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn handsets_show_what_the_operator_last_said() {
    simulate(false);
}

#[test]
fn trusting_handsets_do_so_whatever_a_forger_has_sent() {
    simulate(true);
}

fn simulate(is_signed: bool) {
    let (mut faults, mut checks) = (Vec::new(), [0; 2]);
    for seed in seeds() {
        let mut world = World::new(seed, is_signed);
        if let Err(fault) = world.run() {
            faults.push(format!("seed {seed}: {fault}"));
        }
        checks = [checks[0] + world.checks[0], checks[1] + world.checks[1]];
    }
    let [hidden, shown] = checks;
    println!("seeds {:?}: {shown} checks of what must show, {hidden} of what must not", seeds());
    let first = faults[..faults.len().min(30)].join("\n");
    assert!(faults.is_empty(), "{} histories have a fault:\n{first}", faults.len());
    assert!(shown >= seeds().count() && hidden > 0, "the oracle has hardly been asked");
}

/// Each of these histories has once shown a fault that the quick seeds do not.
#[test]
fn rare_histories_stay_mended() {
    const SEEDS: [u64; 27] = [
        3157, 5675, 14858, 16101, 16144, 19385, 20700, 21479, 25032, 30675, 38748, 41700, 42650,
        45831, 46082, 50040, 55060, 58594, 61436, 66674, 66923, 67636, 69601, 71599, 80113, 84548,
        96329,
    ];
    for seed in SEEDS {
        assert_eq!(World::new(seed, false).run(), Ok(()), "seed {seed}");
    }
}

#[test]
fn rare_histories_with_a_forger_stay_mended() {
    for seed in [
        157, 186, 276, 292, 474, 513, 888, 1025, 2309, 2737, 4529, 4963, 5339, 10721, 15114, 21018,
        21163,
    ] {
        assert_eq!(World::new(seed, true).run(), Ok(()), "seed {seed}");
    }
}
