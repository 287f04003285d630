//! The early alert.

use std::f64::consts::TAU;

use ipdc_headend::plan::MemoryHistory;
use ipdc_receiver::Config as Handset;
use ipdc_receiver::cap::{Alert, Locale};
use ipdc_receiver::geo::{Point, Position};

use super::places::alert;
use super::*;

fn polygon(vertices: impl Iterator<Item = (f64, f64)>) -> String {
    let points: Vec<_> =
        vertices.map(|(latitude, longitude)| format!("{latitude:.5},{longitude:.5}")).collect();
    format!("<polygon>{}</polygon>", points.join(" "))
}

/// A ragged island of about `radius` degrees.
fn island(
    random: &mut fastrand::Rng,
    (latitude, longitude): (f64, f64),
    radius: f64,
    vertices: u32,
) -> String {
    let phases = [(); 3].map(|()| random.f64() * TAU);
    polygon((0..vertices).map(|number| {
        let angle = TAU * f64::from(number) / f64::from(vertices);
        let waves: f64 = [3.0, 7.0, 23.0]
            .iter()
            .zip(phases)
            .map(|(count, phase)| (count * angle + phase).sin() / count)
            .sum();
        let reach = radius * (1.0 + 0.6 * waves) + 0.002 * random.f64();
        (latitude + reach * angle.sin(), longitude + reach * angle.cos())
    }))
}

fn block(language: &str, shapes: &str) -> String {
    format!(
        "<info><language>{language}</language><headline>Flood {language}</headline><description>Long</description>\
         <instruction>Go up</instruction><area>{shapes}</area></info>"
    )
}

fn broadcast(infos: &str, second: f64) -> Air {
    let mut air = Air::new("");
    air.apply(&mut MemoryHistory::default(), alert("a", "", infos)).until(second);
    air
}

fn at(latitude: f64, longitude: f64) -> Locale {
    Locale::new().position(Position::new(Point::new(latitude, longitude).unwrap(), 0))
}

/// The brief that a handset without a position is active on within half a second.
fn brief_of(air: &Air) -> Alert {
    let events = air.heard_in(std::slice::from_ref(&(0.0..0.45)), Handset::new().early());
    let brief = events.iter().find(|event| event.kind.name() == "active").unwrap().alert().unwrap();
    assert!(brief.is_brief);
    brief
}

#[test]
fn a_handset_is_active_on_the_brief_and_updated_by_the_alert() {
    let shapes = island(&mut fastrand::Rng::with_seed(1), (46.0, 7.0), 0.3, 5000);
    let air = broadcast(&(block("en", &shapes) + &block("de", &shapes)), 8.0);
    let events =
        air.heard_from(0.0, Handset::new().early().locale(at(46.0, 7.0).languages(["de"])));
    let seen: Vec<_> =
        events.iter().map(|event| (event.kind.name(), event.info().unwrap())).collect();
    assert_eq!(Vec::from_iter(seen.iter().map(|each| each.0)), ["loaded", "active", "updated"]);
    assert!(events[1].time < START + seconds(0.2));
    assert_eq!(
        (seen[1].1.title(), seen[1].1.instruction.as_deref()),
        (Some("Flood de"), Some("Go up"))
    );
    assert_eq!((&seen[1].1.description, seen[2].1.description.as_deref()), (&None, Some("Long")));

    // Without asking for it, or on the border, a handset waits for the alert.
    let border = events[2].alert().unwrap().infos[0].areas[0].polygons[0].vertices()[0];
    for handset in
        [Handset::new(), Handset::new().early().locale(at(border.latitude(), border.longitude()))]
    {
        let late = air.heard_from(0.0, handset);
        assert_eq!(
            Vec::from_iter(late.iter().map(|each| (each.kind.name(), each.time))),
            ["loaded", "active"].map(|name| (name, events[2].time))
        );
    }
    let joiner = air.heard_from(3.0, Handset::new().early());
    assert!(joiner[1].kind.name() == "active" && joiner[1].time < START + seconds(4.0));
}

#[test]
fn the_outline_is_never_wrong_and_is_sure_from_two_kilometres_inside() {
    for (seed, origin) in [(1, (46.0, 7.0)), (2, (-17.0, 179.0)), (3, (70.0, -150.0))] {
        let mut random = fastrand::Rng::with_seed(seed);
        let centre = |number: u32| {
            (origin.0 + 0.15 * f64::from(number / 20), origin.1 + 0.15 * f64::from(number % 20))
        };
        let shapes: String =
            (0..300).map(|number| island(&mut random, centre(number), 0.06, 100)).collect();
        let air = broadcast(&block("en", &shapes), 0.5);
        let (brief, whole) =
            (brief_of(&air), air.headend.on_air().next().unwrap().message.alert().unwrap());
        let mut deep = 0;
        for _ in 0..150 {
            let locale = at(origin.0 + 2.2 * random.f64(), origin.1 + 3.0 * random.f64());
            let point = locale.position.unwrap().point;
            let distance = whole.infos[0].areas[0]
                .polygons
                .iter()
                .map(|each| each.distance(point))
                .fold(f64::MAX, f64::min);
            let is_sure = brief.concerns(&locale, START);
            // Between overlapping islands, a gap may be too narrow to matter.
            assert!(
                if is_sure { distance < 60.0 } else { distance > -2000.0 },
                "seed {seed}: {point:?} at {distance}"
            );
            deep += u32::from(distance < -2000.0);
        }
        assert!(deep > 0);
    }
}

#[test]
fn a_border_between_neighbours_holds_no_handset_up_but_a_hole_does() {
    let corner =
        |row: u32, column: u32| (46.0 + 0.01 * f64::from(row), 7.0 + 0.01 * f64::from(column));
    let cells = (0..900).map(|number| (number / 30, number % 30)).filter(|&cell| cell != (20, 20));
    let cell = |(row, column): (u32, u32)| {
        let mut corners = [
            corner(row, column),
            corner(row, column + 1),
            corner(row + 1, column + 1),
            corner(row + 1, column),
        ];
        if (row + column) % 2 == 0 {
            corners.reverse();
        }
        polygon(corners.into_iter())
    };
    let audio = format!(
        "<resource><derefUri>{:x?}</derefUri></resource>",
        noise(20_000).data().unwrap().to_vec()
    );
    let air = broadcast(
        &block("en", &cells.map(cell).collect::<String>()).replace("<area>", &(audio + "<area>")),
        0.5,
    );
    let brief = brief_of(&air);
    assert!(brief.concerns(&at(46.1, 7.1), START));
    assert!(!brief.concerns(&at(46.205, 7.205), START));
}

#[test]
fn geocodes_and_doubt_count_in_the_brief_as_in_the_alert() {
    let audio = format!(
        "<resource><derefUri>{:x?}</derefUri></resource><area>",
        noise(20_000).data().unwrap().to_vec()
    );
    let code = "<geocode><valueName>SAME</valueName><value>006037</value></geocode>";
    let with = |code: &str| Locale::new().geocode(code.parse().unwrap());
    for shapes in [
        code.to_owned(),
        format!("<circle>46,7 5</circle>{code}"),
        "<polygon>garbled</polygon>".to_owned(),
    ] {
        let air = broadcast(&block("en", &shapes).replace("<area>", &audio), 0.5);
        let (brief, whole) =
            (brief_of(&air), air.headend.on_air().next().unwrap().message.alert().unwrap());
        for locale in [at(46.0, 7.0), at(0.0, 0.0), with("SAME=006037"), with("SAME=006001")] {
            assert_eq!(
                brief.concerns(&locale, START),
                whole.concerns(&locale, START),
                "{shapes} {locale:?}"
            );
        }
    }
}
