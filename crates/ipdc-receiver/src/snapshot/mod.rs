//! What outlives a restart.

mod format;

use std::sync::Arc;

use foldhash::HashSet;
use ipdc_notify::{InitContainer, Message, MessageKey};
use ipdc_wire::Timestamp;

use crate::event::Events;
use crate::intake::Intake;
use crate::lifecycle::{Heard, Lifecycle, Object, Plan};
use crate::{EventKind, State};

/// A receiver's state at one moment, from [`Receiver::snapshot`](crate::Receiver::snapshot).
/// Its bytes carry a version and a checksum, and every later release reads them.
#[derive(Debug, Clone, PartialEq)]
pub struct Snapshot {
    taken: Timestamp,
    next_generation: Timestamp,
    inits: Vec<InitContainer>,
    objects: Vec<Saved>,
    /// The old generation, and the young one.
    finished: [Vec<(MessageKey, Heard)>; 2],
}

/// An [`Object`], with its times on the wall clock.
#[derive(Debug, Clone, PartialEq)]
struct Saved {
    message: Arc<Message>,
    heard: Heard,
    state: State,
    loaded: Timestamp,
    activated: Timestamp,
    plan: Plan,
}

impl Snapshot {
    pub(crate) fn take(intake: &Intake) -> Self {
        let clock = &intake.clock;
        let save = |object: &Object| Saved {
            message: object.message.clone(),
            heard: object.heard,
            state: object.state,
            loaded: clock.wall(object.loaded),
            activated: clock.wall(object.activated),
            plan: object.plan.as_deref().cloned().unwrap_or_default(),
        };
        Self {
            taken: clock.wall_now(),
            next_generation: clock.wall(intake.next_generation),
            inits: intake.interest.init_containers().cloned().collect(),
            objects: intake.lifecycle.objects().map(save).collect(),
            finished: intake.lifecycle.finished.save(),
        }
    }

    pub(crate) fn restore(self, intake: &mut Intake) {
        // A clock that has lost its time must not stretch the timers, so then no time has passed.
        let set_back = intake.clock.wall_now().nanos_after(self.taken).min(0);
        let moment = |intake: &Intake, time: Timestamp| intake.clock.moment(time.shifted(set_back));
        intake.next_generation = moment(intake, self.next_generation);
        intake.lifecycle.finished.restore(self.finished);
        for init in self.inits {
            if let Err(error) = intake.set_init(init) {
                intake.discard(&Default::default(), None, error);
            }
        }
        let earlier = std::mem::take(&mut intake.events);
        for Saved { message, heard, state, loaded, activated, plan } in self.objects {
            let mut object = Object::new(message, moment(intake, loaded));
            (object.heard, object.state, object.activated) =
                (heard, state, moment(intake, activated));
            object.plan = (plan != Plan::default()).then(|| plan.into());
            // The budget may be smaller than it was. What does not fit comes again if it is on air.
            if intake.make_room(Lifecycle::cost(&object.message), Some(object.message.key)) {
                intake.lifecycle.restore(object, (&intake.clock, &mut intake.events));
            }
        }
        intake.run_timers(intake.clock.now());
        let meanwhile = std::mem::replace(&mut intake.events, earlier);
        report(meanwhile, intake);
    }
}

/// Tells what came of the time off. An alert that both began and ended in it does not sound.
fn report(mut meanwhile: Events, Intake { lifecycle, events, clock, .. }: &mut Intake) {
    let mut launched = HashSet::default();
    while let Some(event) = meanwhile.pop() {
        if let EventKind::Active(message) = &event.kind {
            if lifecycle.get(message.key).is_none_or(|object| object.state != State::Active) {
                continue;
            }
            launched.insert(message.key);
        }
        events.push(event.time, event.kind);
    }
    for object in lifecycle.objects().filter(|object| !launched.contains(&object.message.key)) {
        events.push(clock.wall_now(), EventKind::Restored(object.message.clone(), object.state));
    }
}
