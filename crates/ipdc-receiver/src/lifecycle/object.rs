//! One notification object: the states of 6.3.1 and the rows of table 3.

use std::sync::Arc;

use ipdc_notify::{Action, Message, Millis, Timing, Version};

use super::versions::{Alert, LastVersion, LaunchId};
use super::{Cue, Rank};
use crate::clock::{Appointment, Clock, Steady};
use crate::event::Events;
use crate::{EventKind, Reason, State};

/// The timers of a message that gives none.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Defaults {
    pub(crate) active_time: Millis,
    pub(crate) life_time: Millis,
}

impl Default for Defaults {
    fn default() -> Self {
        Self { active_time: Timing::DEFAULT_ACTIVE_TIME, life_time: Timing::DEFAULT_LIFE_TIME }
    }
}

/// What an object needs to take a step.
pub(super) struct Scene<'a> {
    pub(super) clock: &'a Clock,
    pub(super) events: &'a mut Events,
    pub(super) defaults: Defaults,
    /// Whether the object is hidden, so that the application hears nothing of it.
    pub(super) is_muted: bool,
}

impl Scene<'_> {
    pub(super) fn tell(&mut self, kind: EventKind) {
        if !self.is_muted {
            self.events.push(self.clock.wall_now(), kind);
        }
    }
}

#[derive(Debug)]
pub(crate) struct Object {
    /// The newest version, with the content and timers that it has kept from older ones.
    pub(crate) message: Arc<Message>,
    pub(crate) heard: LastVersion,
    /// The version that its payload came with.
    pub(super) content_version: Option<Version>,
    pub(crate) state: State,
    /// Whether it is an alert for another place. It runs its course unseen, in case the handset moves there.
    pub(crate) is_hidden: bool,
    pub(crate) loaded: Steady,
    /// What the active time counts from, while it is active.
    pub(crate) activated: Steady,
    /// Where it stands in the timer queue.
    pub(super) due: Steady,
    pub(crate) plan: Option<Box<Plan>>,
}

/// What is to happen at set times.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
pub(crate) struct Plan {
    /// While waiting, the launch. Otherwise the launch time that a fetch has given in advance.
    pub(crate) launch: Option<Appointment>,
    /// On RTP: a cancel or remove that has come before its time.
    pub(crate) ending: Option<(Appointment, Action)>,
    /// On RTP: a launch that is to follow that cancel.
    pub(crate) relaunch: Option<Appointment>,
}

impl Plan {
    /// The same, with the offsets of its clocks counted from another origin.
    pub(crate) fn offset_by(mut self, nanos: i64) -> Self {
        for offset in self.appointments().filter_map(|each| each.offset.as_mut()) {
            *offset = offset.saturating_add(nanos);
        }
        self
    }

    fn appointments(&mut self) -> impl Iterator<Item = &mut Appointment> {
        let Self { launch, ending, relaunch } = self;
        launch.iter_mut().chain(ending.iter_mut().map(|(when, _)| when)).chain(relaunch)
    }
}

/// What a timer does. Of two that are due together, the earlier here goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    Ending,
    ActiveTimeOver,
    LifeTimeOver,
    Launch,
}

impl Object {
    pub(crate) fn new(message: Arc<Message>, heard: LastVersion, now: Steady) -> Self {
        Self {
            content_version: message.payload.is_some().then_some(message.version),
            message,
            heard,
            state: State::Loaded,
            is_hidden: false,
            loaded: now,
            activated: now,
            due: now,
            plan: None,
        }
    }

    pub(crate) fn rank(&self) -> Rank {
        match self.state {
            State::Loaded if self.message.action != Action::Fetch => Rank::Over,
            _ if self.is_hidden => Rank::HIDDEN,
            state => Rank::of_kind(&self.message, state != State::Loaded),
        }
    }

    /// Performs a message's action, given the timing that the message itself had.
    pub(super) fn act(
        &mut self,
        timing: Timing,
        cue: Cue,
        scene: &mut Scene<'_>,
    ) -> Option<Reason> {
        let (action, when) = (self.message.action, cue.when);
        self.heard = self.heard.after(cue.offer, timing);
        if action.loads() {
            // A stamp from the future must not keep the object for ever.
            let latest = when.map_or(scene.clock.now(), |when| scene.clock.steady(&when));
            self.loaded = cue.loaded(self.loaded).min(latest.max(scene.clock.now()));
        }
        if action == Action::Launch {
            self.heard.launch = cue.offer.stamp.as_ref().map(LaunchId::of);
        }
        if cue.ends_launch() {
            self.cancel(Reason::Action, scene);
        }
        let is_future = |when: &Appointment| scene.clock.steady(when) > scene.clock.now();
        match (action, when) {
            (Action::Launch, None) if let Some(start) = self.stamped_start(&cue, scene) => {
                self.launch(Some(scene.clock.appointment(start)), true, scene);
            }
            (Action::Launch, _) => self.launch(when, timing.launch_time.is_some(), scene),
            (Action::Fetch, Some(when))
                if timing.launch_time.is_some() && self.state != State::Active =>
            {
                self.plan().launch = Some(when);
            }
            _ if !ends(action, timing) => {}
            (_, Some(when)) if is_future(&when) => {
                (self.plan().ending, self.plan().relaunch) = (Some((when, action)), None);
            }
            (Action::Remove, _) => return Some(Reason::Action),
            _ => self.cancel(Reason::Action, scene),
        }
        None
    }

    /// What a launch that has no time counts from, if its stamp tells.
    fn stamped_start(&self, cue: &Cue, scene: &Scene<'_>) -> Option<Steady> {
        // A bare trigger takes the time that a fetch has given, if one has.
        let is_fetched = self.state == State::Loaded
            && self.content_version != Some(self.message.version)
            && self.plan.as_ref().is_some_and(|plan| plan.launch.is_some());
        cue.offer.stamp.filter(|_| !is_fetched)?;
        let start = match (self.heard.alert, self.state) {
            (Alert::Unsounded, _) => cue.start(scene.clock.now()),
            (_, State::Active) => cue.start(self.activated),
            _ => cue.first_start().unwrap_or(self.activated),
        };
        Some(start.min(scene.clock.now()))
    }

    fn launch(&mut self, when: Option<Appointment>, is_explicit: bool, scene: &mut Scene<'_>) {
        let steady = |when: &Appointment| scene.clock.steady(when);
        let plan = self.plan.take().map(|plan| *plan).unwrap_or_default();
        if let (Some(when), Some((end, _))) = (when, plan.ending)
            && steady(&end) <= steady(&when)
        {
            if self.heard.launch.is_none() {
                self.heard.alert = Alert::Unsounded;
            }
            *self.plan() =
                Plan { ending: Some((end, Action::Cancel)), relaunch: Some(when), ..plan };
            return;
        }
        // A time that was fetched serves this launch, unless it has long passed.
        let is_open = |when: &Appointment| {
            steady(when) + self.active_time(scene.defaults) > scene.clock.now()
        };
        let fetched =
            plan.launch.filter(|when| self.state == State::Loaded && !is_explicit && is_open(when));
        let when = fetched.or(when);
        let start = when.as_ref().map_or(scene.clock.now(), steady);
        match self.state {
            // An update of what is showing. Its active time goes on counting.
            State::Active if !is_explicit => {}
            State::Active if start <= scene.clock.now() => self.activated = start,
            _ if start <= scene.clock.now() => self.activate(start, scene),
            state => {
                if state == State::Active {
                    self.cancel(Reason::Action, scene);
                }
                if self.heard.launch.is_none() {
                    self.heard.alert = Alert::Unsounded;
                }
                self.plan().launch = when;
                self.state = State::Waiting;
                scene.tell(EventKind::Waiting(self.message.clone(), scene.clock.wall(start)));
            }
        }
    }

    /// Activates it as of `start`, unless its active time is over already (table 3, note 2).
    fn activate(&mut self, start: Steady, scene: &mut Scene<'_>) {
        if start + self.active_time(scene.defaults) <= scene.clock.now() {
            return self.fall_back(Reason::ActiveTime, scene);
        }
        if self.loaded + self.life_time(scene.defaults) <= scene.clock.now() {
            return;
        }
        if self.heard.alert == Alert::Dismissed {
            return self.fall_back(Reason::Dismissed, scene);
        }
        (self.state, self.activated) = (State::Active, start);
        self.show(scene);
    }

    /// Tells that it is active: with a sound, unless its launch has had one.
    pub(super) fn show(&mut self, scene: &mut Scene<'_>) {
        if !self.is_hidden {
            scene.tell(match std::mem::replace(&mut self.heard.alert, Alert::Sounded) {
                Alert::Unsounded => EventKind::Active(self.message.clone()),
                _ => EventKind::Restored(self.message.clone(), State::Active),
            });
        }
    }

    pub(super) fn dismiss(&mut self, scene: &mut Scene<'_>) {
        // The sender's own cancel or remove still has its say.
        let ending = self.plan.as_ref().and_then(|plan| plan.ending);
        self.heard = LastVersion { alert: Alert::Dismissed, ..self.heard.without_launch() };
        self.cancel(Reason::Dismissed, scene);
        self.plan = ending.map(|ending| Plan { ending: Some(ending), ..Plan::default() }.into());
    }

    /// Stops it, and all that was planned for it.
    pub(super) fn cancel(&mut self, reason: Reason, scene: &mut Scene<'_>) {
        self.plan = None;
        self.fall_back(reason, scene);
    }

    fn fall_back(&mut self, reason: Reason, scene: &mut Scene<'_>) {
        if std::mem::replace(&mut self.state, State::Loaded) != State::Loaded {
            scene.tell(EventKind::Cancelled(self.message.clone(), reason));
        }
    }

    /// When its next timer is due.
    pub(super) fn next_due(&self, clock: &Clock, defaults: Defaults) -> Steady {
        self.next_step(clock, defaults).0
    }

    /// Runs its next timer. Returns why the object is to go, if it is.
    pub(super) fn step(&mut self, scene: &mut Scene<'_>) -> Option<Reason> {
        match self.next_step(scene.clock, scene.defaults) {
            (_, Step::LifeTimeOver) => return Some(Reason::LifeTime),
            (_, Step::ActiveTimeOver) => self.fall_back(Reason::ActiveTime, scene),
            (start, Step::Launch) => {
                self.plan().launch = None;
                self.plan.take_if(|plan| **plan == Plan::default());
                self.activate(start, scene);
            }
            (_, Step::Ending) => {
                let Plan { ending, relaunch, .. } = std::mem::take(self.plan());
                if let Some((_, Action::Remove)) = ending {
                    return Some(Reason::Action);
                }
                self.cancel(Reason::Action, scene);
                if relaunch.is_some() {
                    self.launch(relaunch, true, scene);
                }
            }
        }
        None
    }

    fn next_step(&self, clock: &Clock, defaults: Defaults) -> (Steady, Step) {
        let life_time = self.life_time(defaults);
        let plan = self.plan.as_deref();
        let by_state = match self.state {
            State::Loaded => None,
            State::Waiting => {
                plan.and_then(|plan| Some((clock.steady(&plan.launch?), Step::Launch)))
            }
            State::Active => {
                Some((self.activated + self.active_time(defaults), Step::ActiveTimeOver))
            }
        };
        let ending = plan.and_then(|plan| Some((clock.steady(&plan.ending?.0), Step::Ending)));
        by_state
            .into_iter()
            .chain(ending)
            .fold((self.loaded + life_time, Step::LifeTimeOver), Ord::min)
    }

    pub(super) fn active_time(&self, defaults: Defaults) -> Millis {
        self.message.timing.active_time.unwrap_or(defaults.active_time)
    }

    fn life_time(&self, defaults: Defaults) -> Millis {
        self.message.timing.life_time.unwrap_or(defaults.life_time)
    }

    pub(super) fn plan(&mut self) -> &mut Plan {
        self.plan.get_or_insert_default()
    }

    pub(super) fn appointments(&mut self) -> impl Iterator<Item = &mut Appointment> {
        self.plan.iter_mut().flat_map(|plan| plan.appointments())
    }
}

/// Whether a message ends its object. In the other rows of table 3, a cancel or a remove only
/// sets timers.
pub(crate) fn ends(action: Action, timing: Timing) -> bool {
    match action {
        Action::Cancel => timing.active_time.is_none(),
        Action::Remove => timing.life_time.is_none(),
        _ => false,
    }
}
