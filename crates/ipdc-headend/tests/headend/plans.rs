//! The rules of publishing.

use ipdc_headend::plan::{Change, MemoryHistory, Plan, RefusalKind, Step, plan};

use super::*;

const DISTRICTS: &str = "[[init]]\ntype = 3\n[[init.filter]]\nid = 1\nname = 'region'\nitems = { north = 7, south = 8 }";

pub(crate) struct Desk {
    config: Config,
    history: MemoryHistory,
    pub(crate) now: Timestamp,
}

impl Desk {
    pub(crate) fn new() -> Self {
        Self {
            config: toml::from_str(DISTRICTS).unwrap(),
            history: MemoryHistory::default(),
            now: START,
        }
    }

    pub(crate) fn plan(&mut self, change: Change) -> Plan {
        let plan = plan(&self.config, self.now, &self.history, change);
        self.history.record(&plan);
        self.now += seconds(1.0);
        plan
    }

    pub(crate) fn step(&mut self, change: Change) -> Step {
        self.plan(change).outcome.unwrap().remove(0)
    }

    fn message(&mut self, draft: Draft) -> Message {
        self.step(Change::message(draft)).edition.message.clone()
    }

    pub(crate) fn refusal(&mut self, change: Change) -> (RefusalKind, String) {
        let refusal = self.plan(change).outcome.unwrap_err();
        (refusal.kind(), refusal.to_string())
    }
}

fn district_alert() -> Draft {
    let mut draft = text(ALERT, "flod").id(MessageId(1)).media(noise(10));
    draft.references.services.push("urn:news".to_owned());
    draft.filter("region=north".parse().unwrap())
}

fn correction() -> Draft {
    text(ALERT, "flood").id(MessageId(1))
}

#[test]
fn a_correction_keeps_all_that_it_neither_mentions_nor_clears() {
    let kept = |message: &Message| {
        [!message.filters.is_empty(), !message.media.is_empty(), message.references.is_some()]
    };
    for action in [Action::Launch, Action::Fetch] {
        let mut desk = Desk::new();
        desk.message(district_alert().action(action));
        assert_eq!(kept(&desk.message(correction())), [true; 3]);
        assert_eq!(kept(&desk.message(correction().clear(Inherited::Media))), [true, false, true]);
        let trigger = Draft::act(MessageKey::new(3, 1), Action::Launch).clear(Inherited::Filters);
        assert_eq!(kept(&desk.message(trigger)), [false, false, true]);
    }
}

#[test]
fn a_new_payload_after_the_end_goes_national_only_when_told_to() {
    let ended = || {
        let mut desk = Desk::new();
        let key = desk.message(district_alert()).key;
        desk.message(Draft::act(key, Action::Cancel));
        desk
    };
    assert_eq!(ended().refusal(Change::message(correction())).0, RefusalKind::Doubtful);
    assert!(ended().message(correction().clear(Inherited::Filters)).filters.is_empty());
    let corrected = ended().step(Change::message(correction()).of_existing());
    assert!(!corrected.edition.message.filters.is_empty());
}

#[test]
fn a_correction_that_names_no_action_sounds_nothing() {
    let mut desk = Desk::new();
    let change = || Change::message(correction()).keeping_state();
    for action in [Action::Fetch, Action::Launch] {
        desk.message(district_alert().action(action));
        assert_eq!(desk.step(change()).edition.message.action, action);
    }
    desk.message(Draft::act(MessageKey::new(3, 1), Action::Cancel));
    assert_eq!(desk.refusal(change()).0, RefusalKind::Conflict);
}

#[test]
fn a_launch_with_nothing_to_show_is_refused() {
    let mut desk = Desk::new();
    let removed = desk.message(text(ALERT, "flood")).key;
    desk.message(Draft::act(removed, Action::Remove));
    let utf_16 = Part::new("text/plain".parse().unwrap(), &b"\xFF\xFE \0\r\0\n\0"[..]);
    for draft in [
        Draft::act(MessageKey::new(3, 77), Action::Launch),
        Draft::act(removed, Action::Launch),
        text(ALERT, " \r\n"),
        text(ALERT, "\u{FEFF}"),
        text(ALERT, "\0\0\0\0"),
        Draft::new(ALERT).payload(utf_16),
    ] {
        assert_eq!(desk.refusal(Change::message(draft)).0, RefusalKind::Doubtful);
    }
    let unknown = Change::message(Draft::act(MessageKey::new(3, 77), Action::Cancel));
    assert_eq!(desk.refusal(unknown.clone().of_existing()).0, RefusalKind::NotFound);
    assert!(desk.plan(unknown).outcome.is_ok());
}

#[test]
fn a_wrong_filter_lists_the_right_ones_but_stops_no_cancel() {
    let mut desk = Desk::new();
    for (rule, listed) in [
        ("region=nrth", "north (7), south (8)"),
        ("1=9", "north (7), south (8)"),
        ("regoin=7", "region"),
    ] {
        let draft = correction().filter(rule.parse().unwrap());
        let (_, cause) = desk.refusal(Change::message(draft.clone()));
        assert!(cause.ends_with(listed), "{cause}");
        desk.message(draft.action(Action::Cancel));
    }
}

#[test]
fn a_launch_far_ahead_gets_its_whole_default_time() {
    for hours in [1.0, 23.9, 24.0, 48.0, 7.0 * 24.0] {
        let start = START + seconds(hours * 3600.0);
        let step = Desk::new().step(Change::message(correction().launch_at(start)));
        assert_eq!(step.edition.schedule.end, start + seconds(3600.0), "{hours}");
    }
}

#[test]
fn a_cancel_works_after_its_channel_has_gone_and_the_limits_have_shrunk() {
    let mut desk = Desk::new();
    let key = desk.message(correction().media(noise(100_000))).key;
    desk.config.channels[0].name = "national".to_owned();
    desk.config.limits.object_size = 50_000;
    let cancel = desk.step(Change::message(Draft::act(key, Action::Cancel)).of_existing());
    assert_eq!(cancel.edition.channel, "national");
}

#[test]
fn a_drill_and_a_warning_never_take_each_others_place() {
    let key = MessageKey::new(3, 1);
    let mut desk = Desk::new();
    desk.message(correction());
    for drill in
        [correction().drill(), Draft::act(key, Action::Launch).drill(), text(QUIZ, "quiz").drill()]
    {
        assert!(desk.refusal(Change::message(drill)).1.starts_with("drill:"));
    }
    desk.message(Draft::act(key, Action::Cancel));
    desk.message(correction().drill());
    assert_eq!(desk.refusal(Change::message(correction())).0, RefusalKind::Conflict);
    assert!(desk.step(Change::message(correction()).of_existing()).edition.message.is_drill);
    for action in [Action::Cancel, Action::Launch, Action::Cancel] {
        assert!(desk.message(Draft::act(key, action)).is_drill);
    }
    assert!(!desk.message(correction()).is_drill);
}

#[test]
fn a_wrapper_is_never_an_emergencys_payload() {
    let feed = "<feed xmlns='http://www.w3.org/2005/Atom'/>";
    assert!(
        Desk::new()
            .refusal(Change::message(text(ALERT, feed)).force(true))
            .1
            .contains("an Atom feed")
    );
    Desk::new().message(text(QUIZ, feed));
}
