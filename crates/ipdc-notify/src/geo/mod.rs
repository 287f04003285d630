//! Places on WGS 84: points, the shapes that CAP draws with them, and how far a handset is from one.
//!
//! ```
//! use ipdc_notify::geo::{Point, Polygon};
//!
//! let valley: Polygon = "46.0,7.0 46.0,7.2 46.1,7.2 46.1,7.0 46.0,7.0".parse()?;
//! assert!(valley.distance(Point::new(46.05, 7.1)?) < 0.0);
//! assert_eq!(valley.distance("46.101,7.1".parse()?).round(), 111.0);
//! # Ok::<(), ipdc_notify::FormatError>(())
//! ```

mod bounds;
mod outline;
mod point;
mod probe;
mod shapes;

pub use bounds::Bounds;
#[doc(hidden)]
pub use outline::Outline;
pub use point::{Point, Position};
pub use shapes::{Circle, Polygon};
