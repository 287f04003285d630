//! CAP alerts on handsets that know where they are.

use ipdc_headend::cap::Alert;
use ipdc_headend::plan::{Change, MemoryHistory, plan};
use ipdc_receiver::cap::Locale;
use ipdc_receiver::geo::Position;
use ipdc_receiver::{Config as Handset, Snapshot};

use super::*;

pub(crate) fn alert(identifier: &str, references: &str, infos: &str) -> Change {
    let message_type = if references.is_empty() { "Alert" } else { "Update" };
    let xml = format!(
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>{identifier}</identifier><sender>s</sender>\
         <sent>{START}</sent><status>Actual</status><msgType>{message_type}</msgType>\
         <references>{references}</references>{infos}</alert>"
    );
    Change::alert(Alert::parse(xml.as_bytes(), &mut ParseContext::default()).unwrap(), xml)
}

/// A block for the square of 0.1 degrees whose south-west corner is at this latitude, on the meridian.
fn square(headline: &str, south: f64, more: &str) -> String {
    let north = south + 0.1;
    format!(
        "<info><headline>{headline}</headline>{more}<area><polygon>{south},0 {south},0.1 {north},0.1 {north},0</polygon></area></info>"
    )
}

fn position(latitude: f64) -> Position {
    Position::new(format!("{latitude},0.05").parse().unwrap(), 0)
}

fn at(latitude: f64) -> Locale {
    Locale::new().position(position(latitude))
}

impl Air {
    pub(crate) fn apply(&mut self, history: &mut MemoryHistory, change: Change) -> &mut Self {
        let plan = plan(self.headend.config(), self.now, history, change);
        history.record(&plan);
        for step in plan.outcome.unwrap() {
            self.headend.put(self.now, step.edition).unwrap();
        }
        self
    }

    /// What the user of a handset notices that is at each of these latitudes from its second on.
    fn journey(&self, config: Handset, stops: &[(f64, f64)]) -> Vec<String> {
        let mut receiver = Receiver::new(config.locale(at(stops[0].1)), START);
        let (mut stops, mut events) = (stops.iter().peekable(), Vec::new());
        for Sent { time, destination, payload } in &self.sent {
            while let Some(&(second, latitude)) =
                stops.next_if(|(second, _)| START + seconds(*second) <= *time)
            {
                receiver.set_position(START + seconds(second), Some(position(latitude)));
            }
            receiver.handle_datagram(
                *time,
                Datagram::new([127, 0, 0, 1].into(), *destination, payload),
            );
            events.extend(std::iter::from_fn(|| receiver.poll_event()));
        }
        noticed(&events)
    }
}

fn noticed(events: &[Event]) -> Vec<String> {
    let line = |event: &Event| {
        let (second, name) = (event.time.since(START).as_secs(), event.kind.name());
        Some(format!("{second} {name} {}", event.info().filter(|_| name != "loaded")?.title()?))
    };
    events.iter().filter_map(line).collect()
}

#[test]
fn a_handset_that_moves_in_sounds_once_and_one_that_leaves_stops_showing() {
    for (config, handset) in transports() {
        let mut air = Air::new(config);
        air.apply(&mut MemoryHistory::default(), alert("a", "", &square("flood", 10.0, "")))
            .until(12.0);
        assert!(air.heard_from(0.0, handset.clone().locale(at(10.102))).is_empty());
        // From far away, from just outside, and jittering about the margin.
        let stops = [
            (0.0, 40.0),
            (2.0, 10.05),
            (4.0, 10.101),
            (5.0, 10.102),
            (6.0, 10.1008),
            (8.0, 10.1),
            (10.0, 50.0),
        ];
        assert_eq!(
            air.journey(handset, &stops),
            ["2 active flood", "5 removed flood", "8 restored flood", "10 removed flood"]
        );
    }
}

#[test]
fn a_distant_handset_downloads_nothing_and_a_near_one_keeps_the_alert_unseen() {
    let padding = format!("<description>{}</description>", "x".repeat(50_000));
    let mut air = Air::new("");
    air.apply(&mut MemoryHistory::default(), alert("a", "", &square("flood", 10.0, &padding)))
        .until(2.0);
    for (latitude, holds_it) in [(40.0, false), (10.102, true)] {
        let mut receiver = Receiver::new(Handset::new().locale(at(latitude)), START);
        for Sent { time, destination, payload } in &air.sent {
            receiver.handle_datagram(
                *time,
                Datagram::new([127, 0, 0, 1].into(), *destination, payload),
            );
        }
        assert_eq!((receiver.memory() > 50_000, receiver.objects().count()), (holds_it, 0));
    }
}

#[test]
fn an_update_for_another_place_takes_the_alert_down_and_sounds_there() {
    for (config, handset) in transports() {
        let (mut air, history) = (Air::new(config), &mut MemoryHistory::default());
        air.apply(history, alert("a", "", &square("north", 10.0, ""))).until(2.0);
        air.apply(history, alert("b", &format!("s,a,{START}"), &square("south", -10.0, "")))
            .until(4.0);
        air.apply(history, alert("c", &format!("s,b,{START}"), &square("again", 10.0, "")))
            .until(6.0);
        assert_eq!(
            air.journey(handset.clone(), &[(0.0, 10.05)]),
            ["0 active north", "2 removed north", "4 active again"]
        );
        assert_eq!(air.journey(handset, &[(0.0, -9.95)]), ["2 active south", "4 removed south"]);
    }
}

#[test]
fn each_block_shows_in_its_own_time_also_by_a_wrong_clock() {
    let span = |from: f64, to: f64| {
        format!(
            "<effective>{}</effective><expires>{}</expires>",
            START + seconds(from),
            START + seconds(to)
        )
    };
    let blocks = [
        square("first", 10.0, &span(0.0, 3.0)),
        square("then", 10.0, &span(3.0, 5.0)),
        square("south", -10.0, &span(4.0, 8.0)),
    ];
    let mut air = Air::new("");
    air.apply(&mut MemoryHistory::default(), alert("a", "", &blocks.concat())).until(10.0);
    assert_eq!(
        air.journey(Handset::new(), &[(0.0, 10.05)]),
        ["0 active first", "3 updated then", "5 removed south"]
    );
    assert_eq!(air.journey(Handset::new(), &[(0.0, -9.95)])[0], "4 active south");

    let wrong = seconds(400.0 * 86_400.0);
    let mut receiver = Receiver::new(Handset::new().locale(at(-9.95)), START + wrong);
    for Sent { time, destination, payload } in &air.sent {
        receiver.handle_datagram(
            *time + wrong,
            Datagram::new([127, 0, 0, 1].into(), *destination, payload),
        );
    }
    let active = std::iter::from_fn(|| receiver.poll_event())
        .find(|event| event.kind.name() == "active")
        .unwrap();
    assert!(active.time.since(START + wrong).abs_diff(seconds(4.0)) < seconds(1.0));
}

#[test]
fn a_restart_elsewhere_sounds_what_was_hidden_and_a_new_language_updates() {
    let blocks =
        square("flood", 10.0, "") + &square("Hochwasser", 10.0, "<language>de-DE</language>");
    let mut air = Air::new("");
    air.apply(&mut MemoryHistory::default(), alert("a", "", &blocks));
    let (content_type, bytes) = air.headend.on_air().next().unwrap().to_message().emit();
    let mut receiver = Receiver::new(Handset::new().locale(at(40.0)), START);
    receiver.handle_message(START, &content_type, bytes);
    for (latitude, expected) in
        [(41.0, &[][..]), (10.05, &["1 active flood"]), (10.06, &["1 restored flood"])]
    {
        let snapshot = Snapshot::parse(&receiver.snapshot().emit()).unwrap();
        receiver =
            Receiver::restore(Handset::new().locale(at(latitude)), START + seconds(1.0), snapshot);
        assert_eq!(
            noticed(&Vec::from_iter(std::iter::from_fn(|| receiver.poll_event()))),
            expected
        );
    }
    receiver.set_locale(START + seconds(2.0), at(10.06).languages(["de"]));
    assert_eq!(noticed(&Vec::from_iter(receiver.poll_event())), ["2 updated Hochwasser"]);
}

#[test]
fn a_payload_that_a_push_only_names_is_taken_from_the_air_and_judged_then() {
    let mut air = Air::new("");
    air.apply(&mut MemoryHistory::default(), alert("a", "", &square("flood", 10.0, ""))).until(2.0);
    let mut bare = air.headend.on_air().next().unwrap().to_message();
    bare.payload = Some(Part::reference("http://127.0.0.1/ia/pdn"));
    for (latitude, last) in [(10.05, "0 updated flood"), (40.0, "removed")] {
        let mut receiver = Receiver::new(Handset::new().locale(at(latitude)), START);
        receiver.handle_message(START, &MediaType::CONTAINER, bare.emit_container());
        for Sent { time, destination, payload } in &air.sent {
            receiver.handle_datagram(
                *time,
                Datagram::new([127, 0, 0, 1].into(), *destination, payload),
            );
        }
        let events: Vec<_> = std::iter::from_fn(|| receiver.poll_event())
            .filter(|each| each.kind.message().is_some())
            .collect();
        assert_eq!((events.len(), events[1].kind.name()), (3, "active"));
        assert_eq!(noticed(&events).first().map_or(events[2].kind.name(), String::as_str), last);
    }
}

#[test]
fn only_a_handset_that_asks_for_drills_hears_of_one() {
    for (config, handset) in transports() {
        let mut air = Air::new(config);
        let key = air.publish(text(ALERT, "drill").drill());
        air.until(2.0).publish(Draft::act(key, Action::Cancel));
        air.until(4.0).publish(text(ALERT, "real").id(key.id));
        air.until(6.0);
        assert_eq!(screen(&air.heard_from(0.0, handset.clone())), ["4 sounds real"]);
        let events = air.heard_from(0.0, handset.drills());
        assert_eq!(screen(&events), ["0 sounds drill", "2 ends", "4 sounds real"]);
        for message in events.iter().filter_map(|event| event.kind.message()) {
            assert_eq!(message.is_drill, message.payload_data() == Some(b"drill"));
        }
    }
}
