mod map_plot;
mod plots;
mod trade_off;

use std::fmt;

use ipdc_wire::text::printable;
use ipdc_wire::units::format_duration;
use ipdc_wire::xml::Writer;

use crate::expectation::METRICS;
use crate::{Expectation, Outcome, Scenario};

/// A scenario's outcome beside those that it is compared with. It displays as a table.
#[derive(Debug, Clone)]
pub struct Report {
    scenario: Scenario,
    /// The scenario's own comes first.
    outcomes: Vec<Outcome>,
    trade_off: Vec<Outcome>,
}

impl Report {
    /// The scenario's expectations apply to `outcome` only.
    pub fn new(
        scenario: Scenario,
        outcome: Outcome,
        compared: impl IntoIterator<Item = Outcome>,
    ) -> Self {
        Self {
            scenario,
            outcomes: [outcome].into_iter().chain(compared).collect(),
            trade_off: Vec::new(),
        }
    }

    /// Adds the outcomes of [`Scenario::trade_off`], in their order.
    #[must_use]
    pub fn with_trade_off(self, outcomes: Vec<Outcome>) -> Self {
        Self { trade_off: outcomes, ..self }
    }

    /// The time to active against the share of the time that the radio is on, as SVG. `None` without a [trade-off](Self::with_trade_off).
    pub fn trade_off_plot(&self) -> Option<String> {
        (!self.trade_off.is_empty()).then(|| trade_off::plot(&self.trade_off))
    }

    /// The scenario's outcome, then the others.
    pub fn outcomes(&self) -> &[Outcome] {
        &self.outcomes
    }

    /// Each expectation, and whether it is met.
    pub fn verdicts(&self) -> impl Iterator<Item = (&Expectation, bool)> {
        self.scenario.expect.iter().map(|each| (each, each.is_met_by(&self.outcomes[0])))
    }

    /// The share of handsets on which the message is active by each time, as SVG.
    pub fn delivery_plot(&self) -> String {
        plots::delivery(&self.outcomes)
    }

    /// Who was warned where, and how soon, as SVG. `None` if the scenario has no CAP alert.
    pub fn map_plot(&self) -> Option<String> {
        Some(map_plot::draw(&self.scenario.map().ok()??, &self.outcomes[0].spots))
    }

    /// A page with the table and plots, which needs no other file.
    pub fn html(&self) -> String {
        let mut html = Writer::appending("<!DOCTYPE html>\n".to_owned());
        html.start("html")
            .attribute("lang", "en")
            .start("head")
            .start("meta")
            .attribute("charset", "utf-8")
            .end();
        html.start("meta")
            .attribute("name", "viewport")
            .attribute("content", "width=device-width")
            .end();
        html.leaf("title", &self.scenario.name)
            .start("style")
            .markup(include_str!("style.css"))
            .end()
            .end();
        html.start("body")
            .leaf("h1", &self.scenario.name)
            .leaf("p", &self.setting())
            .start("ul")
            .text("");
        for (expectation, is_met) in self.verdicts() {
            html.start("li")
                .attribute("class", if is_met { "met" } else { "missed" })
                .text(&self.verdict(expectation, is_met))
                .end();
        }
        write_table(html.end(), &self.rows());
        html.leaf("h2", "Time to active").markup(&self.delivery_plot());
        if let Some(plot) = self.trade_off_plot() {
            write_table(
                html.leaf("h2", "Time to active against battery").markup(&plot),
                &trade_off::rows(&self.trade_off),
            );
        }
        if let Some(map) = self.map_plot() {
            html.leaf("h2", "Who was warned").markup(&map);
        }
        html.leaf("h2", "Memory").markup(&plots::memory(&self.outcomes[0]));
        html.finish()
    }

    /// The scenario in a sentence.
    fn setting(&self) -> String {
        let Scenario { duration, headend, link, audience, seed, .. } = &self.scenario;
        let percent = |share: f64, what: &str| {
            (share > 0.0).then(|| format!("{}% {what}", (share * 1e4).round() / 100.0))
        };
        let parts = [
            Some(format!(
                "{} receivers, {} at {} kbit/s",
                audience.receivers,
                format_duration(*duration),
                headend.bitrate as f64 / 1000.0
            )),
            percent(
                link.loss,
                &link.burst.map_or("independent loss".to_owned(), |burst| {
                    format!("loss in bursts of {burst}")
                }),
            ),
            percent(link.reorder, "reordered"),
            percent(link.duplicate, "duplicated"),
            link.time_slice
                .map(|slice| format!("time slices every {}", format_duration(slice.period))),
            headend.link.as_ref().map(|_| "a DVB-H transport stream".to_owned()),
            (!audience.join_until.is_zero()).then(|| "late joins".to_owned()),
            audience.early.then(|| "early alerts".to_owned()),
            audience.hopping.map(|_| "channel hopping".to_owned()),
            Some(
                if audience.tuned { "already tuned" } else { "from the bootstrap address" }
                    .to_owned(),
            ),
            Some(format!("seed {seed}")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let row = |label: &str, cell: &dyn Fn(&Outcome) -> String| {
            [label.to_owned()].into_iter().chain(self.outcomes.iter().map(cell)).collect()
        };
        let mut rows = vec![row("FEC", &|each| each.fec.to_owned())];
        rows.extend(
            METRICS
                .iter()
                .filter(|metric| metric.applies_to(&self.outcomes[0]))
                .map(|metric| row(metric.label, &|each| metric.show(each))),
        );
        if self.outcomes.iter().any(|each| each.faults.total() > 0) {
            rows.push(row("  wrong", &|each| each.faults.wrong.to_string()));
            rows.push(row("  doubled", &|each| each.faults.doubled.to_string()));
            rows.push(row("  resurrected", &|each| each.faults.resurrected.to_string()));
            rows.push(row("  left behind", &|each| each.faults.left_behind.to_string()));
            rows.push(row("  misplaced", &|each| each.faults.misplaced.to_string()));
        }
        rows
    }

    fn verdict(&self, expectation: &Expectation, is_met: bool) -> String {
        format!(
            "{}: {expectation} ({})",
            if is_met { "met" } else { "MISSED" },
            expectation.measured(&self.outcomes[0])
        )
    }
}

fn write_table(html: &mut Writer, rows: &[Vec<String>]) {
    html.start("table");
    for (number, row) in rows.iter().enumerate() {
        html.start("tr");
        for (column, cell) in row.iter().enumerate() {
            html.leaf(if number == 0 || column == 0 { "th" } else { "td" }, cell);
        }
        html.end();
    }
    html.end();
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{}\n", printable(&self.scenario.name), self.setting())?;
        let mut rows = self.rows();
        if !self.trade_off.is_empty() {
            rows.push(Vec::new());
            rows.extend(trade_off::rows(&self.trade_off));
        }
        for row in rows {
            writeln!(f)?;
            let Some(label) = row.first() else { continue };
            write!(f, "{label:<22}")?;
            row[1..].iter().try_for_each(|cell| write!(f, "{cell:>12}"))?;
        }
        for (number, (expectation, is_met)) in self.verdicts().enumerate() {
            write!(
                f,
                "\n{}{}",
                if number == 0 { "\n" } else { "" },
                printable(&self.verdict(expectation, is_met))
            )?;
        }
        Ok(())
    }
}
