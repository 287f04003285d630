use std::fmt;
use std::str::FromStr;

use ipdc_wire::{FormatError, units};

use crate::Outcome;

/// How a figure is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Unit {
    Share,
    Time,
    Bytes,
    Factor,
    Count,
}

/// A figure of an [`Outcome`], under the name that expectations use and the label that reports do.
#[derive(Debug)]
pub(crate) struct Metric {
    name: &'static str,
    pub(crate) label: &'static str,
    unit: Unit,
    read: fn(&Outcome) -> Option<f64>,
}

const fn metric(
    name: &'static str,
    label: &'static str,
    unit: Unit,
    read: fn(&Outcome) -> Option<f64>,
) -> Metric {
    Metric { name, label, unit, read }
}

pub(crate) static METRICS: [Metric; 16] = [
    metric("delivery", "delivery ratio", Unit::Share, |each| Some(each.delivery_ratio)),
    metric("mean", "time to active, mean", Unit::Time, |each| Some(each.time_to_active?.mean)),
    metric("p50", "time to active, p50", Unit::Time, |each| Some(each.time_to_active?.p50)),
    metric("p99", "time to active, p99", Unit::Time, |each| Some(each.time_to_active?.p99)),
    metric("max", "time to active, max", Unit::Time, |each| Some(each.time_to_active?.max)),
    metric("deep_p50", "  2 km inside, p50", Unit::Time, |each| Some(each.deep_time_to_active?[0])),
    metric("deep_p99", "  2 km inside, p99", Unit::Time, |each| Some(each.deep_time_to_active?[1])),
    metric("deep_max", "  2 km inside, max", Unit::Time, |each| Some(each.deep_time_to_active?[2])),
    metric("mean_vs_ideal", "mean / ideal", Unit::Factor, |each| {
        Some(each.time_to_active?.mean_vs_ideal)
    }),
    metric("max_vs_airtime", "max / least airtime", Unit::Factor, |each| {
        Some(each.time_to_active?.max_vs_airtime)
    }),
    metric("radio_on", "radio on", Unit::Share, |each| Some(each.slicing?.radio_on)),
    metric("overhead", "airtime overhead", Unit::Share, |each| Some(each.airtime_overhead)),
    metric("cycle", "carousel cycle", Unit::Time, |each| Some(each.cycle_seconds)),
    metric("memory", "receiver memory", Unit::Bytes, |each| Some(each.receiver_memory as f64)),
    metric("memory_growth", "memory growth", Unit::Share, |each| Some(each.memory_growth)),
    metric("faults", "faults", Unit::Count, |each| Some(each.faults.total() as f64)),
];

impl Metric {
    /// Some are only of a run with a CAP alert, or with a transport stream.
    pub(crate) fn applies_to(&self, outcome: &Outcome) -> bool {
        match self.name {
            "radio_on" => outcome.slicing.is_some(),
            name => !name.starts_with("deep_") || !outcome.spots.is_empty(),
        }
    }

    pub(crate) fn show(&self, outcome: &Outcome) -> String {
        let Some(value) = (self.read)(outcome) else { return "-".to_owned() };
        match self.unit {
            // Rounded down, so that one miss in a million does not read as none.
            Unit::Share => format!("{:.2}%", (value * 1e4 + 1e-9).floor() / 100.0),
            Unit::Time => format!("{value:.3} s"),
            Unit::Bytes => format!("{:.0} KiB", (value / 1024.0).ceil()),
            Unit::Factor => format!("{value:.3}"),
            Unit::Count => format!("{value}"),
        }
    }

    fn parse(&self, text: &str) -> Result<f64, FormatError> {
        let number = |text: &str| text.trim().parse::<f64>().ok().filter(|each| each.is_finite());
        let plain = match (self.unit, text.trim().strip_suffix('%')) {
            (Unit::Time, _) => return units::parse_duration(text).map(|each| each.as_secs_f64()),
            (Unit::Bytes, _) => return units::parse_size(text).map(|each| each as f64),
            (Unit::Share, Some(percent)) => number(percent).map(|each| each / 100.0),
            _ => number(text),
        };
        plain.ok_or_else(|| FormatError::bad_value(self.name, text, "a number"))
    }
}

/// A threshold on an outcome, such as `p99 <= 2s`, `delivery >= 99.9%` or `faults = 0`.
///
/// The names are `delivery`, `mean`, `p50`, `p99`, `max`, `mean_vs_ideal`, `max_vs_airtime`,
/// `overhead`, `cycle`, `memory`, `memory_growth` and `faults`. With a CAP alert there are also `deep_p50`,
/// `deep_p99` and `deep_max`, of the handsets that are 2 km or more inside its area. With a transport stream there is `radio_on`.
#[derive(Debug, Clone)]
pub struct Expectation {
    text: String,
    metric: &'static Metric,
    holds: fn(&f64, &f64) -> bool,
    threshold: f64,
}

impl Expectation {
    /// Whether it holds. One about times does not, where nothing was delivered.
    pub fn is_met_by(&self, outcome: &Outcome) -> bool {
        (self.metric.read)(outcome).is_some_and(|value| (self.holds)(&value, &self.threshold))
    }

    /// The figure that it is about, as a report shows it.
    pub fn measured(&self, outcome: &Outcome) -> String {
        self.metric.show(outcome)
    }
}

impl PartialEq for Expectation {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl FromStr for Expectation {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        type Comparison = fn(&f64, &f64) -> bool;
        let comparisons: [(&str, Comparison); 6] = [
            ("<=", f64::le),
            (">=", f64::ge),
            ("==", f64::eq),
            ("<", f64::lt),
            (">", f64::gt),
            ("=", f64::eq),
        ];
        let split =
            comparisons.into_iter().find_map(|(sign, holds)| Some((text.split_once(sign)?, holds)));
        let ((name, threshold), holds) = split.ok_or_else(|| {
            FormatError::bad_value("expectation", text, "a comparison, like p99<=2s")
        })?;
        let metric = units::parse_choice(
            "expectation",
            name,
            &METRICS.each_ref().map(|metric| (metric.name, metric)),
        )?;
        Ok(Self {
            text: text.trim().to_owned(),
            metric,
            holds,
            threshold: metric.parse(threshold)?,
        })
    }
}

ipdc_wire::deserialize_from_str!(Expectation);

impl fmt::Display for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
