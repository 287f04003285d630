use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use ipdc_headend::NotificationType;
use ipdc_headend::cap::Alert;
use ipdc_headend::config::Fec;
use ipdc_rig::{Expectation, Hopping, Outcome, Report, Scenario, TimeSlice, Traffic};
use ipdc_wire::units;
use serde_json::json;

use crate::files::{self, InFile};
use crate::process;
use crate::{terminal, views};

/// An option stands over what the scenario file says.
#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// A scenario in TOML [default: one alert of 2 KiB to 100 handsets, for 30 s]
    scenario: Option<PathBuf>,
    /// Decides every payload, loss and join
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// How long the headend sends
    #[arg(long, value_parser = units::parse_duration)]
    duration: Option<Duration>,
    /// Run in real time, through multicast sockets on loopback
    #[arg(long)]
    live: bool,

    /// Bits a second, all headers included
    #[arg(long, value_name = "RATE", value_parser = units::parse_bitrate, help_heading = "Headend")]
    bitrate: Option<u64>,
    /// Sign with a certified key, and have the handsets verify
    #[arg(long, help_heading = "Headend")]
    signed: bool,
    /// none, raptor, raptorq or reed-solomon; any after the first are run for comparison
    #[arg(long, value_name = "CODE[,CODE]", value_delimiter = ',', help_heading = "Headend")]
    fec: Vec<Fec>,
    /// The size of the measured messages
    #[arg(long, value_parser = units::parse_size, help_heading = "Headend")]
    size: Option<usize>,
    /// Measure this CAP alert, with the handsets scattered over its area and round it
    #[arg(long, value_name = "FILE", conflicts_with = "size", help_heading = "Headend")]
    alert: Option<PathBuf>,
    /// Fill the carousel with this many other messages of 1 KiB
    #[arg(long, value_name = "COUNT", help_heading = "Headend")]
    background: Option<u32>,

    /// The share of packets lost: 0.2 or 20%
    #[arg(long, value_name = "SHARE", value_parser = share, help_heading = "Link")]
    loss: Option<f64>,
    /// Lose them in Gilbert-Elliott bursts of this mean length
    #[arg(long, value_name = "PACKETS", help_heading = "Link")]
    burst: Option<f64>,
    /// The share that is delayed, and so overtaken
    #[arg(long, value_name = "SHARE", value_parser = share, help_heading = "Link")]
    reorder: Option<f64>,
    /// The share that comes twice
    #[arg(long, value_name = "SHARE", value_parser = share, help_heading = "Link")]
    duplicate: Option<f64>,
    /// Send in DVB-H bursts this far apart
    #[arg(long, value_name = "PERIOD", value_parser = units::parse_duration, help_heading = "Link")]
    time_slice: Option<Duration>,
    /// Send a real transport stream with time slicing and MPE-FEC, whose packets are what is lost
    #[arg(long, conflicts_with_all = ["time_slice", "live"], help_heading = "Link")]
    transport_stream: bool,
    /// Also run that with each of these slicing periods, with and without MPE-FEC and Raptor; --plot then shows the trade-off
    #[arg(long, value_name = "PERIOD[,PERIOD]", value_delimiter = ',', value_parser = units::parse_duration, conflicts_with_all = ["time_slice", "live"], help_heading = "Link")]
    periods: Vec<Duration>,

    /// How many handsets there are
    #[arg(long, value_name = "COUNT", help_heading = "Audience")]
    receivers: Option<u32>,
    /// Each is switched on at a random time up to this one
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration, help_heading = "Audience")]
    join: Option<Duration>,
    /// They know the channel already, and do not wait for the bootstrap session
    #[arg(long, help_heading = "Audience")]
    tuned: bool,
    /// They show a large CAP alert from its brief
    #[arg(long, help_heading = "Audience")]
    early: bool,
    /// They hop channels, with these mean times on and off this one: 20s/5s
    #[arg(long, value_name = "STAY/AWAY", value_parser = hopping, help_heading = "Audience")]
    hop: Option<Hopping>,

    /// Fail unless this holds: 'p99<=2s', 'delivery>=99.9%', 'faults=0'
    #[arg(long, value_name = "THRESHOLD", help_heading = "Results")]
    expect: Vec<Expectation>,
    /// Print one JSON object for each run
    #[arg(long, help_heading = "Results")]
    json: bool,
    /// Write a report with plots
    #[arg(long, value_name = "FILE.html", help_heading = "Results")]
    report: Option<PathBuf>,
    /// Write the plot of time to active
    #[arg(long, value_name = "FILE.svg", help_heading = "Results")]
    plot: Option<PathBuf>,
    /// Write the map of who was warned by the CAP alert
    #[arg(long, value_name = "FILE.svg", help_heading = "Results")]
    map: Option<PathBuf>,
}

fn share(text: &str) -> Result<f64> {
    let value = match text.strip_suffix('%') {
        Some(percent) => percent.trim().parse::<f64>().map(|each| each / 100.0),
        None => text.parse(),
    };
    value
        .ok()
        .filter(|each| (0.0..=1.0).contains(each))
        .ok_or_else(|| anyhow!("not from 0 to 1, nor from 0% to 100%"))
}

fn hopping(text: &str) -> Result<Hopping> {
    let (stay, away) =
        text.split_once('/').ok_or_else(|| anyhow!("not two durations, like 20s/5s"))?;
    Ok(Hopping::new(units::parse_duration(stay)?, units::parse_duration(away)?))
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let scenario = arguments.scenario()?;

    let measure =
        |scenario: &Scenario| match (measure(scenario, arguments.live), &arguments.scenario) {
            (outcome, Some(path)) => outcome.in_file(path),
            (outcome, None) => outcome,
        };
    let outcome = measure(&scenario)?;
    let compared = scenario
        .compare
        .iter()
        .map(|&fec| measure(&scenario.with_fec(fec)))
        .collect::<Result<Vec<_>>>()?;
    let trade_off = scenario.trade_off().iter().map(measure).collect::<Result<Vec<_>>>()?;
    let (name, report) = (
        scenario.name.clone(),
        Report::new(scenario, outcome, compared).with_trade_off(trade_off.clone()),
    );
    if let Some(path) = &arguments.report {
        files::replace(path, report.html().as_bytes(), false)?;
    }
    if let Some(path) = &arguments.plot {
        let plot = report.trade_off_plot().unwrap_or_else(|| report.delivery_plot());
        files::replace(path, plot.as_bytes(), false)?;
    }
    if let Some(path) = &arguments.map {
        let map = report
            .map_plot()
            .ok_or_else(|| anyhow!("--map needs --alert, or a scenario with polygons"))?;
        files::replace(path, map.as_bytes(), false)?;
    }
    let verdicts: Vec<_> = report
        .verdicts()
        .map(|(each, is_met)| json!({ "expect": each.to_string(), "met": is_met }))
        .collect();
    let line = |(number, outcome)| {
        let expectations = json!({ "expectations": if number == 0 { &verdicts[..] } else { &[] } });
        views::json_line(&views::merged(
            views::merged(json!({ "scenario": name }), json!(outcome)),
            expectations,
        ))
    };
    let text = if arguments.json {
        report
            .outcomes()
            .iter()
            .chain(&trade_off)
            .enumerate()
            .map(line)
            .collect::<Vec<_>>()
            .join("\n")
    } else {
        report.to_string()
    };
    // A closed pipe must not hide a missed threshold.
    let printed = terminal::print(text);
    let missed: Vec<_> =
        report.verdicts().filter(|(_, is_met)| !is_met).map(|(each, _)| each.to_string()).collect();
    if !missed.is_empty() {
        bail!("missed: {}", missed.join(", "));
    }
    Ok(printed?)
}

fn measure(scenario: &Scenario, live: bool) -> Result<Outcome> {
    let bar = terminal::share_done();
    let (started, progress) =
        (std::time::Instant::now(), |share: f64| bar.set_position((1000.0 * share) as u64));
    let outcome = if live {
        tracing::info!("running on loopback for {}", units::format_duration(scenario.duration));
        process::runtime()?.block_on(ipdc_rig::run_live(scenario, progress))?
    } else {
        ipdc_rig::simulate(scenario, progress)?
    };
    bar.finish_and_clear();
    tracing::info!(
        "FEC {}{}: {} packets to {} receivers in {:.1} s",
        outcome.fec,
        outcome.slicing.map_or(String::new(), |each| format!(
            ", {} MPE-FEC, period {} s",
            if each.mpe_fec { "with" } else { "without" },
            each.period_seconds
        )),
        outcome.packets,
        outcome.receivers,
        started.elapsed().as_secs_f64()
    );
    Ok(outcome)
}

impl Arguments {
    fn scenario(&self) -> Result<Scenario> {
        let mut scenario: Scenario =
            self.scenario.as_deref().map(files::read_toml).transpose()?.unwrap_or_default();
        if let [first, others @ ..] = &self.fec[..] {
            scenario = scenario.with_fec(*first);
            scenario.compare = others.to_vec();
        }
        scenario.signed |= self.signed;
        if !self.periods.is_empty() {
            scenario.periods.clone_from(&self.periods);
        }
        if self.transport_stream || !self.periods.is_empty() {
            scenario.headend.link.get_or_insert_default();
        }
        let Scenario { seed, duration, headend, traffic, link, audience, expect, .. } =
            &mut scenario;
        (*seed, *duration) = (self.seed.unwrap_or(*seed), self.duration.unwrap_or(*duration));
        headend.bitrate = self.bitrate.unwrap_or(headend.bitrate);
        traffic
            .iter_mut()
            .filter(|each| each.is_measured())
            .for_each(|each| each.size = self.size.unwrap_or(each.size));
        if let Some(path) = &self.alert {
            let bytes = files::read(path, &headend.limits)?;
            files::parse(path, &headend.limits, |context| Alert::parse(&bytes, context))?;
            let measured = traffic.iter().find(|each| each.is_measured());
            let mut alert = Traffic::default();
            (alert.at, alert.size) = (measured.map_or(Duration::ZERO, |each| each.at), bytes.len());
            alert.alert = Some(bytes.into());
            traffic.retain(|each| !each.is_measured());
            traffic.push(alert);
        }
        if let Some(count) = self.background {
            let mut others = Traffic::default();
            (others.notification_type, others.size, others.count) =
                (NotificationType(300), 1024, count);
            traffic.push(others);
        }
        link.loss = self.loss.unwrap_or(link.loss);
        link.burst = self.burst.or(link.burst);
        link.reorder = self.reorder.unwrap_or(link.reorder);
        link.duplicate = self.duplicate.unwrap_or(link.duplicate);
        link.time_slice = self.time_slice.map(TimeSlice::new).or(link.time_slice);
        audience.receivers = self.receivers.unwrap_or(audience.receivers);
        audience.join_until = self.join.unwrap_or(audience.join_until);
        audience.tuned |= self.tuned;
        audience.early |= self.early;
        audience.hopping = self.hop.or(audience.hopping);
        expect.extend_from_slice(&self.expect);
        Ok(scenario)
    }
}
