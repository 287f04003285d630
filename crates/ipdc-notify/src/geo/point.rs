use std::str::FromStr;

use ipdc_wire::FormatError;

/// Coordinates are kept in ten-millionths of a degree, about a centimetre.
pub(super) const UNITS: i64 = 10_000_000;

/// The equatorial radius of WGS 84 in metres, and its flattening.
const RADIUS: f64 = 6_378_137.0;
const FLATTENING: f64 = 1.0 / 298.257_223_563;

/// A point on WGS 84. Its text is that of CAP: `latitude,longitude` in degrees.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Point {
    latitude: i32,
    longitude: i32,
}

impl Point {
    /// The point at these degrees north and east. A longitude beyond 180 goes on round the globe.
    ///
    /// # Errors
    /// If the latitude is beyond 90, the longitude beyond 360, or either is no number.
    pub fn new(latitude: f64, longitude: f64) -> Result<Self, FormatError> {
        let units = |degrees: f64| (degrees * UNITS as f64).round() as i64;
        let point = Self::from_units(units(latitude), units(longitude));
        point.filter(|_| !latitude.is_nan() && !longitude.is_nan()).ok_or_else(|| {
            FormatError::new("position", "needs a latitude up to 90 and a longitude up to 180")
        })
    }

    fn from_units(latitude: i64, longitude: i64) -> Option<Self> {
        if latitude.unsigned_abs() > 90 * UNITS as u64
            || longitude.unsigned_abs() > 360 * UNITS as u64
        {
            return None;
        }
        let turns = if longitude.abs() > 180 * UNITS { longitude.signum() } else { 0 };
        Some(Self {
            latitude: latitude as i32,
            longitude: (longitude - turns * 360 * UNITS) as i32,
        })
    }

    /// Reads a point at the start of `text`, and returns what follows it.
    pub(super) fn parse_start(text: &str) -> Option<(Self, &str)> {
        let (latitude, rest) = text.split_once(',')?;
        let rest = rest.trim_ascii_start();
        let (longitude, rest) =
            rest.split_once(|c: char| c.is_ascii_whitespace()).unwrap_or((rest, ""));
        let point = Self::from_units(decimal(latitude.trim_ascii())?, decimal(longitude)?)?;
        Some((point, rest.trim_ascii_start()))
    }

    /// Degrees north.
    pub fn latitude(self) -> f64 {
        f64::from(self.latitude) / UNITS as f64
    }

    /// Degrees east, from -180 to 180.
    pub fn longitude(self) -> f64 {
        f64::from(self.longitude) / UNITS as f64
    }

    /// The metres to `other` along the ellipsoid, by Lambert's formula. That is within about 10 m
    /// over thousands of kilometres, where a sphere would be off by up to 0.5%.
    pub fn distance(self, other: Self) -> f64 {
        let reduced =
            |point: Self| ((1.0 - FLATTENING) * point.latitude().to_radians().tan()).atan();
        let (first, second) = (reduced(self), reduced(other));
        let (mean, half_gap) = ((first + second) / 2.0, (second - first) / 2.0);
        let half_turn = (other.longitude() - self.longitude()).to_radians() / 2.0;
        let haversine =
            half_gap.sin().powi(2) + first.cos() * second.cos() * half_turn.sin().powi(2);
        // The formula divides by zero for the same point, and for the opposite one.
        let haversine = haversine.clamp(1e-20, 1.0 - 1e-12);
        let angle = 2.0 * haversine.sqrt().asin();
        let x = (angle - angle.sin()) * (mean.sin() * half_gap.cos()).powi(2) / (1.0 - haversine);
        let y = (angle + angle.sin()) * (mean.cos() * half_gap.sin()).powi(2) / haversine;
        RADIUS * (angle - FLATTENING / 2.0 * (x + y))
    }

    /// The metres of one degree here, eastward and northward.
    pub fn metres_per_degree(self) -> [f64; 2] {
        let (latitude, eccentricity) =
            (self.latitude().to_radians(), FLATTENING * (2.0 - FLATTENING));
        let factor = 1.0 - eccentricity * latitude.sin().powi(2);
        let across = RADIUS.to_radians() / factor.sqrt();
        [across * latitude.cos(), across * (1.0 - eccentricity) / factor]
    }
}

impl FromStr for Point {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        match Self::parse_start(text) {
            Some((point, "")) => Ok(point),
            _ => Err(FormatError::bad_value(
                "position",
                text,
                "a latitude and a longitude, like 46.2,-7.35",
            )),
        }
    }
}

/// Reads a decimal number in ten-millionths. The standard library's reader of floats would add 20 kB
/// to the C library.
pub(super) fn decimal(text: &str) -> Option<i64> {
    let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let all = || whole.bytes().chain(fraction.bytes());
    if whole.len() > 9 || all().next().is_none() || !all().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let padded = all().chain(std::iter::repeat(b'0')).take(whole.len() + 7);
    let value = padded.fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
    Some(if text.starts_with('-') { -value } else { value })
}

/// Where a handset is, and how sure it is of that.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Position {
    /// Its best estimate.
    pub point: Point,
    /// How many metres from there it may really be. An area counts as that much larger.
    pub accuracy: u32,
}

impl Position {
    /// A position that is right within `accuracy` metres.
    pub const fn new(point: Point, accuracy: u32) -> Self {
        Self { point, accuracy }
    }
}
