//! A message's version as it is published: complete in itself, with its time on air.

use std::collections::HashSet;
use std::time::Duration;

use ipdc_notify::rtp::Timeline;
use ipdc_notify::{
    Action, FilterElement, FilterList, MediaType, Message, MessageId, MessageKey, Millis,
    NotificationType, Part, Timing, Version,
};
use ipdc_wire::{ClockStep, FormatError, Timestamp};

use crate::history::History;
use crate::schedule::{CLOCK_TOLERANCE, Effect};
use crate::{Config, Draft, Inherited, Placement, Schedule, config};

/// An emergency's media beyond this many bytes travel apart, so that its text does not wait for them.
const MAX_INLINE_MEDIA: usize = 4096;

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
        let moved = previous.filter(|previous| previous.is_ahead_of(now)).map(|previous| {
            previous.after_clock_step(ClockStep::new(previous.schedule.published, now))
        });
        let history = History::new(config, now, moved.as_ref().or(previous));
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
        message.filters = match resolve_filters(config, &draft) {
            // A cancel goes to everyone, and must not fail for a district that has been renamed.
            Err(_) if !draft.action.loads() => FilterList::default(),
            resolved => resolved?,
        };
        (message.payload, message.media, message.references) =
            (draft.payload, draft.media, draft.references.boxed());
        // A new payload after the end is a new message under a used ID.
        let is_correction = !has_content || draft.is_correction || !history.is_over();
        if let Some(source) = source.filter(|_| is_correction) {
            inherit(&mut message, &source.message, &draft.clears);
        }
        let keeps_mark = !has_content || draft.is_correction;
        message.is_drill = draft.is_drill
            || previous.is_some_and(|previous| keeps_mark && previous.message.is_drill);
        if message.is_drill && !draft.notification_type.is_emergency() {
            return Err(FormatError::new("drill", "only an emergency can be one"));
        }
        if draft.launch_at.is_some() && !message.action.loads() && channel.rtp.is_none() {
            return Err(FormatError::new(
                "launch time",
                "a cancel or remove has none on FLUTE; give an active or life time",
            ));
        }
        let inherited = source.map(|source| source.placement);
        let edition = Self {
            schedule: history.schedule(&mut message, draft.launch_at, has_content)?,
            placement: draft.placement.unwrap_or_else(|| placement(&message, channel, inherited)),
            sets: if message.action.loads() { Timing::default() } else { given },
            channel: channel.name.clone(),
            message,
        };
        // A cancel still serves the handsets that trust no key.
        if let Some(signer) = config.signer.as_ref().filter(|_| draft.action.loads()) {
            signer.check(draft.notification_type, now)?;
            signer.check(draft.notification_type, edition.schedule.activated.max(now))?;
        }
        edition.check_smartcard_form()?;
        edition.check(config, now)?;
        Ok(edition)
    }

    /// This edition after the headend's clock has jumped, with the time on air that it had left.
    ///
    /// A launch time that was given follows the clock, unless that would move it by over a day, or
    /// begin or end the launch. [`Headend::handle_clock`](crate::Headend::handle_clock) does this for what is on air;
    /// a caller that stores editions does it for those.
    #[must_use]
    pub fn after_clock_step(&self, step: ClockStep) -> Self {
        Self { schedule: self.schedule.after_step(step, self.effect()), ..self.clone() }
    }

    /// Whether it was published after `now`, so that the clock was wrong then or is wrong now.
    pub fn is_ahead_of(&self, now: Timestamp) -> bool {
        self.schedule.published.since(now) > CLOCK_TOLERANCE
    }

    /// Whether handsets take it for a later version of its message than `other`, by their stamps.
    pub fn is_later_than(&self, other: &Self) -> bool {
        self.schedule.issued > other.schedule.issued
    }

    /// Whether a handset may still hold an earlier version. It then needs this one even if its
    /// filters rule that out.
    pub fn follows_another(&self) -> bool {
        self.schedule.earlier_held > self.schedule.published
    }

    pub(crate) const fn effect(&self) -> Effect {
        Effect::of(self.message.action, self.sets)
    }

    /// When it ends its object, if it is a scheduled cancel or remove.
    pub(crate) fn ending(&self) -> Option<Timestamp> {
        self.schedule.launch_at.filter(|_| self.effect() == Effect::End)
    }

    pub(crate) fn has_removed(&self, now: Timestamp) -> bool {
        let is_remove = self.message.action == Action::Remove && self.effect() == Effect::End;
        is_remove && self.ending().is_none_or(|ending| ending <= now)
    }

    /// The bytes of its payload and media objects as sent.
    pub fn size(&self) -> usize {
        let parts = self.message.parts().filter(|_| self.loads());
        parts.filter_map(|part| part.data()).map(|data| data.len()).sum()
    }

    /// Whether it sends its content.
    pub(crate) const fn loads(&self) -> bool {
        self.message.action.loads() || self.schedule.is_launched
    }

    /// A smartcard takes one container, of the generic part and an octet stream (C.3).
    fn check_smartcard_form(&self) -> Result<(), FormatError> {
        let Message { key, action, payload, media, .. } = &self.message;
        if key.notification_type != NotificationType::SMARTCARD || !action.loads() {
            return Ok(());
        }
        let content_type = payload.as_ref().and_then(Part::content_type);
        let (field, needs) = if self.placement != Placement::Inline {
            ("apart", "travels whole")
        } else if !media.is_empty() {
            ("media", "has none")
        } else if content_type.is_none_or(|each| !MediaType::OCTET_STREAM.matches(each.as_str())) {
            ("payload", "has one of the content type application/octet-stream")
        } else {
            return Ok(());
        };
        Err(FormatError::new(field, format!("a smartcard message {needs} (TS 102 832, C.3)")))
    }

    pub(crate) fn check(&self, config: &Config, now: Timestamp) -> Result<(), FormatError> {
        let channel = config.channel(Some(&self.channel)).ok_or_else(|| {
            FormatError::bad_value("channel", &self.channel, "a channel of this headend")
        })?;
        // A cancel sends no content, so limits that have been lowered do not stop it.
        if self.loads() {
            self.check_content(config, channel)?;
        }
        match &channel.rtp {
            Some(rtp) => self.check_reach(now, Timeline::new(now, 0, rtp.clock_rate).reach()),
            None => Ok(()),
        }
    }

    fn check_content(&self, config: &Config, channel: &config::Channel) -> Result<(), FormatError> {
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
        Ok(())
    }

    /// Checks that RTP timestamps can say its times. A launch is repeated with its time for as long
    /// as it is active.
    fn check_reach(&self, now: Timestamp, reach: Duration) -> Result<(), FormatError> {
        let Schedule { launch_at, activated, is_launched, end, .. } = self.schedule;
        let is_timed = is_launched || (launch_at.is_some() && self.message.action.loads());
        let is_too_far = is_timed && activated.since(now).max(end.since(activated)) > reach;
        if is_too_far || self.ending().is_some_and(|ending| ending.since(now) > reach) {
            let seconds = reach.as_secs();
            let cause =
                format!("is beyond the {seconds} s that RTP timestamps reach at this clock rate");
            return Err(FormatError::new("launch time or active time", cause));
        }
        Ok(())
    }
}

/// Where the parts of a message travel whose draft does not say.
fn placement(
    message: &Message,
    channel: &config::Channel,
    earlier: Option<Placement>,
) -> Placement {
    let media: usize = message.media.iter().filter_map(Part::data).map(|data| data.len()).sum();
    let delays_warning = message.key.notification_type.is_emergency() && media > MAX_INLINE_MEDIA;
    match earlier.unwrap_or_default() {
        _ if channel.flute.is_none() => Placement::Inline,
        Placement::Inline if delays_warning => Placement::MediaApart,
        earlier => earlier,
    }
}

fn resolve_filters(config: &Config, draft: &Draft) -> Result<FilterList, FormatError> {
    let init = config.init_container(draft.notification_type).filter(|_| !draft.filters.is_empty());
    let mut elements = Vec::new();
    for rule in &draft.filters {
        elements.extend(rule.resolve(init.as_ref())?);
    }
    // No handset would ask for such a value, so the message would reach none that filters.
    for FilterElement { id, value } in &elements {
        let definition = init.iter().flat_map(|init| &init.filters).find(|each| each.id == *id);
        if let Some(definition) = definition.filter(|each| !each.items.is_empty())
            && definition.items.iter().all(|(known, _)| known != value)
        {
            return Err(definition.unknown_item(&value.to_string()));
        }
    }
    Ok(elements.into_iter().collect())
}

/// A correction keeps all that it neither mentions nor clears.
fn inherit(message: &mut Message, older: &Message, clears: &[Inherited]) {
    let keeps = |inherited| !clears.contains(&inherited);
    if message.payload.is_none() {
        message.payload.clone_from(&older.payload);
    }
    if message.filters.is_empty() && keeps(Inherited::Filters) {
        message.filters.clone_from(&older.filters);
    }
    if message.media.is_empty() && keeps(Inherited::Media) {
        message.media.clone_from(&older.media);
    }
    if message.references.is_none() && keeps(Inherited::References) {
        message.references.clone_from(&older.references);
    }
}
