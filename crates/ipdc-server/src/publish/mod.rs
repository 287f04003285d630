//! Applies a plan: stores its editions, and then has them go out.

pub(crate) mod approval;
pub(crate) mod dvb_push;
pub(crate) mod preview;
pub(crate) mod transaction;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::HashMap;
use ipdc_headend::plan::Change;
use ipdc_headend::{Edition, MessageId, NotificationType};
use ipdc_wire::FormatError;
use tokio::sync::Notify;

use self::approval::Approval;
use self::preview::Basis;
use self::transaction::{Stored, Written};
use crate::messages::Messages;
use crate::model::clock::Clock;
use crate::model::error::Error;
use crate::model::ids::Author;
use crate::model::metrics::Metrics;
use crate::model::recipient::BearerKind;
use crate::model::settings::Settings;
use crate::model::views::{Hindrance, MessageView};
use crate::outbox::Outbox;
use crate::store::{Db, Store};

/// How long the answer to a publish waits for the broadcaster to take the message.
const PLACING_TIMEOUT: Duration = Duration::from_secs(2);

/// What publishing needs to know of the broadcast.
pub(crate) trait Carousel: std::fmt::Debug + Send + Sync {
    /// Checks that an edition can be stored without a false promise, or harm to an emergency.
    fn admit(&self, edition: &Edition) -> Result<(), FormatError>;

    /// Why an edition is not going out, if it is not.
    fn hindrance(&self, edition: &Edition) -> Option<Hindrance>;

    /// Why nothing at all goes out, if nothing does.
    fn silence(&self) -> Option<String>;

    /// It is notified whenever the broadcaster has taken editions.
    fn has_taken(&self) -> &Notify;
}

#[derive(Debug, Clone)]
pub(crate) struct Submission {
    pub(crate) author: Author,
    pub(crate) change: Change,
    /// The idempotency key, and a digest of the request.
    pub(crate) idempotency: Option<(String, Vec<u8>)>,
    /// The plan that its author has reviewed. Any other is refused.
    pub(crate) basis: Option<Basis>,
    pub(crate) approval: Approval,
}

impl Submission {
    pub(crate) const fn new(author: Author, change: Change) -> Self {
        Self { author, change, idempotency: None, basis: None, approval: Approval::Exempt }
    }
}

#[derive(Debug)]
pub(crate) struct Receipt {
    pub(crate) view: MessageView,
    /// Whether the request or the alert had come before, so that nothing was stored.
    pub(crate) is_repeat: bool,
    /// Whether it is stored, but a fault keeps it off the air for now, or it waits for approval.
    pub(crate) is_held_up: bool,
}

#[derive(Debug)]
pub(crate) struct Publisher {
    pub(crate) settings: Arc<Settings>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) messages: Arc<Messages>,
    pub(crate) outbox: Arc<Outbox>,
    pub(crate) carousel: Arc<dyn Carousel>,
    /// Where the search for each type's next ID begins. They are not stored, so that a store which
    /// has gone back in time does not give out the same IDs again.
    pub(crate) next_ids: Mutex<HashMap<NotificationType, MessageId>>,
}

impl Publisher {
    /// Stores a change, puts it on air, and says what has come of it.
    pub(crate) async fn publish(
        self: &Arc<Self>,
        submission: Submission,
    ) -> Result<Receipt, Error> {
        let publisher = self.clone();
        // On a task of its own: a client that hangs up must not leave a stored message off the air.
        let task = tokio::spawn(async move { publisher.store_and_post(submission).await });
        let (mut view, edition) = task.await.map_err(Error::system("publishing"))??;
        if view.approval.is_some() {
            return Ok(Receipt { view, is_repeat: false, is_held_up: true });
        }
        let is_repeat = edition.is_none();
        let current = || {
            let cached = self.messages.cache().get(view.key()).map(|cached| cached.edition.clone());
            cached.filter(|edition| edition.message.version.0 == view.version)
        };
        let hindrance = match edition.or_else(current).filter(|_| view.on_air) {
            Some(edition) => self.wait_until_taken(&edition).await,
            None => None,
        };
        let is_held_up = matches!(hindrance, Some(Hindrance::Fault(_)));
        view.hinder(hindrance);
        Ok(Receipt { view, is_repeat, is_held_up })
    }

    /// Returns the answer, and the first edition if any was stored.
    async fn store_and_post(
        self: Arc<Self>,
        submission: Submission,
    ) -> Result<(MessageView, Option<Arc<Edition>>), Error> {
        let started = self.clock.steady();
        let (author, is_emergency) =
            (submission.author.clone(), submission.change.notification_type().is_emergency());
        self.messages.follow_clock().await?;
        let mut written = self.write(submission.clone()).await?;
        if matches!(written, Written::StoreHasGoneBack) {
            self.messages.catch_up().await?;
            written = self.write(submission).await?;
        }
        let (view, stored) = match written {
            Written::Stored(Stored { view, editions, .. }) => (view, editions),
            Written::Repeat(view) => (view, Vec::new()),
            Written::Held { view, .. } => {
                tracing::warn!(
                    token = author.name,
                    id = view.approval,
                    "an emergency waits for approval"
                );
                return Ok((*view, None));
            }
            Written::Refused(error) => return Err(error),
            Written::StoreHasGoneBack => {
                return Err(Error::Store("it keeps going back in time".to_owned()));
            }
        };
        for (sequence, edition) in &stored {
            self.messages.post_own(*sequence, edition.clone());
            let (message, action) = (&edition.message, edition.message.action.name());
            self.metrics.published.get_or_create(&[("action", action.to_owned())]).inc();
            tracing::info!(token = author.name, peer = %author.peer, action, key = %message.key, version = message.version.0, "published");
        }
        if self.settings.tables.push.dvb || is_emergency {
            self.outbox.wake(BearerKind::FanOut);
        }
        self.metrics
            .publish_seconds
            .observe(self.clock.steady().saturating_sub(started).as_secs_f64());
        Ok((*view, stored.into_iter().next().map(|(_, edition)| edition)))
    }

    async fn write(self: &Arc<Self>, submission: Submission) -> Result<Written, Error> {
        let (publisher, is_emergency) =
            (self.clone(), submission.change.notification_type().is_emergency());
        let work = async move |db: &mut Db| publisher.apply(db, submission).await;
        if is_emergency { self.store.write_first(work).await } else { self.store.write(work).await }
    }

    async fn wait_until_taken(&self, edition: &Edition) -> Option<Hindrance> {
        let taken = async {
            loop {
                let progress = self.carousel.has_taken().notified();
                match self.carousel.hindrance(edition) {
                    Some(Hindrance::Queued) => progress.await,
                    settled => return settled,
                }
            }
        };
        tokio::time::timeout(PLACING_TIMEOUT, taken).await.unwrap_or(Some(Hindrance::Queued))
    }
}
