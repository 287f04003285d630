//! What outlives a restart.

mod format;

use std::sync::Arc;

use foldhash::HashSet;
use ipdc_notify::bootstrap::ProviderId;
use ipdc_notify::{InitContainer, Message, MessageKey};
use ipdc_wire::Timestamp;

use crate::discovery::Scope;
use crate::event::Events;
use crate::intake::Intake;
use crate::lifecycle::{Heard, Lifecycle, Object, Plan, Rank};
use crate::parts::name_of;
use crate::sender_clocks::Sender;
use crate::{EventKind, Reason, State};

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
    /// How far each sender's clock is ahead of the wall clock, in nanoseconds.
    skews: Vec<(Sender, i64)>,
    /// Where each object looks for its parts. Format 1 does not say.
    scopes: Option<Vec<(MessageKey, Scope)>>,
}

/// An [`Object`], with its times and the offsets in its plan counted from the wall clock.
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
            plan: object
                .plan
                .as_deref()
                .cloned()
                .unwrap_or_default()
                .offset_by(-clock.wall_offset()),
        };
        Self {
            taken: clock.wall_now(),
            next_generation: clock.wall(intake.next_generation),
            inits: intake.interest.init_containers().cloned().collect(),
            objects: intake.lifecycle.objects().map(save).collect(),
            finished: intake.lifecycle.finished.save(),
            skews: clock.skews().collect(),
            scopes: Some(intake.waiters.scopes()),
        }
    }

    pub(crate) fn restore(self, intake: &mut Intake, provider: Option<ProviderId>) {
        // A clock that has lost its time must not stretch the timers, so then no time has passed.
        let set_back = intake.clock.wall_now().nanos_after(self.taken).min(0);
        let moment = |intake: &Intake, time: Timestamp| intake.clock.moment(time.shifted(set_back));
        intake.next_generation = moment(intake, self.next_generation);
        let taken = intake.clock.wall_now().shifted(set_back.saturating_neg());
        for (sender, skew) in self.skews {
            intake.clock.hear(sender, taken.shifted(skew));
        }
        let [mut old, mut young] = self.finished;
        // The time off may be a wrong clock, which must not make a launch sound again.
        if intake.clock.now() > intake.next_generation {
            young.extend(
                old.extract_if(.., |(_, heard)| heard.is_stamped && heard.launch.is_some()),
            );
        }
        intake.lifecycle.finished.restore([old, young]);
        for init in self.inits {
            if let Err(error) = intake.set_init(init) {
                intake.discard(&Default::default(), None, error);
            }
        }
        let earlier = std::mem::take(&mut intake.events);
        for Saved { message, heard, state, loaded, activated, plan } in self.objects {
            let (key, cost) = (message.key, Lifecycle::cost(&message));
            let mut object = Object::new(message, heard, moment(intake, loaded));
            (object.state, object.activated) = (state, moment(intake, activated));
            let plan = plan.offset_by(intake.clock.wall_offset().saturating_sub(set_back));
            object.plan = (plan != Plan::default()).then(|| plan.into());
            // The budget may be smaller than it was.
            let fits = intake.make_room(cost, object.rank(), None);
            intake.lifecycle.restore(object, (&intake.clock, &mut intake.events));
            if !fits {
                intake.lifecycle.remove(key, Reason::Evicted, (&intake.clock, &mut intake.events));
            }
        }
        await_parts(intake, self.scopes, provider);
        // Their sizes are not kept, so each is tried once.
        intake.await_room(0, Rank::Over);
        intake.run_timers(intake.clock.now());
        let meanwhile = std::mem::replace(&mut intake.events, earlier);
        report(meanwhile, intake);
    }
}

/// Has the objects look again for the parts that they lack.
fn await_parts(
    intake: &mut Intake,
    scopes: Option<Vec<(MessageKey, Scope)>>,
    provider: Option<ProviderId>,
) {
    let Intake { lifecycle, waiters, .. } = intake;
    let scopes = scopes.unwrap_or_else(|| {
        let all = [Scope::Default(None), Scope::Default(provider), Scope::Services];
        lifecycle
            .objects()
            .flat_map(|object| all.map(|scope| (object.message.key, scope)))
            .collect()
    });
    for (key, scope) in scopes {
        let parts = lifecycle.get(key).into_iter().flat_map(|object| object.message.parts());
        for name in
            parts.filter(|part| part.data().is_none()).filter_map(|part| name_of(scope, part))
        {
            waiters.add(name, key);
        }
    }
}

/// Tells what came of the time off. An alert that both began and ended in it does not sound.
fn report(mut meanwhile: Events, Intake { lifecycle, events, clock, .. }: &mut Intake) {
    let (mut launched, mut has_ended) = (HashSet::default(), false);
    while let Some(event) = meanwhile.pop() {
        if let EventKind::Active(message) = &event.kind {
            if lifecycle.get(message.key).is_none_or(|object| object.state != State::Active) {
                continue;
            }
            launched.insert(message.key);
        }
        has_ended |= matches!(event.kind, EventKind::Cancelled(..) | EventKind::Removed(..));
        // Each object's state follows.
        if matches!(event.kind, EventKind::Restored(..)) {
            continue;
        }
        events.push(event.time, event.kind);
    }
    // Only the clock says that this time has passed. The sender has the last word.
    if has_ended {
        lifecycle.want_timed();
    }
    for object in lifecycle.objects().filter(|object| !launched.contains(&object.message.key)) {
        events.push(clock.wall_now(), EventKind::Restored(object.message.clone(), object.state));
    }
}
