//! A message's times, read against its sender's clock as it arrives.

use std::time::Duration;

use ipdc_notify::{Action, Message, Stamp};
use ipdc_wire::Timestamp;

use super::{Offer, Rank};
use crate::clock::{Appointment, Clock, Steady};

/// A handset that hears a launch within this time counts its timers from then, as the standard has
/// it. A later one ends the launch this long after the first.
const DELIVERY_TIME: Duration = Duration::from_secs(10);

/// What it takes to perform a message, besides the message.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cue {
    pub(crate) offer: Offer,
    /// When its action takes effect, if not at once.
    pub(crate) when: Option<Appointment>,
    /// Whether its area leaves the handset out. `None` if it does not say.
    pub(crate) is_elsewhere: Option<bool>,
    /// What the first handsets count the active time from, if the stamp tells.
    start: Option<Steady>,
    /// The same for the life time.
    loaded: Option<Steady>,
}

impl Cue {
    /// Takes the stamp out of `message`. `on_timeline` is the time of its action on RTP.
    pub(crate) fn new(
        message: &mut Message,
        on_timeline: Option<Appointment>,
        clock: &Clock,
    ) -> Self {
        let (now, stamp) = (clock.source_now(), message.stamp.take().map(|stamp| *stamp));
        let offer =
            Offer { version: message.version, action: Some(message.action), stamp, time: now };
        let launch_time = message.timing.launch_time.filter(|_| message.action.loads());
        let mut cue =
            Self { offer, when: on_timeline, is_elsewhere: None, start: None, loaded: None };
        // A sender's clock is known only within its NTP era.
        let in_era = |time: Timestamp| Timestamp::from_ntp(time.ntp(), now);
        match (stamp.filter(|_| message.action.loads()), on_timeline) {
            (Some(Stamp { start, loaded, .. }), Some(when)) if message.action == Action::Launch => {
                cue.loaded = Some(clock.steady(&when).shifted(loaded.nanos_after(start)));
            }
            (_, Some(_)) => {}
            (Some(Stamp { start, loaded, .. }), None) => {
                cue.when = launch_time.map(|_| clock.source_appointment(in_era(start)));
                cue.start = clock.source_moment(in_era(start));
                cue.loaded = clock.source_moment(in_era(loaded));
            }
            (None, None) => {
                let time = launch_time.map(|time| Timestamp::from_ntp_seconds(time.0, now));
                cue.when = time.map(|time| clock.source_appointment(time));
            }
        }
        cue
    }

    /// The rank that its message will give the object.
    pub(crate) fn rank(&self, message: &Message) -> Rank {
        if self.is_elsewhere == Some(true) { Rank::HIDDEN } else { Rank::of_message(message) }
    }

    /// Whether a stamp's times have been read against its sender's clock.
    pub(crate) const fn depends_on_clock(&self) -> bool {
        self.offer.stamp.is_some() && (self.when.is_some() || self.tells_loading())
    }

    /// Whether it is a fetch whose stamp says that the last launch has ended.
    pub(super) fn ends_launch(&self) -> bool {
        self.offer.action == Some(Action::Fetch)
            && self.offer.stamp.is_some_and(|each| each.launch < each.issued)
    }

    /// What a launch without a time counts from, on a handset that would count from `own`.
    pub(super) fn start(&self, own: Steady) -> Steady {
        within_delivery_time(own, self.start)
    }

    /// What it counts from on the first handsets, if that is known.
    pub(super) const fn first_start(&self) -> Option<Steady> {
        self.start
    }

    /// Whether the stamp tells what the life time counts from.
    pub(super) const fn tells_loading(&self) -> bool {
        self.loaded.is_some()
    }

    /// What the life time counts from, on a handset that would count from `own`.
    pub(super) fn loaded(&self, own: Steady) -> Steady {
        within_delivery_time(own, self.loaded)
    }
}

fn within_delivery_time(own: Steady, first: Option<Steady>) -> Steady {
    first.map_or(own, |first| own.clamp(first, first + DELIVERY_TIME))
}
