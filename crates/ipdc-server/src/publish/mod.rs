//! From a request to stored editions.

use std::sync::Arc;

use bytes::Bytes;
use ipdc_headend::cap::{self, Alert, Original};
use ipdc_headend::{Config, Draft, Edition, MessageKey, Timestamp};
use ipdc_wire::FormatError;

use crate::devices::feeds::Lane;
use crate::devices::unicast;
use crate::frontend::interaction::push;
use crate::model::error::Error;
use crate::model::recipient::BearerKind;
use crate::model::views::MessageView;
use crate::server::service::Service;
use crate::store::messages::{self, Author, Sequence};
use crate::store::{Db, alerts};

#[derive(Debug)]
pub(crate) enum Change {
    /// With `must_exist`, it is refused unless handsets may hold its message.
    Message {
        draft: Box<Draft>,
        must_exist: bool,
    },
    Alert {
        alert: Box<Alert>,
        bytes: Bytes,
        force: bool,
        channel: Option<String>,
    },
}

impl Change {
    fn is_emergency(&self) -> bool {
        match self {
            Self::Message { draft, .. } => draft.notification_type.is_emergency(),
            Self::Alert { .. } => true,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Submission {
    pub(crate) author: Author,
    pub(crate) change: Change,
    /// The idempotency key, and a digest of the request.
    pub(crate) idempotency: Option<(String, Vec<u8>)>,
}

#[derive(Debug)]
pub(crate) struct Receipt {
    /// A [`MessageView`], as JSON.
    pub(crate) answer: String,
    /// What was stored. Nothing, if the request was a repeat.
    pub(crate) stored: Vec<(Sequence, Arc<Edition>)>,
}

impl Service {
    /// Stores a change, and then puts it on air.
    pub(crate) async fn publish(
        self: &Arc<Self>,
        submission: Submission,
    ) -> Result<Receipt, Error> {
        let service = self.clone();
        // On a task of its own: a client that hangs up must not leave a stored message off the air.
        let task = tokio::spawn(async move {
            let (started, author, own) =
                (std::time::Instant::now(), submission.author.clone(), service.clone());
            service.follow_clock().await?;
            let is_emergency = submission.change.is_emergency();
            let work = async move |db: &mut Db| write(&own, db, submission).await;
            let receipt = if is_emergency {
                service.store.write_first(work).await
            } else {
                service.store.write(work).await
            }?;
            for (sequence, edition) in &receipt.stored {
                if !service.post(*sequence, edition.clone()) {
                    service.follower.is_behind.notify_one();
                }
                let message = &edition.message;
                service
                    .metrics
                    .published
                    .get_or_create(&[("action", message.action.name().to_owned())])
                    .inc();
                tracing::info!(token = author.name, peer = %author.peer, action = message.action.name(), key = %message.key, version = message.version.0, "published");
            }
            if service.settings.tables.push.dvb || is_emergency {
                service.bearers.wake(BearerKind::FanOut);
            }
            service.metrics.publish_seconds.observe(started.elapsed().as_secs_f64());
            Ok(receipt)
        });
        task.await.map_err(Error::system("publishing"))?
    }
}

async fn write(
    service: &Service,
    db: &mut Db,
    Submission { author, change, idempotency }: Submission,
) -> Result<Receipt, Error> {
    let (config, now) = (&service.settings.headend, ipdc_net::now().wall());
    if let Some((key, request)) = &idempotency
        && let Some((first, answer)) = messages::remembered(&mut *db, &author.name, key).await?
    {
        let reused =
            || Error::Conflict("this Idempotency-Key was used for another request".to_owned());
        return if first == *request {
            Ok(Receipt { answer, stored: Vec::new() })
        } else {
            Err(reused())
        };
    }
    let answer_for = |edition: &Edition| {
        serde_json::to_string(&MessageView::new(config, now, edition))
            .map_err(Error::system("JSON"))
    };
    let (drafts, must_exist, alert) = match change {
        Change::Message { draft, must_exist } => (vec![*draft], must_exist, None),
        Change::Alert { alert, bytes, force, channel } => {
            let originals = originals(db, now, &alert).await?;
            // A feed repeats itself, and may bring an alert after its own update or cancel.
            let known = alerts::find(db, now, &alert.name).await?;
            if let Some((known, _)) = known.as_ref().filter(|_| !force) {
                return Ok(Receipt { answer: answer_for(known)?, stored: Vec::new() });
            }
            if !force && alerts::is_cancelled(db, &alert).await? {
                return Err(FormatError::new(
                    "identifier",
                    "a Cancel of this alert came before it",
                )
                .into());
            }
            if alert.message_type == "cancel" {
                alerts::cancel_ahead(db, now, &alert).await?;
            }
            let mut drafts = cap::drafts(config, &alert, bytes, now, &originals, force)?;
            drafts[0].id = drafts[0].id.or(known.map(|(known, _)| known.message.key.id));
            drafts
                .iter_mut()
                .filter(|draft| draft.id.is_none())
                .for_each(|draft| draft.channel.clone_from(&channel));
            (drafts, false, Some(alert))
        }
    };

    let mut editions = Vec::new();
    for draft in drafts {
        editions.push(prepare(service, db, now, draft, must_exist).await?);
    }
    let mut stored = Vec::new();
    for (edition, is_new) in editions {
        if is_new && edition.message.key.notification_type.is_emergency() {
            alerts::forget(db, edition.message.key.id).await?;
        }
        let sequence = messages::save(db, &author, &edition).await?;
        if service.settings.tables.push.dvb {
            push::queue(service, db, now, sequence, &edition).await?;
        }
        if Lane::of(&edition) == Lane::Urgent {
            unicast::raise_alarm(db, now, sequence, &edition).await?;
        }
        stored.push((sequence, Arc::new(edition)));
    }
    service.store.signal_published(db).await?;
    let (_, first) = &stored[0];
    if let Some(alert) = &alert {
        alerts::record(db, now, alert, first.message.key.id).await?;
    }
    let answer = answer_for(first)?;
    if let Some((key, request)) = &idempotency {
        messages::remember(db, now, &author, (key, request), &answer).await?;
    }
    Ok(Receipt { answer, stored })
}

/// The messages that an alert's references name.
async fn originals(db: &mut Db, now: Timestamp, alert: &Alert) -> Result<Vec<Original>, Error> {
    const MAX_REFERENCES: usize = 1000;
    // PostgreSQL's text and keys hold neither.
    let is_usable = |name: &String| name.len() < 1000 && !name.contains('\0');
    if alert.references.len() > MAX_REFERENCES
        || !alert.references.iter().chain([&alert.name]).all(is_usable)
    {
        return Err(FormatError::new(
            "references",
            "there are more than 1,000, or a name is over 1,000 bytes",
        )
        .into());
    }
    let mut found = Vec::new();
    for name in &alert.references {
        found.extend(
            alerts::find(db, now, name).await?.map(|(edition, sent)| Original::new(&edition, sent)),
        );
    }
    Ok(found)
}

/// The edition, and whether it is of a message that no handset holds.
async fn prepare(
    service: &Service,
    db: &mut Db,
    now: Timestamp,
    draft: Draft,
    must_exist: bool,
) -> Result<(Edition, bool), Error> {
    let (config, notification_type): (&Config, _) =
        (&service.settings.headend, draft.notification_type);
    let (key, version, previous) = match draft.id.map(|id| MessageKey { notification_type, id }) {
        Some(key) => messages::history(db, now, key)
            .await
            .map(|(version, previous)| (key, version, previous))?,
        None => messages::free_key(db, now, notification_type)
            .await
            .map(|(key, version)| (key, version, None))?,
    };
    let limit = service.settings.tables.server.max_messages;
    match &previous {
        None if must_exist => return Err(Error::NotFound(format!("there is no message {key}"))),
        Some(removed)
            if must_exist
                && draft.action.loads()
                && draft.payload.is_none()
                && removed.message.action == ipdc_headend::Action::Remove
                && removed.sets.life_time.is_none() =>
        {
            return Err(Error::Conflict(format!(
                "message {key} was removed, and can only be launched with a new payload"
            )));
        }
        Some(held) if draft.channel.as_ref().is_some_and(|name| *name != held.channel) => {
            return Err(Error::Conflict(format!(
                "channel: the handsets that hold message {key} listen to {}",
                held.channel
            )));
        }
        None if !notification_type.is_emergency() && service.cache().len() >= limit => {
            return Err(FormatError::over_limit("messages", "max_messages", limit).into());
        }
        _ => {}
    }
    Ok((
        Edition::new(config, now, (key.id, version), draft, previous.as_ref())?,
        previous.is_none(),
    ))
}
