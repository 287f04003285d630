//! A CAP alert, and the wrappers that alerts come in.

use ipdc_notify::cap::{Alert, Area, EntryContent, Info, NamedValue, Wrapper};
use ipdc_wire::{FormatError, ParseContext, Timestamp};
use serde_json::{Value, json};

use crate::views::pruned;

pub(super) fn alert(
    bytes: &[u8],
    now: Timestamp,
    context: &mut ParseContext,
) -> Result<Value, FormatError> {
    let alert = Alert::parse(bytes, context)?;
    let references =
        alert.referenced.iter().map(|each| pruned(json!({ "name": each.name, "sent": each.sent })));
    Ok(pruned(json!({
        "sender": alert.sender,
        "identifier": alert.identifier,
        "sent": alert.sent,
        "status": alert.status,
        "message_type": alert.message_type,
        "scope": alert.scope,
        "brief": alert.is_brief.then_some(true),
        "size": bytes.len(),
        "references": Vec::from_iter(references),
        "bounds": alert.bounds(now).map(|bounds| bounds.degrees()),
        "infos": Vec::from_iter(alert.infos.iter().map(|each| info(each, now))),
    })))
}

fn info(info: &Info, now: Timestamp) -> Value {
    let state = match info.effective {
        _ if info.is_over(now) => "expired",
        effective if effective > now => "not yet in force",
        _ => "in force",
    };
    let pairs = |all: &[NamedValue]| {
        Vec::from_iter(all.iter().map(|each| format!("{}={}", each.name, each.value)))
    };
    let resources = info.resources.iter().map(|each| {
        let size = each.content().map(|content| content.len());
        pruned(json!({ "description": each.description, "media_type": each.media_type, "uri": each.uri, "size": size }))
    });
    pruned(json!({
        "language": info.language,
        "state": state,
        "effective": info.effective,
        "onset": info.onset,
        "expires": info.expires,
        "categories": info.categories,
        "event": info.event,
        "event_codes": pairs(&info.event_codes),
        "response_types": info.response_types,
        "urgency": info.urgency.name(),
        "severity": info.severity.name(),
        "certainty": info.certainty.name(),
        "headline": info.headline,
        "description": info.description,
        "instruction": info.instruction,
        "resources": Vec::from_iter(resources),
        "areas": Vec::from_iter(info.areas.iter().map(area)),
    }))
}

fn area(area: &Area) -> Value {
    let shown = match area {
        _ if area.is_garbled => "everywhere, since its geometry is garbled",
        _ if area.marks_source => "everywhere, since a circle only marks the source",
        _ if area.has_geometry() => "by position",
        _ if area.geocodes.is_empty() => "everywhere, since it has neither geometry nor geocodes",
        _ => "by geocode, and on every handset that has none of these schemes",
    };
    let vertices: usize = area.polygons.iter().map(|polygon| polygon.vertices().len()).sum();
    let circles = area.circles.iter().map(|circle| {
        json!({ "latitude": circle.centre.latitude(), "longitude": circle.centre.longitude(), "radius_m": circle.radius })
    });
    pruned(json!({
        "description": area.description,
        "shown": shown,
        "polygons": (vertices > 0).then_some(area.polygons.len()),
        "vertices": (vertices > 0).then_some(vertices),
        "circles": Vec::from_iter(circles),
        "geocodes": Vec::from_iter(area.geocodes.iter().map(|each| format!("{}={}", each.name, each.value))),
    }))
}

pub(super) fn wrapper(
    bytes: &[u8],
    now: Timestamp,
    context: &mut ParseContext,
) -> Result<Value, FormatError> {
    let wrapper = Wrapper::parse(bytes, context)?;
    let entries = wrapper.entries.iter().map(|entry| match &entry.content {
        EntryContent::Alert(bytes) => match alert(bytes, now, context) {
            Ok(alert) => json!({ "line": entry.line, "alert": alert }),
            Err(error) => json!({ "line": entry.line, "fault": error.to_string() }),
        },
        EntryContent::Link(url) => json!({ "line": entry.line, "link": url }),
        EntryContent::Fault(error) => json!({ "line": entry.line, "fault": error.to_string() }),
        _ => json!({ "line": entry.line }),
    });
    Ok(json!({ "format": wrapper.kind.description(), "entries": Vec::from_iter(entries) }))
}
