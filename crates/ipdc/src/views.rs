//! The model as JSON, and JSON as text to read.

use std::fmt::Write;

use ipdc_notify::bootstrap::Access;
use ipdc_notify::cap::{Alert, Info};
use ipdc_notify::esg::Service;
use ipdc_notify::sdp::{Media, SessionDescription};
use ipdc_notify::{Description, InitContainer, Message, Part};
use ipdc_wire::Departure;
use ipdc_wire::text::{self, printable};
use serde_json::{Value, json};

/// The fields of two objects.
pub(crate) fn merged(mut first: Value, second: Value) -> Value {
    if let (Some(fields), Value::Object(more)) = (first.as_object_mut(), second) {
        fields.extend(more);
    }
    first
}

/// An object without the fields that are null or empty lists.
pub(crate) fn pruned(mut object: Value) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| {
            !value.is_null() && value.as_array().is_none_or(|list| !list.is_empty())
        });
    }
    object
}

/// JSON on one line. The controls that JSON lets through are escaped too, for a terminal's sake.
pub(crate) fn json_line(value: &Value) -> String {
    let mut line = String::new();
    for c in value.to_string().chars() {
        match c {
            _ if text::steers_terminal(c) => {
                write!(line, "\\u{:04x}", u32::from(c)).expect("a String takes anything")
            }
            _ => line.push(c),
        }
    }
    line
}

/// A value as an indented outline.
pub(crate) fn outline(value: &Value) -> Vec<String> {
    let scalar = |value: &Value| {
        value.as_str().map_or_else(|| value.to_string(), |text| printable(text).into_owned())
    };
    let is_flat = |value: &Value| !value.is_object() && !value.is_array();
    let mut lines = Vec::new();
    match value {
        Value::Object(fields) => {
            for (name, value) in fields {
                let name = printable(&name.replace('_', " ")).into_owned();
                match value {
                    Value::Array(items) if items.is_empty() => lines.push(format!("{name}: none")),
                    _ if is_flat(value) => lines.push(format!("{name}: {}", scalar(value))),
                    _ => lines.extend(
                        [format!("{name}:")]
                            .into_iter()
                            .chain(outline(value).iter().map(|line| format!("  {line}"))),
                    ),
                }
            }
        }
        Value::Array(items) => {
            for item in items {
                lines.extend(
                    outline(item)
                        .iter()
                        .enumerate()
                        .map(|(n, line)| format!("{} {line}", if n == 0 { '-' } else { ' ' })),
                );
            }
        }
        _ => lines.push(scalar(value)),
    }
    lines
}

pub(crate) fn identity(message: &Message) -> Value {
    json!({ "type": message.key.notification_type, "id": message.key.id, "version": message.version })
}

pub(crate) fn part(part: &Part) -> Value {
    // A Content-ID only says how the content travelled.
    let uri = part.uri().filter(|uri| part.data().is_none() || !uri.starts_with("cid:"));
    pruned(json!({
        "content_type": part.content_type().map(ToString::to_string),
        "size": part.data().map(|data| data.len()),
        "uri": uri,
        "headline": part.headline(),
        "container": part.container(),
    }))
}

/// What an event tells of a CAP alert, in the block that the handset shows.
pub(crate) fn shown_block(alert: &Alert, info: &Info) -> Value {
    pruned(json!({
        "brief": alert.is_brief.then_some(true),
        "language": info.language,
        "severity": info.severity.name(),
        "headline": info.title(),
        "description": info.description,
        "instruction": info.instruction,
    }))
}

pub(crate) fn description(description: &Description) -> Value {
    let Description {
        notification_type,
        id,
        version,
        action,
        timing,
        filters,
        stamp,
        is_drill,
        area,
        ..
    } = description;
    pruned(json!({
        "type": notification_type,
        "id": id,
        "version": version,
        "action": action.map(|action| action.name()),
        "launch_time": timing.launch_time.map(|time| time.0),
        "active_time_ms": timing.active_time.map(|time| time.0),
        "life_time_ms": timing.life_time.map(|time| time.0),
        "filters": (!filters.is_empty()).then(|| filters.to_string()),
        "drill": is_drill.then_some(true),
        "area": area.map(|bounds| bounds.degrees()),
        "stamp": stamp.map(|each| json!({
            "issued": each.issued, "launch": each.launch, "start": each.start, "loaded": each.loaded,
        })),
    }))
}

pub(crate) fn init_container(init: &InitContainer) -> Value {
    let filters = init.filters.iter().map(|filter| {
        let texts = |labels: &[ipdc_notify::Label]| labels.iter().map(|label| label.text.clone()).collect::<Vec<_>>();
        let items: Vec<_> = filter.items.iter().map(|(value, name)| format!("{value}={name}")).collect();
        pruned(json!({ "id": filter.id, "names": texts(&filter.names), "descriptions": texts(&filter.descriptions), "items": items }))
    });
    pruned(json!({
        "type": init.notification_type,
        "active_time_ms": init.active_time.map(|time| time.0),
        "life_time_ms": init.life_time.map(|time| time.0),
        "compression": init.compression.map(|each| each.name()),
        "type_information": init.type_information,
        "filters": filters.collect::<Vec<_>>(),
    }))
}

pub(crate) fn access(access: &Access) -> Value {
    match access {
        Access::Broadcast(address) => {
            merged(json!({ "method": "broadcast" }), flute_address(address))
        }
        Access::Push(url) => json!({ "method": "push", "url": url }),
        Access::Poll(url, interval) => {
            json!({ "method": "poll", "url": url, "interval_s": interval.as_secs() })
        }
        _ => json!({ "method": "other" }),
    }
}

pub(crate) fn flute_address(address: &ipdc_notify::bootstrap::FluteAddress) -> Value {
    pruned(
        json!({ "destination": address.group.address, "source": address.group.source, "tsi": address.tsi }),
    )
}

pub(crate) fn session_description(description: &SessionDescription) -> Value {
    let media = description.media.iter().map(|media| match media {
        Media::Flute(address) => merged(json!({ "protocol": "FLUTE" }), flute_address(address)),
        Media::Rtp(stream) => pruned(json!({
            "protocol": "RTP",
            "medium": stream.kind,
            "destination": stream.group.address,
            "source": stream.group.source,
            "rtcp_port": stream.rtcp_port,
            "payload_type": stream.payload_type,
            "encoding": stream.encoding.as_ref().map(|(name, _)| name),
            "clock_rate": stream.encoding.as_ref().map(|(_, rate)| rate),
            "label": stream.label,
        })),
        Media::Other(line) => json!({ "protocol": "other", "line": line }),
        _ => json!({ "protocol": "other" }),
    });
    json!({ "name": description.name, "media": media.collect::<Vec<_>>() })
}

pub(crate) fn service(service: &Service) -> Value {
    let sessions =
        |all: &[SessionDescription]| all.iter().map(session_description).collect::<Vec<_>>();
    let types = service
        .types
        .iter()
        .map(|(number, media_type)| json!({ "type": number, "media_type": media_type.as_str() }));
    pruned(json!({
        "id": service.id,
        "name": service.name,
        "kind": service.kind().name(),
        "related_to": service.related_to,
        "sessions": sessions(&service.sessions),
        "other_sessions": sessions(&service.other_sessions),
        "interactive": service.interactive.iter().map(access).collect::<Vec<_>>(),
        "init_containers": service.init_containers,
        "types": types.collect::<Vec<_>>(),
    }))
}

pub(crate) fn departure(departure: &Departure) -> Value {
    json!({ "clause": departure.clause, "detail": departure.detail })
}
