//! The polygons and circles of CAP 1.2, 3.2.4.

use std::str::FromStr;

use ipdc_wire::FormatError;

use super::Point;
use super::point::{UNITS, decimal};
use super::probe::{Probe, Vertex};

/// A polygon whose edges are straight in latitude and longitude, and go the short way round the globe.
///
/// It need not be closed. Where it crosses itself, all that it goes round is inside.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Polygon {
    vertices: Vec<Point>,
    /// Whether an edge from -180 to 180 goes all the way round, as in a band or a box of the world.
    spans_globe: bool,
}

impl Polygon {
    /// Its vertices as they were written.
    pub fn vertices(&self) -> &[Point] {
        &self.vertices
    }

    /// Its vertices for a flat map, each as longitude and latitude. Across 180 degrees, the longitudes run on.
    pub fn ring(&self) -> Vec<[f64; 2]> {
        let mut last = self.vertices[0].longitude();
        let unwrap = |vertex: &Point| {
            last = match self.spans_globe {
                true => vertex.longitude(),
                false => nearest_turn(vertex.longitude(), last),
            };
            [last, vertex.latitude()]
        };
        self.vertices.iter().map(unwrap).collect()
    }

    /// The metres from `point` to its border, below zero inside. Far from it this is only rough.
    pub fn distance(&self, point: Point) -> f64 {
        let mut probe = Probe::new(point);
        probe.add_ring(&self.ring());
        if probe.winding == 0 { probe.clearance() } else { -probe.clearance() }
    }

    /// Whether it encloses something, and does not go round a pole.
    fn is_drawable(&self) -> bool {
        let ring = self.ring();
        let ([x, y], [last_x, _]) = (ring[0], ring[ring.len() - 1]);
        let has_area = |pair: &[Vertex]| {
            ((pair[0][0] - x) * (pair[1][1] - y) - (pair[1][0] - x) * (pair[0][1] - y)).abs()
                > 1e-12
        };
        let is_in_reach = ring.iter().all(|vertex| (vertex[0] - x).abs() <= 360.0);
        (self.spans_globe || (last_x - x).abs() <= 180.0)
            && is_in_reach
            && ring.windows(2).any(has_area)
    }
}

/// The same longitude, by whole turns as near to `reference` as it gets.
pub(super) fn nearest_turn(longitude: f64, reference: f64) -> f64 {
    match longitude - reference {
        gap if gap > 180.0 => longitude - 360.0,
        gap if gap < -180.0 => longitude + 360.0,
        _ => longitude,
    }
}

impl FromStr for Polygon {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let bad =
            |text| FormatError::bad_value("polygon", text, "three or more points round an area");
        let (mut vertices, mut rest) = (Vec::new(), text);
        while !rest.is_empty() || vertices.is_empty() {
            let (vertex, after) = Point::parse_start(rest).ok_or_else(|| bad(rest))?;
            vertices.push(vertex);
            rest = after;
        }
        let touches = |longitude| vertices.iter().any(|each| each.longitude() == longitude);
        let may_span_globe = touches(180.0) && touches(-180.0);
        let mut polygon = Self { vertices, spans_globe: false };
        polygon.spans_globe = may_span_globe && !polygon.is_drawable();
        if polygon.is_drawable() { Ok(polygon) } else { Err(bad(text)) }
    }
}

/// All within a distance of a point. Its text is that of CAP: the point, a space, and kilometres.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Circle {
    /// Its centre.
    pub centre: Point,
    /// Its radius in metres.
    pub radius: u32,
}

impl Circle {
    /// The metres from `point` to its border, below zero inside.
    pub fn distance(self, point: Point) -> f64 {
        self.centre.distance(point) - f64::from(self.radius)
    }
}

impl FromStr for Circle {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let read = || {
            let (centre, kilometres) = Point::parse_start(text)?;
            let radius = u64::try_from(decimal(kilometres.trim_ascii())?)
                .ok()?
                .div_ceil(UNITS as u64 / 1000);
            Some(Self { centre, radius: radius.try_into().ok()? })
        };
        read().ok_or_else(|| {
            FormatError::bad_value("circle", text, "a point and a radius in kilometres")
        })
    }
}
