//! A message's version as it is published: complete in itself, with its time on air.

use std::time::Duration;

use ipdc_notify::rtp::Timeline;
use ipdc_notify::{Action, FilterList, LaunchTime, Message, MessageKey, Millis, Timing, Version};
use ipdc_wire::{FormatError, Timestamp};

use crate::{Config, Draft, Placement};

/// A change stays on air at least this long, also where it ends its message at once.
const MIN_CHANGE_AIRTIME: Duration = Duration::from_secs(10);

/// What a container adds to each part, at most.
const PART_OVERHEAD: usize = 4096;

/// One version of a message, with all that it keeps from earlier ones, so that a handset which
/// hears only this one lacks nothing.
///
/// A service that must store a message before it goes on air makes one with [`Edition::new`],
/// stores it, and passes it to [`Headend::put`](crate::Headend::put).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edition {
    /// The message, with its content whatever its action, and with no launch time.
    pub message: Message,
    /// The timers that a cancel or remove sets, which makes it not immediate (table 3).
    pub sets: Timing,
    /// Its channel.
    pub channel: String,
    /// Which parts travel apart.
    pub placement: Placement,
    /// Its times.
    pub schedule: Schedule,
}

/// The times of an [`Edition`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Schedule {
    /// When this version was published.
    pub published: Timestamp,
    /// When the first handsets loaded the object. Their life time counts from here.
    pub loaded: Timestamp,
    /// The launch time that was given.
    pub launch_at: Option<Timestamp>,
    /// When the first handsets activate it, given or not.
    pub activated: Timestamp,
    /// When it leaves the air.
    pub until: Timestamp,
    /// When no handset can hold the object any more, and the headend forgets it.
    pub held_until: Timestamp,
    /// Until when a handset that heard only earlier versions may show the object, and hold it.
    earlier_shown: Timestamp,
    earlier_held: Timestamp,
}

impl Edition {
    /// Makes version `version` of message `key` from `draft` and the edition before it.
    ///
    /// # Errors
    /// If the draft names what `config` does not have, is past a limit, or is over already.
    pub fn new(
        config: &Config,
        now: Timestamp,
        (key, version): (MessageKey, Version),
        draft: Draft,
        previous: Option<&Self>,
    ) -> Result<Self, FormatError> {
        let previous = previous.filter(|previous| now < previous.schedule.held_until);
        let source = previous.filter(|previous| previous.message.action != Action::Remove);
        let name = draft.channel.as_deref().or(previous.map(|previous| previous.channel.as_str()));
        let channel = config.channel(name).ok_or_else(|| {
            FormatError::bad_value("channel", name.unwrap_or_default(), "a channel of this headend")
        })?;
        let mut given = Timing::default();
        given.active_time = draft.active_time.map(Millis::try_from).transpose()?;
        given.life_time = draft.life_time.map(Millis::try_from).transpose()?;

        let mut message = Message::new(key, version);
        (message.action, message.timing) = (draft.action, given);
        message.filters = resolve_filters(config, &draft)?;
        (message.payload, message.media, message.references) =
            (draft.payload, draft.media, draft.references.boxed());
        if let Some(source) = source {
            inherit(&mut message, &source.message);
        }
        let edition = Self {
            schedule: Schedule::new(
                config,
                now,
                &message,
                (draft.launch_at, given),
                source,
                previous,
            )?,
            placement: draft
                .placement
                .or(source.map(|source| source.placement))
                .unwrap_or_default(),
            sets: if message.action.loads() { Timing::default() } else { given },
            channel: channel.name.clone(),
            message,
        };
        edition.check(config, now)?;
        Ok(edition)
    }

    /// The message as it is sent everywhere but on RTP, with its launch time in NTP seconds.
    pub fn to_message(&self) -> Message {
        let launch_at = self.schedule.launch_at.filter(|_| self.message.action.loads());
        self.to_message_with(launch_at.map(|time| LaunchTime(time.ntp_seconds())))
    }

    pub(crate) fn to_message_with(&self, launch_time: Option<LaunchTime>) -> Message {
        let mut message = if self.message.action.loads() {
            self.message.clone()
        } else {
            // Bare, and without filters: whoever has the object must hear this.
            let mut bare = Message::new(self.message.key, self.message.version);
            (bare.action, bare.timing) = (self.message.action, self.sets);
            bare
        };
        message.timing.launch_time = launch_time;
        message
    }

    /// The bytes of its payload and media objects as sent.
    pub fn size(&self) -> usize {
        let parts = self.message.parts().filter(|_| self.message.action.loads());
        parts.filter_map(|part| part.data()).map(|data| data.len()).sum()
    }

    pub(crate) fn check(&self, config: &Config, now: Timestamp) -> Result<(), FormatError> {
        let channel = config.channel(Some(&self.channel)).ok_or_else(|| {
            FormatError::bad_value("channel", &self.channel, "a channel of this headend")
        })?;
        let (limits, parts) = (&config.limits, 1 + self.message.parts().count());
        if parts > limits.message_parts {
            return Err(FormatError::over_limit("message", "message_parts", limits.message_parts));
        }
        if self.message.memory() + parts * PART_OVERHEAD.min(limits.object_size / 4 / parts)
            > limits.object_size
        {
            return Err(FormatError::over_limit("message", "object_size", limits.object_size));
        }
        if self.placement != Placement::Inline && channel.flute.is_none() {
            return Err(FormatError::new("apart", "needs a channel with a FLUTE session"));
        }
        let Schedule { launch_at, activated, until, .. } = self.schedule;
        match &channel.rtp {
            None if launch_at.is_some() && !self.message.action.loads() => Err(FormatError::new(
                "launch time",
                "a cancel or remove has none on FLUTE; give an active or life time",
            )),
            Some(rtp) if self.message.action == Action::Launch || launch_at.is_some() => {
                let reach = Timeline::new(now, 0, rtp.clock_rate).reach();
                // A launch is repeated with its time for as long as it is active.
                let repeated = if self.message.action.loads() {
                    until.since(activated)
                } else {
                    Duration::ZERO
                };
                let too_far = activated.since(now).max(repeated) > reach;
                let cause = || {
                    format!(
                        "is beyond the {} s that RTP timestamps reach at this clock rate",
                        reach.as_secs()
                    )
                };
                if too_far {
                    Err(FormatError::new("launch time or active time", cause()))
                } else {
                    Ok(())
                }
            }
            _ => Ok(()),
        }
    }
}

fn resolve_filters(config: &Config, draft: &Draft) -> Result<FilterList, FormatError> {
    let init = config.init_container(draft.notification_type).filter(|_| !draft.filters.is_empty());
    let elements = draft
        .filters
        .iter()
        .map(|rule| rule.resolve(init.as_ref()))
        .collect::<Result<Vec<_>, _>>()?;
    Ok(elements.into_iter().flatten().collect())
}

/// What a receiver keeps of an older version, and for an action without new content its audience.
fn inherit(message: &mut Message, older: &Message) {
    message.timing.active_time = message.timing.active_time.or(older.timing.active_time);
    message.timing.life_time = message.timing.life_time.or(older.timing.life_time);
    if message.payload.is_none() {
        message.payload.clone_from(&older.payload);
        message.references = message.references.take().or_else(|| older.references.clone());
        if message.media.is_empty() {
            message.media.clone_from(&older.media);
        }
        if message.filters.is_empty() {
            message.filters.clone_from(&older.filters);
        }
    }
}

impl Schedule {
    /// `source` is the edition that the message builds on, `previous` any that handsets may hold.
    fn new(
        config: &Config,
        now: Timestamp,
        message: &Message,
        (launch_at, given): (Option<Timestamp>, Timing),
        source: Option<&Edition>,
        previous: Option<&Edition>,
    ) -> Result<Self, FormatError> {
        let (active, life) = timers(config, message);
        let ran_out =
            |source: &&Edition| now >= source.schedule.loaded + timers(config, &source.message).1;
        let loaded =
            source.filter(|source| !ran_out(source)).map_or(now, |source| source.schedule.loaded);
        // An update goes on from the launch that it updates, and a launch from the time fetched.
        let running = source.filter(|source| match source.message.action {
            Action::Launch => {
                !ran_out(source)
                    && now < source.schedule.activated + timers(config, &source.message).0
            }
            Action::Fetch => source.schedule.launch_at.is_some_and(|time| now < time + active),
            _ => false,
        });
        let running = running.filter(|_| message.action.loads()).map(|source| source.schedule);
        let launch_at = launch_at.or(running.and_then(|each| each.launch_at));
        let activated = launch_at.or(running.map(|each| each.activated)).unwrap_or(now);

        // Of an object that this headend never sent, handsets may hold anything the defaults allow.
        let (was_shown, was_held) = match previous {
            Some(previous) => previous.reach_at(config, now),
            None if message.action.loads() => (now, now),
            None => (now + active, now + life),
        };
        let end = match message.action {
            Action::Launch => (activated + active).min(loaded + life),
            Action::Cancel if given.life_time.is_some() => was_held,
            Action::Cancel => was_shown.max(activated),
            Action::Remove => was_held.max(activated),
            _ => loaded + life,
        };
        if previous.is_none() && message.action.loads() && activated >= loaded + life {
            return Err(FormatError::new(
                "life time",
                "ends before the launch time, so the message would never show",
            ));
        }
        if previous.is_none() && end <= now && launch_at.is_some() {
            return Err(FormatError::new("launch time", format!("the message was over at {end}")));
        }
        let until = if previous.is_some() || !message.action.loads() {
            end.max(now + MIN_CHANGE_AIRTIME)
        } else {
            end
        };
        let held_until = was_held.max(if message.action.loads() { until + life } else { until });
        Ok(Self {
            published: now,
            loaded,
            launch_at,
            activated,
            until,
            held_until,
            earlier_shown: was_shown,
            earlier_held: was_held,
        })
    }
}

impl Edition {
    /// Until when a handset may show, and hold, the object if this edition leaves the air at `now`.
    fn reach_at(&self, config: &Config, now: Timestamp) -> (Timestamp, Timestamp) {
        let Schedule { until, launch_at, earlier_shown, earlier_held, .. } = self.schedule;
        let ((active, life), last_heard) = (timers(config, &self.message), now.min(until));
        let shows = self.message.action == Action::Launch || self.sets.active_time.is_some();
        let shown =
            if shows { launch_at.unwrap_or(last_heard).max(last_heard) + active } else { now };
        let holds = self.message.action.loads() || self.sets.life_time.is_some();
        let held = if holds { last_heard + life } else { now };
        (shown.max(earlier_shown).max(now), held.max(earlier_held).max(now))
    }
}

/// A message's active time and life time, as a handset will take them.
fn timers(config: &Config, message: &Message) -> (Duration, Duration) {
    let init = config.init(message.key.notification_type);
    let pick = |own: Option<Millis>, of_type: Option<Duration>, standard: Millis| {
        own.map(Into::into).or(of_type).unwrap_or(standard.into())
    };
    (
        pick(
            message.timing.active_time,
            init.and_then(|init| init.active),
            Timing::DEFAULT_ACTIVE_TIME,
        ),
        pick(message.timing.life_time, init.and_then(|init| init.life), Timing::DEFAULT_LIFE_TIME),
    )
}
