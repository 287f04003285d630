use std::f64::consts::TAU;

use ipdc_notify::geo::{Point, Polygon};
use serde_json::{Value, json};

use super::*;

fn feature(properties: Value, kind: &str, coordinates: Value) -> Value {
    json!({ "type": "Feature", "properties": properties, "geometry": { "type": kind, "coordinates": coordinates } })
}

fn square(west: f64, south: f64, side: f64) -> Value {
    json!([
        [west, south],
        [west + side, south],
        [west + side, south + side],
        [west, south + side],
        [west, south]
    ])
}

fn file(features: &[Value]) -> String {
    json!({ "type": "FeatureCollection", "features": features }).to_string()
}

fn districts(bytes: impl AsRef<[u8]>, settings: &str) -> Result<Vec<AreaView>, String> {
    parse(bytes.as_ref(), &toml::from_str(settings).unwrap())
        .map(|page| page.districts)
        .map_err(|error| error.to_string())
}

/// The metres to a district as a handset reads it, below zero inside.
fn distance(district: &AreaView, latitude: f64, longitude: f64) -> f64 {
    let text = |ring: &Ring| ring.iter().map(|[y, x]| format!("{y},{x} ")).collect::<String>();
    let polygons = district.polygons.iter().map(|ring| text(ring).parse::<Polygon>().unwrap());
    polygons
        .map(|polygon| polygon.distance(Point::new(latitude, longitude).unwrap()))
        .fold(f64::MAX, f64::min)
}

#[test]
fn an_enclave_is_left_out_and_parts_with_one_name_are_one_district() {
    let features = [
        feature(
            json!({ "NAME": "Upland", "code": 6037 }),
            "Polygon",
            json!([square(7.0, 46.0, 1.0), square(7.4, 46.4, 0.2)]),
        ),
        feature(
            json!({ "NAME": "Upland", "code": 6037 }),
            "MultiPolygon",
            json!([[square(9.0, 46.0, 0.0001)], [[[1, 1], [2, 2], [1, 1]]]]),
        ),
    ];
    let [upland] = &districts(file(&features), "geocodes.GKZ = 'code'").unwrap()[..] else {
        panic!()
    };
    assert_eq!(upland.geocodes, [["GKZ", "6037"]]);
    assert_eq!(upland.polygons.len(), 2);
    assert!(upland.polygons.iter().all(|ring| ring.first() == ring.last()));
    let is_inside = [(46.1, 7.9), (46.5, 7.5), (46.00005, 9.00005), (45.9, 7.5)]
        .map(|(y, x)| distance(upland, y, x) < 0.0);
    assert_eq!(is_inside, [true, false, true, false]);
}

#[test]
fn a_simplified_border_stays_within_twenty_metres() {
    let mut random = fastrand::Rng::with_seed(18);
    for latitude in [0.0, 47.0, -70.0] {
        let vertex = |step: u32| {
            let angle = TAU * f64::from(step) / 5000.0;
            let radius = 0.05 + 0.01 * (9.0 * angle).sin() + 0.0001 * random.f64();
            [8.0 + radius * angle.cos(), latitude + radius * angle.sin()]
        };
        let border: Vec<_> = (0..5000).map(vertex).collect();
        let found =
            districts(file(&[feature(json!({ "name": "a" }), "Polygon", json!([border]))]), "")
                .unwrap();
        assert!(found[0].polygons[0].len() < 500, "{}", found[0].polygons[0].len());
        for &[x, y] in border.iter().step_by(37) {
            assert!(distance(&found[0], y, x).abs() < 20.0);
        }
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text =
        file(&[feature(json!({ "name": "Zürich" }), "Polygon", json!([square(8.0, 47.0, 1.0)]))]);
    let utf_16: Vec<u8> =
        format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin_1: Vec<u8> = text.chars().map(|c| c as u8).collect();
    for bytes in [format!("\u{FEFF}{text}\r\n").into_bytes(), utf_16, latin_1] {
        assert_eq!(districts(bytes, "").unwrap()[0].name.as_deref(), Some("Zürich"));
    }
}

#[test]
fn a_fault_names_its_feature_and_its_cause() {
    let good = feature(
        json!({ "name": "a", "code": "006037" }),
        "Polygon",
        json!([square(8.0, 47.0, 1.0)]),
    );
    let named = |code: Value| json!({ "name": "a", "code": code });
    for (second, cause) in [
        (
            feature(json!({ "GEN": "b" }), "Polygon", json!([square(8.0, 47.0, 1.0)])),
            "district_name can name one of: GEN",
        ),
        (feature(named(json!("006037")), "Polygon", json!([square(2.6e6, 1.2e6, 1e3)])), "WGS 84"),
        (feature(named(json!("006037")), "Point", json!([8, 47])), "has no Polygon"),
        (feature(named(json!(6037)), "Polygon", json!([square(8.0, 47.0, 1.0)])), "six digits"),
        (
            feature(named(json!("006039")), "Polygon", json!([square(8.0, 47.0, 1.0)])),
            "other codes",
        ),
    ] {
        let error = districts(file(&[good.clone(), second]), "geocodes.SAME = 'code'").unwrap_err();
        assert!(error.starts_with("feature 2: ") && error.contains(cause), "{error}");
    }
    assert!(districts(good.to_string(), "").unwrap_err().contains("features"));
}
