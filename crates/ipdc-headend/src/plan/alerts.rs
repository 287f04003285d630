//! A CAP alert among the earlier ones. A feed repeats itself, and may bring an alert after its own
//! update or cancel.

use std::sync::Arc;

use bytes::Bytes;
use ipdc_notify::{Action, MessageId};
use ipdc_wire::{FormatError, ParseContext, text};

use super::change::{name_of_words, recorded_name};
use super::references::{Known, Named};
use super::{AlertState, Planner, Refusal, RefusalKind, SentAlert, Step};
use crate::Draft;
use crate::cap::{self, Alert, Original};

/// What an alert does for itself, apart from ending others.
enum Course {
    /// It goes on air: under this ID, or else in place of an original or as a new message.
    Launch(Option<MessageId>),
    /// It is on air already.
    Repeat(Known),
    /// It has nothing to show. Unless it ends something, it is refused for this cause.
    OnlyEnds(Refusal),
    /// It is not to show. Unless it ends something that is running, it is refused for this cause.
    Barred(Refusal),
}

impl Planner<'_> {
    pub(super) fn plan_alert(&mut self, alert: &Alert, bytes: Bytes) -> Result<Vec<Step>, Refusal> {
        let is_drill = self.options.is_drill;
        if is_drill && !alert.is_exercise() {
            return Err(FormatError::bad_value(
                "status",
                &alert.status,
                "Exercise or Test, as a drill's must be",
            )
            .into());
        }
        let purpose = cap::check_purpose(alert, is_drill);
        if let (Err(error), false) = (&purpose, self.options.force) {
            return Err(Refusal::new(RefusalKind::Doubtful, error.clone()));
        }
        // It would sound on every handset with no words, or blank the warning that it updates.
        if alert.infos.is_empty() && alert.message_type != "cancel" && !self.options.force {
            let error =
                FormatError::new("info", "is missing, so the alert has no text and no area");
            return Err(Refusal::new(RefusalKind::Doubtful, error));
        }
        // A test that is forced on air must not take a warning down.
        let mut named = match purpose.is_ok() || alert.message_type == "cancel" {
            true => self.named_by(alert),
            false => Named::default(),
        };
        let mut own = self.record_of(alert).filter(|_| alert.message_type != "cancel");
        let outcome = match self.course(alert, &bytes, own, &named) {
            Course::Launch(id) => {
                let is_sound = purpose.is_ok() && cap::check_expiry(alert, self.now).is_ok();
                let standing = own.filter(|_| id.is_some()).and_then(|own| self.known(own));
                let words =
                    standing.as_ref().and_then(|known| known.edition.message.payload_data());
                if let Some(words) = words.filter(|&words| !has_same_words(words, &bytes)) {
                    let record = SentAlert::new(
                        alert.whole_sent()..=alert.whole_sent(),
                        None,
                        AlertState::Ended,
                    );
                    named.records.push((name_of_words(words), record));
                    self.warnings.push(format!(
                        "{} has come before with other words, which these replace",
                        alert.name
                    ));
                }
                let steps = self.launch(alert, bytes, id, is_sound, &named.originals)?;
                let (sent, id) = (alert.whole_sent(), steps[0].edition.message.key.id);
                own = Some(SentAlert::new(sent..=sent, Some(id), AlertState::Current));
                Ok(steps)
            }
            Course::Repeat(known) if named.originals.is_empty() => {
                self.repeat(Some(known), &named.earlier)
            }
            Course::Repeat(_) => Ok(self.cancel(&named.originals)?),
            Course::Barred(refusal)
                if named.originals.iter().all(|each| !each.edition.schedule.is_launched) =>
            {
                Err(refusal)
            }
            Course::OnlyEnds(refusal) | Course::Barred(refusal) if !named.originals.is_empty() => {
                if alert.message_type != "cancel" {
                    self.warnings.push(format!("{refusal}; so it only ends what it updates"));
                }
                Ok(self.cancel(&named.originals)?)
            }
            Course::OnlyEnds(refusal) => match self.repeat(None, &named.earlier)? {
                steps if steps.is_empty() => Err(refusal),
                steps => Ok(steps),
            },
            Course::Barred(refusal) => Err(refusal),
        };
        if let (Ok(steps), near_miss) = (&outcome, named.near_miss) {
            self.warnings
                .extend(near_miss.map(|miss| format!("references: {miss}, and so goes on")));
            // An alert that comes after its own end is then answered with what has ended it.
            for (_, record) in named.records.iter_mut().filter(|_| !steps[0].is_repeat) {
                record.id = record.id.or(Some(steps[0].edition.message.key.id));
            }
        }
        // A record that has not changed is entered again, so that it is kept while a feed repeats it.
        self.alerts = named.records;
        self.alerts.extend(own.map(|own| (recorded_name(&alert.name, is_drill), own)));
        outcome
    }

    fn course(&self, alert: &Alert, bytes: &[u8], own: Option<SentAlert>, named: &Named) -> Course {
        if alert.message_type == "cancel" {
            return Course::OnlyEnds(why_nothing_is_cancelled(named).into());
        }
        let (known, force) = (own.and_then(|own| self.known(own)), self.options.force);
        let superseded = |known: Option<Known>| {
            let error = FormatError::new(
                "identifier",
                "the alert has since ended, or been updated or cancelled",
            );
            Course::Barred(Refusal {
                current: known.map(|known| known.edition),
                ..Refusal::new(RefusalKind::Superseded, error)
            })
        };
        let id = match (own.map(|own| own.state), known) {
            (None, _) => None,
            (Some(AlertState::Current), Some(known)) if force || !known.is_continued => {
                Some(known.id())
            }
            (Some(AlertState::Current), Some(known)) => {
                let (schedule, message) = (known.edition.schedule, &known.edition.message);
                if !schedule.is_launched || schedule.end <= self.now {
                    return superseded(Some(known));
                }
                if message.payload_data().is_some_and(|payload| has_same_words(payload, bytes)) {
                    return Course::Repeat(known);
                }
                if !self.history.alerts(&name_of_words(bytes)).is_empty() {
                    return superseded(Some(known));
                }
                // Other words correct it, but undo neither an operator's change nor an Update of the same time.
                match message.alert() {
                    Some(standing)
                        if standing.message_type == "alert" || alert.message_type != "alert" =>
                    {
                        Some(known.id())
                    }
                    _ => return superseded(Some(known)),
                }
            }
            (_, Some(known)) if !known.is_continued => None,
            (_, known) if force => {
                known.filter(|each| !each.edition.schedule.is_launched).map(|each| each.id())
            }
            (Some(AlertState::Ended), None) => {
                let cause =
                    "a Cancel of this alert came before it, or it has ended or been updated";
                return Course::Barred(Refusal::new(
                    RefusalKind::Doubtful,
                    FormatError::new("identifier", cause),
                ));
            }
            (_, known) => return superseded(known),
        };
        let is_running = |each: &Known| {
            each.edition.schedule.is_launched && self.now < each.edition.schedule.end
        };
        match cap::check_expiry(alert, self.now) {
            Err(error) if !force => Course::OnlyEnds(Refusal::new(RefusalKind::Doubtful, error)),
            _ if self.options.only_follows_up
                && id.is_none()
                && !named.originals.iter().any(is_running) =>
            {
                let error = FormatError::new("references", "name no alert that is running");
                Course::Barred(Refusal::new(RefusalKind::NotFound, error))
            }
            _ => Course::Launch(id),
        }
    }

    /// Launches an alert, and cancels the originals whose place it does not take.
    fn launch(
        &mut self,
        alert: &Alert,
        bytes: Bytes,
        id: Option<MessageId>,
        is_sound: bool,
        originals: &[Known],
    ) -> Result<Vec<Step>, Refusal> {
        let held = originals
            .iter()
            .filter(|each| id.is_none() && self.now < each.edition.schedule.held_until);
        let replaced: Vec<_> = held.map(|each| Original::new(&each.edition, alert.sent)).collect();
        if is_sound && replaced.is_empty() {
            cap::check_beginning(alert, self.now)?;
        }
        let mut draft = match is_sound {
            true => cap::timed_draft(self.config, alert, bytes, self.now, &replaced),
            false => cap::untimed_draft(alert, bytes, self.now),
        };
        draft.id = id.or(draft.id);
        let step = self.plan_message(draft, self.options.digest)?;
        let key = step.edition.message.key;
        let mut steps = vec![step];
        for other in
            originals.iter().filter(|each| each.id() != key.id && each.edition.schedule.is_launched)
        {
            steps.push(self.plan_cancel(other, None)?);
        }
        Ok(steps)
    }

    fn cancel(&mut self, originals: &[Known]) -> Result<Vec<Step>, Refusal> {
        let mut digest = self.options.digest;
        originals.iter().map(|original| self.plan_cancel(original, digest.take())).collect()
    }

    fn plan_cancel(&mut self, original: &Known, digest: Option<u64>) -> Result<Step, Refusal> {
        let mut draft = Draft::act(original.edition.message.key, Action::Cancel);
        // It goes where the handsets that have the alert listen, wherever its successor goes.
        draft.channel =
            self.config.channel(Some(&original.edition.channel)).map(|each| each.name.clone());
        self.plan_message(draft, digest)
    }

    /// What an alert has come to, as it stands, for a sender that has to put it on air again.
    fn repeat(&mut self, own: Option<Known>, earlier: &[Known]) -> Result<Vec<Step>, Refusal> {
        let is_ended = |each: &&Known| {
            !each.edition.schedule.is_launched && self.now < each.edition.schedule.held_until
        };
        let all: Vec<_> = own.into_iter().chain(earlier.iter().filter(is_ended).cloned()).collect();
        let mut steps = Vec::new();
        for known in all {
            if !known.is_continued {
                steps.push(self.plan_cancel(&known, known.digest)?);
                continue;
            }
            let Known { mut edition, digest, .. } = known;
            let is_stranded = self.config.channel(Some(&edition.channel)).is_none();
            let default = self.options.default_channel.as_ref().filter(|_| is_stranded);
            let moved = self.options.channel.as_ref().or(default).filter(|_| self.options.may_move);
            if let Some(channel) = moved.filter(|&channel| *channel != edition.channel) {
                Arc::make_mut(&mut edition).channel.clone_from(channel);
                edition.check(self.config, self.now.max(edition.schedule.published))?;
            }
            steps.push(Step {
                edition,
                is_repeat: true,
                is_new: false,
                took_free_id: false,
                digest,
            });
        }
        Ok(steps)
    }
}

fn why_nothing_is_cancelled(named: &Named) -> FormatError {
    let successor = named.earlier.iter().find(|each| each.edition.schedule.is_launched);
    let cause = match (&named.near_miss, successor) {
        (Some(miss), _) => {
            format!("the Cancel names no alert that is known here: {miss}. Forced, it ends that")
        }
        (_, Some(each)) => format!(
            "the Cancel names only what has been updated, and not the update, which is {}",
            each.edition.message.key
        ),
        _ => return cap::names_nothing(),
    };
    FormatError::new("references", cause)
}

/// Whether two documents differ only in their encoding and white space, as a feed's copies may.
fn has_same_words(first: &[u8], second: &[u8]) -> bool {
    let words = |bytes| {
        let text = text::decode(bytes, &mut ParseContext::default()).ok()?;
        let declared =
            text.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split_once("?>"));
        Some(declared.map_or(&*text, |(_, body)| body).split_whitespace().collect::<String>())
    };
    first == second || words(first).is_some_and(|first| Some(first) == words(second))
}
