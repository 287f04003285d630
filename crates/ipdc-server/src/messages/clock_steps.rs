//! Keeps the stored times true when the wall clock jumps.
//!
//! The headend looks after what is on air by itself. But polls, cancels and the next start go by
//! the stored times. A store that is shared is left as it is, since the other nodes' clocks may not
//! have jumped.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use ipdc_headend::Edition;
use ipdc_wire::{ClockStep, Now, Timestamp};

use super::Messages;
use super::follower::SKEW;
use crate::model::error::Error;
use crate::model::ids::Sequence;
use crate::store::messages::ChangeSelection;
use crate::store::{Db, messages, retention};

/// A stamp may be ahead of its edition by less than this for other reasons, such as many quick changes.
const MIN_SET_BACK: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct ClockSteps {
    /// The clocks as they were when the stored times last agreed with them.
    reading: tokio::sync::Mutex<Now>,
    started: Timestamp,
    count: AtomicU32,
}

impl ClockSteps {
    pub(super) fn new(reading: Now) -> Self {
        Self { reading: reading.into(), started: reading.wall(), count: AtomicU32::new(0) }
    }
}

impl Messages {
    /// How often the clock has jumped. What handsets were told of the time before is wrong.
    pub(crate) fn clock_step_count(&self) -> u32 {
        self.clock_steps.count.load(Ordering::Relaxed)
    }

    /// Moves the stored times by any step that the clock has taken.
    pub(crate) async fn follow_clock(&self) -> Result<(), Error> {
        let mut last = self.clock_steps.reading.lock().await;
        let now = self.clock.reading();
        if let Some(step) = ClockStep::between(*last, now) {
            tracing::warn!(from = %step.before, to = %step.after, "the clock has jumped");
            // The service has started with its clock ahead. What an earlier run has stored was right.
            let was_ahead = self.clock_step_count() == 0 && step.after < step.before;
            let was_right = |edition: &Edition| {
                was_ahead && edition.schedule.published < self.clock_steps.started.min(step.after)
            };
            if !self.store.is_shared() {
                self.move_times(step, was_right).await?;
            }
            for cached in self.cache().all().rev().filter(|_| was_ahead) {
                if was_right(&cached.edition) {
                    self.announce(cached.sequence, cached.edition.clone());
                }
            }
            self.clock_steps.count.fetch_add(1, Ordering::Relaxed);
        }
        *last = now;
        Ok(())
    }

    /// Stores the time, for [`follow_clock_since_stop`](Self::follow_clock_since_stop).
    pub(crate) async fn note_run(&self) -> Result<(), Error> {
        self.follow_clock().await?;
        self.store.note_run(self.clock.now()).await
    }

    /// Deals with a clock that was set while the service was stopped. If it is behind, the messages that lie
    /// ahead of it go on as they stood at the stop, so that none which had ended returns. If such a clock has been
    /// put right, they get their times back.
    pub(crate) async fn follow_clock_since_stop(&self) -> Result<(), Error> {
        let now = self.clock.now();
        let last_run = if self.store.is_shared() { None } else { self.store.last_run().await? };
        let Some(stopped) =
            last_run.filter(|stopped| stopped.since(now).max(now.since(*stopped)) > SKEW)
        else {
            return Ok(());
        };
        if stopped > now {
            tracing::warn!(%stopped, %now, "the clock is behind the last run");
        }
        let mut last = Sequence::default();
        loop {
            let page = self.store.changes(last, ChangeSelection::All).await?;
            let Some(&(newest, _)) = page.last() else {
                return if stopped > now { self.store.note_run(now).await } else { Ok(()) };
            };
            last = newest;
            let moved = page.into_iter().filter_map(|(sequence, edition)| {
                let edition = edition?;
                Some((
                    sequence,
                    edition.after_clock_step(step_while_stopped(&edition, stopped, now)?),
                ))
            });
            let moved = Vec::from_iter(moved);
            if moved.is_empty() {
                continue;
            }
            let store = async move |db: &mut Db| {
                for (sequence, edition) in &moved {
                    messages::reschedule(db, *sequence, edition).await?;
                }
                Ok(())
            };
            self.store.write_first(store).await?;
        }
    }

    async fn move_times(
        &self,
        step: ClockStep,
        was_right: impl Fn(&Edition) -> bool,
    ) -> Result<(), Error> {
        let moved: Vec<_> = self
            .cache()
            .all()
            .filter(|cached| {
                !cached.edition.is_ahead_of(step.before) && !was_right(&cached.edition)
            })
            .map(|cached| (cached.sequence, Arc::new(cached.edition.after_clock_step(step))))
            .collect();
        // Registrations and deliveries do not say by which clock they were made. In doubt they last.
        let moves_rest = step.after > step.before || self.clock_step_count() > 0;
        let stored = moved.clone();
        let store = async move |db: &mut Db| {
            for (sequence, edition) in &stored {
                messages::reschedule(db, *sequence, edition).await?;
            }
            if moves_rest {
                retention::follow_step(db, step).await?;
            }
            retention::note_run(db, step.after).await
        };
        self.store.write_first(store).await?;
        let mut cache = self.cache_mut();
        for (sequence, edition) in moved {
            cache.reschedule(&self.settings.headend, sequence, &edition);
        }
        Ok(())
    }
}

/// The step that an edition's times have to take at a start, if any.
fn step_while_stopped(edition: &Edition, stopped: Timestamp, now: Timestamp) -> Option<ClockStep> {
    let published = edition.schedule.published;
    if stopped > now {
        return edition.is_ahead_of(now).then(|| ClockStep::new(stopped.max(published), now));
    }
    // No step moves its stamp, which so tells how far its other times have been set back.
    let set_back = edition.to_message().stamp?.issued.since(published);
    let is_put_right = set_back > MIN_SET_BACK && stopped + set_back <= now + SKEW;
    is_put_right.then(|| ClockStep::new(stopped, stopped + set_back))
}
