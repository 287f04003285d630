use ipdc_headend::{Edition, Schedule};
use ipdc_wire::Timestamp;

/// Emergencies are counted apart, so that they wait behind nothing else.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lane {
    Urgent,
    Ordinary,
}

impl Lane {
    pub(crate) const ALL: [Self; 2] = [Self::Urgent, Self::Ordinary];

    pub(crate) fn of(edition: &Edition) -> Self {
        if edition.message.key.notification_type.is_emergency() {
            Self::Urgent
        } else {
            Self::Ordinary
        }
    }
}

/// Until when what an edition says at `now` may be delivered. A launch must not arrive after its end.
pub(crate) fn last_delivery(edition: &Edition, now: Timestamp) -> Timestamp {
    let Schedule { is_launched, end, until, .. } = edition.schedule;
    if is_launched && now < end { end } else { until }
}
