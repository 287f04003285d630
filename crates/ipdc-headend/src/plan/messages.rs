//! One draft: its ID, version and channel, and whether it is a repeat or a slip.

use ipdc_notify::{Action, Message, MessageKey, NotificationType, Part, Version};
use ipdc_wire::{FormatError, ParseContext, Timestamp, text};

use super::{Planner, Refusal, RefusalKind, SentMessage, Step};
use crate::cap::WrapperKind;
use crate::{Draft, Edition, Inherited};

/// A text beyond this many bytes is not looked through for being blank.
const MAX_BLANK: usize = 4096;

impl Planner<'_> {
    pub(super) fn plan_message(
        &mut self,
        mut draft: Draft,
        digest: Option<u64>,
    ) -> Result<Step, Refusal> {
        let (now, took_free_id) = (self.now, draft.id.is_none());
        let key = self.key_of(&draft)?;
        let last = self.history.message(key);
        let held = last.as_ref().and_then(|last| last.held(now)).map(|edition| &**edition);
        let previous = held.filter(|_| last.as_ref().is_some_and(|last| last.is_continued));
        let repeated = held.filter(|held| {
            let is_over = held.schedule.is_launched && held.schedule.end <= now;
            let is_same = digest.is_some() && last.as_ref().and_then(|last| last.digest) == digest;
            is_same && !is_over && now < held.schedule.until
        });
        // A cancel must work also where a clock that is ahead has its message look long gone.
        let ends_stored =
            !draft.action.loads() && last.as_ref().is_some_and(|last| last.edition.is_some());
        if self.options.must_exist && !ends_stored {
            check_existing(key, &draft, previous, now)?;
        }
        draft.is_correction = self.options.must_exist;
        if let Some(previous) = previous.filter(|_| self.options.keeps_state) {
            draft.action = standing_action(previous, now)?;
        }
        let version = self.version_of(key, &draft, last.as_ref(), repeated.is_some());
        self.choose_channel(key, &mut draft, previous)?;
        draft.is_drill |= self.options.is_drill;
        check_drill(key, &draft, previous, now)?;
        let clears_filters = draft.clears.contains(&Inherited::Filters);

        // Also one that no handset holds, since its stamp must not be taken for the later one.
        let kept =
            last.as_ref().filter(|last| last.is_continued).and_then(|last| last.edition.as_deref());
        let mut edition = Edition::new(self.config, now, (key.id, version), draft, kept)?;
        match repeated {
            Some(earlier) if previous.is_some() => {
                edition.schedule = earlier.schedule;
                edition.message.timing = earlier.message.timing;
            }
            // Handsets that have heard it take it for a repeat, and others go by its own times.
            Some(earlier) => {
                edition.schedule.issued = earlier.schedule.issued;
                edition.schedule.launch = earlier.schedule.launch;
            }
            None => {}
        }
        self.check_content(&edition.message, held)?;
        let was_filtered = previous.is_some_and(|previous| !previous.message.filters.is_empty());
        if was_filtered && !clears_filters && edition.loads() && edition.message.filters.is_empty()
        {
            let cause = format!(
                "{key} had some, but has ended, so this new message would be for everyone; give filters, or clear them"
            );
            let error = FormatError::new("filters", cause);
            if key.notification_type.is_emergency() && !self.options.force {
                return Err(Refusal::new(RefusalKind::Doubtful, error));
            }
            self.warnings.push(error.to_string());
        }
        let channel = self.config.channel(Some(&edition.channel));
        if channel.is_some_and(|each| !each.is_default() && each.service.is_none()) {
            let cause = "is announced nowhere, so only handsets that are given its SDP hear it";
            self.warnings.push(format!("the channel {} {cause}", edition.channel));
        }
        let is_repeat = repeated.is_some();
        Ok(Step {
            edition: edition.into(),
            is_repeat,
            is_new: held.is_none(),
            took_free_id,
            digest,
        })
    }

    fn key_of(&self, draft: &Draft) -> Result<MessageKey, Refusal> {
        let notification_type = draft.notification_type;
        let id = draft.id.or_else(|| self.history.free_id(self.now, notification_type));
        let id = id.ok_or_else(|| {
            let cause = format!("all 65,536 of type {} are in use", notification_type.0);
            Refusal::new(RefusalKind::Conflict, FormatError::new("MessageID", cause))
        })?;
        Ok(MessageKey { notification_type, id })
    }

    fn version_of(
        &mut self,
        key: MessageKey,
        draft: &Draft,
        last: Option<&SentMessage>,
        is_repeat: bool,
    ) -> Version {
        let Some(last) = last else { return draft.version.unwrap_or(Version(1)) };
        let expected = if is_repeat { last.version } else { last.version.next() };
        let version = draft.version.unwrap_or(expected);
        if expected.is_newer_than(version) {
            self.warnings.push(format!(
                "{key}: version {} is not newer than the last one sent, so handsets that heard that may ignore it",
                version.0
            ));
        }
        version
    }

    /// A change must go where the handsets that hold its message listen, if that channel is still there.
    fn choose_channel(
        &self,
        key: MessageKey,
        draft: &mut Draft,
        previous: Option<&Edition>,
    ) -> Result<(), Refusal> {
        let held_on = previous.and_then(|previous| self.config.channel(Some(&previous.channel)));
        draft.channel = draft.channel.take().or_else(|| self.options.channel.clone());
        match (held_on, &draft.channel) {
            (Some(held_on), Some(named)) if *named != held_on.name && !self.options.may_move => {
                let cause =
                    format!("the handsets that hold message {key} listen to {}", held_on.name);
                return Err(Refusal::new(
                    RefusalKind::Conflict,
                    FormatError::new("channel", cause),
                ));
            }
            (None, None) if previous.is_some() || self.options.default_channel.is_some() => {
                let first = || self.config.channel(None).map(|channel| channel.name.clone());
                draft.channel = self.options.default_channel.clone().or_else(first);
            }
            _ => {}
        }
        Ok(())
    }

    /// A launch must have something to show, or be the trigger of what has been sent before.
    fn check_content(&mut self, message: &Message, held: Option<&Edition>) -> Result<(), Refusal> {
        let Message { key, action, payload, .. } = message;
        let is_bare = message.parts().next().is_none() && message.references.is_none();
        let was_sent =
            held.is_some_and(|held| !held.has_removed(self.now) && held.message.payload.is_some());
        let cause = match payload {
            _ if !action.loads() => return Ok(()),
            Some(payload)
                if let Some(kind) =
                    wrapper_of(payload).filter(|_| key.notification_type.is_emergency()) =>
            {
                let cause = format!(
                    "is {}, which never goes on air; publish the alerts in it",
                    kind.description()
                );
                return Err(FormatError::new("payload", cause).into());
            }
            Some(payload) if is_blank(payload) => "is blank".to_owned(),
            None if is_bare
                && !was_sent
                && key.notification_type != NotificationType::ESG_UPDATE =>
            {
                format!(
                    "is missing, and none is known for {key}, so it would sound with nothing to show"
                )
            }
            None => {
                let warning =
                    "has no payload, so only handsets that hold one have something to show";
                self.warnings.push(format!("{key} {warning}"));
                return Ok(());
            }
            Some(_) => return Ok(()),
        };
        let error = FormatError::new("payload", cause);
        if !self.options.force {
            return Err(Refusal::new(RefusalKind::Doubtful, error));
        }
        self.warnings.push(error.to_string());
        Ok(())
    }
}

fn check_existing(
    key: MessageKey,
    draft: &Draft,
    previous: Option<&Edition>,
    now: Timestamp,
) -> Result<(), Refusal> {
    let (kind, cause) = match previous {
        None => (RefusalKind::NotFound, format!("there is no message {key}")),
        Some(previous)
            if previous.has_removed(now) && draft.payload.is_none() && draft.action.loads() =>
        {
            let cause =
                format!("message {key} was removed, and can only be launched with a new payload");
            (RefusalKind::Conflict, cause)
        }
        Some(_) => return Ok(()),
    };
    Err(Refusal::new(kind, FormatError::new("id", cause)))
}

/// A drill must not take the place of a warning, nor a warning pass for a drill.
fn check_drill(
    key: MessageKey,
    draft: &Draft,
    previous: Option<&Edition>,
    now: Timestamp,
) -> Result<(), Refusal> {
    let Some(previous) = previous else { return Ok(()) };
    let is_running = previous.schedule.is_launched && now < previous.schedule.end;
    let cause = match (previous.message.is_drill, draft.is_drill, draft.payload.is_some()) {
        (false, true, has_payload) if is_running || !has_payload || draft.is_correction => {
            "is no drill"
        }
        (true, false, true) if is_running && !draft.is_correction => {
            "is a drill; say so, or use another ID"
        }
        _ => return Ok(()),
    };
    Err(Refusal::new(
        RefusalKind::Conflict,
        FormatError::new("drill", format!("message {key} {cause}")),
    ))
}

/// The action that leaves a message as it stands.
fn standing_action(previous: &Edition, now: Timestamp) -> Result<Action, Refusal> {
    if previous.schedule.is_launched && now < previous.schedule.end {
        return Ok(Action::Launch);
    }
    if previous.message.action == Action::Fetch {
        return Ok(Action::Fetch);
    }
    let cause =
        format!("message {} has ended; say launch if it is to sound again", previous.message.key);
    Err(Refusal::new(RefusalKind::Conflict, FormatError::new("action", cause)))
}

fn wrapper_of(payload: &Part) -> Option<WrapperKind> {
    WrapperKind::of(payload.data()?)
}

/// Whether it is a text of nothing but white space. A file with no extension may be one too.
fn is_blank(payload: &Part) -> bool {
    let Some(data) = payload.data().filter(|data| data.len() <= MAX_BLANK) else { return false };
    let is_text = payload.content_type().is_some_and(|each| {
        each.essence().get(..5).is_some_and(|start| start.eq_ignore_ascii_case("text/"))
    });
    let is_invisible = |c: char| c.is_whitespace() || matches!(c, '\0' | '\u{200B}' | '\u{FEFF}');
    let is_blank = || {
        let text = text::decode(data, &mut ParseContext::default());
        text.is_ok_and(|text| text.chars().all(is_invisible))
    };
    let has_letters = data.iter().any(u8::is_ascii_graphic);
    !has_letters && (is_text || data.ends_with(b"\n")) && is_blank()
}
