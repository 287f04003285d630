//! The simplified outline of a brief. docs/alerts.md has its format.

use std::fmt;

use super::Point;
use super::probe::Probe;

/// The grid's step is in hundred-thousandths of a degree.
const STEP_UNITS: f64 = 1e5;
/// Each character holds five bits of a number, and one that says that more follow.
const FIRST_CHARACTER: u8 = b'?';
const MORE: u64 = 0x20;

/// Rings on a grid that are nowhere further than a bound from the border which they stand for.
///
/// For `ipdc-headend` alone. It may change in any release.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Outline {
    /// In metres.
    pub error_bound: u32,
    /// The grid's step, in hundred-thousandths of a degree.
    pub step: u32,
    /// Each vertex is a longitude and a latitude in steps. Outer rings run anticlockwise, holes clockwise.
    pub rings: Vec<Vec<[i32; 2]>>,
}

impl Outline {
    /// Reads its text. `None` if that is malformed.
    pub fn parse(text: &str) -> Option<Self> {
        let mut words = text.split_ascii_whitespace();
        let (error_bound, step) = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
        let (mut rings, mut vertex) = (Vec::new(), [0_i32; 2]);
        for word in words {
            let (mut ring, mut bytes) = (Vec::new(), word.bytes());
            while bytes.len() > 0 {
                for coordinate in &mut vertex {
                    *coordinate = coordinate.checked_add(read_number(&mut bytes)?)?;
                }
                ring.push(vertex);
            }
            rings.push(ring);
        }
        Some(Self { error_bound, step, rings })
    }

    /// How many metres `point` is at least inside the true border. `None` if it may be outside.
    pub fn depth(&self, point: Point) -> Option<f64> {
        let degrees = |steps: i32| f64::from(steps) * f64::from(self.step) / STEP_UNITS;
        let mut probe = Probe::new(point);
        for ring in &self.rings {
            probe.add_ring(&Vec::from_iter(ring.iter().map(|vertex| vertex.map(degrees))));
        }
        let depth = probe.clearance() - f64::from(self.error_bound);
        (probe.winding > 0 && depth > 0.0).then_some(depth)
    }
}

fn read_number(bytes: &mut impl Iterator<Item = u8>) -> Option<i32> {
    let mut folded = 0;
    for shift in (0..35).step_by(5) {
        let bits = u64::from(bytes.next()?.checked_sub(FIRST_CHARACTER).filter(|&bits| bits < 64)?);
        folded |= (bits & !MORE) << shift;
        if bits & MORE == 0 {
            let half = i32::try_from(folded >> 1).ok()?;
            return Some(if folded & 1 == 0 { half } else { !half });
        }
    }
    None
}

impl fmt::Display for Outline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.error_bound, self.step)?;
        let mut last = [0; 2];
        for ring in &self.rings {
            f.write_str(" ")?;
            for &vertex in ring {
                for (coordinate, before) in
                    vertex.into_iter().zip(std::mem::replace(&mut last, vertex))
                {
                    let gap = i64::from(coordinate) - i64::from(before);
                    let mut folded = ((gap << 1) ^ (gap >> 63)) as u64;
                    while folded >= MORE {
                        write!(
                            f,
                            "{}",
                            char::from(FIRST_CHARACTER + (MORE | (folded % MORE)) as u8)
                        )?;
                        folded >>= 5;
                    }
                    write!(f, "{}", char::from(FIRST_CHARACTER + folded as u8))?;
                }
            }
        }
        Ok(())
    }
}
