//! Who was warned, on a map.

use plotters::prelude::*;

use super::plots::COLOURS;
use crate::Spot;
use crate::map::Map;

/// More handsets, or more vertices, would only make the file large.
const MAX_SPOTS: usize = 3000;
const MAX_VERTICES: usize = 8000;
/// The seconds within which a warning counts as early.
const EARLY: f64 = 0.5;
const WIDTH: f64 = 640.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fate {
    LeftAlone,
    Early,
    Later,
    Missed,
    Misplaced,
}

const FATES: [(Fate, &str, RGBColor); 5] = [
    (Fate::LeftAlone, "outside, not warned", RGBColor(190, 195, 200)),
    (Fate::Early, "warned within 0.5 s", COLOURS[0]),
    (Fate::Later, "warned later", COLOURS[1]),
    (Fate::Missed, "inside, not warned", BLACK),
    (Fate::Misplaced, "outside, warned", RGBColor(204, 121, 167)),
];

fn fate_of(spot: &Spot) -> Fate {
    match spot.warned_after {
        None if spot.is_inside() => Fate::Missed,
        None => Fate::LeftAlone,
        Some(_) if spot.distance > Spot::OVERSHOOT => Fate::Misplaced,
        Some(seconds) if seconds <= EARLY => Fate::Early,
        Some(_) => Fate::Later,
    }
}

pub(super) fn draw(map: &Map, spots: &[Spot]) -> String {
    let mut svg = String::new();
    draw_into(map, spots, &mut svg).expect("drawing into a String cannot fail");
    svg
}

fn draw_into(
    map: &Map,
    spots: &[Spot],
    svg: &mut String,
) -> Result<(), Box<dyn std::error::Error>> {
    let [south, west, north, east] = map.frame;
    let shape = (north - south) / (east - west) / ((north + south) / 2.0).to_radians().cos();
    let canvas = SVGBackend::with_string(
        svg,
        (WIDTH as u32 + 100, (WIDTH * shape.clamp(0.4, 1.4)) as u32 + 70),
    )
    .into_drawing_area();
    canvas.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&canvas)
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(72)
        .build_cartesian_2d(west..east, south..north)?;
    let degrees = |value: &f64| ((value * 1e3).round() / 1e3).to_string();
    let mut mesh = chart.configure_mesh();
    mesh.disable_mesh()
        .label_style(("sans-serif", 16))
        .x_labels(7)
        .y_labels(7)
        .x_label_formatter(&degrees)
        .y_label_formatter(&degrees);
    mesh.x_desc("degrees east").y_desc("degrees north").draw()?;

    // Across 180 degrees, longitudes run on.
    let on_map =
        |[longitude, latitude]: [f64; 2]| (west + (longitude - west).rem_euclid(360.0), latitude);
    let borders = map.borders();
    let step = borders.iter().map(Vec::len).sum::<usize>().div_ceil(MAX_VERTICES).max(1);
    chart.draw_series(borders.iter().map(|border| {
        let kept = border.iter().step_by(step.min(border.len().div_ceil(12))).chain(border.first());
        PathElement::new(Vec::from_iter(kept.copied().map(on_map)), RGBColor(70, 75, 80))
    }))?;
    for (fate, name, colour) in FATES {
        let count = spots.iter().filter(|spot| fate_of(spot) == fate).count();
        let shown = spots.iter().take(MAX_SPOTS).filter(|spot| fate_of(spot) == fate);
        let dots = shown.map(|spot| {
            Circle::new(on_map([spot.point.longitude(), spot.point.latitude()]), 3, colour.filled())
        });
        chart
            .draw_series(dots)?
            .label(format!("{name}: {count}"))
            .legend(move |(x, y)| Circle::new((x + 9, y), 4, colour.filled()));
    }
    let mut legend = chart.configure_series_labels();
    legend
        .position(SeriesLabelPosition::LowerRight)
        .label_font(("sans-serif", 16))
        .background_style(WHITE.mix(0.9))
        .draw()?;
    Ok(canvas.present()?)
}
