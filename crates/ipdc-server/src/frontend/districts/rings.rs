//! A polygon of GeoJSON as one of CAP, which has no holes and should be small on air.

use ipdc_notify::geo::Polygon;

/// Each vertex is a latitude and a longitude.
pub(super) type Ring = Vec<[f64; 2]>;

/// How far a border may move, in degrees of latitude: 15 m. A handset shows an alert from 60 m outside its
/// area and never beyond 140 m, so all who are inside are still warned, and none from 160 m outside.
const TOLERANCE: f64 = 15.0 / 111_320.0;
/// Coordinates keep five decimals, which is about a metre.
const GRID: f64 = 1e5;

/// The outer ring, which comes first, with each hole joined to it. `None` if it encloses nothing.
pub(super) fn to_cap(rings: Vec<Ring>) -> Option<Ring> {
    let mut rings = rings.into_iter().map(tidied);
    let mut outer = rings.next()??;
    for mut hole in rings.flatten() {
        if (area(&hole) > 0.0) == (area(&outer) > 0.0) {
            hole.reverse();
        }
        // The border goes to the hole, round it the other way, and back along the same line.
        let gap =
            |index: &usize| (outer[*index][0] - hole[0][0]).hypot(outer[*index][1] - hole[0][1]);
        let nearest = (0..outer.len()).min_by(|a, b| gap(a).total_cmp(&gap(b)))?;
        hole.insert(0, outer[nearest]);
        outer.splice(nearest..nearest, hole);
    }
    Some(outer)
}

/// A ring closed, rounded and simplified. A garbled one would have an alert show everywhere, so it is dropped.
fn tidied(ring: Ring) -> Option<Ring> {
    let mut ring: Ring = ring
        .into_iter()
        .map(|vertex| vertex.map(|degrees| (degrees * GRID).round() / GRID))
        .collect();
    ring.push(*ring.first()?);
    ring.dedup();
    let is_sound = |ring: &Ring| {
        let pairs = ring.iter().map(|[latitude, longitude]| format!("{latitude},{longitude} "));
        ring.len() >= 4 && pairs.collect::<String>().parse::<Polygon>().is_ok()
    };
    // An islet may be smaller than the tolerance.
    [simplified(&ring), ring].into_iter().find(is_sound)
}

/// Twice its area, with the sign of its direction.
fn area(ring: &Ring) -> f64 {
    let [y, x] = ring[0];
    ring.windows(2)
        .map(|edge| (edge[0][1] - x) * (edge[1][0] - y) - (edge[1][1] - x) * (edge[0][0] - y))
        .sum()
}

/// The algorithm of Douglas and Peucker.
fn simplified(ring: &Ring) -> Ring {
    let (last, mut is_kept) = (ring.len() - 1, vec![false; ring.len()]);
    (is_kept[0], is_kept[last]) = (true, true);
    let mut spans = vec![(0, last)];
    while let Some((start, end)) = spans.pop() {
        let distances =
            (start + 1..end).map(|index| (distance(ring[index], ring[start], ring[end]), index));
        let furthest = distances
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .filter(|&(distance, _)| distance > TOLERANCE);
        // An edge of half the globe or more would be read as going round the other way.
        let is_too_long = end > start + 1 && (ring[start][1] - ring[end][1]).abs() >= 180.0;
        if let Some(index) =
            furthest.map(|(_, index)| index).or(is_too_long.then_some((start + end) / 2))
        {
            is_kept[index] = true;
            spans.extend([(start, index), (index, end)]);
        }
    }
    ring.iter().zip(is_kept).filter(|&(_, is_kept)| is_kept).map(|(&vertex, _)| vertex).collect()
}

/// From `point` to an edge, in degrees of latitude.
fn distance(point: [f64; 2], start: [f64; 2], end: [f64; 2]) -> f64 {
    let shrinkage = point[0].to_radians().cos();
    let from_start =
        |[latitude, longitude]: [f64; 2]| (latitude - start[0], (longitude - start[1]) * shrinkage);
    let ((y, x), (edge_y, edge_x)) = (from_start(point), from_start(end));
    let length_squared = edge_y * edge_y + edge_x * edge_x;
    let along = if length_squared > 0.0 {
        ((y * edge_y + x * edge_x) / length_squared).clamp(0.0, 1.0)
    } else {
        0.0
    };
    (y - along * edge_y).hypot(x - along * edge_x)
}
