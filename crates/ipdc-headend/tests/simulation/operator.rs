//! An operator who does anything that the headend allows, and notes what each change means.

use std::time::Duration;

use fastrand::Rng;
use ipdc_headend::{Action, Draft, Inherited, MediaType, MessageKey, Part, Placement, Timestamp};

use crate::oracle::{Content, Launch, Warning};
use crate::station::Station;
use crate::{Outcome, Time, pick, seconds, trace};

const DEFAULT_ACTIVE: Duration = seconds(3600);
const DEFAULT_LIFE: Duration = seconds(86_400);

/// Two emergencies and an ordinary message, all under IDs that are used again and again.
pub(crate) const KEYS: [MessageKey; 3] =
    [MessageKey::new(3, 1), MessageKey::new(3, 2), MessageKey::new(300, 1)];

pub(crate) struct Operator {
    rng: Rng,
    pub(crate) warnings: [Warning; KEYS.len()],
    changes: usize,
}

/// One change in the making.
struct Change<'a> {
    rng: &'a mut Rng,
    warning: &'a mut Warning,
    station: &'a Station,
    now: Time,
    number: usize,
}

impl Operator {
    pub(crate) fn new(rng: Rng) -> Self {
        Self { rng, warnings: Default::default(), changes: 0 }
    }

    /// Makes a random change to one warning. With `is_brief`, it only rewords or launches.
    pub(crate) fn change(
        &mut self,
        index: usize,
        now: Time,
        station: &mut Station,
        is_brief: bool,
    ) -> Outcome {
        self.changes += 1;
        let (rng, warning) = (&mut self.rng, &mut self.warnings[index]);
        let choice = if is_brief { 0 } else { rng.u8(..16) };
        let is_known = warning.is_held(now) && !warning.is_life_in_doubt;
        let is_in_doubt = warning.is_in_doubt(now) && !is_brief
            || warning.launch.is_some_and(|each| !each.doubt.is_zero());
        let draft = Draft::act(KEYS[index], Action::Launch);
        let mut change = Change { rng, warning, station, now, number: self.changes };
        let draft = match choice {
            _ if is_in_doubt || change.warning.is_life_in_doubt => change.remove(draft),
            0 => change.launch_text(draft, true),
            1..=5 => change.launch_text(draft, false),
            6 | 7 => change.fetch(draft),
            _ if !is_known => change.launch_text(draft, false),
            8 | 9 => change.launch(draft),
            10 | 11 => change.cancel(draft),
            12 => change.remove(draft),
            13 => change.set_active_time(draft),
            14 => change.set_life_time(draft),
            _ => change.schedule_cancel(draft),
        };
        let Draft { action, launch_at, active_time, life_time, placement, .. } = &draft;
        let (key, warning) = (KEYS[index], &self.warnings[index]);
        trace(
            now,
            format_args!(
                "{key} {action:?} at {launch_at:?}, active {active_time:?}, life {life_time:?}, {placement:?}: {warning:?}"
            ),
        );
        station.publish(now, draft)
    }

    /// A time of day is only as sure as the clock that it was given by.
    pub(crate) fn note_clock_step(&mut self, clock_error: i64) {
        for warning in &mut self.warnings {
            if let Some(launch) = &mut warning.launch
                && let Some(earlier) = launch.clock_error
            {
                let moved = seconds(clock_error.abs_diff(earlier));
                launch.doubt = if moved.is_zero() { moved } else { moved.max(launch.doubt) };
                warning.is_life_in_doubt = clock_error != earlier;
            }
        }
    }
}

impl Change<'_> {
    fn launch_text(&mut self, draft: Draft, is_brief: bool) -> Draft {
        let is_running = self.warning.is_running(self.now);
        if !is_running {
            self.start_afresh();
        }
        let draft = self.new_content(draft, is_brief);
        if is_brief {
            self.launch_at(draft, None, is_running)
        } else {
            self.launch_with_times(draft, is_running)
        }
    }

    /// Launches the content that is held.
    fn launch(&mut self, draft: Draft) -> Draft {
        let is_running = self.warning.is_running(self.now);
        if !is_running {
            let life = &mut self.warning.life;
            life.end = self.now + (life.end - life.start);
        }
        self.launch_with_times(draft, is_running)
    }

    fn launch_with_times(&mut self, mut draft: Draft, is_running: bool) -> Draft {
        let delay = pick(self.rng, &[None, None, None, Some(8), Some(40), Some(2000)]);
        draft = self.launch_at(draft, delay.map(seconds), is_running);
        let (start, life) = (self.warning.launch.unwrap().start, &mut self.warning.life);
        // A life that was never meant to cut the launch short is made long enough.
        if self.rng.bool() || delay.is_some() {
            self.warning.active = seconds(pick(self.rng, &[20, 60, 600, 7200, 100_000]));
            draft = draft.active_time(self.warning.active);
        }
        if self.rng.u8(..4) == 0 {
            life.end = start.max(self.now) + seconds(pick(self.rng, &[30, 600, 200_000]));
            draft = draft.life_time(life.end - if is_running { life.start } else { self.now });
        } else if draft.active_time.is_some() {
            life.end = life.end.max(start + self.warning.active);
        }
        if draft.active_time.is_some() {
            self.warning.launch.as_mut().unwrap().ending = None;
        }
        self.keep_ending(draft)
    }

    /// A launch is new unless it only updates one that runs.
    fn launch_at(&mut self, mut draft: Draft, delay: Option<Duration>, is_running: bool) -> Draft {
        if is_running && delay.is_none() {
            return self.keep_ending(draft);
        }
        let mut start = self.now;
        if let Some(delay) = delay {
            let time =
                Timestamp::from_unix_seconds(self.station.wall(self.now + delay).unix_seconds());
            start += time.since(self.station.wall(self.now));
            draft = draft.launch_at(time);
        }
        self.warning.launch = Some(Launch {
            number: self.number,
            said: self.now,
            start,
            clock_error: delay.map(|_| self.station.clock_error),
            doubt: Duration::ZERO,
            ending: None,
        });
        draft
    }

    /// A scheduled cancel outlasts a change, as the end of the active time.
    fn keep_ending(&mut self, draft: Draft) -> Draft {
        if let Some(window) = self.warning.window().filter(|_| self.warning.is_running(self.now))
            && self.warning.launch.as_mut().unwrap().ending.take().is_some()
            && draft.active_time.is_none()
        {
            self.warning.active = window.end.saturating_sub(window.start);
        }
        draft
    }

    fn fetch(&mut self, draft: Draft) -> Draft {
        if !self.warning.is_running(self.now) {
            self.start_afresh();
        }
        let draft = self.new_content(draft.action(Action::Fetch), false);
        self.keep_ending(draft)
    }

    fn cancel(&mut self, draft: Draft) -> Draft {
        self.warning.launch = None;
        draft.action(Action::Cancel)
    }

    fn remove(&mut self, draft: Draft) -> Draft {
        *self.warning = Warning::default();
        draft.action(Action::Remove)
    }

    fn schedule_cancel(&mut self, draft: Draft) -> Draft {
        if !self.station.is_rtp {
            return self.cancel(draft);
        }
        let ending = self.now + seconds(pick(self.rng, &[7, 30, 900]));
        let window = self.warning.window().filter(|window| self.now < window.end);
        match (&mut self.warning.launch, window) {
            (Some(launch), Some(window)) if window.start < ending => launch.ending = Some(ending),
            _ => self.warning.launch = None,
        }
        draft.action(Action::Cancel).launch_at(self.station.wall(ending))
    }

    fn set_active_time(&mut self, draft: Draft) -> Draft {
        self.forget_ended_launch();
        self.warning.active = seconds(pick(self.rng, &[10, 120, 7200]));
        if let Some(launch) = &mut self.warning.launch {
            launch.ending = None;
        }
        draft.action(Action::Cancel).active_time(self.warning.active)
    }

    fn set_life_time(&mut self, draft: Draft) -> Draft {
        self.forget_ended_launch();
        let draft = self.keep_ending(draft);
        let start = self.warning.launch.map_or(self.now, |launch| launch.start.max(self.now));
        let life = &mut self.warning.life;
        life.end = start + seconds(pick(self.rng, &[20, 600, 100_000]));
        draft.action(Action::Remove).life_time(life.end - life.start)
    }

    /// New timers bring back no launch that is over.
    fn forget_ended_launch(&mut self) {
        if !self.warning.is_running(self.now) {
            self.warning.launch = None;
        }
    }

    fn start_afresh(&mut self) {
        let loaded =
            if self.warning.is_held(self.now) { self.warning.life.start } else { self.now };
        (self.warning.launch, self.warning.active) = (None, DEFAULT_ACTIVE);
        self.warning.life = loaded..self.now + DEFAULT_LIFE;
    }

    fn new_content(&mut self, mut draft: Draft, is_brief: bool) -> Draft {
        let earlier = self.warning.content.as_ref().and_then(|content| content.district);
        let mut size = |sizes: &[usize]| if is_brief { 0 } else { pick(self.rng, sizes) };
        let (padding, map_size) =
            (size(&[0, 0, 0, 0, 0, 3000, 30_000]), size(&[0, 0, 0, 0, 500, 60_000]));
        let district = pick(self.rng, &[earlier, earlier, earlier, Some(7), Some(8)]);
        let content =
            Content { text: format!("text {}", self.number), district, padding, map_size };

        let mut noise = |length| {
            let mut bytes = vec![0; length];
            self.rng.fill(&mut bytes);
            bytes
        };
        let payload = [content.text.as_bytes(), b"\n", &noise(padding)].concat();
        draft = draft.payload(Part::new(MediaType::OCTET_STREAM, payload));
        if map_size > 0 {
            draft = draft.media(Part::new(MediaType::OCTET_STREAM, noise(map_size)));
        }
        draft.clears = Inherited::ALL.to_vec();
        draft.filters.extend(district.map(|each| format!("1={each}").parse().unwrap()));
        draft.placement = pick(
            self.rng,
            &[
                None,
                None,
                Some(Placement::Inline),
                Some(Placement::MediaApart),
                Some(Placement::AllApart),
            ],
        );
        self.warning.content = Some(content);
        draft
    }
}
