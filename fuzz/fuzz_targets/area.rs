//! Polygons, circles, boxes, outlines and geocodes, each against a point.
#![no_main]

use ipdc_notify::cap::Geocode;
use ipdc_notify::geo::{Bounds, Circle, Outline, Point, Polygon, Position};

libfuzzer_sys::fuzz_target!(|text: &str| check(text));

fn check(text: &str) {
    let Some((point, shape)) = text.split_once(';') else { return };
    let Ok(point) = point.parse::<Point>() else { return };
    // A handset that would show the alert must never skip its download.
    let check_box = |distance: f64, bounds: Bounds| {
        assert!(!distance.is_nan());
        assert!(
            distance > 0.0 || bounds.may_concern(Position::new(point, 0)),
            "{distance} {bounds}"
        );
    };
    if let Ok(polygon) = shape.parse::<Polygon>() {
        check_box(polygon.distance(point), polygon.bounds());
    }
    if let Ok(circle) = shape.parse::<Circle>() {
        check_box(circle.distance(point), circle.bounds());
    }
    if let Ok(bounds) = shape.parse::<Bounds>() {
        assert!(bounds.union(Bounds::between(point, point)).may_concern(Position::new(point, 0)));
    }
    if let Some(outline) = Outline::parse(shape) {
        outline.depth(point);
        assert_eq!(Outline::parse(&outline.to_string()), Some(outline));
    }
    shape.parse::<Geocode>().ok();
}
