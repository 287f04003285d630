//! Which of a feed's alerts are published, and how.

use bytes::Bytes;
use ipdc_headend::plan::Change;
use ipdc_notify::cap::{Alert, Area, Info, Severity};
use ipdc_wire::Timestamp;

use crate::model::settings::feed::{FeedTable, Rule};

/// What to publish for an alert. `None` if it is passed over.
///
/// An Update or a Cancel that no rule chooses still reaches what it names: a warning must not stand
/// because its end is less severe than its beginning.
pub(super) fn change_for(
    feed: &FeedTable,
    alert: Alert,
    bytes: Bytes,
    now: Timestamp,
) -> Option<Change> {
    let is_drill = feed.drills && alert.is_exercise();
    let is_meant = (alert.status == "actual" || is_drill)
        && alert.scope == "public"
        && matches!(&*alert.message_type, "alert" | "update" | "cancel");
    let any = [Rule::default()];
    let rules = if feed.rules.is_empty() { &any[..] } else { &feed.rules };
    let mut of_sender = rules.iter().filter(|rule| rule.takes_sender(&alert)).peekable();
    of_sender.peek().filter(|_| is_meant)?;

    let is_stale = |effective: Timestamp| now.since(effective) > feed.max_age;
    let is_current =
        |info: &&Info| !info.is_over(now) && (info.expires.is_some() || !is_stale(info.effective));
    let chosen = of_sender.find(|rule| match &alert.infos[..] {
        [] => !is_stale(alert.sent) && rule.events.is_empty(),
        infos => infos.iter().filter(is_current).any(|info| rule.takes(info)),
    });
    if chosen.is_none() && alert.message_type == "alert" {
        return None;
    }
    let change = Change::alert(alert, bytes).drill(is_drill);
    Some(match chosen.map(|rule| rule.channel.as_ref().or(feed.channel.as_ref())) {
        Some(Some(channel)) => change.default_channel(channel),
        Some(None) => change,
        None => change.only_following_up(),
    })
}

impl Rule {
    fn takes_sender(&self, alert: &Alert) -> bool {
        self.senders.is_empty()
            || self.senders.iter().any(|sender| sender.eq_ignore_ascii_case(&alert.sender))
    }

    /// A severity that is not known, and an area that cannot be judged, pass.
    fn takes(&self, info: &Info) -> bool {
        let names = info.event.iter().chain(info.event_codes.iter().map(|code| &code.value));
        let names: Vec<_> = names.map(|name| name.to_lowercase()).collect();
        self.min_severity
            .is_none_or(|least| info.severity >= least || info.severity == Severity::Unknown)
            && (self.events.is_empty()
                || self.events.iter().any(|event| names.contains(&event.to_lowercase())))
            && (info.areas.is_empty() || info.areas.iter().any(|area| self.takes_area(area)))
    }

    fn takes_area(&self, area: &Area) -> bool {
        match self.bounds {
            _ if area.concerns_everyone() => true,
            Some(bounds) if area.has_geometry() => area.bounds().any(|each| each.overlaps(bounds)),
            _ => area.has_geocode_of(&self.geocodes) != Some(false),
        }
    }
}
