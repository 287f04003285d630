//! AOI notifications as a device gets them, on any channel.

use ipdc_push::Members;
use ipdc_push::aoi::Notification;
use ipdc_wire::Compression;

use super::feeds;

/// A notification as the subscription with this label gets it. An emergency has no token (8.1.9).
pub(crate) fn addressed(mut note: Notification, label: &str) -> Notification {
    note.token = (label != feeds::PLAIN).then(|| label.to_owned());
    note
}

/// The `params` of a delivery. A feed item is not compressed, as it would be for each of thousands.
pub(crate) fn delivery(notes: &[Notification], compression: Option<Compression>) -> Members {
    let emit = |note: &Notification| {
        let is_feed_item = note.id.as_ref().is_some_and(|id| id.contains('/'));
        note.emit(compression.filter(|_| !is_feed_item))
    };
    Members::default().with("Notification", notes.iter().map(emit).collect::<Vec<_>>())
}
