//! What outlives a restart.

pub(crate) mod format;

use std::sync::Arc;

use foldhash::HashSet;
use ipdc_notify::bootstrap::ProviderId;
use ipdc_notify::{InitContainer, Message, MessageKey};
use ipdc_wire::Timestamp;

use crate::discovery::Scope;
use crate::event::Events;
use crate::lifecycle::{LastVersion, Lifecycle, Object, Plan, Rank};
use crate::parts::name_of;
use crate::pipeline::Pipeline;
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
    finished: [Vec<(MessageKey, LastVersion)>; 2],
    /// How far each sender's clock is ahead of the wall clock, in nanoseconds.
    skews: Vec<(Sender, i64)>,
    /// Where each object looks for its parts. Format 1 does not say.
    scopes: Option<Vec<(MessageKey, Scope)>>,
    /// What a trusting receiver knows of keys and versions. Without it, nothing here has been verified.
    trust: Option<Vec<u8>>,
}

/// An [`Object`], with its times and the offsets in its plan counted from the wall clock.
#[derive(Debug, Clone, PartialEq)]
struct Saved {
    message: Arc<Message>,
    heard: LastVersion,
    state: State,
    is_hidden: bool,
    loaded: Timestamp,
    activated: Timestamp,
    plan: Plan,
}

impl Snapshot {
    pub(crate) fn take(pipeline: &Pipeline) -> Self {
        let clock = &pipeline.clock;
        let save = |object: &Object| Saved {
            message: object.message.clone(),
            heard: object.heard,
            state: object.state,
            is_hidden: object.is_hidden,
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
            next_generation: clock.wall(pipeline.next_generation),
            inits: pipeline.interest.init_containers().cloned().collect(),
            objects: pipeline.lifecycle.objects().map(save).collect(),
            finished: pipeline.lifecycle.finished.save(),
            skews: clock.skews().collect(),
            scopes: Some(pipeline.waiters.scopes()),
            trust: pipeline.verifier().map(|verifier| verifier.emit(clock)),
        }
    }

    pub(crate) fn restore(mut self, pipeline: &mut Pipeline, provider: Option<ProviderId>) {
        let is_unverified = pipeline.is_trusting() && self.restore_trust(pipeline).is_none();
        if is_unverified {
            (self.skews, self.inits) = (Vec::new(), Vec::new());
        }
        // A clock that has lost its time must not stretch the timers, so then no time has passed.
        let set_back = pipeline.clock.wall_now().nanos_after(self.taken).min(0);
        let moment =
            |pipeline: &Pipeline, time: Timestamp| pipeline.clock.moment(time.shifted(set_back));
        pipeline.next_generation = moment(pipeline, self.next_generation);
        let taken = pipeline.clock.wall_now().shifted(set_back.saturating_neg());
        for (sender, skew) in self.skews {
            pipeline.clock.hear(sender, taken.shifted(skew));
        }
        let [mut old, mut young] = self.finished;
        // The time off may be a wrong clock, which must not make a launch sound again.
        if pipeline.clock.now() > pipeline.next_generation {
            young.extend(
                old.extract_if(.., |(_, heard)| heard.is_stamped && heard.launch.is_some()),
            );
        }
        pipeline.lifecycle.finished.restore([old, young]);
        for init in self.inits {
            if let Err(error) = pipeline.set_init(init) {
                pipeline.discard(&Default::default(), None, error);
            }
        }
        let earlier = std::mem::take(&mut pipeline.events);
        for Saved { message, heard, state, is_hidden, loaded, activated, plan } in self.objects {
            let (key, cost) = (message.key, Lifecycle::cost(&message));
            let mut object = Object::new(message, heard, moment(pipeline, loaded));
            (object.state, object.activated) = (state, moment(pipeline, activated));
            object.is_hidden = is_hidden;
            let is_unwanted = object.message.is_drill && !pipeline.interest.wants_drills();
            let plan = plan.offset_by(pipeline.clock.wall_offset().saturating_sub(set_back));
            object.plan = (plan != Plan::default()).then(|| plan.into());
            // The budget may be smaller than it was.
            let fits = pipeline.make_room(cost, object.rank(), None);
            pipeline.lifecycle.restore(object, (&pipeline.clock, &mut pipeline.events));
            if !fits || is_unwanted {
                let reason = if fits { Reason::Filtered } else { Reason::Evicted };
                pipeline.lifecycle.remove(key, reason, (&pipeline.clock, &mut pipeline.events));
            }
        }
        if is_unverified {
            pipeline.remove_unvouched(&[]);
        } else if pipeline.is_trusting() {
            pipeline.remove_dismissed();
        }
        await_parts(pipeline, self.scopes, provider);
        // Their sizes are not kept, so each is tried once.
        pipeline.await_room(0, Rank::Over);
        pipeline.review_now();
        pipeline.run_timers(pipeline.clock.now());
        let meanwhile = std::mem::replace(&mut pipeline.events, earlier);
        report(meanwhile, pipeline);
    }

    fn restore_trust(&self, pipeline: &mut Pipeline) -> Option<()> {
        pipeline.verifier.as_mut()?.restore(self.trust.as_ref()?, &pipeline.clock)
    }
}

/// Has the objects look again for the parts that they lack.
fn await_parts(
    pipeline: &mut Pipeline,
    scopes: Option<Vec<(MessageKey, Scope)>>,
    provider: Option<ProviderId>,
) {
    let Pipeline { lifecycle, waiters, .. } = pipeline;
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
fn report(mut meanwhile: Events, Pipeline { lifecycle, events, clock, .. }: &mut Pipeline) {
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
    for object in lifecycle
        .objects()
        .filter(|object| !object.is_hidden && !launched.contains(&object.message.key))
    {
        events.push(clock.wall_now(), EventKind::Restored(object.message.clone(), object.state));
    }
}
