//! What a longer slicing period saves of the battery, and costs in time.

use std::time::Duration;

use ipdc_wire::units::format_duration;

use super::plots::{self, Line};
use crate::Outcome;

fn protection(outcome: &Outcome) -> &'static str {
    match (outcome.slicing.is_some_and(|each| each.mpe_fec), outcome.fec) {
        (false, "none") => "no FEC",
        (true, "none") => "MPE-FEC",
        (false, _) => "Raptor",
        (true, _) => "MPE-FEC and Raptor",
    }
}

fn period(outcome: &Outcome) -> String {
    format_duration(Duration::from_secs_f64(
        outcome.slicing.map_or(0.0, |each| each.period_seconds),
    ))
    .to_string()
}

pub(super) fn rows(outcomes: &[Outcome]) -> Vec<Vec<String>> {
    let mut rows = vec![
        ["protection", "period", "radio on", "delivery", "mean", "p99"].map(str::to_owned).to_vec(),
    ];
    for outcome in outcomes {
        let time =
            |seconds: Option<f64>| seconds.map_or("-".to_owned(), |each| format!("{each:.3} s"));
        rows.push(vec![
            protection(outcome).to_owned(),
            period(outcome),
            format!("{:.1}%", 100.0 * outcome.slicing.map_or(1.0, |each| each.radio_on)),
            format!("{:.2}%", (1e4 * outcome.delivery_ratio).floor() / 100.0),
            time(outcome.time_to_active.map(|each| each.mean)),
            time(outcome.time_to_active.map(|each| each.p99)),
        ]);
    }
    rows
}

pub(super) fn plot(outcomes: &[Outcome]) -> String {
    let point =
        |outcome: &Outcome| Some((100.0 * outcome.slicing?.radio_on, outcome.time_to_active?.mean));
    let runs = Vec::from_iter(outcomes.chunk_by(|a, b| protection(a) == protection(b)));
    let line = |run: &&[Outcome]| -> Line {
        (protection(&run[0]).to_owned(), run.iter().filter_map(point).collect())
    };
    // The lines lie close together, so only the first has its periods written beside it.
    let labels = runs[0].iter().filter_map(|outcome| Some((period(outcome), point(outcome)?)));
    let axes = ["% of the time that the radio is on", "mean seconds until active"];
    plots::plot_with_marks(runs.iter().map(line).collect(), axes, &Vec::from_iter(labels))
}
