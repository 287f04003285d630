//! How a message stands on a handset that has heard every version.

use std::ops::Range;

use ipdc_headend::{Action, Config, Edition, Timestamp};

#[derive(Debug, Clone)]
pub(crate) struct Standing {
    /// When it is active, if it is launched.
    pub(crate) shown: Option<Range<Timestamp>>,
    pub(crate) removed_at: Timestamp,
}

impl Standing {
    pub(crate) fn of(config: &Config, edition: &Edition) -> Self {
        let (message, schedule) = (&edition.message, &edition.schedule);
        let (active, life) = config.timers(message);
        let is_removed = message.action == Action::Remove && edition.sets.life_time.is_none();
        let removed_at = if is_removed {
            schedule.launch_at.unwrap_or(schedule.published)
        } else {
            schedule.loaded + life
        };
        let shown = schedule.is_launched.then(|| {
            schedule.activated..schedule.end.min(schedule.activated + active).min(removed_at)
        });
        Self { shown, removed_at }
    }

    /// The name of its state (6.3.1).
    pub(crate) fn state_at(&self, now: Timestamp) -> &'static str {
        match &self.shown {
            _ if now >= self.removed_at => "absent",
            Some(shown) if now < shown.start => "waiting",
            Some(shown) if now < shown.end => "active",
            _ => "loaded",
        }
    }

    /// Whether it is showing, or is still to.
    pub(crate) fn is_live(&self, now: Timestamp) -> bool {
        self.shown.as_ref().is_some_and(|shown| now < shown.end)
    }
}
