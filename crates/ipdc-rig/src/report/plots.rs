use plotters::prelude::*;

use crate::Outcome;

/// Okabe and Ito's, which stay apart for colour-blind readers.
pub(super) const COLOURS: [RGBColor; 4] =
    [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115), RGBColor(204, 121, 167)];

pub(super) type Line = (String, Vec<(f64, f64)>);

pub(super) fn delivery(outcomes: &[Outcome]) -> String {
    let line = |outcome: &Outcome| {
        let foot = outcome.curve.first().map(|&(time, _)| (time, 0.0));
        let points = foot
            .into_iter()
            .chain(outcome.curve.iter().map(|&(time, share)| (time, 100.0 * share)));
        (format!("FEC: {}", outcome.fec), points.collect())
    };
    plot(outcomes.iter().map(line).collect(), ["seconds until active", "% of handsets"])
}

pub(super) fn memory(outcome: &Outcome) -> String {
    let longest = outcome.memory.last().map_or(0.0, |sample| sample.time.as_secs_f64());
    let (unit, seconds) = [("days", 86_400.0), ("minutes", 60.0)]
        .into_iter()
        .find(|(_, each)| longest > 4.0 * each)
        .unwrap_or(("seconds", 1.0));
    let line = |name: &str, bytes: fn(&crate::MemorySample) -> usize| {
        (
            name.to_owned(),
            outcome
                .memory
                .iter()
                .map(|each| (each.time.as_secs_f64() / seconds, bytes(each) as f64 / 1024.0))
                .collect(),
        )
    };
    plot(
        vec![line("fullest receiver", |each| each.receiver), line("headend", |each| each.headend)],
        [unit, "KiB"],
    )
}

fn plot(lines: Vec<Line>, axes: [&str; 2]) -> String {
    plot_with_marks(lines, axes, &[])
}

/// With `labels`, each point is marked.
pub(super) fn plot_with_marks(
    lines: Vec<Line>,
    axes: [&str; 2],
    labels: &[(String, (f64, f64))],
) -> String {
    let mut svg = String::new();
    draw(lines, axes, labels, &mut svg).expect("drawing into a String cannot fail");
    svg
}

fn draw(
    lines: Vec<Line>,
    [x_name, y_name]: [&str; 2],
    labels: &[(String, (f64, f64))],
    svg: &mut String,
) -> Result<(), Box<dyn std::error::Error>> {
    let reach = |axis: fn(&(f64, f64)) -> f64| {
        1.04 * lines.iter().flat_map(|(_, points)| points).map(axis).fold(1e-3, f64::max)
    };
    let canvas = SVGBackend::with_string(svg, (760, 340)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&canvas)
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(64)
        .build_cartesian_2d(0.0..reach(|point| point.0), 0.0..reach(|point| point.1))?;
    let tidy = |value: &f64| ((value * 1e4).round() / 1e4).to_string();
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(RGBColor(228, 232, 236))
        .label_style(("sans-serif", 16))
        .x_label_formatter(&tidy)
        .y_label_formatter(&tidy)
        .x_desc(x_name)
        .y_desc(y_name)
        .draw()?;
    for ((name, points), colour) in lines.into_iter().zip(COLOURS.into_iter().cycle()) {
        let stroke = colour.stroke_width(2);
        if !labels.is_empty() {
            chart
                .draw_series(points.iter().map(|&point| Circle::new(point, 4, colour.filled())))?;
        }
        chart
            .draw_series(LineSeries::new(points, stroke))?
            .label(name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], stroke));
    }
    chart.draw_series(labels.iter().map(|(text, point)| {
        EmptyElement::at(*point) + Text::new(text.clone(), (-6, -19), ("sans-serif", 15))
    }))?;
    chart
        .configure_series_labels()
        .position(if labels.is_empty() {
            SeriesLabelPosition::LowerRight
        } else {
            SeriesLabelPosition::UpperRight
        })
        .label_font(("sans-serif", 16))
        .background_style(WHITE)
        .draw()?;
    Ok(canvas.present()?)
}
