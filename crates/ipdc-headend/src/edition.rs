//! A message's version as it is published: complete in itself, with its time on air.

use std::collections::HashSet;
use std::time::Duration;

use ipdc_notify::rtp::Timeline;
use ipdc_notify::{
    Action, FilterList, LaunchTime, Message, MessageId, MessageKey, Millis, Part, Timing, Version,
};
use ipdc_wire::{FormatError, Timestamp};

use crate::schedule::History;
use crate::{Config, Draft, Placement, Schedule};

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

impl Edition {
    /// Makes an edition from `draft` and the one before it, under the ID and version that its caller
    /// has settled on: the draft's own are only wishes.
    ///
    /// # Errors
    /// If the draft names what `config` does not have, is past a limit, or is over already.
    pub fn new(
        config: &Config,
        now: Timestamp,
        (id, version): (MessageId, Version),
        draft: Draft,
        previous: Option<&Self>,
    ) -> Result<Self, FormatError> {
        // It is what a failed export leaves, and must not sound as an alert that says nothing.
        if draft.payload.as_ref().and_then(Part::data).is_some_and(|data| data.is_empty()) {
            return Err(FormatError::new("payload", "is empty"));
        }
        let history = History::new(config, now, previous);
        let (previous, source, has_content) =
            (history.previous, history.source, draft.payload.is_some());
        let name = draft.channel.as_deref().or(previous.map(|previous| previous.channel.as_str()));
        let channel = config.channel(name).ok_or_else(|| {
            FormatError::bad_value("channel", name.unwrap_or_default(), "a channel of this headend")
        })?;
        let mut given = Timing::default();
        given.active_time = draft.active_time.map(Millis::try_from).transpose()?;
        given.life_time = draft.life_time.map(Millis::try_from).transpose()?;

        let mut message =
            Message::new(MessageKey { notification_type: draft.notification_type, id }, version);
        (message.action, message.timing) = (draft.action, given);
        message.filters = resolve_filters(config, &draft)?;
        (message.payload, message.media, message.references) =
            (draft.payload, draft.media, draft.references.boxed());
        if let Some(source) = source {
            inherit(&mut message, &source.message);
        }
        let edition = Self {
            schedule: history.schedule(&mut message, draft.launch_at, has_content)?,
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
        self.message.parts().try_for_each(Part::check_uri)?;
        // A receiver would take the first part's content for both.
        let mut uris = HashSet::new();
        if let Some(uri) = self.message.parts().filter_map(Part::uri).find(|uri| !uris.insert(*uri))
        {
            return Err(FormatError::new("media", format!("two parts are named {uri:?}")));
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

/// An action without new content keeps the old content, and its audience.
fn inherit(message: &mut Message, older: &Message) {
    if message.payload.is_none() && message.filters.is_empty() {
        message.filters.clone_from(&older.filters);
    }
    message.keep_content_of(older);
}
