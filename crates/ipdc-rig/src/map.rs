//! A CAP alert's area, and the handsets that are scattered over it.

use std::f64::consts::TAU;
use std::fmt::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use fastrand::Rng;
use ipdc_receiver::cap::{Alert, Area};
use ipdc_receiver::geo::{Bounds, Point};
use ipdc_wire::{FormatError, ParseContext};

/// The map reaches this share of the area's size beyond it, on each side.
const SURROUNDINGS: f64 = 0.15;
/// A made-up polygon has at most so many vertices. Embedded audio takes the rest of the size.
const MAX_VERTICES: usize = 400;
/// The text of one vertex.
const VERTEX_BYTES: usize = 18;

/// What became of one handset on the map.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Spot {
    /// Where it is.
    pub point: Point,
    /// The metres to the area's border, below zero inside.
    pub distance: f64,
    /// The seconds until it was warned, if it was.
    pub warned_after: Option<f64>,
}

impl Spot {
    /// From so many metres inside, a handset is to be warned by the brief.
    pub const DEEP: f64 = 2000.0;
    /// Beyond so many metres outside, a handset must not be warned.
    pub const OVERSHOOT: f64 = 160.0;

    pub(crate) fn is_inside(&self) -> bool {
        self.distance <= 0.0
    }
}

/// The polygons and circles of an alert.
#[derive(Debug, Clone)]
pub(crate) struct Map {
    areas: Vec<Area>,
    /// Its south, west, north and east.
    pub(crate) frame: [f64; 4],
}

impl Map {
    pub(crate) fn of(alert: &[u8]) -> Result<Self, FormatError> {
        let alert = Alert::parse(alert, &mut ParseContext::default())?;
        let cause = "needs polygons or circles for all its areas, to scatter handsets over";
        let bounds: Bounds = alert
            .bounds(crate::simulation::START)
            .ok_or_else(|| FormatError::new("traffic.alert", cause))?;
        let mut areas: Vec<Area> = Vec::new();
        for area in alert.in_force(crate::simulation::START).flat_map(|info| &info.areas) {
            if areas
                .iter()
                .all(|each| (&each.polygons, &each.circles) != (&area.polygons, &area.circles))
            {
                areas.push(area.clone());
            }
        }
        let [south, west, north, east] = bounds.degrees();
        let (up, across) = ((north - south) * SURROUNDINGS, (east - west) * SURROUNDINGS);
        Ok(Self {
            areas,
            frame: [(south - up).max(-90.0), west - across, (north + up).min(90.0), east + across],
        })
    }

    /// A place at random.
    pub(crate) fn scatter(&self, random: &mut Rng) -> Result<Spot, FormatError> {
        let [south, west, north, east] = self.frame;
        let point = Point::new(
            south + random.f64() * (north - south),
            (west + random.f64() * (east - west)) % 360.0,
        )?;
        let distances = self.areas.iter().flat_map(|area| {
            let polygons = area.polygons.iter().map(|polygon| polygon.distance(point));
            polygons.chain(area.circles.iter().map(|circle| circle.distance(point)))
        });
        Ok(Spot { point, distance: distances.fold(f64::INFINITY, f64::min), warned_after: None })
    }

    /// Each shape's border, as longitudes and latitudes.
    pub(crate) fn borders(&self) -> Vec<Vec<[f64; 2]>> {
        let mut borders = Vec::new();
        for area in &self.areas {
            borders.extend(area.polygons.iter().map(|polygon| polygon.ring()));
            borders.extend(area.circles.iter().map(|circle| {
                let (centre, [across, up]) = (
                    circle.centre,
                    circle
                        .centre
                        .metres_per_degree()
                        .map(|metres| f64::from(circle.radius) / metres),
                );
                let angles = (0..72).map(|step| f64::from(step) * TAU / 72.0);
                angles
                    .map(|angle| {
                        [
                            centre.longitude() + across * angle.cos(),
                            centre.latitude() + up * angle.sin(),
                        ]
                    })
                    .collect()
            }));
        }
        borders
    }
}

/// A CAP alert of about `size` bytes for so many ragged districts, each some 12 km across.
pub(crate) fn made_up_alert(polygons: u32, size: usize, seed: u64) -> String {
    let (mut random, mut area) = (Rng::with_seed(seed), String::new());
    let (columns, vertices) = (
        polygons.isqrt().max(1),
        (size / VERTEX_BYTES / polygons.max(1) as usize).clamp(8, MAX_VERTICES),
    );
    for number in 0..polygons {
        let mut near = |step: u32| (f64::from(step) + 0.4 * random.f64()) * 0.14;
        let (latitude, longitude) = (-3.0 + near(number / columns), -25.0 + near(number % columns));
        let phases = [(); 3].map(|()| random.f64() * TAU);
        area.push_str("<polygon>");
        let first = area.len();
        for vertex in 0..vertices {
            let angle = TAU * vertex as f64 / vertices as f64;
            let waves = [2.0, 5.0, 17.0]
                .iter()
                .zip(phases)
                .map(|(count, phase)| (count * angle + phase).sin() / count);
            let reach = 0.055 * (1.0 + 0.5 * waves.sum::<f64>()) + 0.002 * random.f64();
            write!(
                area,
                "{:.5},{:.5} ",
                latitude + reach * angle.sin(),
                longitude + reach * angle.cos()
            )
            .expect("a String takes anything");
        }
        let closing = area[first..].split(' ').next().unwrap_or_default().to_owned();
        area.extend([&*closing, "</polygon>"]);
    }
    let mut audio = vec![0; size.saturating_sub(area.len() + 700) / 4 * 3];
    random.fill(&mut audio);
    format!(
        "<alert xmlns=\"urn:oasis:names:tc:emergency:cap:1.2\"><identifier>{seed}</identifier><sender>rig</sender>\
         <sent>2027-01-01T00:00:00+00:00</sent><status>Actual</status><msgType>Alert</msgType><scope>Public</scope>\
         <info><category>Met</category><event>Flood</event><urgency>Immediate</urgency><severity>Severe</severity>\
         <certainty>Observed</certainty><headline>The river has topped its banks</headline>\
         <instruction>Go to high ground now. Do not drive through water.</instruction>\
         <resource><resourceDesc>Announcement</resourceDesc><mimeType>audio/mpeg</mimeType><derefUri>{}</derefUri></resource>\
         <area><areaDesc>The lowlands</areaDesc>{area}</area></info></alert>",
        BASE64_STANDARD.encode(audio)
    )
}
