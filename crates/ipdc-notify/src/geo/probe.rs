//! One point against rings whose edges are straight in latitude and longitude.

use super::Point;

/// A vertex as its longitude and latitude in degrees. Along a ring, longitudes run on beyond 180.
pub(super) type Vertex = [f64; 2];

pub(super) struct Probe {
    at: Vertex,
    /// The metres of a degree at the point. By them, straight edges stay straight.
    scale: [f64; 2],
    /// How often the rings go round the point, anticlockwise.
    pub(super) winding: i32,
    /// The square of the metres to the nearest edge.
    nearest: f64,
}

impl Probe {
    pub(super) fn new(point: Point) -> Self {
        let at = [point.longitude(), point.latitude()];
        Self { at, scale: point.metres_per_degree(), winding: 0, nearest: f64::INFINITY }
    }

    /// Adds a ring, whose last vertex is joined to its first.
    pub(super) fn add_ring(&mut self, ring: &[Vertex]) {
        let ([east, north], [across, up]) = (self.at, self.scale);
        for turn in [-360.0, 0.0, 360.0] {
            let local = |[x, y]: Vertex| [(x + turn - east) * across, (y - north) * up];
            for (&from, &to) in ring.iter().zip(ring.iter().cycle().skip(1)) {
                self.add_edge(local(from), local(to));
            }
        }
    }

    /// The ends are in metres from the point.
    fn add_edge(&mut self, [x, y]: [f64; 2], [next_x, next_y]: [f64; 2]) {
        let side = x * next_y - next_x * y;
        if y <= 0.0 && next_y > 0.0 && side > 0.0 {
            self.winding += 1;
        } else if y > 0.0 && next_y <= 0.0 && side < 0.0 {
            self.winding -= 1;
        }
        let (run, rise) = (next_x - x, next_y - y);
        let length = (run * run + rise * rise).max(f64::MIN_POSITIVE);
        let share = (-(x * run + y * rise) / length).clamp(0.0, 1.0);
        self.nearest = self.nearest.min((x + share * run).powi(2) + (y + share * rise).powi(2));
    }

    /// The metres to the nearest edge.
    pub(super) fn clearance(&self) -> f64 {
        self.nearest.sqrt()
    }
}
