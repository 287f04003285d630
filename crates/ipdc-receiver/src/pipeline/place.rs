//! Which CAP alerts concern the handset where it is now.
//!
//! An alert is read again whenever that may have changed: nothing of it is kept but its bytes. So
//! that a position which comes every second costs nothing, the handset knows how far it may move first.

use std::sync::Arc;
use std::time::Duration;

use ipdc_notify::cap::{Alert, Locale};
use ipdc_notify::geo::{Bounds, Position};
use ipdc_notify::{Message, MessageKey};
use ipdc_wire::Timestamp;

use super::Pipeline;
use crate::EventKind;
use crate::clock::Steady;
use crate::lifecycle::{Departure, Rank};

/// Far from an area the distance to it is only rough, so it is measured again after so many metres.
const MAX_SLACK: f64 = 5000.0;
/// So many boxes of skipped alerts are told apart.
const MAX_SKIPPED: usize = 32;

#[derive(Debug)]
pub(crate) struct Place {
    pub(crate) locale: Arc<Locale>,
    /// Where all alerts were last judged, and the metres from there within which nothing changes.
    anchor: Option<Position>,
    slack: f64,
    /// When other blocks of some alert come into force, also by its sender's clock.
    next_change: Option<(Steady, Timestamp)>,
    /// The coarse areas of the alerts that were not downloaded.
    skipped: Vec<Bounds>,
}

impl Place {
    pub(super) fn new(locale: Locale) -> Self {
        Self {
            anchor: locale.position,
            locale: locale.into(),
            slack: MAX_SLACK,
            next_change: None,
            skipped: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn next_due(&self) -> Option<Steady> {
        self.next_change.map(|(due, _)| due)
    }

    /// Whether an alert with this coarse area cannot concern the handset.
    pub(super) fn is_far_from(&self, area: Option<Bounds>) -> bool {
        area.zip(self.locale.position).is_some_and(|(area, position)| !area.may_concern(position))
    }

    /// Notes an alert that is skipped for that, so that it is looked for when the handset comes near.
    pub(super) fn note_skipped(&mut self, area: Bounds) {
        if !self.skipped.contains(&area) {
            let merged = self.skipped.get(MAX_SKIPPED - 1).map_or(area, |last| last.union(area));
            self.skipped.truncate(MAX_SKIPPED - 1);
            self.skipped.push(merged);
        }
    }

    /// By how many metres the handset's distance to any area may differ from what it was at the anchor.
    fn drift(&self) -> f64 {
        match (self.anchor, self.locale.position) {
            (Some(then), Some(now)) => {
                then.point.distance(now.point) + f64::from(then.accuracy.abs_diff(now.accuracy))
            }
            (None, None) => 0.0,
            _ => f64::INFINITY,
        }
    }
}

impl Pipeline {
    pub(crate) fn set_locale(&mut self, locale: Locale) {
        let before = std::mem::replace(&mut self.place.locale, locale.into());
        let Place { locale, skipped, .. } = &self.place;
        if skipped.iter().any(|&area| !self.place.is_far_from(Some(area))) {
            self.wants_second_look = true;
        }
        let has_only_moved =
            (&locale.geocodes, &locale.languages) == (&before.geocodes, &before.languages);
        if self.wants_second_look {
            self.place.skipped.clear();
        }
        if !has_only_moved || self.place.drift() >= self.place.slack {
            let now = self.clock.source_now();
            self.review_all(Departure::OfHandset, (&before, now), now);
        }
    }

    /// Whether a message leaves the handset out. `None` if it has no payload, and so does not say.
    pub(super) fn is_elsewhere(&mut self, message: &Message) -> Option<bool> {
        message.payload.as_ref()?;
        let Some(alert) = message.alert() else { return Some(false) };
        let was_inside = !alert.is_brief
            && self.lifecycle.get(message.key).is_some_and(|object| !object.is_hidden);
        let now = self.clock.source_now();
        let verdict = alert.judge(&self.place.locale, now);
        self.expect_change(&alert, verdict.slack, now);
        Some(!verdict.is_inside(was_inside))
    }

    /// Judges an alert whose content has come apart from its launch.
    pub(super) fn review(&mut self, key: MessageKey) {
        let (locale, now) = (self.place.locale.clone(), self.clock.source_now());
        self.review_since(key, Departure::OfArea, (&locale, now), now);
    }

    /// Judges all alerts, as after a restart or a step of their sender's clock.
    pub(crate) fn review_now(&mut self) {
        let (locale, now) = (self.place.locale.clone(), self.clock.source_now());
        self.review_all(Departure::OfHandset, (&locale, now), now);
    }

    /// Judges all alerts, since other blocks of one have come into force.
    pub(super) fn review_due(&mut self) {
        let Some((_, time)) = self.place.next_change else { return };
        let (locale, now) = (self.place.locale.clone(), self.clock.source_now().max(time));
        self.review_all(Departure::OfArea, (&locale, time - Duration::from_nanos(1)), now);
    }

    /// `before` is how things stood at the last judging.
    fn review_all(&mut self, departure: Departure, before: (&Locale, Timestamp), now: Timestamp) {
        (self.place.anchor, self.place.slack, self.place.next_change) =
            (self.place.locale.position, MAX_SLACK, None);
        let keys: Vec<_> = self.lifecycle.objects().map(|object| object.message.key).collect();
        for key in keys {
            self.review_since(key, departure, before, now);
        }
    }

    fn review_since(
        &mut self,
        key: MessageKey,
        departure: Departure,
        before: (&Locale, Timestamp),
        now: Timestamp,
    ) {
        let Some(object) = self.lifecycle.get(key).filter(|object| object.rank() != Rank::Over)
        else {
            return;
        };
        let (message, was_inside) = (object.message.clone(), !object.is_hidden);
        let Some(alert) = message.alert() else { return };
        let verdict = alert.judge(&self.place.locale, now);
        self.expect_change(&alert, verdict.slack, now);
        // A brief can only tell that a handset is inside.
        let is_inside = verdict.is_inside(was_inside) || (alert.is_brief && was_inside);
        let place_of = |info: Option<_>| info.map(std::ptr::from_ref);
        if is_inside != was_inside {
            self.lifecycle.set_hidden(
                key,
                (!is_inside).then_some(departure),
                (&self.clock, &mut self.events),
            );
        } else if is_inside
            && alert.infos.len() > 1
            && place_of(alert.info_for(before.0, before.1)) != place_of(verdict.info)
        {
            self.tell(EventKind::Updated(message));
        }
    }

    /// Notes how far and how long a verdict on `alert` holds.
    fn expect_change(&mut self, alert: &Alert, slack: f64, now: Timestamp) {
        self.place.slack = self.place.slack.min(slack - self.place.drift());
        let due = alert.next_change(now).map(|time| (self.clock.now() + time.since(now), time));
        self.place.next_change = self.place.next_change.into_iter().chain(due).min();
    }
}
