//! The lifecycle beside a model that is too simple to be wrong, under loss, repeats and reordering.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;

const LONGEST_TIMER: u32 = 20;

/// Times are whole seconds from the start.
#[derive(Debug, Clone, Copy)]
struct Sent {
    id: u16,
    /// The count of changes. The version on air is this plus an offset, so that it wraps.
    count: u32,
    action: Action,
    launch: Option<u32>,
    active: Option<u32>,
    life: Option<u32>,
}

#[derive(Debug, Clone, Copy)]
struct Held {
    loaded: u32,
    /// When it is or was to be activated.
    start: Option<u32>,
    active: u32,
    life: u32,
}

/// No events and no timers: only the newest message heard, and what follows from it at any time.
#[derive(Debug, Default, Clone, Copy)]
struct Model {
    newest: Option<u32>,
    held: Option<Held>,
}

impl Model {
    fn state(&mut self, now: u32) -> Option<State> {
        self.held.take_if(|held| now >= held.loaded + held.life);
        let held = self.held.as_mut()?;
        held.start.take_if(|start| now >= *start && now >= *start + held.active);
        Some(held.start.map_or(State::Loaded, |start| {
            if now < start { State::Waiting } else { State::Active }
        }))
    }

    fn hear(&mut self, now: u32, sent: Sent) {
        if self.newest >= Some(sent.count) {
            return;
        }
        self.newest = Some(sent.count);
        let was_active = self.state(now) == Some(State::Active);
        if sent.action.loads() {
            self.held.get_or_insert(Held { loaded: now, start: None, active: 3600, life: 86_400 });
        }
        let Some(held) = &mut self.held else { return };
        (held.active, held.life) =
            (sent.active.unwrap_or(held.active), sent.life.unwrap_or(held.life));
        match sent.action {
            Action::Launch => {
                held.start = sent.launch.or(held.start.filter(|_| was_active)).or(Some(now))
            }
            Action::Cancel if sent.active.is_none() => held.start = None,
            Action::Remove if sent.life.is_none() => self.held = None,
            _ => {}
        }
    }
}

fn history() -> impl Strategy<Value = Vec<Sent>> {
    let timer = || prop::option::of(1..LONGEST_TIMER);
    let action = prop::sample::select(
        &[Action::Launch, Action::Launch, Action::Cancel, Action::Remove, Action::Fetch][..],
    );
    prop::collection::vec((0..3u16, action, prop::option::of(0..60u32), timer(), timer()), 1..25)
        .prop_map(|changes| {
            let sent = |(count, (id, action, launch, active, life))| Sent {
                id,
                count,
                action,
                launch: Option::filter(launch, |_| action == Action::Launch),
                active,
                life,
            };
            (0..).zip(changes).map(sent).collect()
        })
}

fn xml(sent: &Sent, first_version: u8) -> String {
    let field = |name, value: Option<u32>| {
        value.map_or(String::new(), |value| format!(r#" {name}="{value}""#))
    };
    let timing = field("launch_time", sent.launch.map(ntp))
        + &field("active_time", sent.active.map(|s| s * 1000))
        + &field("life_time", sent.life.map(|s| s * 1000));
    let (id, version, action) =
        (sent.id, first_version.wrapping_add(sent.count as u8), sent.action.code());
    generic(
        &format!(r#"NotificationType="3" MessageID="{id}" Version="{version}" Action="{action}""#),
        &format!("<TimingInformation{timing}/>"),
    )
}

/// What an application would believe from the events alone. Each must be a step of figure 14.
#[derive(Default)]
struct Observer {
    states: BTreeMap<u16, State>,
    /// For each object, the versions that have been active and have since ended.
    dead: BTreeMap<u16, Vec<Version>>,
}

impl Observer {
    fn watch(&mut self, receiver: &mut Receiver) {
        while let Some(Event { kind, .. }) = receiver.poll_event() {
            let Some(message) = kind.message() else { continue };
            let (before, dead) = (
                self.states.remove(&message.key.id.0),
                self.dead.entry(message.key.id.0).or_default(),
            );
            let after = match (before, &kind) {
                (None, EventKind::Loaded(_))
                | (Some(State::Waiting | State::Active), EventKind::Cancelled(..)) => {
                    Some(State::Loaded)
                }
                (Some(State::Loaded | State::Waiting), EventKind::Waiting(..)) => {
                    Some(State::Waiting)
                }
                (Some(State::Loaded | State::Waiting), EventKind::Active(_)) => Some(State::Active),
                (Some(_), EventKind::Removed(..)) => None,
                _ => panic!("{kind:?} in state {before:?}"),
            };
            match kind {
                EventKind::Loaded(_) | EventKind::Active(_) => {
                    assert!(!dead.contains(&message.version), "{kind:?} is back from the dead")
                }
                EventKind::Removed(..) | EventKind::Cancelled(_, Reason::ActiveTime) => {
                    dead.push(message.version)
                }
                _ if message.action != Action::Launch => dead.push(message.version),
                _ => {}
            }
            self.states.extend(after.map(|state| (message.key.id.0, state)));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, rng_seed: proptest::test_runner::RngSeed::Fixed(63), ..ProptestConfig::default() })]

    #[test]
    fn nothing_comes_back_from_the_dead_and_every_object_ends_absent(history in history(), first_version: u8, seed: u64) {
        // Change n is sent at second 2n. It arrives up to four times, up to 30 s late, or never.
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut arrivals = Vec::new();
        for sent in &history {
            let lateness = if rng.bool() { 2 } else { 30 };
            arrivals.extend((0..rng.u32(..5)).map(|_| (2 * sent.count + rng.u32(..lateness), *sent)));
        }
        rng.shuffle(&mut arrivals);

        let mut receiver = Receiver::new(Config::new(), START);
        let (mut models, mut observer) = ([Model::default(); 3], Observer::default());
        for now in (0..100).chain([4000, 90_000]) {
            receiver.handle_timeout(at(now.into()));
            for (_, sent) in arrivals.iter().filter(|(second, _)| *second == now) {
                receiver.handle_message(at(now.into()), &MediaType::GENERIC, xml(sent, first_version));
                models[usize::from(sent.id)].hear(now, *sent);
            }
            observer.watch(&mut receiver);
            for (id, model) in (0..).zip(&mut models) {
                let expected = model.state(now);
                prop_assert_eq!(observer.states.get(&id).copied(), expected, "object {} at second {}", id, now);
                prop_assert_eq!(receiver.object(MessageKey::new(3, id)).map(|(_, state)| state), expected);
            }
        }
        prop_assert!(observer.states.is_empty() && receiver.poll_timeout().is_none());
    }
}
