//! Which messages are wanted: those that are news, and concern this handset.
//!
//! One rule serves the FDT, an aggregate's index, the RTP header and the message itself, so no level
//! drops what a later one would take.

use ipdc_notify::{Description, MediaType, MessageKey, NotificationType, Stamp};

use super::Pipeline;
use crate::lifecycle::{LastVersion, Offer};

impl Pipeline {
    /// Whether a message of which its transport says this much may be wanted.
    #[inline]
    pub(crate) fn may_want(
        &mut self,
        known: &Description,
        payload_type: Option<&MediaType>,
    ) -> bool {
        match self.is_trusting() {
            true => self.may_want_unverified(known, payload_type),
            false => self.select(known, payload_type),
        }
    }

    /// Whether a message of which this much is believed may be wanted. One that is for others is noted.
    pub(super) fn select(&mut self, known: &Description, payload_type: Option<&MediaType>) -> bool {
        if known.stamp == Some(Stamp::FALLBACK) {
            return false;
        }
        let offer = self.offer(known);
        if offer.is_some_and(|(key, offer)| {
            !self.is_news(key, offer) && !self.may_have_payload(key, offer)
        }) {
            return false;
        }
        let may_concern = self.may_concern(known, payload_type);
        let far_area = known.area.filter(|_| !may_concern && self.place.is_far_from(known.area));
        if let Some(area) = far_area {
            self.place.note_skipped(area);
        }
        let is_for_others = !may_concern && (far_area.is_some() || !self.passes_filters(known));
        if let Some((key, offer)) = offer.filter(|_| is_for_others) {
            self.pass_over(key, offer);
        }
        may_concern
    }

    /// Whether such a message may be for this handset, news or not.
    pub(crate) fn may_concern(
        &self,
        known: &Description,
        payload_type: Option<&MediaType>,
    ) -> bool {
        let Some(notification_type) = known.notification_type else { return true };
        if matches!(notification_type, NotificationType::SMARTCARD | NotificationType::ESG_UPDATE) {
            return true;
        }
        // A newer version of what is held is wanted even if it is for others, since it ends that.
        let is_held = match known.key() {
            Some(key) => self.lifecycle.get(key).is_some() || self.pending.contains(key),
            None => self.lifecycle.holds_any(Some(notification_type)),
        };
        is_held
            || (self.interest.subscribes(notification_type, payload_type)
                && self.passes_filters(known)
                && !self.place.is_far_from(known.area))
    }

    /// Notes that an aggregate was ruled out without its messages being known.
    pub(crate) fn note_unlisted_skip(&mut self) {
        self.skipped_unlisted = true;
    }

    /// Whether such a message is neither a repeat nor out of date.
    pub(super) fn is_news(&mut self, key: MessageKey, offer: Offer) -> bool {
        let is_overtaken = |newer: LastVersion| !newer.is_of(offer) && !newer.admits(offer);
        self.lifecycle.heard(key).is_none_or(|heard| heard.admits(offer))
            && !self.passed_over.get(key).is_some_and(is_overtaken)
    }

    /// Whether it is an older version that may have the payload which a held trigger is for.
    pub(super) fn may_have_payload(&self, key: MessageKey, offer: Offer) -> bool {
        offer.action.is_none_or(|action| action.loads())
            && self.lifecycle.may_take_payload_of(key, offer.version)
    }

    /// A cancel passes whomever it concerns: its launch may have had other filters.
    pub(super) fn passes_filters(&self, known: &Description) -> bool {
        let ends = known.action.is_some_and(|action| !action.loads());
        let passes = |each| {
            each == NotificationType::ESG_UPDATE
                || self.interest.filter(each).passes(&known.filters)
        };
        ends || ((!known.is_drill || self.interest.wants_drills())
            && known.notification_type.is_none_or(passes))
    }

    /// Notes a version that is for others, so that no older one is shown after it.
    pub(super) fn pass_over(&mut self, key: MessageKey, offer: Offer) {
        let is_later = |earlier: LastVersion| !earlier.is_of(offer) && earlier.admits(offer);
        if self.passed_over.get(key).is_none_or(is_later) {
            self.passed_over.insert(key, LastVersion::new(offer));
        }
    }

    pub(super) fn offer(&self, known: &Description) -> Option<(MessageKey, Offer)> {
        let Description { action, stamp, .. } = *known;
        let time = self.clock.source_now();
        Some((known.key()?, Offer { version: known.version?, action, stamp, time }))
    }
}
