//! From many detailed polygons to one outline that fits a few packets.

use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay::IntOverlayOptions;
use i_overlay::core::simplify::Simplify;
use i_overlay::i_float::int::point::IntPoint;
use ipdc_notify::geo::{Outline, Polygon};

/// Polygons are joined on a grid of millionths of a degree. Two turns of the globe fit i_overlay's 31 bits.
const UNITS: f64 = 1e6;
/// No degree has more metres.
const GREATEST_DEGREE: f64 = 111_700.0;
/// The share of the error bound that is left to dropping vertices. Rounding them takes up to 12%.
const TOLERANCE_SHARE: f64 = 0.86;
/// A hole narrower than this many metres changes nothing: a handset shows an alert that near its area.
const NEGLIGIBLE_WIDTH: f64 = 100.0;

/// A longitude and a latitude in degrees.
type Vertex = [f64; 2];

/// The border of several polygons taken together. Each shape is an outer ring, and then its holes.
#[derive(Debug)]
pub(super) struct Union(Vec<Vec<Vec<Vertex>>>);

impl Union {
    /// Borders that neighbours share are gone, so a handset near one is still deep inside.
    pub(super) fn of(polygons: &[&Polygon]) -> Self {
        let resolve = |rings: &Vec<Vec<IntPoint>>| {
            rings.simplify(FillRule::NonZero, IntOverlayOptions::default())
        };
        let on_grid =
            |[x, y]: Vertex| IntPoint::new((x * UNITS).round() as i32, (y * UNITS).round() as i32);
        // Each by itself first, which turns all the same way. Opposite ones would cancel out.
        let each = polygons
            .iter()
            .flat_map(|polygon| resolve(&vec![polygon.ring().into_iter().map(on_grid).collect()]));
        let in_degrees = |ring: Vec<IntPoint>| {
            ring.iter().map(|each| [each.x, each.y].map(|units| f64::from(units) / UNITS)).collect()
        };
        let shapes = resolve(&each.flatten().collect());
        Self(shapes.into_iter().map(|shape| shape.into_iter().map(in_degrees).collect()).collect())
    }

    /// Its outline within `error_bound` metres.
    pub(super) fn outline(&self, error_bound: u32) -> Outline {
        let (bound, step) = (f64::from(error_bound), error_bound * 3 / 20);
        let on_grid =
            |vertex: Vertex| vertex.map(|degrees| (degrees * 1e5 / f64::from(step)).round() as i32);
        let mut rings = Vec::new();
        // Nowhere in a narrower shape could a handset be sure.
        for shape in self.0.iter().filter(|shape| width(&shape[0]) > 2.0 * bound) {
            for ring in shape.iter().filter(|ring| width(ring) > NEGLIGIBLE_WIDTH) {
                let mut kept: Vec<_> =
                    simplify(ring, bound * TOLERANCE_SHARE).map(on_grid).collect();
                kept.dedup();
                rings.push(kept);
            }
        }
        Outline { error_bound, step, rings }
    }
}

/// A ring in metres, by a scale that makes no distance too short.
fn in_metres(ring: &[Vertex]) -> Vec<[f64; 2]> {
    let (south, north) = extent(ring, 1);
    let widest = 0.0_f64.clamp(south, north).to_radians().cos();
    ring.iter().map(|[x, y]| [x * widest * GREATEST_DEGREE, y * GREATEST_DEGREE]).collect()
}

fn extent(ring: &[[f64; 2]], axis: usize) -> (f64, f64) {
    ring.iter().fold((f64::MAX, f64::MIN), |(least, most), vertex| {
        (least.min(vertex[axis]), most.max(vertex[axis]))
    })
}

/// The metres of the shorter side of the box round a ring.
fn width(ring: &[Vertex]) -> f64 {
    let flat = in_metres(ring);
    let [across, up] = [0, 1].map(|axis| extent(&flat, axis)).map(|(least, most)| most - least);
    across.min(up)
}

/// The vertices that Douglas and Peucker's method keeps. None that it drops is further than
/// `tolerance` metres from the edge that replaces it.
fn simplify(ring: &[Vertex], tolerance: f64) -> impl Iterator<Item = Vertex> {
    let mut flat = in_metres(ring);
    flat.push(flat[0]);
    let mut is_kept = vec![false; flat.len()];
    is_kept[0] = true;
    let mut spans = vec![(0, ring.len())];
    while let Some((first, last)) = spans.pop() {
        let distances =
            (first + 1..last).map(|at| (at, distance_to_edge(flat[at], flat[first], flat[last])));
        let Some((furthest, distance)) = distances.max_by(|a, b| a.1.total_cmp(&b.1)) else {
            continue;
        };
        if distance > tolerance {
            // A long span that is split near its end each time would take quadratic time.
            let margin = (last - first) / 64;
            let at =
                if margin < 16 { furthest } else { furthest.clamp(first + margin, last - margin) };
            is_kept[at] = true;
            spans.extend([(first, at), (at, last)]);
        }
    }
    ring.iter().zip(is_kept).filter_map(|(&vertex, is_kept)| is_kept.then_some(vertex))
}

fn distance_to_edge([x, y]: [f64; 2], [from_x, from_y]: [f64; 2], [to_x, to_y]: [f64; 2]) -> f64 {
    let ([x, y], [run, rise]) = ([x - from_x, y - from_y], [to_x - from_x, to_y - from_y]);
    let share =
        ((x * run + y * rise) / (run * run + rise * rise).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
    ((x - share * run).powi(2) + (y - share * rise).powi(2)).sqrt()
}
