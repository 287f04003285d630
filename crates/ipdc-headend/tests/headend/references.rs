//! CAP alerts among each other.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use ipdc_headend::cap::{self, Alert};
use ipdc_headend::plan::{Change, RefusalKind};

use super::plans::Desk;
use super::*;

/// An identifier, and the minute of the hour before the start at which it is sent.
type Name<'a> = (&'a str, u8);

fn time(minute: u8) -> String {
    format!("2026-09-21T13:{minute:02}:00+00:00")
}

fn xml(
    (identifier, minute): Name<'_>,
    message_type: &str,
    references: &[Name<'_>],
    info: &str,
) -> String {
    let references: Vec<_> =
        references.iter().map(|&(name, minute)| format!("s,{name},{}", time(minute))).collect();
    format!(
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>{identifier}</identifier><sender>s</sender>\
         <sent>{}</sent><status>Actual</status><msgType>{message_type}</msgType><scope>Public</scope>\
         <references>{}</references><info><headline>{identifier}{minute}</headline>{info}</info></alert>",
        time(minute),
        references.join(" ")
    )
}

fn read(xml: &str) -> (Alert, Bytes) {
    (Alert::parse(xml.as_bytes(), &mut ParseContext::default()).unwrap(), xml.to_owned().into())
}

fn change(xml: &str) -> Change {
    let (alert, bytes) = read(xml);
    Change::alert(alert, bytes)
}

fn cap(name: Name<'_>, message_type: &str, references: &[Name<'_>]) -> Change {
    change(&xml(name, message_type, references, ""))
}

const EXPIRED: &str = "<expires>2026-09-21T14:00:00+00:00</expires>";

/// A desk, and the last edition of each message.
struct Station {
    desk: Desk,
    editions: BTreeMap<MessageKey, Message>,
    /// The headlines that have been launched.
    launched: BTreeSet<String>,
}

impl Station {
    fn new() -> Self {
        Self { desk: Desk::new(), editions: BTreeMap::new(), launched: BTreeSet::new() }
    }

    fn take(&mut self, change: Change) -> &mut Self {
        for step in self.desk.plan(change).outcome.into_iter().flatten() {
            self.editions.insert(step.edition.message.key, step.edition.message.clone());
        }
        self.launched.extend(self.showing());
        self
    }

    fn showing(&self) -> Vec<String> {
        let launches = self.editions.values().filter(|message| message.action == Action::Launch);
        let mut headlines: Vec<_> =
            launches.filter_map(|message| message.payload.as_ref()?.headline()).collect();
        headlines.sort();
        headlines
    }
}

#[test]
fn whatever_the_graph_and_the_order_all_that_nothing_names_shows() {
    for seed in 0..400 {
        let mut random = fastrand::Rng::with_seed(seed);
        // Identifiers are used again, but never by an alert that names its own.
        let names: Vec<Name<'_>> = (0..random.u8(2..9))
            .map(|minute| (["a", "b", "c", "d"][random.usize(..4)], minute))
            .collect();
        let (mut documents, mut expected) = (Vec::new(), BTreeSet::new());
        for (position, &name) in names.iter().enumerate() {
            let kind = ["Alert", "Update", "Update", "Cancel"][random.usize(..4)];
            let mut references: Vec<_> =
                names[..position].iter().copied().filter(|each| each.0 != name.0).collect();
            references.retain(|_| random.u8(..3) == 0);
            let is_expired = random.u8(..6) == 0;
            for (identifier, minute) in references.iter().filter(|_| kind != "Alert") {
                expected.remove(&format!("{identifier}{minute}"));
            }
            if kind != "Cancel" && !is_expired {
                expected.insert(format!("{}{}", name.0, name.1));
            }
            documents.push(xml(name, kind, &references, if is_expired { EXPIRED } else { "" }));
        }

        let mut arrivals = [&documents[..], &documents[..]].concat();
        random.shuffle(&mut arrivals);
        let mut station = Station::new();
        for document in &arrivals {
            station.take(change(document));
        }
        assert_eq!(station.showing(), Vec::from_iter(expected.clone()), "seed {seed}");

        // When they come together, nothing else sounds even for a moment.
        let mut station = Station::new();
        for (alert, bytes) in cap::in_order(arrivals.iter().map(|each| read(each)).collect()) {
            station.take(Change::alert(alert, bytes));
        }
        assert_eq!(
            (BTreeSet::from_iter(station.showing()), &station.launched),
            (expected.clone(), &expected),
            "seed {seed}"
        );
    }
}

#[test]
fn an_update_that_comes_with_its_own_update_keeps_the_message() {
    let mut station = Station::new();
    station.take(cap(("a", 1), "Alert", &[]));
    let together =
        [xml(("b", 2), "Update", &[("a", 1)], ""), xml(("c", 3), "Update", &[("b", 2)], "")];
    for (alert, bytes) in cap::in_order(together.iter().map(|each| read(each)).collect()) {
        station.take(Change::alert(alert, bytes));
    }
    assert_eq!((station.showing(), station.editions.len()), (vec!["c3".to_owned()], 1));
}

#[test]
fn a_sender_that_keeps_one_identifier_ends_its_earlier_versions_in_any_order() {
    let all = [
        cap(("a", 1), "Alert", &[]),
        cap(("a", 2), "Update", &[("a", 1)]),
        cap(("a", 3), "Update", &[("a", 1)]),
    ];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let mut station = Station::new();
        for index in order {
            station.take(all[index].clone());
        }
        assert_eq!(station.showing(), ["a3"], "{order:?}");
        assert!(station.take(cap(("a", 4), "Cancel", &[("a", 1)])).showing().is_empty());
        assert_eq!(station.take(cap(("a", 5), "Alert", &[])).showing(), ["a5"]);
    }
}

#[test]
fn a_cancel_never_launches_and_stops_its_alert_for_good() {
    for force in [false, true] {
        let mut desk = Desk::new();
        assert!(desk.plan(cap(("c", 5), "Cancel", &[("a", 1)]).force(force)).outcome.is_err());
        for days in [0.0, 2.0, 300.0] {
            desk.now += seconds(days * 86_400.0);
            let plan = desk.plan(cap(("a", 1), "Alert", &[]));
            assert!(
                plan.outcome
                    .unwrap_err()
                    .to_string()
                    .contains("a Cancel of this alert came before it")
            );
            assert_eq!(plan.alerts.len(), 1, "its record is to be renewed");
        }
    }
}

#[test]
fn an_alert_that_comes_again_is_a_repeat_a_correction_or_superseded() {
    let mut desk = Desk::new();
    let first = desk.step(cap(("a", 1), "Alert", &[]));
    let again = desk.step(change(&xml(("a", 1), "Alert", &[], " \n")));
    assert!(again.is_repeat && again.edition == first.edition);
    let corrected = desk.step(change(&xml(("a", 1), "Alert", &[], "<web>w</web>"))).edition;
    assert_eq!(
        (corrected.message.key, corrected.message.version),
        (first.edition.message.key, Version(2))
    );
    assert_eq!(desk.refusal(cap(("a", 1), "Alert", &[])).0, RefusalKind::Superseded);

    desk.step(cap(("u", 2), "Update", &[("a", 1)]));
    assert_eq!(desk.refusal(cap(("a", 1), "Alert", &[])).0, RefusalKind::Superseded);
    assert!(desk.refusal(cap(("x", 3), "Cancel", &[("a", 1)])).1.contains("and not the update"));
    let cancel = desk.step(cap(("c", 3), "Cancel", &[("u", 2)])).edition;
    assert_eq!((cancel.message.action, cancel.message.version), (Action::Cancel, Version(4)));
    assert!(desk.step(cap(("c", 3), "Cancel", &[("u", 2)])).is_repeat);
    assert_eq!(desk.refusal(cap(("u", 2), "Update", &[("a", 1)])).0, RefusalKind::Superseded);
}

#[test]
fn a_cancel_with_the_wrong_time_says_so_and_can_be_forced() {
    let mut desk = Desk::new();
    desk.step(cap(("a", 1), "Alert", &[]));
    let cancel = cap(("c", 5), "Cancel", &[("a", 2)]);
    assert!(desk.refusal(cancel.clone()).1.contains("s,a was sent at 2026-09-21T13:01:00Z"));
    assert_eq!(desk.step(cancel.force(true)).edition.message.action, Action::Cancel);
}

#[test]
fn the_end_and_the_filters_come_from_the_blocks_that_are_not_over() {
    let blocks = format!(
        "<severity>Extreme</severity>{EXPIRED}</info><info><severity>Minor</severity></info>\
         <info><severity>Severe</severity><expires>2026-09-22T00:00:00+00:00</expires>"
    );
    let edition = Desk::new().step(change(&xml(("a", 1), "Alert", &[], &blocks))).edition;
    assert_eq!(edition.schedule.end, "2026-09-22T00:00:00Z".parse().unwrap());
    assert_eq!(edition.message.filters.to_string(), "240=1 240=3");
}

#[test]
fn an_exercise_ends_only_drills_and_a_follow_up_begins_nothing() {
    let exercise = |name, kind, references: &[Name<'_>]| {
        change(&xml(name, kind, references, "").replace("Actual", "Exercise")).drill(true)
    };
    let mut station = Station::new();
    station.take(cap(("a", 1), "Alert", &[])).take(exercise(("a", 1), "Alert", &[]));
    assert_eq!(station.editions.values().filter(|each| each.is_drill).count(), 1);
    station.take(exercise(("c", 2), "Cancel", &[("a", 1)]));
    assert!(station.editions.values().all(|each| each.is_drill == (each.action == Action::Cancel)));
    assert_eq!(
        station.desk.refusal(cap(("b", 1), "Alert", &[]).drill(true)).0,
        RefusalKind::Invalid
    );

    station.take(cap(("u", 3), "Update", &[("x", 1)]).only_following_up());
    assert_eq!(
        station.take(cap(("v", 3), "Update", &[("a", 1)]).only_following_up()).showing(),
        ["v3"]
    );
}

#[test]
fn an_alert_without_a_block_or_with_impossible_times_is_refused_and_ends_nothing() {
    let mut station = Station::new();
    station.take(cap(("a", 1), "Alert", &[]));
    let empty = xml(("u", 2), "Update", &[("a", 1)], "")
        .replace("<info><headline>u2</headline></info>", "");
    assert!(station.desk.refusal(change(&empty)).1.starts_with("info: is missing"));
    assert_eq!(station.take(change(&empty)).showing(), ["a1"]);
    assert_eq!(station.take(cap(("c", 3), "Cancel", &[("a", 1)])).showing(), [""; 0]);

    let far = "<effective>2027-01-01T00:00:00+00:00</effective>";
    for (info, cause) in [
        (
            format!("{far}<expires>2026-12-01T00:00:00+00:00</expires>"),
            "expires: is not after effective",
        ),
        (far.to_owned(), "effective: is more than 49 days ahead"),
    ] {
        let (_, error) = station.desk.refusal(change(&xml(("b", 4), "Alert", &[], &info)));
        assert!(error.starts_with(cause), "{error}");
    }
}
