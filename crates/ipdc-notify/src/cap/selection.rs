//! Which of an alert's blocks count at a time, and for one handset.

use ipdc_wire::Timestamp;

use super::{Alert, Info, Locale};
use crate::geo::Bounds;

/// A handset up to so many metres outside an area counts as inside. Phone alerts in the United
/// States may overshoot by a tenth of a mile (47 CFR 10.450), and this stays well within that.
const MARGIN: f64 = 100.0;
/// The margin is this much less for entering, and this much more for leaving, so that a position
/// which jitters does not make an alert flicker.
const HYSTERESIS: f64 = 40.0;

/// How an alert stands to one handset.
///
/// For `ipdc-receiver` alone. It may change in any release.
#[derive(Debug, Clone, Copy)]
pub struct Verdict<'a> {
    /// The block to show.
    pub info: Option<&'a Info>,
    /// How far the handset can move before any of this may change, in metres.
    pub slack: f64,
    /// The metres to the nearest area, below zero inside.
    distance: f64,
}

impl Verdict<'_> {
    /// Whether the handset is to show the alert, given whether it does.
    pub fn is_inside(&self, was_inside: bool) -> bool {
        self.distance <= if was_inside { MARGIN + HYSTERESIS } else { MARGIN - HYSTERESIS }
    }
}

impl Alert {
    /// The blocks that have not expired by `now`. If all have, as in an alert that was forced on air, all.
    pub fn current_infos(&self, now: Timestamp) -> impl Iterator<Item = &Info> {
        let is_over = self.infos.iter().all(|info| info.is_over(now));
        self.infos.iter().filter(move |info| is_over || !info.is_over(now))
    }

    /// The blocks that are in force at `now`. While none is, those that come into force next.
    pub fn in_force(&self, now: Timestamp) -> impl Iterator<Item = &Info> {
        let first = self.current_infos(now).map(|info| info.effective).min();
        let begun = first.unwrap_or(now).max(now);
        self.current_infos(now).filter(move |info| info.effective <= begun)
    }

    /// When other blocks are next in force, short of the alert's end.
    pub fn next_change(&self, now: Timestamp) -> Option<Timestamp> {
        let times =
            self.infos.iter().flat_map(|info| info.expires.into_iter().chain([info.effective]));
        let next = times.filter(|&time| time > now).min()?;
        self.infos.iter().any(|info| !info.is_over(next)).then_some(next)
    }

    /// A box round all that it concerns from `now` on. `None` if geometry alone cannot rule a handset out.
    pub fn bounds(&self, now: Timestamp) -> Option<Bounds> {
        let is_drawn = |info: &Info| {
            !info.areas.is_empty() && info.areas.iter().all(|area| area.has_geometry())
        };
        let areas = self.current_infos(now).flat_map(|info| &info.areas);
        let bounds = areas.flat_map(|area| area.bounds()).reduce(Bounds::union);
        bounds.filter(|_| self.current_infos(now).all(is_drawn))
    }

    /// Whether a handset is in the area of a block that is in force. In doubt it is.
    pub fn concerns(&self, locale: &Locale, now: Timestamp) -> bool {
        self.judge(locale, now).is_inside(false)
    }

    /// The block to show on a handset. Of those in force for its place, or else the nearest, it is the
    /// most severe one in its language.
    pub fn info_for(&self, locale: &Locale, now: Timestamp) -> Option<&Info> {
        self.judge(locale, now).info
    }

    #[doc(hidden)]
    pub fn judge(&self, locale: &Locale, now: Timestamp) -> Verdict<'_> {
        let distance_of = |info: &Info| {
            let distances = info.areas.iter().map(|area| area.distance(locale));
            distances.reduce(f64::min).unwrap_or(f64::NEG_INFINITY)
        };
        let measured: Vec<_> = self.in_force(now).map(|info| (info, distance_of(info))).collect();
        let distances = || measured.iter().map(|&(_, distance)| distance);
        let distance = distances().reduce(f64::min).unwrap_or(f64::NEG_INFINITY);
        let near = measured.iter().filter(|&&(_, own)| own <= distance.max(MARGIN));
        let near: Vec<_> = near.map(|&(info, _)| info).collect();
        let language = locale.language_of(&near).unwrap_or_default();
        let readable = near.into_iter().filter(|info| info.language.eq_ignore_ascii_case(language));
        Verdict {
            // Of several that are as severe, this takes the first.
            info: readable.rev().max_by_key(|info| info.severity),
            slack: distances()
                .map(|own| (own - MARGIN).abs() - HYSTERESIS)
                .fold(f64::INFINITY, f64::min),
            distance,
        }
    }
}
