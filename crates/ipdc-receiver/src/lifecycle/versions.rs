//! Telling news from repeats, also for objects that are gone.

use std::num::NonZeroU32;
use std::time::Duration;

use ipdc_notify::{Action, MessageKey, Stamp, Timing, Version};
use ipdc_wire::Timestamp;

use crate::clock::CLOCK_TOLERANCE;
use crate::generations::Generations;

/// Without stamps, a version up to this far behind is old. One further behind may have wrapped.
pub(super) const MAX_BEHIND: u8 = 32;

/// It takes a sender at least this long to count that far.
const MIN_WRAP_TIME: Duration = Duration::from_secs(60);

/// A sender that still repeats an old version has issued it at most this long before the newest.
const MAX_LAG: Duration = Duration::from_secs(86_400);

/// What a message or its description says of its place among the versions of its object.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Offer {
    pub(crate) version: Version,
    /// One that is not known may be any.
    pub(crate) action: Option<Action>,
    pub(crate) stamp: Option<Stamp>,
    /// When it came, on its sender's clock.
    pub(crate) time: Timestamp,
}

/// The newest version heard of an object, and what has come of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
// So that it takes 20 bytes in each object, not 24.
#[repr(C, packed(4))]
pub(crate) struct LastVersion {
    /// Its stamp's `issued`. Without a stamp, when it came. Once such an object is displaced, when it
    /// was activated, by the wall clock.
    pub(crate) time: Timestamp,
    /// The last launch that a stamp has named.
    pub(crate) launch: Option<LaunchId>,
    pub(crate) version: Version,
    /// One bit for the code of each action under this version that is spent.
    pub(crate) spent: u8,
    pub(crate) is_stamped: bool,
    /// Whether its stamp may be from a clock that was ahead, so that a later one can be lower.
    pub(crate) is_doubtful: bool,
    pub(crate) alert: Alert,
    pub(crate) repeat: Repeat,
}

/// Enough of [`Stamp::launch`] to tell two launches of an object apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct LaunchId(pub(crate) NonZeroU32);

impl LaunchId {
    pub(super) fn of(stamp: &Stamp) -> Self {
        Self(NonZeroU32::new(stamp.launch.unix_millis() as u32).unwrap_or(NonZeroU32::MIN))
    }
}

/// What the user knows of the last launch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Alert {
    Unsounded,
    Sounded,
    Dismissed,
}

/// What becomes of a repeat of the newest version.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeat {
    Ignored,
    /// It is ignored until there is room for what had to be given up.
    Displaced,
    /// The next one is taken.
    Wanted,
    /// None is taken, whatever happens.
    Barred,
}

impl LastVersion {
    pub(crate) fn new(offer: Offer) -> Self {
        Self {
            time: offer.stamp.map_or(offer.time, |stamp| stamp.issued),
            launch: None,
            version: offer.version,
            spent: 0,
            is_stamped: offer.stamp.is_some(),
            is_doubtful: offer
                .stamp
                .is_some_and(|each| each.issued.since(offer.time) > CLOCK_TOLERANCE),
            alert: Alert::Unsounded,
            repeat: Repeat::Ignored,
        }
    }

    /// Whether the offer is newer, a new action under this version, or a repeat that is wanted.
    pub(crate) fn admits(self, offer: Offer) -> bool {
        if self.is_of(offer) {
            return self.repeat == Repeat::Wanted || !self.has_spent(offer);
        }
        let (time, is_ahead) = (self.time, offer.version.is_newer_than(self.version));
        match offer.stamp.map(|stamp| stamp.issued) {
            Some(issued) if self.is_stamped && issued == time => is_ahead,
            Some(issued) if self.is_stamped => {
                // The lower stamp is the later one if the clock was set back between the two.
                let ahead = time.since(offer.time);
                let is_set_back = ahead > CLOCK_TOLERANCE
                    && issued.since(offer.time) <= CLOCK_TOLERANCE.max(ahead / 16);
                // Or it was issued by a clock that was behind, and has since been put right.
                let is_loaded_later =
                    offer.stamp.is_some_and(|each| each.loaded.since(time) > CLOCK_TOLERANCE);
                // A version just behind is that of a sender which lags, unless it is far older too.
                let is_just_behind =
                    (1..=MAX_BEHIND).contains(&self.version.0.wrapping_sub(offer.version.0));
                let may_lag = is_just_behind && time.since(issued) < MAX_LAG;
                issued > time
                    || is_set_back
                    || (self.is_doubtful && !is_just_behind)
                    || (is_loaded_later && !may_lag)
            }
            Some(issued) => is_ahead || issued.since(time) > CLOCK_TOLERANCE,
            None => {
                let may_have_wrapped = self.version.0.wrapping_sub(offer.version.0) > MAX_BEHIND;
                is_ahead || (may_have_wrapped && offer.time.since(time) >= MIN_WRAP_TIME)
            }
        }
    }

    /// Whether the offer is of this very version.
    pub(crate) fn is_of(self, offer: Offer) -> bool {
        let time = self.time;
        let is_other_issue = self.is_stamped && offer.stamp.is_some_and(|each| each.issued != time);
        offer.version == self.version && !is_other_issue
    }

    /// Whether the offer is one that has been taken before.
    pub(crate) fn is_repeated_by(self, offer: Offer) -> bool {
        self.is_of(offer) && self.has_spent(offer)
    }

    /// Whether a launch that it admits is another than the last, and so is to sound.
    pub(super) fn is_relaunched_by(self, offer: Offer) -> bool {
        match (offer.stamp, self.launch) {
            (Some(stamp), Some(last)) => LaunchId::of(&stamp) != last,
            _ if self.is_of(offer) => false,
            (Some(stamp), None) => {
                stamp.launch == stamp.issued || stamp.launch.since(self.time) > CLOCK_TOLERANCE
            }
            // After more than 127 changes, nothing is left of the old launch.
            (None, _) => !offer.version.is_newer_than(self.version),
        }
    }

    /// What is heard once the offer has been taken.
    ///
    /// Only a new version launches again what was cancelled (6.3.3.3), so a cancel also spends a
    /// launch that it has overtaken.
    pub(crate) fn after(self, offer: Offer, timing: Timing) -> Self {
        let mut heard = self.moved_to(offer);
        if let Some(action) = offer.action {
            let overtaken = if super::ends(action, timing) { bit(Action::Launch) } else { 0 };
            heard.spent |= bit(action) | overtaken;
        }
        Self { repeat: Repeat::Ignored, ..heard }
    }

    /// What is heard if the offer's version is known, but none of its actions has been performed.
    pub(crate) fn moved_to(self, offer: Offer) -> Self {
        match self.is_of(offer) {
            true => self,
            false => Self { launch: self.launch, alert: self.alert, ..Self::new(offer) },
        }
    }

    /// Nothing under this version is news any more.
    pub(crate) const fn closed(self) -> Self {
        Self { spent: 0b1111, ..self }
    }

    /// Keeps the launch of this version from being performed.
    pub(super) const fn without_launch(self) -> Self {
        Self { spent: self.spent | bit(Action::Launch), ..self }
    }

    /// All that has one stamp says one thing, so its first message spends the others.
    fn has_spent(self, offer: Offer) -> bool {
        let actions = offer.action.map_or(0b1111, bit);
        (self.is_stamped && offer.stamp.is_some()) || self.spent & actions == actions
    }
}

const fn bit(action: Action) -> u8 {
    1 << action.code()
}

/// The last versions of absent objects. Emergencies are kept apart, where no flood can age them.
#[derive(Debug)]
pub(crate) struct Finished([Generations<MessageKey, LastVersion>; 2]);

impl Finished {
    pub(crate) fn new(memory: usize) -> Self {
        Self([Generations::new(memory), Generations::new(memory)])
    }

    pub(crate) fn of(&mut self, key: MessageKey) -> &mut Generations<MessageKey, LastVersion> {
        &mut self.0[usize::from(key.notification_type.is_emergency())]
    }

    /// The old generation, and the young one.
    pub(crate) fn save(&self) -> [Vec<(MessageKey, LastVersion)>; 2] {
        [0, 1].map(|age| {
            self.0
                .iter()
                .flat_map(|each| each.entries()[age])
                .map(|(&key, &heard)| (key, heard))
                .collect()
        })
    }

    pub(crate) fn restore(&mut self, generations: [Vec<(MessageKey, LastVersion)>; 2]) {
        for generation in generations {
            self.age();
            generation.into_iter().for_each(|(key, heard)| self.of(key).insert(key, heard));
        }
    }

    pub(crate) fn values_mut(&mut self) -> impl Iterator<Item = &mut LastVersion> {
        self.0.iter_mut().flat_map(Generations::values_mut)
    }

    /// Makes any version of some objects news. What the user knows of their last launch stays.
    pub(crate) fn forget_versions(&mut self, mut is_meant: impl FnMut(MessageKey) -> bool) {
        for generations in &mut self.0 {
            generations.retain(|key, heard| {
                if is_meant(key) {
                    (heard.time, heard.is_stamped) = (Timestamp::MIN, true);
                }
                true
            });
        }
    }

    pub(crate) fn age(&mut self) {
        self.0.iter_mut().for_each(Generations::age);
    }

    pub(crate) fn memory(&self) -> usize {
        self.0.iter().map(Generations::memory).sum()
    }
}
