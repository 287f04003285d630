//! A dry run. It does all that a publish does in the store, and then undoes it, so the two cannot differ.

use std::fmt::Write;
use std::sync::Arc;

use ipdc_headend::plan::Step;
use ipdc_headend::{Config, Edition, Headend, Timestamp};
use sha2::{Digest, Sha256};

use super::transaction::{Stored, Written};
use super::{Publisher, Submission};
use crate::model::content::ContentView;
use crate::model::error::Error;
use crate::model::lock;
use crate::model::plan_view::{BearerName, StepView};
use crate::model::views::MessageView;
use crate::store::{Db, savepoint};

/// Names a plan by the versions that it builds on, and by whether it sounds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Basis(pub(crate) String);

impl Basis {
    pub(super) fn of(steps: &[Step]) -> Self {
        let mut facts = String::new();
        for Step { edition, is_new, .. } in steps {
            // A new message takes whichever ID is free.
            let version = (!is_new).then_some((edition.message.key, edition.message.version));
            _ = write!(facts, "{version:?} {}", sounds(edition));
        }
        Self(Sha256::digest(facts)[..8].iter().map(|byte| format!("{byte:02x}")).collect())
    }

    /// That of a change which would store nothing.
    pub(crate) fn of_nothing() -> Self {
        Self::of(&[])
    }
}

/// What one change would do.
#[derive(Debug)]
pub(crate) struct Preview {
    /// The answer that it would get.
    pub(crate) view: MessageView,
    pub(crate) basis: Basis,
    pub(crate) needs_approval: bool,
    /// None for a repeat.
    pub(crate) steps: Vec<StepView>,
}

impl Publisher {
    /// What these changes would do, one after the other. Nothing is stored.
    pub(crate) async fn preview(
        self: &Arc<Self>,
        submissions: Vec<Submission>,
    ) -> Result<Vec<Result<Preview, Error>>, Error> {
        self.messages.follow_clock().await?;
        let is_emergency =
            submissions.iter().any(|each| each.change.notification_type().is_emergency());
        let publisher = self.clone();
        let work = async move |db: &mut Db| publisher.apply_and_undo(db, submissions).await;
        let outcomes = match is_emergency {
            true => self.store.write_first(work).await?,
            false => self.store.write(work).await?,
        };
        // To learn its airtime, a message has to be compressed.
        let publisher = self.clone();
        let describe = move || outcomes.into_iter().map(|each| publisher.describe(each?)).collect();
        tokio::task::spawn_blocking(describe).await.map_err(Error::system("a dry run"))
    }

    async fn apply_and_undo(
        &self,
        db: &mut Db,
        submissions: Vec<Submission>,
    ) -> Result<Vec<Result<Written, Error>>, Error> {
        let next_ids = lock(&self.next_ids).clone();
        savepoint::set(db).await?;
        let mut outcomes = Vec::new();
        for submission in submissions {
            match self.apply(db, submission).await {
                // This undoes the whole transaction.
                Err(error @ Error::Store(_)) => return Err(error),
                outcome => outcomes.push(outcome),
            }
        }
        savepoint::roll_back(db).await?;
        *lock(&self.next_ids) = next_ids;
        Ok(outcomes)
    }

    fn describe(&self, written: Written) -> Result<Preview, Error> {
        let (mut view, editions, basis) = match written {
            Written::Stored(Stored { view, editions, basis }) => {
                (*view, editions.into_iter().map(|(_, edition)| edition).collect(), basis)
            }
            Written::Held { view, editions, basis } => (*view, editions, basis),
            Written::Repeat(view) => (*view, Vec::new(), Basis::of_nothing()),
            Written::Refused(error) => return Err(error),
            Written::StoreHasGoneBack => {
                return Err(Error::Store("it has gone back in time".to_owned()));
            }
        };
        view.on_air &= editions.is_empty();
        let needs_approval = view.approval.take().is_some();
        let steps = editions.into_iter().map(|edition| self.describe_step(edition));
        Ok(Preview { view, basis, needs_approval, steps: steps.collect::<Result<_, _>>()? })
    }

    fn describe_step(&self, edition: Arc<Edition>) -> Result<StepView, Error> {
        let (config, now) = (&self.settings.headend, edition.schedule.published);
        Ok(StepView {
            message: MessageView { on_air: false, ..MessageView::new(config, now, &edition) },
            sounds: sounds(&edition),
            content: ContentView::of(&edition.message),
            bearers: self.bearers(&edition),
            obstacle: self.carousel.silence(),
            airtime_seconds: airtime_seconds(config, now, edition)?,
        })
    }

    fn bearers(&self, edition: &Edition) -> Vec<BearerName> {
        let (tables, channel) =
            (&self.settings.tables, self.settings.headend.channel(Some(&edition.channel)));
        let all = [
            (BearerName::Flute, channel.is_some_and(|channel| channel.flute.is_some())),
            (BearerName::Rtp, channel.is_some_and(|channel| channel.rtp.is_some())),
            (BearerName::Poll, tables.interaction.enabled),
            (BearerName::Websocket, tables.always_on.simplepush || tables.always_on.aoi),
            (BearerName::Udp, tables.push.dvb),
            (BearerName::Sms, tables.push.dvb && tables.smsc.is_some()),
        ];
        all.into_iter().filter(|&(_, is_used)| is_used).map(|(name, _)| name).collect()
    }
}

/// Whether this version begins a launch.
fn sounds(edition: &Edition) -> bool {
    let stamp = edition.to_message().stamp;
    edition.schedule.is_launched && stamp.is_some_and(|stamp| stamp.launch == stamp.issued)
}

/// What an edition adds to the round of a headend that is otherwise empty.
fn airtime_seconds(config: &Config, now: Timestamp, edition: Arc<Edition>) -> Result<f64, Error> {
    let mut headend = Headend::new(config.clone(), now)?;
    let before = headend.load(now).bytes;
    headend.put(now, edition)?;
    let bytes = headend.load(now).bytes.saturating_sub(before);
    Ok(8.0 * bytes as f64 / config.bitrate as f64)
}
