//! One change within the store's transaction: read its history, plan, and write.

use std::sync::Arc;

use foldhash::HashMap;
use ipdc_headend::plan::{
    self, Change, History, Refusal, RefusalKind, SentAlert, SentMessage, Step,
};
use ipdc_headend::{Edition, MessageId, MessageKey, NotificationType};
use ipdc_wire::{FormatError, Timestamp};

use super::approval::{self, Approval};
use super::preview::Basis;
use super::{Publisher, Submission, dvb_push};
use crate::model::approval::ApprovalView;
use crate::model::error::Error;
use crate::model::ids::{Author, Sequence};
use crate::model::lane::Lane;
use crate::model::lock;
use crate::model::views::MessageView;
use crate::store::approvals::HeldRequest;
use crate::store::outbox::unicast;
use crate::store::{Db, alerts, audit, messages};

const MAX_REFERENCES: usize = 1000;
/// An alert is looked up by its name, and by its bytes.
const OWN_NAMES: usize = 2;

/// What a transaction has come to. Whatever it has written is to be committed.
#[derive(Debug)]
pub(super) enum Written {
    Stored(Stored),
    /// It waits for a second token, and would come to these editions.
    Held {
        view: Box<MessageView>,
        editions: Vec<Arc<Edition>>,
        basis: Basis,
    },
    /// With the answer that the first one got, or with the message as it is now.
    Repeat(Box<MessageView>),
    /// Nothing is published. But what an Update or a Cancel names has been noted as ended.
    Refused(Error),
    /// The store lacks a change that this node has seen, so nothing may be built on it yet.
    StoreHasGoneBack,
}

#[derive(Debug)]
pub(super) struct Stored {
    pub(super) view: Box<MessageView>,
    pub(super) editions: Vec<(Sequence, Arc<Edition>)>,
    pub(super) basis: Basis,
}

/// As much of the store's history as one change can touch.
#[derive(Debug, Default)]
struct Excerpt {
    messages: HashMap<MessageKey, SentMessage>,
    alerts: HashMap<String, Vec<SentAlert>>,
    free_id: Option<MessageId>,
}

impl History for Excerpt {
    fn message(&self, key: MessageKey) -> Option<SentMessage> {
        self.messages.get(&key).cloned()
    }

    fn alerts(&self, name: &str) -> Vec<SentAlert> {
        self.alerts.get(name).cloned().unwrap_or_default()
    }

    fn free_id(&self, _: Timestamp, _: NotificationType) -> Option<MessageId> {
        self.free_id
    }
}

impl Publisher {
    pub(super) async fn apply(
        &self,
        db: &mut Db,
        submission: Submission,
    ) -> Result<Written, Error> {
        let Submission { author, change, idempotency, basis: reviewed, approval } = submission;
        let (config, now) = (&self.settings.headend, self.clock.now());
        if audit::head(db, self.messages.landmark()).await?.has_gone_back {
            return Ok(Written::StoreHasGoneBack);
        }
        let approved = match &approval {
            Approval::Given(id, approver) => {
                Some((approval::find_waiting(db, now, id).await?, approver))
            }
            _ => None,
        };
        if let Some(view) = first_answer(db, &author, idempotency.as_ref()).await? {
            return repeat(db, now, approved, view).await;
        }

        let history = self.read_history(db, now, &change).await?;
        let ended = change.is_ending().then(|| (change.key(), change.alert_names()));
        let plan = plan::plan(config, now, &history, change);
        let view_of = |edition: &Edition| MessageView::new(config, now, edition);
        let steps = match plan.outcome {
            Ok(steps) if !steps[0].is_repeat => steps,
            outcome => {
                alerts::record(db, now, &plan.alerts).await?;
                return match outcome {
                    Ok(steps) => repeat(db, now, approved, view_of(&steps[0].edition)).await,
                    // A feed repeats itself, also with an alert that has ended since.
                    Err(refusal) => match refusal.current().filter(|_| approved.is_none()) {
                        Some(current) => Ok(Written::Repeat(view_of(current).into())),
                        None => refuse(db, now, &author, &refusal, ended).await,
                    },
                };
            }
        };
        let basis = Basis::of(&steps);
        if reviewed.is_some_and(|reviewed| reviewed != basis) {
            let cause = "what this would change has itself changed or ended since the review";
            return Err(Error::Conflict(cause.to_owned()));
        }
        steps.iter().try_for_each(|step| self.admit(step))?;

        let view = MessageView { warnings: plan.warnings, ..view_of(&steps[0].edition) };
        if let Approval::Subject(request) = &approval
            && steps.iter().any(|step| approval::is_needed(step, &history))
        {
            let held = HeldRequest {
                author,
                request: request.clone(),
                idempotency,
                basis: basis.0.clone(),
            };
            let view = self.hold(db, now, held, (view, !steps[0].took_free_id)).await?.into();
            let editions = steps.into_iter().map(|step| step.edition).collect();
            return Ok(Written::Held { view, editions, basis });
        }
        let approver = approved.as_ref().map(|(_, approver)| approver.name.clone());
        if let Some(approved) = approved {
            approval::note_approved(db, now, approved, &view).await?;
        }
        let mut editions = Vec::new();
        for step in steps {
            let sequence = self.save(db, now, &author, &step).await?;
            if step.edition.message.key.notification_type.is_emergency() {
                let title =
                    if editions.is_empty() { view.title() } else { view_of(&step.edition).title() };
                audit::annotate(db, sequence, title, approver.clone()).await?;
                if self.settings.tables.server.approval {
                    approval::withdraw_overtaken(db, now, &author, &step.edition).await?;
                }
            }
            editions.push((sequence, step.edition));
        }
        alerts::record(db, now, &plan.alerts).await?;
        self.store.signal_published(db).await?;
        if let Some((key, request)) = &idempotency {
            let answer =
                serde_json::to_string(&view).map_err(|error| Error::Store(error.to_string()))?;
            messages::remember(db, now, &author, (key, request), &answer).await?;
        }
        Ok(Written::Stored(Stored { view: view.into(), editions, basis }))
    }

    async fn read_history(
        &self,
        db: &mut Db,
        now: Timestamp,
        change: &Change,
    ) -> Result<Excerpt, Error> {
        let names = change.alert_names();
        if names.len() > MAX_REFERENCES + OWN_NAMES
            || !names.iter().all(|name| alerts::is_storable(name))
        {
            let cause = "has more than 1,000 references, or a name of over 1,000 bytes";
            return Err(FormatError::new("alert", cause).into());
        }
        let (mut excerpt, notification_type) = (Excerpt::default(), change.notification_type());
        let mut keys = Vec::from_iter(change.key());
        for name in names {
            let records = alerts::find(db, &name).await?;
            keys.extend(
                records
                    .iter()
                    .filter_map(|each| Some(MessageKey { notification_type, id: each.id? })),
            );
            excerpt.alerts.insert(name, records);
        }
        keys.sort_unstable();
        keys.dedup();
        for key in keys {
            if let Some(mut last) = messages::last_sent(db, key).await? {
                last.edition = last.edition.map(|edition| self.messages.channels.rehome(edition));
                excerpt.messages.insert(key, last);
            }
        }
        if change.key().is_none() {
            let id = *lock(&self.next_ids)
                .entry(notification_type)
                .or_insert_with(|| plan::first_id(now));
            if let Some((key, version)) =
                messages::free_key(db, now, MessageKey { notification_type, id }).await?
            {
                excerpt.free_id = Some(key.id);
                excerpt
                    .messages
                    .extend(version.map(|version| (key, SentMessage::new(version, None))));
                lock(&self.next_ids).insert(notification_type, key.id);
            }
        }
        Ok(excerpt)
    }

    /// Checks what the plan cannot know: whether this service has room.
    fn admit(&self, step: &Step) -> Result<(), Error> {
        let limit = self.settings.tables.server.max_messages;
        if step.is_new
            && Lane::of(&step.edition) == Lane::Ordinary
            && self.messages.cache().len() >= limit
        {
            return Err(FormatError::over_limit("messages", "max_messages", limit).into());
        }
        self.carousel.admit(&step.edition).map_err(|error| Error::Conflict(error.to_string()))
    }

    async fn save(
        &self,
        db: &mut Db,
        now: Timestamp,
        author: &Author,
        step: &Step,
    ) -> Result<Sequence, Error> {
        let (edition, key) = (&*step.edition, step.edition.message.key);
        if step.took_free_id {
            lock(&self.next_ids).insert(key.notification_type, MessageId(key.id.0.wrapping_add(1)));
        }
        if step.is_new && key.notification_type.is_emergency() {
            alerts::release_id(db, key.id).await?;
        }
        let sequence = messages::save(db, author, edition).await?;
        if self.settings.tables.push.dvb {
            dvb_push::queue(
                (&self.settings, &self.messages.sealer.get()),
                db,
                now,
                sequence,
                edition,
            )
            .await?;
        }
        if Lane::of(edition) == Lane::Urgent {
            unicast::raise_alarm(db, now, sequence, edition).await?;
        }
        Ok(sequence)
    }
}

/// What an earlier request with this idempotency key was answered with.
async fn first_answer(
    db: &mut Db,
    author: &Author,
    idempotency: Option<&(String, Vec<u8>)>,
) -> Result<Option<MessageView>, Error> {
    let Some((key, request)) = idempotency else { return Ok(None) };
    let Some((first, answer)) = messages::remembered(db, &author.name, key).await? else {
        return Ok(None);
    };
    if first != *request {
        return Err(Error::Conflict(
            "this Idempotency-Key was used for another request".to_owned(),
        ));
    }
    serde_json::from_str(&answer).map(Some).map_err(Error::system("JSON"))
}

/// A request that is approved no longer waits, also if what it asks for has been published meanwhile.
async fn repeat(
    db: &mut Db,
    now: Timestamp,
    approved: Option<(ApprovalView, &Author)>,
    view: MessageView,
) -> Result<Written, Error> {
    if let Some(approved) = approved {
        approval::note_approved(db, now, approved, &view).await?;
    }
    Ok(Written::Repeat(view.into()))
}

/// `ended` is what a cancel names, by its key or by alerts' names. That may be waiting for approval.
async fn refuse(
    db: &mut Db,
    now: Timestamp,
    author: &Author,
    refusal: &Refusal,
    ended: Option<(Option<MessageKey>, Vec<String>)>,
) -> Result<Written, Error> {
    let mut error = None;
    if let Some((key, names)) = ended {
        let is_meant = |message: &MessageView| match key {
            Some(key) => message.key() == key && refusal.kind() == RefusalKind::NotFound,
            None => {
                !message.drill
                    && message.alert.as_ref().is_some_and(|alert| names.contains(&alert.name))
            }
        };
        error = approval::withdraw_cancelled(db, now, author, is_meant).await?;
    }
    Ok(Written::Refused(error.unwrap_or_else(|| error_of(refusal))))
}

fn error_of(refusal: &Refusal) -> Error {
    match refusal.kind() {
        RefusalKind::NotFound => Error::NotFound(refusal.to_string()),
        RefusalKind::Conflict => Error::Conflict(refusal.to_string()),
        _ => Error::Invalid(refusal.error().clone()),
    }
}
