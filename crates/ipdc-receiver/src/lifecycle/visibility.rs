//! Hiding an alert that is for another place, and showing it once the handset is there.

use super::object::Scene;
use super::versions::Alert;
use super::{Object, Rank};
use crate::{EventKind, Reason, State};

/// Why an alert no longer concerns the handset.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Departure {
    /// The handset has left its area. Should it come back, the alert shows without a sound.
    OfHandset,
    /// Its area has left the handset. Should it come back, that is news.
    OfArea,
}

impl Object {
    /// For the application it is then gone.
    pub(super) fn hide(&mut self, departure: Departure, scene: &mut Scene<'_>) {
        if self.is_hidden {
            return;
        }
        scene.tell(EventKind::Removed(self.message.clone(), Reason::Filtered));
        (self.is_hidden, scene.is_muted) = (true, true);
        if departure == Departure::OfArea {
            self.heard.alert = Alert::Unsounded;
        }
    }

    /// Tells the application of it as if it had just come, unless it is over.
    pub(super) fn reveal(&mut self, scene: &mut Scene<'_>) {
        if !self.is_hidden || self.rank() == Rank::Over {
            return;
        }
        (self.is_hidden, scene.is_muted) = (false, false);
        scene.tell(EventKind::Loaded(self.message.clone()));
        match (self.state, self.plan.as_ref().and_then(|plan| plan.launch)) {
            (State::Active, _) => self.show(scene),
            (State::Waiting, Some(launch)) => {
                let start = scene.clock.wall(scene.clock.steady(&launch));
                scene.tell(EventKind::Waiting(self.message.clone(), start));
            }
            _ => {}
        }
    }
}
