//! Whom an alert concerns.

use ipdc_notify::cap::{Alert, Locale};
use ipdc_notify::geo::{Bounds, Outline, Point, Polygon, Position};
use ipdc_notify::{ParseContext, Timestamp};
use proptest::prelude::*;

pub(crate) fn alert(infos: &str) -> Alert {
    let xml = format!(
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>a</identifier><sender>s</sender>\
         <sent>2027-01-01T00:00:00Z</sent><status>Actual</status><msgType>Alert</msgType>{infos}</alert>"
    );
    Alert::parse(xml.as_bytes(), &mut ParseContext::default()).unwrap()
}

pub(crate) fn at(point: &str) -> Locale {
    Locale::new().position(Position::new(point.parse().unwrap(), 0))
}

fn concerns(area: &str, locale: &Locale) -> bool {
    alert(&format!("<info><area>{area}</area></info>")).concerns(locale, Timestamp::MIN)
}

fn geocode(name: &str, value: &str) -> String {
    format!("<geocode><valueName>{name}</valueName><value>{value}</value></geocode>")
}

#[test]
fn distances_are_those_of_the_ellipsoid() {
    // A degree of the equator, the meridian from there to the pole, and Geoscience Australia's
    // worked example from Flinders Peak to Buninyong.
    for (from, to, metres) in [
        ("0,0", "0,1", 111_319.49),
        ("0,179.5", "0,-179.5", 111_319.49),
        ("0,0", "90,0", 10_001_965.73),
        ("-37.9510334,144.4248679", "-37.6528211,143.9264955", 54_972.27),
        ("46,7", "46,7", 0.0),
    ] {
        let distance = from.parse::<Point>().unwrap().distance(to.parse().unwrap());
        assert!((distance - metres).abs() < 0.1 + metres * 2e-6, "{from} {to}: {distance}");
    }
}

#[test]
fn inside_always_shows_and_160_metres_outside_never() {
    for (area, inside, outside) in [
        ("<polygon>0,0 0,1 1,1 1,0 0,0</polygon>", "1,0.5", "1.00145,0.5"),
        ("<polygon>0,0 0,1 1,1</polygon>", "0.499,0.5", "0.503,0.5"),
        ("<polygon>\n 0, 0\n0, 1\t1, 1 </polygon>", "0.499,0.5", "0.503,0.5"),
        // A great circle between these corners would run 3 degrees further north.
        ("<polygon>60,0 60,60 50,60 50,0</polygon>", "59.9999,30", "60.0015,30"),
        ("<polygon>70,0 70,1 71,1 71,0</polygon>", "70.5,0.9999", "70.5,1.0044"),
        ("<polygon>0,179 0,-179 1,-179 1,179</polygon>", "0.5,-179.5", "0.5,0"),
        ("<polygon>0,-179 1,-179 1,179 0,179</polygon>", "0.5,179.5", "0.5,178.99"),
        ("<polygon>0,179 0,181 1,181 1,179</polygon>", "0.5,-179.5", "0.5,-178.99"),
        ("<polygon>0,179 0,180 0,-180 0,-179 1,-179 1,179</polygon>", "0.5,180", "0.5,0"),
        ("<polygon>60,-180 60,180 70,180 70,-180</polygon>", "65,0", "59,0"),
        // Both halves of a bow tie, and the middle of a star.
        ("<polygon>0,0 2,2 0,2 2,0</polygon>", "1,0.2", "0.2,1"),
        ("<polygon>0,0 2,2 0,2 2,0</polygon>", "1,1.8", "1.8,1"),
        ("<polygon>1,0 -0.8,0.6 0.3,-0.95 0.3,0.95 -0.8,-0.6</polygon>", "0,0", "-0.7,0"),
        // 500 km along the meridian are 4.5218 degrees. On a sphere they would be 4.4966.
        ("<circle>0,0 500</circle>", "4.5217,0", "4.5233,0"),
        ("<circle>0,180 5</circle><circle>9,9 5</circle>", "0,-179.99", "0,-179.9"),
    ] {
        assert!(concerns(area, &at(inside)), "{area} at {inside}");
        assert!(!concerns(area, &at(outside)), "{area} at {outside}");
        let bounds =
            alert(&format!("<info><area>{area}</area></info>")).bounds(Timestamp::MIN).unwrap();
        assert!(bounds.may_concern(at(inside).position.unwrap()), "{area}: {bounds}");
    }
    let vague = Locale::new().position(Position::new("1.01,0.5".parse().unwrap(), 1200));
    assert!(concerns("<polygon>0,0 0,1 1,1 1,0</polygon>", &vague));
}

#[test]
fn in_doubt_it_shows() {
    let square = "<polygon>0,0 0,1 1,1 1,0</polygon>";
    assert!(concerns(square, &Locale::new()));
    for area in [
        "<areaDesc>The valley</areaDesc>",
        "<polygon/>",
        "<polygon>0,0 0,1</polygon>",
        "<polygon>0,0 1,1 2,2 0,0</polygon>",
        "<polygon>0,0 0,1 1,1 1</polygon>",
        "<polygon>0 0 0 1 1 1</polygon>",
        "<polygon>120,30 121,30 121,31</polygon>",
        "<polygon>0,0 0,1 NaN,1</polygon>",
        "<polygon>80,0 80,120 80,-120</polygon>",
        "<circle>0,0</circle>",
        "<circle>0,0 -5</circle>",
        "<circle>0,0 0.0</circle>",
        &format!("{square}<circle>0,0 five</circle>"),
        &format!("{square}</area><area>{}", geocode("NUTS3", "FR714")),
    ] {
        assert!(concerns(area, &at("40,40")), "{area}");
        assert_eq!(
            alert(&format!("<info><area>{area}</area></info>")).bounds(Timestamp::MIN),
            None
        );
    }
    for (category, radius, shows) in
        [("Geo", "1.0", true), ("Geo", "1.001", false), ("Fire", "1.0", false)]
    {
        let info = format!(
            "<info><category>{category}</category><area><circle>0,0 {radius}</circle></area></info>"
        );
        assert_eq!(alert(&info).concerns(&at("40,40"), Timestamp::MIN), shows, "{info}");
    }
}

#[test]
fn geocodes_decide_where_geometry_cannot() {
    let with = |locale: Locale, code: &str| locale.geocode(code.parse().unwrap());
    for (name, value, own, shows) in [
        ("NUTS3", "FR714", "nuts3=fr714", true),
        ("NUTS3", "FR714", "NUTS3=FR715", false),
        ("NUTS3", "FR714", "UGC=MTZ014", true),
        ("UGC", "MTZ013 MTZ014", "UGC=MTZ014", true),
        ("SAME", "006000", "SAME=006037", true),
        ("SAME", "000000", "SAME=006037", true),
        ("SAME", "106037", "SAME=006037", true),
        ("SAME", "006010", "SAME=006011", false),
        ("SAME", "008000", "SAME=006037", false),
        ("profile:CAP-CP:Location:0.3", "3537", "profile:CAP-CP:Location:0.3=3537001", true),
    ] {
        assert_eq!(
            concerns(&geocode(name, value), &with(Locale::new(), own)),
            shows,
            "{value} {own}"
        );
    }
    let both = format!("<polygon>0,0 0,1 1,1 1,0</polygon>{}", geocode("UGC", "A"));
    assert!(concerns(&both, &with(at("0.5,0.5"), "UGC=B")));
    assert!(!concerns(&both, &with(at("5,5"), "UGC=A")));
    assert!(!concerns(&both, &with(Locale::new(), "UGC=B")));
}

#[test]
fn bounds_and_outlines_have_the_documented_text() {
    let polygon: Polygon = "-16.001,179.5 -17,-179.505 -17,179.5".parse().unwrap();
    assert_eq!(polygon.bounds().to_string(), "-1700 17950 -1600 18050");
    assert_eq!("-1700 17950 -1600 18050 later".parse(), Ok(polygon.bounds()));
    assert!(
        ["1 2 3", "3 2 1 4", "1 2 3 9999999999"].iter().all(|text| text.parse::<Bounds>().is_err())
    );

    // The numbers are those of the worked example of the encoded polyline format.
    let text = "960 1 _p~iF~ps|U_ulLnnqC _mqNvxq`@";
    let rings = vec![
        vec![[3_850_000, -12_020_000], [4_070_000, -12_095_000]],
        vec![[4_325_200, -12_645_300]],
    ];
    let outline = Outline { error_bound: 960, step: 1, rings };
    assert_eq!((Outline::parse(text), outline.to_string()), (Some(outline), text.to_owned()));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(17), ..Default::default() })]

    /// A box's own inequalities are the reference, anywhere on the globe.
    #[test]
    fn a_box_holds_what_its_sides_say(
        (south, west, height, width) in (-80.0..70.0, -180.0..180.0, 0.01..10.0, 0.01..100.0),
        (up, across) in (-0.5..1.5, -0.5..1.5),
    ) {
        let east: f64 = west + width;
        let wrapped = if east > 180.0 { east - 360.0 } else { east };
        let north = south + height;
        let polygon: Polygon =
            format!("{south:.7},{west:.7} {south:.7},{wrapped:.7} {north:.7},{wrapped:.7} {north:.7},{west:.7}").parse().unwrap();
        let point = Point::new(south + up * height, west + across * width).unwrap();
        let is_inside = (0.0..1.0).contains(&up) && (0.0..1.0).contains(&across);
        prop_assert_eq!(polygon.distance(point) < 0.0, is_inside);
        prop_assert!(!is_inside || polygon.bounds().may_concern(Position::new(point, 0)));
    }
}
