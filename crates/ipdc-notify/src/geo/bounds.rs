//! The coarse area, by which a distant handset skips a download.

use std::fmt;
use std::str::FromStr;

use ipdc_wire::FormatError;

use super::shapes::nearest_turn;
use super::{Circle, Point, Polygon, Position};

/// Bounds are in hundredths of a degree.
const UNITS: f64 = 100.0;
/// No degree of latitude has fewer metres, nor one of longitude at the equator.
const LEAST_DEGREE: f64 = 110_500.0;
/// More than a handset outside an area may be from it, and still show its alert.
const MARGIN: f64 = 200.0;

/// A box in latitude and longitude.
///
/// Its text is its south, west, north and east in hundredths of a degree, with spaces between them.
/// Across 180 degrees the east runs on, so that it is never less than the west.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Bounds {
    south: i32,
    west: i32,
    north: i32,
    east: i32,
}

impl Bounds {
    pub(crate) const ATTRIBUTE: &str = "x-ipdc-area";

    /// The box between two corners. If the west is beyond the east, it lies across 180 degrees.
    pub fn between(south_west: Point, north_east: Point) -> Self {
        let (west, east) = (south_west.longitude(), north_east.longitude());
        let east = if east < west { east + 360.0 } else { east };
        Self::enclosing([south_west.latitude(), west, north_east.latitude(), east])
    }

    fn enclosing([south, west, north, east]: [f64; 4]) -> Self {
        let down = |degrees: f64| (degrees * UNITS).floor() as i32;
        let up = |degrees: f64| (degrees * UNITS).ceil() as i32;
        Self { south: down(south), west: down(west), north: up(north), east: up(east) }
    }

    /// The box of all that is within `metres` of a point.
    fn around(centre: Point, metres: f64) -> Self {
        let (latitude, longitude, reach) =
            (centre.latitude(), centre.longitude(), metres / LEAST_DEGREE);
        let narrowest = (latitude.abs() + reach).min(90.0).to_radians().cos();
        let across = (reach / narrowest.max(f64::EPSILON)).min(180.0);
        Self::enclosing([
            latitude - reach,
            longitude - across,
            latitude + reach,
            longitude + across,
        ])
    }

    /// Its south, west, north and east in degrees.
    pub fn degrees(self) -> [f64; 4] {
        [self.south, self.west, self.north, self.east].map(|units| f64::from(units) / UNITS)
    }

    /// A box that holds both.
    #[must_use]
    pub fn union(self, other: Self) -> Self {
        let middle = |bounds: Self| f64::from(bounds.west + bounds.east) / 2.0 / UNITS;
        let turn =
            ((nearest_turn(middle(other), middle(self)) - middle(other)) * UNITS).round() as i32;
        Self {
            south: self.south.min(other.south),
            west: self.west.min(other.west + turn),
            north: self.north.max(other.north),
            east: self.east.max(other.east + turn),
        }
    }

    /// Whether the two have a point in common.
    pub fn overlaps(self, other: Self) -> bool {
        let is_within = |longitude: i32, bounds: Self| {
            (longitude - bounds.west).rem_euclid(360 * UNITS as i32) <= bounds.east - bounds.west
        };
        self.south <= other.north
            && other.south <= self.north
            && (is_within(self.west, other) || is_within(other.west, self))
    }

    /// Whether a handset at `position` may have to show an alert for an area within it.
    pub fn may_concern(self, position: Position) -> bool {
        self.overlaps(Self::around(position.point, f64::from(position.accuracy) * 1.1 + MARGIN))
    }
}

impl Polygon {
    /// A box that holds it.
    pub fn bounds(&self) -> Bounds {
        let widen = |[south, west, north, east]: [f64; 4], [x, y]: [f64; 2]| {
            [south.min(y), west.min(x), north.max(y), east.max(x)]
        };
        Bounds::enclosing(
            self.ring().into_iter().fold([f64::MAX, f64::MAX, f64::MIN, f64::MIN], widen),
        )
    }
}

impl Circle {
    /// A box that holds it.
    pub fn bounds(self) -> Bounds {
        Bounds::around(self.centre, self.radius.into())
    }
}

impl fmt::Display for Bounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {} {}", self.south, self.west, self.north, self.east)
    }
}

impl FromStr for Bounds {
    type Err = FormatError;

    /// Words after the fourth are passed over, so that a later release can add some.
    fn from_str(text: &str) -> Result<Self, FormatError> {
        let mut words = text.split_ascii_whitespace();
        let mut next =
            || words.next()?.parse().ok().filter(|units| (-100_000..=100_000).contains(units));
        let mut read =
            || Some(Self { south: next()?, west: next()?, north: next()?, east: next()? });
        let bounds = read().filter(|each| each.south <= each.north && each.west <= each.east);
        bounds.ok_or_else(|| {
            FormatError::bad_value(Self::ATTRIBUTE, text, "a south, west, north and east")
        })
    }
}
